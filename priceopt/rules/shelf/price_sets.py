"""Sets of shelf prices in minor units, and the exact arithmetic by which 15% of 2.00 allows 2.30.

A set is held as ranges, so that a wide one costs no more than a narrow one.
"""

import math
from collections.abc import Iterable, Sequence
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from priceopt.arrays import Integers

LOWEST = 1
HIGHEST = 2**53
"""Stands for "no ceiling". The solver's floats hold every whole number up to it."""


class PriceSet(NamedTuple):
    ranges: tuple[range, ...]
    """None is empty, and every step is a power of ten."""

    @property
    def lowest(self) -> int:
        return min([run[0] for run in self.ranges])

    @property
    def highest(self) -> int:
        return max([run[-1] for run in self.ranges])

    def __bool__(self) -> bool:
        return bool(self.ranges)

    def __or__(self, other: "PriceSet") -> "PriceSet":
        return PriceSet(self.ranges + other.ranges)

    def __and__(self, other: "PriceSet") -> "PriceSet":
        common: list[range] = []
        for mine in self.ranges:
            for theirs in other.ranges:
                # Of two powers of ten the smaller divides the larger, so the coarser range fits whole or not at all.
                fine, coarse = (mine, theirs) if mine.step < theirs.step else (theirs, mine)
                if (coarse.start - fine.start) % fine.step == 0:
                    common += _clipped([coarse], fine.start, fine.stop - 1)
        return PriceSet(tuple(dict.fromkeys(common)))

    def within(self, low: int, high: int) -> "PriceSet":
        return PriceSet(_clipped(self.ranges, low, high))

    def away_from(self, price: int, distance: int) -> "PriceSet":
        return PriceSet(
            _clipped(self.ranges, LOWEST, price - distance) + _clipped(self.ranges, price + distance, HIGHEST)
        )

    def nearest(self, target: float) -> int:
        """The lower of two that are equally near."""
        best, least = 0, math.inf
        for run in self.ranges:
            place = math.ceil((target - run.start) / run.step - 0.5)
            price = run[min(max(place, 0), len(run) - 1)]
            distance = abs(price - target)
            if distance < least or (distance == least and price < best):
                best, least = price, distance
        return best

    def prices(self) -> Integers:
        return np.array(sorted({price for run in self.ranges for price in run}), np.int64)


def between(low: int, high: int) -> PriceSet:
    return PriceSet((range(low, high + 1),) if low <= high else ())


def only(price: int) -> PriceSet:
    return between(price, price)


ANY = between(LOWEST, HIGHEST)
NONE = PriceSet(())


def ending_in(endings: Sequence[str]) -> PriceSet:
    """The prices whose last digits are among these, or all prices if there are none."""
    # "9" covers "99". Without the longer one, no price is in two ranges.
    distinct = {long for long in endings if not any(long != short and long.endswith(short) for short in endings)}
    ranges = [range(int(ending), HIGHEST + 1, 10 ** len(ending)) for ending in sorted(distinct)]
    return PriceSet(_clipped(ranges, LOWEST, HIGHEST)) or ANY


def _clipped(ranges: Iterable[range], low: int, high: int) -> tuple[range, ...]:
    parts = []
    for run in ranges:
        start = run.start if run.start >= low else low + (run.start - low) % run.step
        stop = run.stop if run.stop <= high else high + 1
        if start < stop:
            parts.append(range(start, stop, run.step))
    return tuple(parts)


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
