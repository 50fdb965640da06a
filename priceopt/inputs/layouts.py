"""The columns of each table, and how a file's header is matched to them.

A header is read as a column if it has the column's name, or one that `[columns]` gives it, or one of a few names that
can mean nothing else. A *lookalike* is what other systems and languages often call the column. It is not sure enough
to be read, so it leads to a message with the setting that would have it read.
"""

import json
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

from priceopt.errors import InputError, Notice
from priceopt.inputs import limits
from priceopt.inputs.notice_log import closest_name, quoted_list
from priceopt.inputs.unit_names import UnitNames
from priceopt.settings import Settings
from priceopt.settings.reading import ColumnName

# Each pattern is matched against the whole of a header's key.
LOOKALIKES = {
    "vat_rate": (
        "(sales)?tax(e|es|rate|code|class|group|category|id|percent(age)?)?|.*(mwst|steuer|moms|stawkavat|ндс|пдв|ддс|φπα).*"
        "|(taux(de)?|aliquota|tipo(de)?|taxa(de)?|sazba|sadzba|stopa|cod(e|ice|igo)?|cota)?"
        "(vat|gst|hst|tva|iva|btw|ust|alv|mva|pdv|ddv|dph|afa|pvm|pvn|kdv|vsk|ptu)"
        "(rate|code|class|group|satz|tarief|kanta|sats|kulcs|stopa|orani|percent(age)?|prozent|pct)?"
        "|kaibemaks|impuesto|imposta|imposto|podatek"
    ),
    "gtin": (
        "(ean|upc|gtin|jan)([0-9]*|[ae]|code|nr|nummer|upc)|.*(barcode|strichcode|streepjescode|streckkod|stregkode"
        "|strekkode|viivakoodi|kodkreskowy|barkod|codebarre|codigodebarra|codiceabarre|carovykod|штрихкод).*"
    ),
    "plu": "plu(code|nr|nummer|number)",
    "description": (
        "(item|product|article)?(name|title|description|desc)|(artikel|produkt)?(bezeichnung|name|text)|libelle"
        "|designation|nom|nombre|descripcion|descrizione|nome|descricao|omschrijving|naam|nazwa|nazev|naziv|namn"
        "|benamning|(vare)?navn|nimi|megnevezes|наименование"
    ),
    "category": "department|dept|warengruppe|[kc]ategori[ae]?|rayon|(vare|varu)grupp?e?|tuoteryhma",
    "brand": "mar[kc]a|marke|marque|merk|varumarke|znacka",
    "size": "(pack|net)(size|contents?|weight)|inhalt|fullmenge|contenance|contenido|inhoud|gramatura|pakkauskoko",
    "unit": "uom|unitofmeasure(ment)?|(mengen|verkaufs)?einheit|me|unit[ae]?|unidade?|eenheid|enhe[dt]|jednostka",
    "deposit": "crv|bottledeposit|.*pfand.*|consigne|statiegeld|pant|pantti|kaucja|zaloha|cauzione|deposito",
    "sold_by": "(sold|sell|priced)(by|per)(?!each|unit|piece|date).*|weighted|scale|scalable|w(ae|ie|a)geartikel",
    "drained_size": "drained.*|abtropf.*|poids(net)?egoutte|peso(escurrido|sgocciolato)|uitlekgewicht",
    "case_size": (
        "(case|pack)(pack|qty|quantity|count|size)?|unitsper(case|pack)|vpe|ve|gebinde.*|colisage|pcb|colli"
        "|(unidades|uds)(por)?caja|pezziper(collo|cartone)"
    ),
    "pack_count": (
        "pack|multipack|(case|pack)(pack|qty|quantity|count|units)|casesize|(units|items|pieces|qty)(per|in)(case|pack)"
        "|vpe|gebinde(groe?sse)?|colisage"
    ),
    "min_price": "floor|pricefloor|mindestpreis|preisuntergrenze|prixmin(imum)?|pre(cio|zzo|co)minimo|minimumprijs",
    "max_price": "ceiling|priceceiling|hochstpreis|preisobergrenze|prixmax(imum)?|preciomaximo|prezzomassimo",
    "locked": "fixed(price)?|pricelock|frozenprice|gesperrt|festpreis|preisbindung|bloque|bloqueado|bloccato",
    "promo": (
        "(on|is)?(promo(tion|cion|zione|cao|cja)?|deal|offer|sale)(flag)?|aktion|angebot|oferta|offerta|actie|kampanj.?"
    ),
    "regular_price": "(list|normal|base|regular)price|normalpreis|prixnormal|precionormal",
    "store": (
        "(shop|branch|store|location|site|filiale?)(id|no|nr|number|name|code)?|markt|magasin|tienda|negozio"
        "|loja|winkel|sklep|butikk?"
    ),
    "region": "(price|preis|prijs)?zone|(price)?area|zona|regione?|regio|gebiet|strefa",
    "week": "(sales?|transaction|business)?date|day|datum|woche|kw|semaine|fecha|semana|data|settimana",
    "sku": (
        "(item|product|article)(id|no|number|code)?|art(ikel)?(nr|nummer)|reference|referencia|codice|codigo|varenummer"
    ),
    "price": (
        "(unit|shelf|retail|selling|new)price|retail|(verkaufs)?preis|vk|prix(devente)?|precio|pvp|prezzo"
        "|preco|prijs|cena|pris|hinta"
    ),
    "revenue": "(line)?(amount|total)|(gesamt)?betrag|summe|gesamt(preis)?|montant|bedrag|importo|belopp|wartosc",
    "units": (
        "qty|quantity|(qty|quantity|units|items)sold|menge|anzahl|absatz|quantite|cantidad|quantita"
        "|quantidade|aantal|ilosc|antal"
    ),
    "unit_cost": "cost(price|e|o)?|casecost|ek|einkaufspreis|prixdachat|custo|inkoopprijs|cenazakupu",
}

