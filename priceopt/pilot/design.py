"""Choosing control stores at random among like ones, and finding what that can detect by trying it on the past."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.cluster.hierarchy import leaves_list, linkage

from priceopt.arrays import Flags, Floats, Indices
from priceopt.errors import InputError, Notice
from priceopt.inputs.notice_log import quoted_list, suggestion
from priceopt.pilot.comparison import FEWEST_STORES, WEEKS_BEFORE, Interval, comparable, effect_share, outcomes, strata
from priceopt.pilot.panel import Panel
from priceopt.weeks import Week

POWER = 0.8
HISTORY_WEEKS = 3 * WEEKS_BEFORE
_FEWEST_WEEKS_BEFORE = 4
_LAST_WEEKS = 3
"""A store that sold nothing in these has closed."""
_PLACEBO_RUNS = 600
_MOST_PLACEBO_STARTS = 30


@dataclass(frozen=True)
class PilotDesign:
    first: Week
    last: Week
    controls: tuple[str, ...]
    treated: tuple[str, ...]
    measure: str
    """"profit", or "revenue" where there are no costs, or where past prices were often below today's costs."""
    detectable: float
    """The gain, as a share, whose 90% interval lay above zero in four of five placebo runs."""
    weekly_amount: float
    """That share of the treated stores' usual week."""
    placebo_runs: int
    notices: tuple[Notice, ...]


