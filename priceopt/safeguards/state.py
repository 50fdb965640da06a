"""Building a region's ShelfState from its files, its history and the decisions that stand."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from priceopt.errors import Notice
from priceopt.inputs import WeekInputs
from priceopt.inputs.schemas import RegionInputs
from priceopt.results import Decision
from priceopt.safeguards.competitors import competitor_prices
from priceopt.safeguards.decisions import absurd_prices, standing_decisions
from priceopt.safeguards.doubts import compare, doubt_notices
from priceopt.safeguards.first_prices import Past, with_first_prices
from priceopt.safeguards.history import ShelfHistory
from priceopt.safeguards.records import RegionHistory, rule_tables
from priceopt.safeguards.sanity import input_notices, lost_history
from priceopt.safeguards.successors import Predecessors
from priceopt.shelf import ShelfState, floats, rows_of
from priceopt.storage import Root

Medians = Mapping[str, float | None]
"""By SKU, the median over the regions where it is not that of the baseline. None where fewer than two prices count."""


@dataclass(frozen=True)
class Screening:
    """A region's state, and what came up while it was built."""

    state: ShelfState
    decisions: Mapping[str, Decision]
    """All that stand, by SKU. The state has only those that the optimiser is to plan around."""
    notices: tuple[Notice, ...]
    refusals: tuple[Notice, ...]
    """Of decisions. With any, no plan is made."""
    lost_weeks: tuple[str, ...]


def screen(
    root: Root,
    inputs: RegionInputs,
    records: RegionHistory,
    medians: Medians,
    fingerprint: str = "",
    coverage: float = 1.0,
    sold_at: Mapping[str, float] | None = None,
) -> Screening:
    """`coverage` is the share of the region's sales in the stores that get this week's prices.

    `sold_at` has each product's usual price in the sales, in major units, where they have been read.
    """
    inputs = inputs.with_newcomers()
    history = ShelfHistory(root, inputs, records)
    comparison = compare(inputs, history)
    today = comparison.trusted
    doubts = comparison.kinds

    # The last trusted cost stands in for one that is missing or far above the price.
    usable = (today.cost > 0) & ~today.implausible
    charges = today.charges._replace(cost=np.where(usable, today.cost, comparison.last_cost))
    due = ~today.listed
    when_set = charges.where(due, history.when_set(today.price, charges))
    predecessors = Predecessors(root, inputs, records)
    past = Past(history.last_published(due, charges), *predecessors.prices(today, charges, sold_at or {}))
    # The first that is known: a predecessor's reference, the product's own, or a predecessor's price.
    references = np.array(predecessors.references(today, charges))
    references = np.where(np.isnan(references[0]), history.references(today, charges), references)
    reference_price = np.where(np.isnan(references[0]), past.predecessor_price, references[0])
    reference_units = references[1]

    decisions = standing_decisions(inputs, records.decisions, fingerprint)
    decided_price = np.full(today.products, np.nan)
    notes: list[str | None] = [None] * today.products
    planned_around = decisions.planned_around
    for row, decision in zip(rows_of(inputs.shelf, list(planned_around)), planned_around.values(), strict=True):
        if decision.price is not None or not doubts[row]:  # A product in doubt that is to stay is left to its hold.
            decided_price[row] = decision.price or today.price[row]
            notes[row] = decision.note

    region_median = floats(inputs.shelf["region_median"])
    for row, median in zip(rows_of(inputs.shelf, list(medians)), medians.values(), strict=True):
        if row is not None:
            region_median[row] = np.nan if median is None else median

    competitor_price, unknown_competitors = competitor_prices(inputs)
    state = ShelfState.of(
        inputs,
        promotion_from=pc.if_else(due, None, inputs.shelf["promotion_from"]),
        given_price=history.today.price,
        price=today.price,
        unit_cost=today.cost,
        doubt=doubts,
        column_shifted=comparison.shifted,
        last_changed=np.where(due, np.datetime64("NaT", "D"), history.last_changes(today.price)),
        region_median=region_median,
        competitor_price=competitor_price,
        reference_price=reference_price,
        reference_units=reference_units * coverage,
        cost_when_set=when_set.cost,
        vat_when_set=when_set.vat,
        deposit_when_set=when_set.deposit,
        decided_price=decided_price,
        decision_note=notes,
    )
    first = with_first_prices(state, past)
    state = first.state
    standing = {sku: each for sku, each in decisions.all.items() if sku not in state.unpriced}
    notices = [*input_notices(inputs, comparison, history, predecessors.were_listed()), *first.notices]
    notices += [*doubt_notices(state), *decisions.notices]
    notices += [*unknown_competitors, *lost_history(history.lost, records.accepted_losses)]
    refusals = absurd_prices(first.undecided, standing, file=f"inputs/{inputs.week}/decisions")
    return Screening(state, standing, tuple(notices), tuple(refusals), tuple(sorted(history.lost)))


def trusted_medians(root: Root, inputs: WeekInputs, histories: Mapping[str, RegionHistory]) -> Medians:
    """An offer or a slip in one region would otherwise move the band of `max_region_gap`, and force changes elsewhere.

    A doubtful price counts as the last trusted one, or not at all if there is none.
    """
    if not any(table.max_region_gap for table in rule_tables(inputs.settings)):
        return {}
    trusted: dict[tuple[str, str], float] = {}
    for name in inputs.regions:
        region = inputs.region(name)
        comparison = compare(region, ShelfHistory(root, region, histories.get(name, RegionHistory())))
        price = np.where(comparison.doubtful_price, comparison.last_price, comparison.today.price)
        other = price != region.shelf["price"].to_numpy()
        keys = ((name, sku) for sku in region.shelf["sku"].filter(other).to_pylist())
        trusted.update(zip(keys, price[other], strict=True))
    skus = sorted({sku for _, sku in trusted})
    prices = defaultdict[str, list[float]](list)
    for name in inputs.regions if skus else ():
        for row in inputs.region(name).shelf.select(["sku", "price"]).filter(pc.field("sku").isin(skus)).to_pylist():
            if not np.isnan(believed := trusted.get((name, row["sku"]), row["price"])):
                prices[row["sku"]].append(believed)
    return {sku: float(np.median(prices[sku])) if len(prices[sku]) > 1 else None for sku in skus}
