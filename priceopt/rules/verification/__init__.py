"""The last check before prices are published, written from docs/reference/rules.md.

It repeats on purpose what the formulation does by other means. Nothing here may be shared with the formulation or the
solver, or one mistake would pass both.
"""

from collections.abc import Iterator
from fractions import Fraction

import numpy as np
import pyarrow as pa

from priceopt.arrays import Integers
from priceopt.demand import Demand
from priceopt.rules.verification.first_prices import first_price_faults
from priceopt.rules.verification.gaps import Gaps
from priceopt.rules.verification.guards import Guards
from priceopt.rules.verification.lines import lines_of, tag_faults
from priceopt.rules.verification.region import Region, settings_for
from priceopt.shelf import ShelfState

_NUMBERS = ("old_price", "new_price", "units_before", "units_after")


def verify_prices(
    state: ShelfState, prices: pa.Table, budget: int | None = None, demand: Demand | None = None
) -> list[str]:
    """Every rule that a region's price table breaks; empty if none. `budget` is its part of a chain's budget.

    Without `demand`, the floor under units is taken to explain any enforced gap that the optimiser has left broken.
    """
    if faults := list(_table_faults(state, prices)):
        return faults
    region = Region(state, prices)
    line_of = lines_of(region.products)
    lines, gaps = list(dict.fromkeys(line_of.values())), Gaps(state, line_of)
    guards, limit = Guards(region, line_of, gaps), _tag_limit(state, budget)
    currency = state.settings.money
    return [
        *(fault for line in lines for fault in line.faults(currency)),
        *first_price_faults(region.products, gaps),
        *tag_faults(lines, limit),
        *gaps.widened(),
        *gaps.unmended(limit - sum(line.tags for line in lines), guards.above_gaps(), demand),
        *guards.faults(),
        *_demand_faults(prices),
    ]


def _table_faults(state: ShelfState, prices: pa.Table) -> Iterator[str]:
    if prices["sku"].to_pylist() != state.shelf["sku"].to_pylist():
        yield "the table does not list the region's products once each, in order"
    elif (prices["old_price"].to_numpy() != _old_prices(state, prices)).any():
        yield "the table's old prices are not those of the baseline"
    if not pa.types.is_integer(prices["new_price"].type):
        yield "the new prices are not whole minor units"
    yield from (
        f"{name} is missing in some rows" for name in _NUMBERS if not np.isfinite(prices[name].to_numpy()).all()
    )


def _old_prices(state: ShelfState, prices: pa.Table) -> Integers:
    first = state.shelf["first_source"].is_valid().to_numpy()
    return np.asarray(np.where(first, prices["new_price"], state.shelf["given_price"]))


def _tag_limit(state: ShelfState, budget: int | None) -> int:
    products = state.shelf.num_rows
    own = settings_for(state).get("max_changes", products)
    limit = int(own * products if isinstance(own, Fraction) else own)
    return limit if budget is None else min(limit, budget)


def _demand_faults(prices: pa.Table) -> Iterator[str]:
    negative = (prices["units_before"].to_numpy() < 0) | (prices["units_after"].to_numpy() < 0)
    yield from (f"{sku}: its expected units are negative" for sku in prices["sku"].filter(negative).to_pylist())
    moved = prices.select(["sku", "outcome"]).filter(prices["new_price"].to_numpy() != prices["old_price"].to_numpy())
    for sku, outcome in zip(moved["sku"].to_pylist(), moved["outcome"].to_pylist(), strict=True):
        if outcome not in ("changed", "forced"):
            yield f"{sku}: the price changes, but the table says that it is {outcome}"