_OTHER_NAMES = {
    ("products", "pack_count"): ".*(container|bottle|can|tin|pot|cup)s?(per|in)(multi)?(pack|sell(ing)?unit)",
    ("products", "sold_by"): "(is)?((sold|priced)?byweight|weighed)|gewichtsartikel",
    ("decisions", "price"): "(new|decided)price|pricenew|neuer(preis|vk)|(preis|vk)neu|nouveauprix|nuevoprecio",
    ("competitor", "price"): "(competitors?|their)price|(wettbewerbs?|konkurrenz)preis|prixconcurrent",
}
"""Headers that can mean nothing else in their table. Beside one for the price, `price` is the shop's current one."""
_RIVALS = {
    "price": "(new|current|actual|promo(tion(al)?)?|sale|offer|discounted|final)price|price(paid|new)|neuerpreis",
    "unit_cost": "(new|current|net|landed|latest)(unit)?cost(price)?",
    "units": "(net|sold)(units|qty|quantity)|(weight|kg|lbs?)sold",
}
"""Headers that may hold the figure that counts, although the file also has the column itself."""

_REVENUE = (
    "netsales netrevenue sales salesvalue salesamount turnover takings linetotal grosssales bruttoumsatz umsatz erlos "
    "nettoumsatz cattc chiffredaffaires ca ventas importe fatturato vendas omzet omsattning omsetning obrot trzba"
)
"""Keys of headers that are read as revenue where sales have none by that name, the likeliest first."""


@lru_cache(maxsize=1024)
def header_key(header: str) -> str:
    """A header without its case, spaces and punctuation."""
    letters = unicodedata.normalize("NFKC", header).casefold().replace("¢", "cents")
    return "".join(filter(str.isalnum, letters))


