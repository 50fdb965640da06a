"""What other systems and languages call priceopt's columns.

A header that is listed here is likely to mean the column, but not surely enough to be read as it.
"""

import re
import unicodedata
from functools import lru_cache

# Each pattern is matched against the whole of a header's key.
_LOOKALIKES = {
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
    "unit": "uom|unitofmeasure(ment)?|(mengen|verkaufs)?einheit|me|unit[ae]|unidade?|eenheid|enhe[dt]|jednostka",
    "deposit": "crv|bottledeposit|.*pfand.*|consigne|statiegeld|pant|pantti|kaucja|zaloha|cauzione|deposito",
    "sold_by": "(sold|sell|priced)by.*|weighed|weighted|scale|scalable|gewichtsartikel|w(ae|ie|a)geartikel",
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

PACK_COUNT = re.compile(
    ".*(container|bottle|can|tin|pot|cup)s?(per|in)(multi)?(pack|sell(ing)?unit)|multipack(count|qty)"
)
"""Keys of headers that surely count what is in the shopper's pack, and not in the supplier's case."""

_REVENUE = (
    "netsales netrevenue sales salesvalue salesamount turnover takings linetotal grosssales bruttoumsatz umsatz erlos "
    "nettoumsatz cattc chiffredaffaires ca ventas importe fatturato vendas omzet omsattning omsetning obrot trzba"
)
REVENUE = tuple(_REVENUE.split())
"""Keys of headers that are read as revenue, the likeliest first, where sales have neither a price nor a revenue."""


@lru_cache(maxsize=1024)
def header_key(header: str) -> str:
    """A header without its case, spaces and punctuation."""
    letters = unicodedata.normalize("NFKC", header).casefold().replace("¢", "cents")
    return "".join(filter(str.isalnum, letters))


def plain_key(header: str) -> str:
    """Also without accents."""
    return header_key("".join(filter(str.isalnum, unicodedata.normalize("NFD", header))))


def looks_like(header: str, column: str) -> bool:
    return re.fullmatch(_LOOKALIKES.get(column, column), plain_key(header)) is not None
