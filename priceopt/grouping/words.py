"""The words of a description that say what a product is."""

import re
import unicodedata

from priceopt.inputs.unit_names import UnitNames, normalise

_PACKAGING = (
    "pack family value economy twin multipack size can cans bottle bottles bag box jar tin "
    "tub carton pouch pet familienpackung packung dose flasche glas beutel becher format "
    "bouteille boite pot botella lata formato bottiglia fles blik"
)
_VAGUE = (
    "organic bio eco fresh frozen natural classic original premium finest extra light new mild and with the of in "
    "frisch und mit frais de du la le au aux et con y di e al en met"
)
_BIGNESS = "small medium large big mini maxi jumbo giant xl xxl klein gross petit grand grande pequeno"
"""They name a pack's size, except where pieces are counted: large eggs are another product than small ones."""
VAGUE = frozenset(_VAGUE.split())
"""Words that unlike products share."""

_WORD = re.compile(r"[0-9]+(?:[.,][0-9]+)?(?: ?%)?|[^\W\d_]+")
_AMOUNT = re.compile(r"(?:[0-9]+ ?[x×*/] ?)?[0-9]+(?:[.,][0-9]+)?[- ]?(?P<unit>(?:fl\.? ?|sq\.? ?)?[^\W\d_]+)")
_COUNT = re.compile(r"\b(?:[x×] ?|pack of )[0-9]+\b|\b[0-9]+ ?[x×](?!\w)")


def plain(text: str | None) -> str:
    """Without case and accents."""
    return re.sub("[\u0300-\u036f'’]", "", unicodedata.normalize("NFD", normalise(text or "")))


def telling_words(description: str | None, brand: str | None, counted: bool, units: UnitNames) -> tuple[str, ...]:
    """In their order, without the brand, the size and the packaging. The 3.5% of a milk and the 00 of a flour stay."""
    text = _AMOUNT.sub(lambda amount: " " if units.find(amount["unit"]) else amount[0], plain(description))
    dropped = {*_PACKAGING.split(), *("" if counted else _BIGNESS).split(), *_WORD.findall(plain(brand))}
    words = (word.replace(",", ".").replace(" ", "") for word in _WORD.findall(_COUNT.sub(" ", text)))
    return tuple(dict.fromkeys(word for word in words if word not in dropped))
