"""What a pilot has shown so far."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa
from scipy.sparse import csr_array

from priceopt.arrays import Flags, Floats
from priceopt.demand.groups import ratio
from priceopt.errors import InputError, Notice
from priceopt.inputs import Products, Sales
from priceopt.parallel import ParallelMap
from priceopt.pilot.caveats import about_stores, about_tags
from priceopt.pilot.comparison import (
    FEWEST_STORES,
    Coefficient,
    Interval,
    Outcomes,
    comparable,
    effect_share,
    outcomes,
    regress,
    strata,
)
from priceopt.pilot.panel import Panel
from priceopt.pilot.products import Scores, Stratum, score
from priceopt.pilot.span import Pilot
from priceopt.weeks import Week

Verdict = Literal["gain", "loss", "unclear", "same prices", "too early"]

_FEWEST_WEEKS = 4
_INTERIM_CONFIDENCE = 0.99
"""Whoever looks every week will sooner or later see a 90% interval miss zero, so a running pilot must show more."""
_RECENT_WEEKS = 13
"""Of those before the pilot, for the chart and for each product's usual price and sales."""


class Published(NamedTuple):
    """One region's publications during a pilot."""

    changes: pa.Table
    """As `Stratum.planned`."""
    promised: Mapping[Week, float]
    """What all the changes that controls lack were to earn in each week."""


class GroupWeek(NamedTuple):
    """Each group's total as a share of its usual week before the pilot."""

    week: Week
    treated: float
    controls: float


@dataclass(frozen=True)
class PilotReading:
    first: Week
    last: Week
    weeks: int = 0
    """Of the pilot's, those with sales. While there is none, the rest is empty."""
    treated: tuple[str, ...] = ()
    controls: tuple[str, ...] = ()
    effects: Mapping[str, Interval] = field(default_factory=dict)
    """"price", "units", "revenue" and "profit", as shares by which the treated stores beat the controls, and
    "response", the actual over the predicted change in units. One that lacks its data is left out."""
    measure: str = "revenue"
    """What the verdict, `weekly_gain` and `series` are about: "profit" where there are costs."""
    verdict: Verdict = "too early"
    weekly_gain: Interval | None = None
    """In money, over the treated stores."""
    promised: float | None = None
    """The profit that the published plans promised them, in the mean of the same weeks."""
    treated_at_new_prices: float | None = None
    controls_at_new_prices: float | None = None
    """Both are shares of the prices that should have differed; None if none should, or none did."""
    series: tuple[GroupWeek, ...] = ()
    notices: tuple[Notice, ...] = ()


def read(
    pilot: Pilot,
    panel: Panel,
    sales: Sales,
    products: Products,
    published: Mapping[str, Published],
    elasticities: Mapping[str, csr_array],
    parallel_map: ParallelMap,
) -> PilotReading:
    """`panel` holds the pilot's weeks and those to compare them with. Both mappings are by region."""
    is_control, before, during = assignment(pilot, panel)
    if not during.any():
        return PilotReading(pilot.first, pilot.last)
    rows = comparable(before, during)
    _require_stores(pilot, before, rows, is_control)
    left_out = np.array(panel.stores)[~rows & (is_control | during.any(axis=1))].tolist()
    before, during = before & rows[:, None], during & rows[:, None]
    stores, regions, treated = np.array(panel.stores)[rows], np.array(panel.regions)[rows], ~is_control[rows]
    stratum = strata(regions.tolist(), treated)

    found = {name: outcomes(panel, name, before, during) for name in panel.measures}
    effects = {name: share for name in found if (share := effect_share(name, found[name], treated, stratum))}
    measure = "profit" if "profit" in found else "revenue"
    gain = found[measure].effect(treated, stratum)
    weeks = [panel.weeks[column] for column in np.flatnonzero(during.any(axis=0))]
    is_running = sales.weeks[1] < pilot.last

    shown = slice(max(panel.weeks.index(pilot.first) - _RECENT_WEEKS, 0), None)
    members = [inside for each in np.unique(stratum) if len(set(treated[inside := stratum == each])) == 2]
    jobs = [
        Stratum(
            [sales.region(region) for region in sorted(set(regions[inside]))],
            tuple(stores[inside].tolist()),
            treated[inside],
            found["units"].size[inside],
            panel.weeks[shown],
            before[rows][inside, shown],
            during[rows][inside, shown],
            {region: published[region].changes for region in sorted(published.keys() & set(regions[inside]))},
            next((elasticities[region] for region in regions[inside & treated] if region in elasticities), None),
        )
        for inside in members
    ]
    scores = parallel_map("Comparing each product's sales", partial(score, products), jobs)
    checked, hung = np.zeros((2, len(stores)))
    for inside, each in zip(members, scores, strict=True):
        checked[inside], hung[inside] = each.checked, each.at_new_price
    shares = [
        float(hung[side].sum() / checked[side].sum()) if checked[side].any() else None for side in (treated, ~treated)
    ]
    # Where the two groups' prices were alike, the response would be noise over noise.
    differed = (shares[0] or 0) > (shares[1] or 0)
    if differed and (response := _response(jobs, scores)):
        effects["response"] = response

    promises = [published[region].promised for region in set(regions[treated]) & published.keys()]
    return PilotReading(
        pilot.first,
        pilot.last,
        len(weeks),
        tuple(stores[treated].tolist()),
        tuple(stores[~treated].tolist()),
        effects,
        measure,
        _verdict(gain, is_running, len(weeks), differed),
        gain.interval(float(found[measure].size[treated].sum())),
        float(np.mean([sum(each.get(week, 0) for each in promises) for week in weeks])) if promises else None,
        shares[0],
        shares[1],
        _series(
            panel.weeks[shown],
            panel.measures[measure][rows, shown],
            (before | during)[rows, shown],
            found[measure],
            treated,
        ),
        (
            *about_stores(left_out, sorted(set(regions[stratum == 0])), treated[stratum == 0], panel.costed_share),
            *about_tags(stores.tolist(), treated, ratio(hung, checked, np.nan)),
        ),
    )


