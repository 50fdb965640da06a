"""How product lists spell units of measure."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass

from priceopt.measures import UNITS
from priceopt.settings import Settings


@dataclass(frozen=True)
class Size:
    amount: float
    unit: str
    """A key of `measures.UNITS`."""

    @property
    def kind(self) -> str:
        return UNITS[self.unit].kind

    def times(self, factor: float) -> "Size":
        return Size(self.amount * factor, self.unit)

    def amount_in(self, unit: str) -> float:
        return self.amount * float(UNITS[self.unit].in_base_units / UNITS[unit].in_base_units)


_PACKS = "pk pks pack packs pak pck er erpack can cans bottle bottles btl btls dosen flaschen latas botellas"
PACKS = frozenset(_PACKS.split())
"""Words after which a number counts packs of the size beside it. In `8 ct 12 oz`, the size may be that of all eight."""

_SPELLINGS = {
    Size(1, "g"): "g gr grs grm gm gms gram grams gramm gramme grammes gramo gramos grammi г гр γρ גרם גר غ جم غرام 克",
    Size(0.001, "g"): "mg",
    Size(10, "g"): "dag dkg",
    Size(100, "g"): "hg etto",
    Size(1, "kg"): 'kg kgs kgm kilo kilos kilogram kilograms kilogramm kilogramme кг κιλό קג ק"ג קילו كغ كجم 公斤 千克',
    Size(1, "ml"): 'ml mls mlt cc ccm millilitre millilitres milliliter milliliters мл מל מ"ל مل 毫升',
    Size(10, "ml"): "cl clt",
    Size(100, "ml"): "dl",
    Size(1, "l"): "l lt lts ltr ltrs lit litr litre litres liter liters litro litros litri л ליטר لتر",
    Size(1, "oz"): "oz ozs onz z ounce ounces",
    Size(1, "lb"): "lb lbs lbr # pound pounds",
    Size(1, "fl oz"): "floz fz fo ozfl oza flounce flounces fluidoz fluidounce fluidounces",
    Size(1, "piece"): (
        "piece pieces pc pcs pce ea each ct cnt count unit units st stk stck stück stuk stuks szt шт бр kom kos ks db "
        "buc kpl vnt gab tk pz pezzi pièce pièces ud uds un und unid unidad unidades τεμ adet יח 個 个 "
        "roll rolls rl rollen sheets bags beutel sachets tabs tablets capsules " + _PACKS
    ),
    Size(12, "piece"): "dozen doz dz",
    Size(1, "m"): "m mtr metre metres meter meters м",
    Size(0.01, "m"): "cm",
    Size(1, "ft"): "ft foot feet",
    Size(3, "ft"): "yd yds yard yards",
    Size(1, "sq m"): "sqm qm",
    Size(1, "sq ft"): "sqft sf squarefeet",
}
_UNITS = {word.casefold(): size for size, words in _SPELLINGS.items() for word in words.split()}
_PINTS = {"pt pts pint pints": 1, "qt qts quart quarts": 2, "halfgal halfgallon": 4, "gal gals gallon gallons": 8}
_US_PINT, _IMPERIAL_PINT = Size(16, "fl oz"), Size(568.26125, "ml")
CONTAINER = (
    "(?:bag|box|boxe|jar|can|tin|tub|tray|bottle|btl|carton|ctn|pack|pk|pkg|package|pouch|pouche|loaf|bar|cup|pet|tetra"
    "|glas|dosen?|ds|flaschen?|becher|beutel|packung|pckg|tafel|schale|tube|fles|blik|pak|zak"
    "|pot|sachet|bouteille|paquet|bo[iî]te|barquette|brique|canette|bocal"
    "|lata|botella|bolsa|bote|brik|paquete|bottigli[ae]|lattin[ae]|vasett[io]|conf)s?"
)
"""A pattern for the words that name a pack and say nothing of its size."""
_AFTER_UNIT = re.compile(rf"[ -]({CONTAINER}|net|each|ea|fl|e)\.?$")


def normalise(text: str) -> str:
    """In lower case and plain characters, with no digit inside a unit's name."""
    text = unicodedata.normalize("NFKC", re.sub("(?<=[0-9])(?=[¼½¾⅓⅔⅛])", " ", text)).casefold()
    text = text.replace("⁄", "/").replace("״", '"').replace("℮", "")
    for pattern, name in ((r"cm3", "ml"), (r"dm3", "l"), (r"m2", "sqm"), (r"ft2", "sqft"), (r"h87", "piece")):
        text = re.sub(rf"(?<![a-z]){pattern}\b", name, text)
    return text.strip()


def unit_key(word: str) -> str:
    return re.sub(r"[-.\s_']", "", word)


@dataclass(frozen=True)
class UnitNames:
    known: Mapping[str, Size]

    @classmethod
    def of(cls, settings: Settings) -> "UnitNames":
        known = dict(_UNITS)
        if pint := _pint(settings):
            known |= {word: pint.times(count) for words, count in _PINTS.items() for word in words.split()}
        if settings.currency == "USD":  # Elsewhere GL is a jar, from Glas.
            known |= dict.fromkeys(("ga", "gl"), _US_PINT.times(8))
        for word, meaning in settings.reading.unit_spellings.items():
            amount, unit = meaning.split(" ", 1) if meaning[0].isdigit() else ("1", meaning)
            known[unit_key(normalise(word))] = Size(float(amount), unit)
        return cls(known)

    def find(self, word: str) -> Size | None:
        """What one of a normalised unit is. A container may follow it, as in `lb bag`."""
        return self.known.get(unit_key(word)) or self.known.get(unit_key(_AFTER_UNIT.sub("", word.strip())))

    def split_header(self, header: str) -> tuple[str, str]:
        """A header such as `Size (litres)` or `weight_in_g` without its measure, and that measure or else ""."""
        words = re.findall(r"[^\W\d_]+", normalise(header))
        for length in (2, 1):
            for start in reversed(range(len(words) - length + 1)):
                unit = self.find(measure := " ".join(words[start : start + length]))
                if unit and unit.kind != "count":
                    return re.sub(" in$", "", " ".join(words[:start] + words[start + length :])), measure
        return header, ""


def _pint(settings: Settings) -> Size | None:
    """A British pint is a fifth larger than an American one. None where shops see both."""
    if settings.currency == "GBP" or settings.feeds.locale.endswith(("_GB", "_IE")):
        return _IMPERIAL_PINT
    return None if settings.currency in ("CAD", "AUD", "NZD") else _US_PINT
