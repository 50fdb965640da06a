"""Nests: the products of a category that the list marks as one thing in other sizes, tiers or flavours."""

import numpy as np
import pyarrow as pa
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from priceopt.arrays import Integers
from priceopt.demand.groups import distinct, positions

IN_NEST = 0.5
"""The part of the diversion that is assumed to stay in the nest. The rest spreads over the whole category."""


def with_nests(products: pa.Table) -> pa.Table:
    """All that a fit needs of the products: `sku` in order, `category` and the number of the `nest`.

    Size groups, tier groups and families link products into a nest. Products that are linked to none but their own
    family make up one more nest in each category, so that a list without groups has its categories for nests.
    """
    products, count = products.sort_by("sku"), len(products)
    category = positions(products["category"], distinct(products["category"])) + 1
    size, tier, family = (_leaders(products, name, category) for name in ("size_group", "tier_group", "family"))
    links = np.tile(np.arange(count), 3), np.concatenate([size, tier, family])
    component = connected_components(coo_array((np.ones(3 * count), links), shape=(count, count)), directed=False)[1]
    has_rivals = np.bincount(component[family == np.arange(count)]) > 1
    nest = np.unique(np.where(has_rivals[component], component, count + category), return_inverse=True)[1]
    return products.select(["sku", "category"]).append_column("nest", pa.array(nest, pa.int64()))


def _leaders(products: pa.Table, column: str, category: Integers) -> Integers:
    """The first row of each product's group within its category; its own row if it has no group."""
    rows = np.arange(len(products))
    if column not in products.column_names:
        return rows
    group = positions(products[column], distinct(products[column]))
    _, first, member = np.unique(group * (len(rows) + 1) + category, return_index=True, return_inverse=True)
    return np.where(group < 0, rows, first[member])