def assignment(pilot: Pilot, panel: Panel) -> tuple[Flags, Flags, Flags]:
    """Which stores are controls, and the (stores, weeks) that count before and during the pilot."""
    days, row_of = np.array([week.monday for week in panel.weeks]), {name: n for n, name in enumerate(panel.stores)}
    held, is_control = np.zeros_like(panel.is_open), np.zeros(len(panel.stores), np.bool_)
    for period in pilot.periods:
        if period.store in row_of:
            is_control[row_of[period.store]] = True
            held[row_of[period.store]] |= (days >= period.from_week.monday) & (days <= period.to_week.monday)
    started = days >= pilot.first.monday
    return is_control, panel.is_open & ~started, panel.is_open & started & (held | ~is_control[:, None])


def _require_stores(pilot: Pilot, before: Flags, rows: Flags, is_control: Flags) -> None:
    if not before.any():
        message = f"the stores are compared with their own weeks before {pilot.first}: add the sales of those"
        raise InputError(Notice("no sales before the pilot", message, file="inputs/sales"))
    controls, others = int((rows & is_control).sum()), int((rows & ~is_control).sum())
    if not controls or not others or controls + others < FEWEST_STORES:
        message = (
            f"{controls} control stores and {others} others have sales before and since {pilot.first}. A pilot needs "
            f"some of each, and {FEWEST_STORES} in all"
        )
        raise InputError(Notice("too few stores", message))


def _response(jobs: Sequence[Stratum], scores: Sequence[Scores]) -> Interval | None:
    """The slope of the actual on the predicted changes. A stratum's noise grows as the root of its information."""
    used = [(job.treated, each.response, each.information**0.5) for job, each in zip(jobs, scores, strict=True)]
    if not (used := [each for each in used if each[2] > 0]):
        return None
    slope = regress(
        np.concatenate([response / root for _, response, root in used]),
        np.concatenate([treated * root for treated, _, root in used]),
        np.repeat(np.arange(len(used)), [len(treated) for treated, _, _ in used]),
    )
    return slope.interval() if slope.degrees_of_freedom > 0 else None


def _verdict(effect: Coefficient, is_running: bool, weeks: int, prices_differed: bool) -> Verdict:
    gain = effect.interval(confidence=_INTERIM_CONFIDENCE) if is_running else effect.interval()
    is_clear = gain.low > 0 or gain.high < 0
    if is_running and (weeks < _FEWEST_WEEKS or not is_clear):
        return "too early"
    if not is_clear:
        return "unclear"
    return "same prices" if not prices_differed else "gain" if gain.low > 0 else "loss"


def _series(
    weeks: Sequence[Week], values: Floats, used: Flags, found: Outcomes, treated: Flags
) -> tuple[GroupWeek, ...]:
    totals, usual = np.where(used, values, 0), used * (found.size * found.before)[:, None]
    ours, theirs = (ratio(totals[side].sum(axis=0), usual[side].sum(axis=0), np.nan) for side in (treated, ~treated))
    return tuple(
        GroupWeek(*each)
        for each in zip(weeks, ours.tolist(), theirs.tolist(), strict=True)
        if np.isfinite(each[1] + each[2])
    )