def plain_key(header: str) -> str:
    """Also without accents."""
    return header_key(re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", header)))


HEADER_ROWS = 100
"""How far down a header is looked for."""
IDENTIFIERS = ("region", "store", "sku", "price_sku", "other_sku")


@dataclass(frozen=True)
class TableLayout:
    name: str
    required: tuple[ColumnName, ...]
    optional: tuple[ColumnName, ...] = ()
    most_rows: int = limits.ROWS
    single_shop: bool = False
    """Whether the table can do without its region column."""
    bare_rows: bool = False
    """Whether a row that holds only a SKU means something, and so is no footer."""
    wide: bool = False
    """Whether its prices may stand in a column for each shop, under that shop's name."""

    @property
    def columns(self) -> tuple[ColumnName, ...]:
        return self.required + self.optional

    @property
    def keys(self) -> tuple[ColumnName, ...]:
        """The identifiers that every row of data has."""
        return tuple(name for name in self.required if name in IDENTIFIERS)


PRODUCTS = TableLayout(
    "products",
    ("sku",),
    (
        *("description", "category", "brand", "gtin", "size", "unit", "vat_rate", "family"),
        *("size_group", "tier_group", "tier", "key_item", "deposit", "sold_by", "plu", "drained_size"),
        *("pack_count", "supplier", "first_week", "last_week", "replaces"),
    ),
    limits.PRODUCT_ROWS,
    bare_rows=True,
)
GROUPS = TableLayout(
    "groups", ("sku",), ("size_group", "family", "tier_group", "tier", "key_item", "replaces"), bare_rows=True
)
STORES = TableLayout("stores", ("store", "region"))
SALES = TableLayout(
    "sales",
    ("week", "region", "sku", "price", "units"),
    ("store", "promo", "regular_price", "unit_cost", "year", "revenue"),
    limits.SALES_ROWS,
    single_shop=True,
)
BASELINE = TableLayout(
    "baseline",
    ("region", "sku", "price"),
    ("min_price", "max_price", "min_change", "locked", "last_changed"),
    single_shop=True,
)
COSTS = TableLayout("costs", ("sku", "unit_cost"), ("region", "case_size"))
COMPETITOR = TableLayout("competitor", ("sku", "price"), ("region", "competitor"), wide=True)
GAPS = TableLayout("gaps", ("sku", "other_sku"), ("min_ratio", "max_ratio"))
PROMOTIONS = TableLayout("promotions", ("sku", "from_week", "to_week"), ("region",))
CONTROL_STORES = TableLayout("control_stores", ("store", "from_week", "to_week"))
DECISIONS = TableLayout("decisions", ("sku", "price"), ("region", "note", "week", "run"), bare_rows=True)
INTERCEPTS = TableLayout("intercepts", ("sku", "intercept"))
SLOPES = TableLayout("slopes", ("sku", "price_sku", "slope"))
ELASTICITIES = TableLayout("elasticities", ("sku", "elasticity", "base_units"), ("price_sku",))


_NEVER_MISSED = ("revenue", "week", "run", "supplier", "last_week")
"""Optional columns whose lookalikes mostly hold something else, such as "Supplier code" or "Last week's sales"."""
_WITHOUT = {
    "pack_count": (
        ". Do so only if it counts the items in the pack that a shopper buys, and not those in the supplier's case: "
        "until then the size is taken as that of the whole pack"
    ),
    "vat_rate": ". Until then VAT is taken as 0, so margins are too high by the tax",
    "case_size": ". Do so only if each cost is for a whole case: until then it is taken as the cost of one item",
    "deposit": (
        ", and deposit_in_price = false under [reading] if the till adds it to the shelf price. "
        "Until then no tag shows a deposit, and one that is in the price counts in the margin and the unit price"
    ),
    "unit": ". Until then a bare number is not a size, and the tags of loose goods do not say what the price is for",
}


@dataclass(frozen=True)
class Header:
    """One row of a file, taken as the header of a layout."""

    layout: TableLayout
    settings: Settings
    cells: Sequence[str]
    places: Mapping[str, Sequence[int]]
    """For each column that was recognised, every position that claims to be it."""
    candidates: Mapping[int, str]
    """The other headers by their positions, without those that `[columns]` says to ignore."""

    @classmethod
    def match(cls, cells: Sequence[str], layout: TableLayout, settings: Settings) -> "Header":
        cells = [cell[:200] for cell in cells]
        free = {at: cell.strip() for at, cell in enumerate(cells) if not _is_silenced(cell, layout, settings)}
        # "Price (EUR)" is the price; "Price (cents)" and "Price (net)" are something else.
        money = re.compile(rf"[\s_]*[(\[]?\s*(in )?(?<![a-z]){settings.currency}\s*[)\]]?\s*$", re.IGNORECASE)
        exact = [header_key(cell) for cell in cells]
        loose = [plain_key(money.sub("", cell)) for cell in cells]
        places: dict[str, list[int]] = {}

        def claim(name: str, keys: Sequence[str], pattern: str, overrule: bool = False) -> None:
            found = [at for at in free if keys[at] and re.fullmatch(pattern, keys[at])]
            if found and (overrule or name not in places):
                free.update({at: cells[at].strip() for at in places.get(name, ())})
                places[name] = found
                for at in found:
                    del free[at]

        # The retailer's own names go first: a file may use one of priceopt's names for something else.
        wanted = [(name, own) for name in layout.columns for own in settings.columns.get(name, ())]
        for name, spelling in [*wanted, *((name, name) for name in layout.columns)]:
            claim(name, exact, header_key(spelling))
            claim(name, loose, plain_key(spelling))
        for name in layout.columns:
            claim(name, loose, _OTHER_NAMES.get((layout.name, name), ""), overrule=name == "price")
            if name in ("size", "drained_size", "units") and name not in places:
                known = UnitNames.of(settings)
                claim(name, [plain_key(known.split_header(cell)[0]) for cell in cells], header_key(name))
        for key in _REVENUE.split() if "revenue" in layout.columns else ():
            claim("revenue", loose, key)
        return cls(layout, settings, cells, places, {at: cell for at, cell in free.items() if cell})

    @property
    def missing(self) -> list[str]:
        lacking: list[str] = [name for name in self.layout.required if name not in self.places]
        if "price" in lacking and ("revenue" in self.places or (self.layout.wide and self.candidates)):
            lacking.remove("price")
        # Under another name, a chain's regions would be taken for one shop.
        if "region" in lacking and self.layout.single_shop and not self.lookalike("region"):
            lacking.remove("region")
        return lacking

    @property
    def fit(self) -> tuple[int, int]:
        """Greater for the row that is more likely the header."""
        return -len(self.missing if self.places else self.layout.required), len(self.places)

    @property
    def is_certain(self) -> bool:
        """One matching cell could be part of a title, such as "Sorted by, SKU"."""
        return not self.missing and len(self.places) > 1

    @property
    def ignored(self) -> list[str]:
        return [cell for place in self.unused if (cell := self.cells[place].strip())]

    @property
    def unused(self) -> list[int]:
        used = {place for found in self.places.values() for place in found}
        return [place for place in range(len(self.cells)) if place not in used]

    def positions(self, path: str, row: int | None) -> dict[str, int]:
        """Where each column is, from left to right, or an InputError with all that is wrong with the header."""
        problems = [Notice("missing column", self.advice(name), "error", path, row, name) for name in self.missing]
        for name, found in self.places.items():
            if len(found) > 1:
                message = f"columns {' and '.join(str(place + 1) for place in found)} both have this name: keep one"
                problems.append(Notice("repeated column", message, "error", path, row, name))
        if problems:
            raise InputError(*problems)
        return {name: self.places[name][0] for name in sorted(self.places, key=lambda name: self.places[name][0])}

    def near_misses(self, path: str, row: int | None) -> Iterator[Notice]:
        """Warnings about columns that are not read and may be meant to: a misspelt `locked` must not pass unseen."""
        absent: list[str] = [
            name for name in self.layout.optional if name not in self.places and name not in _NEVER_MISSED
        ]
        if "sold_by" in self.places and "unit" in absent:
            absent.remove("unit")  # Without it, a bare number is reported as a size that cannot be read.
        for name in absent:
            if cell := self.lookalike(name):
                message = f"if it holds {name}, {self.naming(name, cell)}{_WITHOUT.get(name, '')}"
                yield Notice("ignored column", message, "warning", path, row, cell)
        for name in sorted(self.places.keys() & _RIVALS) if self.layout.name != "decisions" else ():
            for cell in self.named(_RIVALS[name]).values():
                read = self.cells[self.places[name][0]].strip()
                message = f"{read!r} is read and this is not. {self.choice(name, cell)}"
                yield Notice("two columns for one figure", message, "doubt", path, row, cell)

    def named(self, pattern: str) -> dict[int, str]:
        """The candidates whose keys match a pattern."""
        return {at: cell for at, cell in self.candidates.items() if re.fullmatch(pattern, plain_key(cell))}

    def naming(self, name: str, cell: str) -> str:
        return column_advice(self.settings, name, cell)

    def ignoring(self, cell: str) -> str:
        return column_advice(self.settings, "ignore", f"{self.layout.name}.{cell.strip()}")

    def choice(self, name: str, rival: str) -> str:
        """How to settle which of two columns is meant. A setting for `name` would hold for the other tables too."""
        return (
            f"If this is the {name} that counts, remove the other and call this {name}. If not, {self.ignoring(rival)}"
        )

    def lookalike(self, name: str, cutoff: float = 0.8) -> str | None:
        """An ignored header that may well stand for a column."""
        units = UnitNames.of(self.settings)
        for cell in self.candidates.values():
            rest, measure = units.split_header(cell) if name == "size" else (cell, "")
            if measure and re.fullmatch(
                "(net)?(weight|volume|gewicht|contents?|per(container|bottle))?", plain_key(rest)
            ):
                return cell
            # "Unit price" and "Unit cost" begin like `unit`, and are in many price lists.
            begins = name != "unit" and header_key(name) in header_key(cell)[: len(name) + 4]
            if begins or re.fullmatch(LOOKALIKES.get(name, name), plain_key(rest)):
                return cell
        return closest_name(name, self.candidates.values(), cutoff)

    def advice(self, name: str) -> str:
        written = [cell.strip() for cell in self.cells if cell.strip()]
        if len(written) == 1 and name in re.split(r"\W+", written[0].casefold()):
            return f"the whole header is in one cell, {written[0]!r}: save the table with a cell for each column"
        own = self.lookalike(name, cutoff=0.6) or "your header"
        found = quoted_list(written, 12) or "nothing"
        advice = f"Add or rename it, or {self.naming(name, own)}"
        if name == "price" and "revenue" in self.layout.columns:
            total = self.lookalike("revenue") or "your header"
            advice += f". If the file has the total of each row instead, {self.naming('revenue', total)}"
        if name == "region" and self.layout.single_shop:
            advice += f". For a single shop, {self.ignoring(own)}"
        return f"the {self.layout.name} table needs this column, and the header has {found}. {advice}"


def _is_silenced(cell: str, layout: TableLayout, settings: Settings) -> bool:
    """A header that is to be ignored in any table is still read where the table needs it, as the stores do `region`."""
    key = header_key(cell)
    needed = key in map(header_key, layout.required) and not (layout.single_shop and key == "region")
    silenced = map(header_key, settings.columns.get("ignore", ()))
    return any(entry == header_key(layout.name) + key or (entry == key and not needed) for entry in silenced)


def column_advice(settings: Settings, key: str, header: str) -> str:
    """The line of `[columns]` that adds a header. It keeps those that are there, which other tables may need."""
    headers = [*{str(name): own for name, own in settings.columns.items()}.get(key, ()), header]
    return f"set {key} = {json.dumps(headers if len(headers) > 1 else header, ensure_ascii=False)} under [columns]"


def find_header(rows: Iterable[Sequence[str]], layout: TableLayout, settings: Settings) -> tuple[int, Header]:
    """The first of the rows that fit the layout best, with its index."""
    best = 0, Header(layout, settings, [], {}, {})
    for index, cells in enumerate(rows):
        header = Header.match(cells[: limits.COLUMNS + 1], layout, settings)
        if header.fit > best[1].fit or (not best[1].places and len(header.ignored) > len(best[1].ignored)):
            best = index, header
        if header.is_certain:
            break
    return best
