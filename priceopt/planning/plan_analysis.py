"""An analyst's questions about a plan: one region's prices, and the uplift for each tag budget."""

from collections.abc import Mapping, Sequence
from functools import partial

import pyarrow as pa

from priceopt.errors import InputError, Notice
from priceopt.inputs import read_settings
from priceopt.money import Currency
from priceopt.parallel import ParallelMap
from priceopt.planning.region import RegionJob, formulation_of
from priceopt.planning.week import RunInputs, assign, plan_week, read_run_inputs
from priceopt.publishing import live_revision, published_prices
from priceopt.rules import budget_curve
from priceopt.storage import Root
from priceopt.weeks import Week

_FRONTIER = pa.schema(
    [("region", pa.string()), ("max_changes", pa.int64()), ("uplift", pa.float64()), ("gap", pa.float64())]
)


def region_prices(
    root: Root, week: Week, region: str | None, overrides: Mapping[str, object], parallel_map: ParallelMap
) -> tuple[pa.Table, Currency, str]:
    """A region's PRICES table, its currency and where it comes from: the publication, or else a fresh plan.

    `region` may be None where the week has only one.
    """
    live = None if overrides else live_revision(root, week)
    if live and (stored := published_prices(root, live).get(region or _only(tuple(live.regions), week))):
        return stored.read(root), live.currency, f"As published in revision {live.number} of {week}."
    region = region or _only(read_run_inputs(root, week, (), overrides).regions, week)
    # Where regions share a budget, one region's prices depend on all the others.
    shared = read_settings(root, overrides).chain.max_changes is not None
    plan = plan_week(root, week, () if shared else [region], overrides, parallel_map)
    if region not in plan.prices:
        raise InputError(Notice("unknown region", f"{week} has no region {region!r}. It has: {', '.join(plan.prices)}"))
    return plan.prices[region], plan.settings.money, "As planned from today's inputs; this is not published."


def _only(regions: Sequence[str], week: Week) -> str:
    if len(regions) != 1:
        raise InputError(Notice("no region given", f"name one with --region. {week} has: {', '.join(regions)}"))
    return regions[0]


def budget_frontiers(run_inputs: RunInputs, budgets: Sequence[int] | None, parallel_map: ParallelMap) -> pa.Table:
    curves = parallel_map(
        "Solving each budget", partial(_frontier_rows, budgets), assign(run_inputs, parallel_map).jobs
    )
    return pa.Table.from_pylist([row for rows in curves for row in rows], _FRONTIER)


def _frontier_rows(budgets: Sequence[int] | None, job: RegionJob) -> list[dict[str, object]]:
    points = budget_curve(formulation_of(job), budgets, exact=True)
    return [
        {"region": job.inputs.region, "max_changes": point.max_changes, "uplift": point.uplift, "gap": point.gap}
        for point in points
    ]