@dataclass(frozen=True)
class Draw:
    """How controls are drawn. Both flags are by store."""

    controls: int
    always: Flags
    never: Flags

    def among(self, order: Indices, random: np.random.Generator) -> Flags:
        """Cut the stores, which stand next to their like, into blocks, and draw one of each for the smaller side."""
        free = order[~(self.always | self.never)[order]]
        wanted = int(np.clip(self.controls - self.always[order].sum(), 0, len(free)))
        drawn = np.zeros(len(free), np.bool_)
        if blocks := min(wanted, len(free) - wanted):
            sizes = random.permutation(len(free) // blocks + (np.arange(blocks) < len(free) % blocks))
            drawn[np.cumsum(sizes) - 1 - random.integers(sizes)] = True
        is_control = self.always.copy()
        is_control[free] = drawn if wanted == blocks else ~drawn
        return is_control


def design(
    panel: Panel,
    first: Week,
    weeks: int,
    controls: int | None = None,
    seed: int = 0,
    always: Collection[str] = (),
    never: Collection[str] = (),
) -> PilotDesign:
    """`panel` holds the weeks before `first`. Half of the stores are controls unless `controls` says how many."""
    traded = np.flatnonzero(panel.is_open.any(axis=0))
    if len(traded) < 2 * _FEWEST_WEEKS_BEFORE:
        message = (
            f"a pilot needs {2 * _FEWEST_WEEKS_BEFORE} weeks of sales by store before {first}, and has {len(traded)}"
        )
        raise InputError(Notice("too few weeks", message, file="inputs/sales"))
    before = _marked(panel, traded[-WEEKS_BEFORE:])
    usable = comparable(before, panel.is_open[:, traded[-_LAST_WEEKS:]])
    draw = _checked_draw(panel, usable, controls, always, never)
    before &= usable[:, None]
    tried = min(weeks, len(traded) // 2)
    for measure in (name for name in ("profit", "revenue") if name in panel.measures):
        runs = list(map(needed_gain, placebo_runs(panel, measure, draw, usable, tried, np.random.default_rng(0))))
        if runs and np.isfinite(detectable := float(np.quantile(runs, POWER, method="higher"))):
            break
    else:
        message = "the stores' sales have too many gaps to say what a pilot could detect: add the missing weeks"
        raise InputError(Notice("too few weeks", message, file="inputs/sales"))
    is_control = draw.among(matched_order(panel, measure, before), np.random.default_rng(seed))
    usual = outcomes(panel, measure, before, before)
    names = np.array(panel.stores)
    return PilotDesign(
        first,
        first + (weeks - 1),
        tuple(names[is_control].tolist()),
        tuple(names[usable & ~is_control].tolist()),
        measure,
        detectable,
        detectable * float((usual.size * usual.before)[~is_control[usable]].sum()),
        len(runs),
        tuple(_warnings(names[~usable].tolist(), draw, tried, weeks)),
    )


def matched_order(panel: Panel, measure: str, before: Flags) -> Indices:
    """The stores with weeks in `before`, by region, and within it next to those whose weeks rose and fell alike."""
    stores = np.flatnonzero(before.any(axis=1))
    revenue = np.ma.array(panel.measures["revenue"], mask=~before)[stores]
    size = revenue.mean(axis=1, keepdims=True)
    shape = np.ma.array(panel.measures[measure], mask=~before)[stores] / size
    shape = (shape - shape.mean(axis=0)).filled(0)
    features = np.column_stack([_unit_spread(shape), _unit_spread(np.log(np.asarray(size)))])
    regions = np.array(panel.regions)[stores]
    # Regions of one store cannot be matched within themselves, so they are matched with each other.
    _, number, count = np.unique(regions, return_inverse=True, return_counts=True)
    number = np.where(count[number] > 1, number, -1)
    groups = (np.flatnonzero(number == each) for each in np.unique(number))
    ordered = [rows[leaves_list(linkage(features[rows], "ward"))] if len(rows) > 1 else rows for rows in groups]
    return np.asarray(stores[np.concatenate(ordered)])


def placebo_runs(
    panel: Panel, measure: str, draw: Draw, usable: Flags, weeks: int, random: np.random.Generator
) -> Iterator[Interval | None]:
    """Pilots in past weeks in which nothing was done, each matched and read with only the weeks before it."""
    traded = np.flatnonzero(panel.is_open.any(axis=0))
    latest = len(traded) - weeks
    earliest = max(min(WEEKS_BEFORE, latest // 2), _FEWEST_WEEKS_BEFORE)
    starts = np.unique(np.linspace(earliest, latest, _MOST_PLACEBO_STARTS).astype(int))
    for start in starts:
        before, during = _marked(panel, traded[:start][-WEEKS_BEFORE:]), _marked(panel, traded[start : start + weeks])
        rows = comparable(before, during) & usable
        if rows.sum() < FEWEST_STORES:
            continue
        before, during = before & rows[:, None], during & rows[:, None]
        order, found = matched_order(panel, measure, before), outcomes(panel, measure, before, during)
        regions = np.array(panel.regions)[rows].tolist()
        scaled = Draw(max(round(draw.controls * rows.sum() / usable.sum()), 1), draw.always, draw.never)
        for _ in range(_PLACEBO_RUNS // len(starts)):
            treated = ~scaled.among(order, random)[rows]
            if treated.any() and not treated.all():
                yield effect_share(measure, found, treated, strata(regions, treated))


def needed_gain(run: Interval | None) -> float:
    """The gain in the treated stores that would have lifted this interval above zero. It widens it by half as much."""
    if run is None or (left := 1 + (run.low + run.estimate) / 2) <= 0:
        return np.inf
    return max(-run.low / left, 0.0)


def _marked(panel: Panel, weeks: Indices) -> Flags:
    return np.asarray(panel.is_open & np.isin(np.arange(len(panel.weeks)), weeks))


def _unit_spread(features: Floats) -> Floats:
    return np.asarray(features / (np.sqrt(features.var(axis=0).sum()) or 1))


def _checked_draw(
    panel: Panel, usable: Flags, controls: int | None, always: Collection[str], never: Collection[str]
) -> Draw:
    def refuse(kind: str, message: str) -> InputError:
        return InputError(Notice(kind, message))

    stores = int(usable.sum())
    if stores < FEWEST_STORES:
        raise refuse("too few stores", f"a pilot needs at least {FEWEST_STORES} stores with recent sales, not {stores}")
    for store in sorted({*always, *never} - set(panel.stores)):
        raise refuse("unknown store", f"the sales have no store {store!r}: {suggestion(store, panel.stores)}")
    if both := sorted({*always} & {*never}):
        raise refuse("store on both sides", f"{quoted_list(both)} cannot both be a control and get the prices")
    fixed, barred = np.isin(panel.stores, list(always)), np.isin(panel.stores, list(never))
    fewest, most = max(int((fixed & usable).sum()), 2), stores - max(int((barred & usable).sum()), 2)
    if fewest > most:
        raise refuse("too few stores", "a pilot needs at least two stores on each side: fix fewer")
    if controls is not None and not fewest <= controls <= most:
        raise refuse(
            "bad number of controls", f"these {stores} stores allow {fewest} to {most} controls, not {controls}"
        )
    return Draw(controls or int(np.clip(stores // 2, fewest, most)), fixed, barred)


def _warnings(left_out: list[str], draw: Draw, tried: int, weeks: int) -> Iterator[Notice]:
    if left_out:
        message = f"{quoted_list(left_out)} sold in too few of the last weeks to be drawn or compared"
        yield Notice("stores left out", message, "warning")
    if draw.always.any() or draw.never.any():
        message = "stores that you fix are not drawn at random, so whatever made you pick them can pass for an effect"
        yield Notice("fixed stores", message, "warning")
    if tried < weeks:
        message = (
            f"the sales allow placebo runs of only {tried} weeks, so {weeks} weeks may detect a little less or more"
        )
        yield Notice("short history", message, "warning")
