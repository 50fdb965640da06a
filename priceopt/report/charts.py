"""Where the marks of each chart go. `charts.html` draws them."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
import pyarrow as pa

from priceopt.report.wording import Money, count, percent
from priceopt.results import BudgetPoint, RegionSummary

WIDTH, HEIGHT = 520, 260
TOP, RIGHT, BOTTOM = 14, 500, 212
_LETTER_WIDTH = 8.5
"""Of an axis label at its largest, on a narrow screen."""


@dataclass(frozen=True)
class Scale:
    low: float
    high: float
    start: float = 0
    end: float = 100

    @classmethod
    def spanning(cls, values: Iterable[float]) -> Self:
        """From these values, and zero, to percentages of a bar's width."""
        values = [0, *values]
        return cls(min(values), max(values))

    def __call__(self, value: float) -> float:
        return round(self.start + (self.end - self.start) * (value - self.low) / ((self.high - self.low) or 1), 1)


@dataclass(frozen=True)
class Axis:
    scale: Scale
    ticks: list[tuple[float, str]]
    """Values and their labels."""


@dataclass(frozen=True)
class BudgetCurve:
    x: Axis
    y: Axis
    points: list[BudgetPoint]
    this_week: BudgetPoint
    money: Money
    label: str
    caption: str
    proviso: str


@dataclass(frozen=True)
class Bin:
    low: float
    high: float
    changes: int
    label: str


@dataclass(frozen=True)
class Histogram:
    x: Axis
    y: Axis
    bins: list[Bin]
    caption: str


def budget_curve(region: RegionSummary, money: Money) -> BudgetCurve:
    """The curve passes through this week's answer, which a quick frontier may fall just short of.

    Like the headline it leaves out the loss that forced changes avoid, since every budget makes those first.
    """
    own = min(region.max_changes, region.products)
    gains = {point.max_changes: point.uplift for point in region.frontier} | {own: region.objective_uplift}
    points = [BudgetPoint(max_changes=budget, uplift=gains[budget] - region.avoided_loss) for budget in sorted(gains)]
    this_week = next(point for point in points if point.max_changes == own)
    uplifts = [point.uplift for point in points]
    y = y_axis(min(uplifts), max(uplifts), 10**-money.decimals, lambda value, step: axis_money(money, step)(value))
    budgets = _round_values(0, points[-1].max_changes, 1)
    x = Axis(Scale(0, budgets[-1], left_margin(y), RIGHT), [(budget, count(int(budget))) for budget in budgets])
    money = money.beside(*uplifts)
    label = f"This week: {count(this_week.max_changes, 'tag')}, {money(this_week.uplift, signed=True)}"
    caption = _budget_advice(region, this_week, points, money)
    return BudgetCurve(x, y, points, this_week, money, label, caption, _unlike_headline(region, this_week, money))


def change_sizes(changes: pa.Table) -> Histogram:
    """Bins fit the bulk of the changes; the outermost also take the few forced ones that lie far beyond."""
    old, new = np.asarray(changes["old_price"]), np.asarray(changes["new_price"])
    sizes = np.abs(new - old) / old
    reach = min(sizes.max(), 1.5 * np.quantile(sizes, 0.95, method="lower"))
    width = _round_step(reach / 8, 0.005)
    side = max(2, math.ceil(round(reach / width, 9)))
    place = np.clip(np.ceil(np.round(sizes / width, 9)), 1, side).astype(int)

    bins = []
    for sign, noun in ((-1, "cut"), (1, "rise")):
        chosen = np.sign(new - old) == sign
        for number, changed in enumerate(np.bincount(place[chosen], minlength=side + 1)[1:].tolist(), start=1):
            near, far = (number - 1) * width, number * width
            top = max(far, sizes[chosen & (place == number)].max(initial=0))
            label = f"{count(changed, noun)} of {short_percent(near)} to {short_percent(top)}"
            bins.append(Bin(min(sign * near, sign * far), max(sign * near, sign * far), changed, label))

    y = y_axis(0, 1.08 * max(bin.changes for bin in bins), 1, lambda value, _: count(int(value)))
    marks = [number * width for number in range(-side, side + 1) if side < 5 or number % 2 == 0]
    x = Axis(
        Scale(-side * width, side * width, left_margin(y), RIGHT),
        [(mark, short_percent(mark, True)) for mark in marks],
    )
    caption = f"The median change is {percent(float(np.median(sizes)), False)} of the price"
    caption += f" and the largest {percent(sizes.max(), False)}"
    beyond = sizes.max() > side * width + 1e-9
    return Histogram(x, y, bins, caption + (", counted in an outermost bar." if beyond else "."))


def _unlike_headline(region: RegionSummary, this_week: BudgetPoint, money: Money) -> str:
    """Why the curve's figure is not the uplift, where it is not."""
    if region.edited:
        return "before the edits"
    if money(this_week.uplift) == money(region.uplift):
        return ""
    is_net = money(this_week.uplift) == money(region.uplift - region.tag_cost)
    return "after the cost of tags" if is_net else "as weighed by the optimiser"


def _budget_advice(region: RegionSummary, this_week: BudgetPoint, points: list[BudgetPoint], money: Money) -> str:
    """What about half and about twice the budget would do. Only this week's point is proven."""

    def nearest(choices: list[BudgetPoint], budget: float) -> BudgetPoint:
        return min(choices, key=lambda point: abs(point.max_changes - budget))

    budget, sentences = this_week.max_changes, []
    needed = region.changes - region.first_prices
    if needed < budget:
        sentences.append(f"The plan needs {count(needed)} of its {count(budget, 'tag')}.")
    if fewer := [point for point in points if 0 < point.max_changes < needed]:
        point = nearest(fewer, needed / 2)
        sentences.append(f"{count(point.max_changes, 'tag')} would earn about {money(point.uplift)} a week.")
    if more := [point for point in points if point.max_changes > budget]:
        point = nearest(more, 2 * budget)
        extra, gain = count(point.max_changes - budget, "more tag"), point.uplift - this_week.uplift
        sentences.append(
            f"{extra} would add {f'about {money(gain)}' if round(gain, money.decimals) > 0 else 'nothing'}."
        )
    return " ".join(sentences)


def y_axis(low: float, high: float, least_step: float, label: Callable[[float, float], str]) -> Axis:
    values = _round_values(min(low, 0), max(high, 0), least_step)
    ticks = [(value, label(value, values[1] - values[0])) for value in values]
    return Axis(Scale(values[0], values[-1], BOTTOM, TOP), ticks)


def left_margin(y: Axis) -> float:
    return 12 + _LETTER_WIDTH * max(len(label) for _, label in y.ticks)


def _round_values(low: float, high: float, least_step: float) -> list[float]:
    """At least two evenly spaced round numbers that cover a range."""
    step = _round_step((high - low) / 6, least_step)
    first = math.floor(round(low / step, 9))
    return [number * step for number in range(first, max(math.ceil(round(high / step, 9)), first + 1) + 1)]


def _round_step(rough: float, least: float) -> float:
    """The next of 1, 2 or 5 times a power of ten."""
    rough = max(rough, least)
    power = 10.0 ** math.floor(math.log10(rough))
    return next(factor * power for factor in (1, 2, 5, 10) if factor * power >= rough * (1 - 1e-9))


def axis_money(money: Money, step: float) -> Money:
    return Money(money.symbol, 0) if step >= 1 else money


def short_percent(share: float, signed: bool = False) -> str:
    return percent(share, signed).replace(".0%", "%")
