"""Sanity limits: signs that valid inputs are wrong all the same."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from priceopt.planning.run_inputs import RunInputs
from priceopt.publishing import StoredPrices, live_revision, published_prices, published_weeks
from priceopt.results import Plan, RegionPlan
from priceopt.settings import Settings


@dataclass(frozen=True)
class SanityViolation:
    limit: str
    """The key in `[limits]`."""
    message: str

    def __str__(self) -> str:
        return f"{self.message} (limits.{self.limit})"


def sanity_violations(run_inputs: RunInputs, plan: Plan) -> list[SanityViolation]:
    """Compare a plan with the last prices published for its regions, in this week or an earlier one."""
    last = _last_published(run_inputs)
    gone = last.keys() - set(run_inputs.inputs.regions) if run_inputs.whole_chain else set()
    found = [SanityViolation("rows_lost", f"region {region} is gone from the baseline") for region in sorted(gone)]
    for region in plan.regions:
        name = region.summary.region
        before = last[name].read(run_inputs.root) if name in last else region.prices.slice(0, 0)
        for check in (_lost_rows, _cost_jumps, _implausible_uplift):
            found += check(region, before, plan.settings)
    return found


def _last_published(run_inputs: RunInputs) -> Mapping[str, StoredPrices]:
    """From this week, and for the regions that it lacks from the latest week before it."""
    earlier = (
        live_revision(run_inputs.root, week)
        for week in published_weeks(run_inputs.root)[::-1]
        if week < run_inputs.inputs.week
    )
    last: dict[str, StoredPrices] = {}
    for revision in (next(filter(None, earlier), None), run_inputs.live):
        if revision:
            last |= published_prices(run_inputs.root, revision)
    if run_inputs.live:  # A region that this week has already dropped is no news.
        return {
            region: prices
            for region, prices in last.items()
            if region in run_inputs.inputs.regions or prices.week == run_inputs.inputs.week
        }
    return last


def _lost_rows(region: RegionPlan, before: pa.Table, settings: Settings) -> Iterator[SanityViolation]:
    now, then = len(region.prices), len(before)
    if then - now > settings.limits.rows_lost.share * then:
        yield SanityViolation("rows_lost", f"region {region.summary.region} has {now} products, and had {then}")


def _cost_jumps(region: RegionPlan, before: pa.Table, settings: Settings) -> Iterator[SanityViolation]:
    prices, factor = region.prices, settings.limits.cost_jump
    was = pc.take(before["unit_cost"], pc.index_in(prices["sku"], before["sku"].combine_chunks()))
    cost, old = pc.field("unit_cost"), pc.field("was")
    jumped = (cost != old) & ((cost >= old * factor) | (old >= cost * factor))
    # With no earlier cost to compare with, the shelf price stands in.
    absurd = old.is_null() & (cost * settings.money.scale >= pc.field("old_price") * factor)
    if rows := prices.append_column("was", was).filter(jumped | absurd):
        row = rows.slice(0, 1).to_pylist()[0]
        price = settings.money.amount(row["old_price"])
        then = f"sells for {price}" if row["was"] is None else f"cost {row['was']:g} before"
        more = f"; {len(rows) - 1} more products are like it" if len(rows) > 1 else ""
        message = f"in region {region.summary.region}, SKU {row['sku']} costs {row['unit_cost']:g} but {then}{more}"
        yield SanityViolation("cost_jump", message)


def _implausible_uplift(region: RegionPlan, before: pa.Table, settings: Settings) -> Iterator[SanityViolation]:
    revenue, uplift = pc.sum(region.prices["revenue_before"]).as_py(), region.summary.uplift
    if revenue > 0 and uplift > float(settings.limits.uplift.share) * revenue:
        yield SanityViolation(
            "uplift", f"region {region.summary.region} expects an uplift of {uplift / revenue:.0%} of revenue"
        )
