"""Exact arithmetic on prices, so that 15% of 2.00 allows 2.30."""

import math
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache

Ratio = tuple[int, int]
"""A numerator and a denominator. Fractions would take ten times as long."""


@lru_cache(maxsize=4096)
def as_written(number: float) -> Ratio:
    """The decimal that a float stands for. Fifteen digits also undo a spreadsheet's 0.30000000000000004."""
    return Decimal(f"{number:.15g}").as_integer_ratio()


def rounded_up(amount: int, ratio: Ratio) -> int:
    return -(-amount * ratio[0] // ratio[1])


def rounded_down(amount: int, ratio: Ratio) -> int:
    return amount * ratio[0] // ratio[1]


def minor_at_least(amount: Decimal | str, scale: int) -> int:
    """An amount in major units, rounded up to whole minor units."""
    return math.ceil(Fraction(amount) * scale)
