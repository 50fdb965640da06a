"""The page of `priceopt compare`: each plan's uplift drawn against its tags and against its price index."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from jinja2 import Environment, PackageLoader, StrictUndefined

from priceopt.money import Currency
from priceopt.report.wording import Money, count, percent
from priceopt.weeks import Week

_LEFT, _RIGHT, _TOP, _BOTTOM = 80, 440, 20, 250
"""The plot's edges in a picture of 470 by 300."""


class _Axis(NamedTuple):
    places: list[float]
    """Of each plan."""
    ticks: list[tuple[float, float]]
    """The place and the value of each."""


def render_trade_off(plans: pa.Table, week: Week, currency: Currency) -> str:
    """One HTML page that needs no other file. `plans` is the table of a comparison."""
    money = Money.of(currency).beside(*plans["uplift"].to_pylist())
    keys = plans.column_names[: plans.column_names.index("changes")]
    rows = plans.to_pylist()
    series: dict[tuple[str, ...], list[int]] = {}
    for number, row in enumerate(rows):  # Plans that differ only in the first setting are joined by a line.
        series.setdefault(tuple(row[key] for key in keys[1:]), []).append(number)
    charts: list[dict[str, Any]] = [
        {"title": "Tags", "x": _axis(plans["changes"], _LEFT, _RIGHT, 1), "label": lambda value: count(round(value))},
        {
            "title": "Change in the price index",
            "x": _axis(plans["index"], _LEFT, _RIGHT, 1e-4),
            "label": lambda value: percent(value, decimals=2),
        },
    ]
    environment = Environment(loader=PackageLoader(__package__, ""), autoescape=True, undefined=StrictUndefined)
    return environment.get_template("trade_off.html").render(
        week=week,
        keys=keys,
        rows=rows,
        series=list(series.values()),
        charts=charts,
        y=_axis(plans["uplift"], _BOTTOM, _TOP, 10**-money.decimals),
        money=money,
        percent=percent,
    )


def _axis(column: pa.ChunkedArray, start: float, end: float, finest: float) -> _Axis:
    """From zero or below, in about four round steps."""
    values = np.asarray(column.to_numpy(), np.float64)
    low, high = min(values.min(), 0.0), max(values.max(), finest)
    rough = max((high - low) / 4, finest)
    power = 10 ** np.floor(np.log10(rough))
    step = power * next(factor for factor in (1, 2, 5, 10) if power * factor >= rough)
    ticks = step * np.arange(np.floor(low / step), np.ceil(high / step) + 1)
    places = [np.interp(each, ticks[[0, -1]], [start, end]).round(1).tolist() for each in (values, ticks)]
    return _Axis(places[0], list(zip(places[1], ticks.tolist(), strict=True)))
