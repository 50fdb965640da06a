"""Which products belong together: by category, brand and line for their priors, and by nest as substitutes."""

import numpy as np
import pyarrow as pa
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from priceopt.arrays import Integers
from priceopt.demand.groups import distinct, positions

IN_NEST = 0.5
"""The part of the diversion that is assumed to stay in the nest. The rest spreads over the whole category."""


def numbered_groups(products: pa.Table) -> pa.Table:
    """All that a fit needs of the products: `sku` in order, and the numbers of `category`, `brand`, `line` and `nest`.

    Category 0 is that of the products without one. A brand is numbered within its category. A line is a brand's family,
    or else its size group. A product without a brand or a line is alone in one. A successor is in its predecessor's.

    Size groups, tier groups and families link products into a nest. Products that are linked to none but their own
    family make up one more nest in each category, so that a list without groups has its categories for nests.
    """
    products, count = products.sort_by("sku"), len(products)
    category = positions(products["category"], distinct(products["category"])) + 1
    size, tier, family = (_leaders(products, name, category) for name in ("size_group", "tier_group", "family"))
    first = _first_of_succession(products, category)
    links = np.tile(np.arange(count), 4), np.concatenate([size, tier, family, first])
    component = connected_components(coo_array((np.ones(4 * count), links), shape=(count, count)), directed=False)[1]
    has_rivals = np.bincount(component, (family == np.arange(count)) & (first == np.arange(count))) > 1
    nest = np.unique(np.where(has_rivals[component], component, count + category), return_inverse=True)[1]
    line = np.where(np.bincount(family)[family] > 1, family, size)[first]
    brand = _leaders(products, "brand", category)[first]
    brand = np.unique(np.where(np.bincount(brand)[brand] > 1, brand, count + line), return_inverse=True)[1]
    line = np.unique(brand * count + line, return_inverse=True)[1]
    return pa.table({"sku": products["sku"], "category": category, "brand": brand, "line": line, "nest": nest})


def _first_of_succession(products: pa.Table, category: Integers) -> Integers:
    """The row of each product's oldest predecessor within its category; its own row if it has none."""
    first = np.arange(len(products))
    if "replaces" in products.column_names:
        before = positions(products["replaces"], products["sku"])
        first = np.where((before >= 0) & (category[before] == category), before, first)
    for _ in range(len(first).bit_length()):
        first = first[first]
    return first


def _leaders(products: pa.Table, column: str, category: Integers) -> Integers:
    """The first row of each product's group within its category; its own row if it has no group."""
    rows = np.arange(len(products))
    if column not in products.column_names:
        return rows
    group = positions(products[column], distinct(products[column]))
    _, first, member = np.unique(group * (len(rows) + 1) + category, return_index=True, return_inverse=True)
    return np.where(group < 0, rows, first[member])
