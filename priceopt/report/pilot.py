"""A pilot in words and charts, for the command line and the report. `pilot.html` draws the charts."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from priceopt.inputs import OPEN_END
from priceopt.report.charts import RIGHT, Axis, Scale, left_margin, short_percent, y_axis
from priceopt.report.wording import Money, count, percent

if TYPE_CHECKING:  # `priceopt check` imports the report, and must not wait for Numba.
    from priceopt.pilot import PilotDesign, PilotReading

_MOST_LABELS = 5
_MEASURES = {"profit": "gross profit", "revenue": "revenue"}


@dataclass(frozen=True)
class GroupsChart:
    """Weeks count from the pilot's first, which is 0. Values are against each group's usual week."""

    x: Axis
    y: Axis
    treated: list[tuple[int, float]]
    controls: list[tuple[int, float]]
    title: str
    caption: str


def design_summary(design: PilotDesign, money: Money) -> list[str]:
    amount = money.beside(design.weekly_amount)(design.weekly_amount)
    return [
        f"From {design.first} to {design.last}, {count(len(design.controls), 'store')} keep their prices as controls, "
        f"and {count(len(design.treated))} get the new ones.",
        f"This pilot can detect a gain in {_MEASURES[design.measure]} of {percent(design.detectable, False)}, which is "
        f"about {amount} a week. Four in five of {count(design.placebo_runs)} placebo runs on your own sales would "
        "have found such a gain. A smaller one will often go unproven.",
        *(["It cannot say this of profit without costs that fit the past prices."] * (design.measure != "profit")),
    ]


def headline(reading: PilotReading) -> str:
    measure = _MEASURES[reading.measure]
    return {
        "gain": f"The new prices raised {measure}",
        "loss": f"The new prices lowered {measure}",
        "unclear": f"The pilot shows no clear effect on {measure}",
        "same prices": "The two groups sold at the same prices, so something else set them apart",
        "too early": "It is too early to tell",
    }[reading.verdict]


def summary(reading: PilotReading, money: Money) -> list[str]:
    return [f"{headline(reading)}.", *sentences(reading, money)]


def sentences(reading: PilotReading, money: Money) -> list[str]:
    is_open = reading.last.monday == OPEN_END
    period = f"from {reading.first} {'until further notice' if is_open else f'to {reading.last}'}"
    if reading.weekly_gain is None:
        return [f"The pilot runs {period}, and none of its weeks has sales yet."]
    gain, length = reading.weekly_gain, (reading.last.monday - reading.first.monday).days // 7 + 1
    money = money.beside(gain.low, gain.high)
    found = [
        f"{count(len(reading.treated), 'store')} with the new prices are compared with "
        f"{count(len(reading.controls), 'control store')}, over {reading.weeks} of the "
        f"{'weeks' if is_open else count(length, 'week')} {period}.",
        f"The first group made {money(abs(gain.estimate))} a week {'less' if gain.estimate < 0 else 'more'} "
        f"{_MEASURES[reading.measure]} than at the old prices. With 90% confidence the true figure is between "
        f"{money(gain.low, signed=True)} and {money(gain.high, signed=True)}.",
    ]
    if reading.promised is not None and reading.measure == "profit":
        place = "above" if reading.promised > gain.high else "below" if reading.promised < gain.low else "within"
        found.append(f"The plans promised {money(reading.promised, signed=True)} a week, which is {place} that range.")
    return [*found, _tags(reading)]


def effect_rows(reading: PilotReading) -> list[dict[str, str]]:
    def shown(name: str, value: float) -> str:
        return f"{value:z.2f}" if name == "response" else percent(value)

    names = {"response": "response (1 is as predicted)", **_MEASURES}
    return [
        {
            "measure": names.get(name, name),
            "against the controls": shown(name, effect.estimate),
            "90% range": f"{shown(name, effect.low)} to {shown(name, effect.high)}",
        }
        for name, effect in reading.effects.items()
    ]


def groups_chart(reading: PilotReading) -> GroupsChart:
    weeks = [(each.week.monday - reading.first.monday).days // 7 for each in reading.series]
    treated, controls = [each.treated - 1 for each in reading.series], [each.controls - 1 for each in reading.series]
    values = [0.0, *treated, *controls]
    y = y_axis(min(values), max(values), 0.001, lambda value, _: short_percent(value, signed=True))
    first, last = min([-1, *weeks]), max([0, *weeks])
    marks = range(first, last + 1, math.ceil((last - first) / (_MOST_LABELS - 1)))
    x = Axis(Scale(first, last, left_margin(y), RIGHT), [(mark, str(reading.first + mark)[-3:]) for mark in marks])
    caption = (
        "The stores with the new prices (solid) and the controls (dashed), each against its usual week before the "
        "pilot. The pilot is shaded, and the gap that opens there is the effect."
    )
    title = f"{_MEASURES[reading.measure].capitalize()} of the two groups"
    return GroupsChart(
        x, y, list(zip(weeks, treated, strict=True)), list(zip(weeks, controls, strict=True)), title, caption
    )


def _tags(reading: PilotReading) -> str:
    ours, theirs = reading.treated_at_new_prices, reading.controls_at_new_prices
    if ours is None or theirs is None:
        return "The sales show no product whose price moved apart between the two groups: check that tags were hung."
    return (
        f"Where the prices should differ, the first group sold at the new price {percent(ours, False, 0)} of the time, "
        f"and the controls {percent(theirs, False, 0)}."
        + (" So the tags were not hung as planned, and this says little about the prices." * (ours - theirs < 0.5))
    )
