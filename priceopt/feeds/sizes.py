"""Pack sizes and unit prices, in exact arithmetic."""

import math
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from typing import Self

from priceopt.measures import MEASURES, split_measure
from priceopt.money import Currency

# The unit that unit prices are usually given for, where it is not the pack's own.
_USUAL = {"g": "kg", "ml": "l"}


@dataclass(frozen=True)
class Quantity:
    amount: Decimal
    unit: str

    @classmethod
    def of(cls, size: float | None, unit: str | None) -> Self | None:
        """A product's pack size, if it has a usable one."""
        if size is None or unit not in MEASURES or not 0 < size < math.inf:
            return None
        # Twelve digits undo the noise of floats: 6 x 0.33 l arrives as 1.9800000000000002.
        return cls(Decimal(f"{size:.12g}"), unit)

    @classmethod
    def parse(cls, measure: str) -> Self:
        """From a measure such as "100 g" or "fl oz"."""
        amount, unit = split_measure(measure)
        return cls(Decimal(amount), unit)

    @property
    def kind(self) -> str:
        return MEASURES[self.unit].kind

    @property
    def in_base_units(self) -> Fraction:
        return Fraction(self.amount) * MEASURES[self.unit].in_base_units


@dataclass(frozen=True)
class UnitPrice:
    amount: Decimal
    per: Quantity


@lru_cache(maxsize=1 << 14)
def unit_price(price: int, size: Quantity, currency: Currency, measures: tuple[Quantity, ...]) -> UnitPrice:
    """The price for the first measure of the pack's kind, or for the pack's usual unit, with halves rounded up."""
    usual = Quantity(Decimal(1), _USUAL.get(size.unit, size.unit))
    per = next((measure for measure in measures if measure.kind == size.kind), usual)
    exact = price * per.in_base_units / size.in_base_units
    # Two significant digits at least, or napkins at 0.006 and at 0.014 would both cost a cent.
    extra = 0
    while 0 < exact * 10**extra < Fraction(19, 2):
        extra += 1
    rounded = math.floor(exact * 10**extra + Fraction(1, 2))
    return UnitPrice(currency.amount(rounded).scaleb(-extra), per)
