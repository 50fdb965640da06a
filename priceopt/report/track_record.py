"""A region's published weeks together. `track_record.html` draws them."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import accumulate
from typing import Any, NamedTuple

import pyarrow as pa

from priceopt.report.charts import RIGHT, Axis, Scale, axis_money, left_margin, short_percent, y_axis
from priceopt.report.wording import Money, count, percent
from priceopt.results import RegionPlan
from priceopt.weeks import Week

NINETY_PERCENT = 1.645
"""In standard errors."""
ABOVE_CAP = "Falling costs or forced rises can take the index past its cap. Plans then take it no further."
ABOUT_PROMISES = (
    "A promise here can differ from the uplift in that week's report. It is for the prices that went live in the end, "
    "counts the loss that forced changes avoid, and once the sales are in leaves out the products that were promoted."
)
_MOST_LABELS = 5
_FROM_SALES = ("realised", "standard_error", "not_applied")


class Point(NamedTuple):
    week: int
    """Counted back from the priced week, which is 0."""
    value: float
    reach: float = 0.0
    """Of its 90% interval, each way."""


@dataclass(frozen=True)
class IndexChart:
    x: Axis
    y: Axis
    points: list[Point]
    """The last is this week's plan."""
    cap: float | None
    caption: str


@dataclass(frozen=True)
class UpliftChart:
    """Running totals, each from zero."""

    x: Axis
    y: Axis
    promised: list[Point]
    realised: list[Point]
    caption: str


def weeks(region: RegionPlan) -> list[dict[str, Any]]:
    return region.track_record.to_pylist() if region.track_record else []


def of_chain(records: Iterable[pa.Table | None]) -> list[dict[str, Any]]:
    """Each week's sums. Once some regions have sales, the amounts are theirs. Their errors are taken to add up."""
    by_week = defaultdict(list)
    for record in records:
        for row in record.to_pylist() if record else ():
            by_week[row["week"]].append(row)
    sums = []
    for week, rows in sorted(by_week.items()):
        sold = [row for row in rows if row["realised"] is not None]
        sums.append(
            {name: sum(row[name] for row in sold) if sold else None for name in _FROM_SALES}
            | {"week": week, "tags": sum(row["tags"] for row in rows), "regions": f"{len(sold):,} of {len(rows):,}"}
            | {"promised": sum(row["promised"] for row in sold or rows)}
        )
    return sums


def index_chart(region: RegionPlan, week: Week) -> IndexChart:
    summary, cap = region.summary, region.summary.yearly_index_cap
    now = summary.index_change if summary.yearly_index is None else summary.yearly_index
    points = [Point(_offset(row, week), row["index"]) for row in weeks(region) if row["index"] is not None]
    points.append(Point(0, now))
    x, y = _axes(points, [cap or 0], week, 0.001, lambda value, _: short_percent(value, signed=True))
    side = "below" if now < 0 else "above"
    caption = f"With this plan, prices are {percent(abs(now), False, 2)} {side} their reference, which follows costs. "
    caption += "No yearly cap is set." if cap is None else f"The dashed line is the yearly cap of {short_percent(cap)}."
    if cap is not None and any(round(point.value, 4) > cap for point in points):
        caption += f" {ABOVE_CAP}"
    return IndexChart(x, y, points, cap, caption)


def uplift_chart(region: RegionPlan, week: Week, money: Money) -> UpliftChart | None:
    """None until the sales of a published week have arrived."""
    rows = [row for row in weeks(region) if row["realised"] is not None]
    if not rows:
        return None
    offsets = [_offset(rows[0], week) - 1, *(_offset(row, week) for row in rows)]
    promises, results = (accumulate([row[name] for row in rows], initial=0.0) for name in ("promised", "realised"))
    reaches = accumulate((NINETY_PERCENT * row["standard_error"] for row in rows), math.hypot, initial=0.0)
    promised, realised = list(map(Point, offsets, promises)), list(map(Point, offsets, results, reaches))
    ends = [point.value + side * point.reach for point in realised for side in (-1, 1)]
    x, y = _axes(promised, ends, week, 10**-money.decimals, lambda value, step: axis_money(money, step)(value))
    promise, (_, result, reach) = promised[-1].value, realised[-1]
    money = money.beside(promise, result, reach)
    caption = (
        f"The changes of {count(len(rows), 'week')} promised {money(promise, signed=True)} a week together (dashed). "
        f"The sales show {money(result, signed=True)}, give or take {money(reach)} (the band, 90%)."
    )
    return UpliftChart(x, y, promised, realised, caption)


def _offset(row: dict[str, Any], week: Week) -> int:
    return (Week.parse(row["week"]).monday - week.monday).days // 7


def _axes(
    points: list[Point], others: Iterable[float], week: Week, least_step: float, label: Callable[[float, float], str]
) -> tuple[Axis, Axis]:
    values = [*(point.value for point in points), *others]
    y = y_axis(min(values), max(values), least_step, label)
    first, last = min(points[0].week, points[-1].week - 1), points[-1].week
    marks = range(first, last + 1, math.ceil((last - first) / (_MOST_LABELS - 1)))
    return Axis(Scale(first, last, left_margin(y), RIGHT), [(mark, str(week + mark)[-3:]) for mark in marks]), y
