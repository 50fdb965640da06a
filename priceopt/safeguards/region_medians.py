"""The median of a product's prices over the regions, without the prices that are in doubt.

An offer or a slip in one region would otherwise move the band of `max_region_gap`, and force changes in the others.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from priceopt.inputs import WeekInputs
from priceopt.inputs.schemas import RegionInputs
from priceopt.safeguards.comparison import compare
from priceopt.safeguards.history import RegionHistory, rule_tables
from priceopt.safeguards.snapshot import Snapshot, replaced
from priceopt.storage import Root


def trusted_medians(root: Root, inputs: WeekInputs, histories: Mapping[str, RegionHistory]) -> dict[str, float | None]:
    """By SKU, for the products whose price is in doubt in some region. None where fewer than two prices are left.

    A doubtful price counts as the last trusted one, or not at all if there is none.
    """
    if not any(table.max_region_gap for table in rule_tables(inputs.settings)):
        return {}
    trusted: dict[tuple[str, str], float] = {}
    for name in inputs.regions:
        region, earlier = inputs.region(name), histories.get(name, RegionHistory()).earlier
        comparison = compare(region, map(partial(Snapshot.read, root, inputs=region), reversed(earlier)))
        doubted = region.shelf["sku"].filter(comparison.doubtful_price).to_pylist()
        for sku, price in zip(doubted, comparison.last_price[comparison.doubtful_price], strict=True):
            trusted[name, sku] = price
    prices, skus = defaultdict[str, list[float]](list), sorted({sku for _, sku in trusted})
    for name in inputs.regions if skus else ():
        for row in inputs.region(name).shelf.select(["sku", "price"]).filter(pc.field("sku").isin(skus)).to_pylist():
            if not np.isnan(price := trusted.get((name, row["sku"]), row["price"])):
                prices[row["sku"]].append(price)
    return {sku: float(np.median(prices[sku])) if len(prices[sku]) > 1 else None for sku in skus}


def with_medians(inputs: RegionInputs, medians: Mapping[str, float | None]) -> RegionInputs:
    if not medians:
        return inputs
    places = pc.index_in(inputs.shelf["sku"], pa.array(list(medians)))
    values = pa.array(list(medians.values()), pa.float64()).take(places)
    return replace(inputs, shelf=replaced(inputs.shelf, "region_median", places.is_valid().to_numpy(), values))
