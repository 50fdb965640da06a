"""The units that pack sizes are given in, and how much a shelf price buys."""

import math
import re
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache


@dataclass(frozen=True)
class Unit:
    kind: str
    in_base_units: Fraction
    """In grams, millilitres, pieces, metres or square metres."""


UNITS = {
    "g": Unit("weight", Fraction(1)),
    "100 g": Unit("weight", Fraction(100)),
    "kg": Unit("weight", Fraction(1000)),
    "oz": Unit("weight", Fraction("28.349523125")),
    "lb": Unit("weight", Fraction("453.59237")),
    "ml": Unit("volume", Fraction(1)),
    "100 ml": Unit("volume", Fraction(100)),
    "l": Unit("volume", Fraction(1000)),
    "fl oz": Unit("volume", Fraction("29.5735295625")),  # The US fluid ounce.
    "piece": Unit("count", Fraction(1)),
    "m": Unit("length", Fraction(1)),
    "ft": Unit("length", Fraction("0.3048")),
    "sq m": Unit("area", Fraction(1)),
    "sq ft": Unit("area", Fraction("0.09290304")),
}
"""Every value of a product's `unit` and `sold_by`. Only `sold_by` can be "100 g" or "100 ml"."""

_US_VOLUMES = {"pt": 16, "qt": 32, "gal": 128}
MEASURES = UNITS | {name: Unit("volume", ounces * UNITS["fl oz"].in_base_units) for name, ounces in _US_VOLUMES.items()}
"""The units that a unit price can be for."""
_OTHER_NAMES = {"ct": "piece", "count": "piece", "each": "piece", "pint": "pt", "quart": "qt", "gallon": "gal"}


def split_measure(text: str) -> tuple[int, str]:
    """A measure such as "kg" or "100 ct" as an amount and a key of MEASURES."""
    match = re.fullmatch(r"(?:([1-9][0-9]{0,3}) ?)?([a-z][a-z ]*)", text)
    if match is None or (unit := _OTHER_NAMES.get(match[2], match[2])) not in MEASURES:
        units = ", ".join(name for name in MEASURES if not name[0].isdigit())
        raise ValueError(f'write a unit, or a measure such as "100 g" or "100 ct", in one of {units}')
    return int(match[1] or 1), unit


@lru_cache(maxsize=4096)
def pack_amount(
    size: float | None, unit: str | None, drained_size: float | None = None, sold_by: str | None = None
) -> tuple[str, Fraction] | None:
    """The kind and the amount in base units that the shelf price buys, or None where that is not known."""
    if sold_by in UNITS:
        return UNITS[sold_by].kind, UNITS[sold_by].in_base_units
    amount = next((given for given in (drained_size, size) if given is not None and 0 < given < math.inf), None)
    if amount is None or unit not in UNITS:
        return None
    # Twelve digits undo the noise of floats: 6 x 0.33 l arrives as 1.9800000000000002.
    return UNITS[unit].kind, Fraction(f"{amount:.12g}") * UNITS[unit].in_base_units
