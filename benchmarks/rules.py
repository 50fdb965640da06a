"""What a grocer's rules cost in time and in proof, on a synthetic region: `python -m benchmarks.rules [PRODUCTS]`."""

import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from benchmarks.families import grocery
from priceopt.demand import Demand
from priceopt.inputs.schemas import SHELF, RegionInputs
from priceopt.rules import formulate, price_table, verify_prices
from priceopt.settings import Settings
from priceopt.shelf import ShelfState
from priceopt.weeks import Week

ENDINGS = {"endings": {"0": ["9"], "5.00": ["49", "99"]}}
INDEX_CAP = {"max_index_rise": "0.5%"}
CASES: dict[str, dict[str, Any]] = {
    "Plain: whole cents, 2,025 tags, a minimum change of 0.10": {},
    "Endings, families, VAT": {"dressed": True, **ENDINGS},
    "Index cap alone": INDEX_CAP,
    "Endings, families, VAT, index cap": {"dressed": True, **ENDINGS, **INDEX_CAP},
    "The same with a units floor, a tag cost, revenue and forced changes": {
        "dressed": True,
        "cost_shocks": 0.02,
        **ENDINGS,
        **INDEX_CAP,
        "max_units_drop": "-2%",
        "tag_cost": 0.5,
        "revenue_weight": "10%",
    },
    "Endings, families, VAT, index cap, size gaps, a cap on each category": {
        "dressed": True,
        "grouped": True,
        **ENDINGS,
        **INDEX_CAP,
        "max_category_index_rise": "1%",
    },
    **{
        f"Endings, families, VAT, index cap, size gaps, 300 caps on brands and suppliers, {words}": {
            "dressed": True,
            "grouped": True,
            "suppliers": suppliers,
            **ENDINGS,
            **INDEX_CAP,
        }
        for suppliers, words in ((1, "each in one category"), (3, "each in three categories"))
    },
    "An index cap that cannot be met": {"dressed": True, "cost_shocks": 0.02, **ENDINGS, "max_index_rise": "-20%"},
}


def region(
    products: int,
    seed: int = 0,
    *,
    dressed: bool = False,
    grouped: bool = False,
    cost_shocks: float = 0.0,
    suppliers: int = 0,
    **rules: object,
) -> tuple[RegionInputs, Demand]:
    """The solver's grocery family on a shelf. `dressed` adds VAT and families, and `grouped` size groups."""
    store, generator = grocery(products, seed), np.random.default_rng(seed)
    prices, cost = store["baseline"], store["cost"]
    units = store["intercept"] - store["slopes"] @ prices
    vat, families = np.zeros(products), [None] * products
    if dressed:
        vat = generator.choice([0.07, 0.19], products)
        families = _families(prices, generator)
    cost = np.where(generator.random(products) < cost_shocks, prices * generator.uniform(1, 1.1, products), cost)
    columns = {
        "sku": [f"{row:07d}" for row in range(products)],
        "price": np.rint(100 * prices).astype(np.int64),
        "unit_cost": np.round(cost / (1 + vat), 4),
        "vat_rate": vat,
        "family": families,
        "locked": np.zeros(products, bool),
    }
    if grouped:
        columns |= _groups(store["slopes"], prices, generator)
    tables: dict[str, Any] = {"rules": {"max_changes": "13.5%", "min_change": "0.10", **rules}}
    if suppliers:
        columns |= _makers(columns["category"], suppliers, generator)
        columns["family"] = [name and f"{name} {brand}" for name, brand in zip(families, columns["brand"], strict=True)]
        tables["brands"] = {name: {"max_index_rise": "1.5%"} for name in sorted(set(columns["brand"]))}
        tables["suppliers"] = {name: {"max_index_rise": "1%"} for name in sorted(set(columns["supplier"]))}
    shelf = pa.table({field.name: columns.get(field.name, pa.nulls(products, field.type)) for field in SHELF}, SHELF)
    settings = Settings.model_validate(tables)
    unknown = np.full(products, np.nan)
    demand = Demand("supplied", units, store["slopes"], unknown, unknown, ("supplied",) * products, (None,) * products)
    return ShelfState.of(RegionInputs("North", Week.parse("2026-W52"), settings, shelf)), demand


def _families(prices: np.ndarray, generator: np.random.Generator) -> list[str | None]:
    """Neighbours, which are mostly of one category, that have the same price."""
    return [
        f"{row // 50} at {price:.2f}" if joins else None
        for row, (price, joins) in enumerate(zip(prices, generator.random(len(prices)) < 0.4, strict=True))
    ]


def _groups(slopes: csr_array, prices: np.ndarray, generator: np.random.Generator) -> dict[str, Any]:
    """Categories of five groups of rivals each. Half of the products are in size groups of three."""
    rivals = connected_components(slopes, directed=False)[1]
    sizes = np.round(100 * prices**1.2 * generator.lognormal(0, 0.03, len(prices)))
    return {
        "category": [f"{group // 5:03d}" for group in rivals],
        "size_group": [None if row // 3 % 2 else f"{group} {row // 3}" for row, group in enumerate(rivals)],
        "size": sizes,
        "unit": ["g"] * len(prices),
    }


def _makers(categories: list[str], suppliers: int, generator: np.random.Generator) -> dict[str, Any]:
    """A supplier has two brands, and is one of so many `suppliers` in as many categories. Three link them all."""
    category = np.unique(categories, return_inverse=True)[1]
    in_category = np.column_stack([generator.permutation(category.max() + 1) for _ in range(suppliers)])
    size_group = np.arange(len(category)) // 3
    supplier = in_category[category, generator.integers(suppliers, size=len(category))[size_group]]
    brand = 2 * supplier + generator.integers(2, size=len(category))[size_group]
    return {"supplier": [f"S{each}" for each in supplier], "brand": [f"B{each}" for each in brand]}


def timed(step: Callable[..., Any], *arguments: object) -> tuple[Any, float]:
    start = time.process_time()
    return step(*arguments), time.process_time() - start


def measure(inputs: RegionInputs, demand: Demand) -> list[str]:
    formulation, formulating = timed(formulate, inputs, demand)
    solution, solving = timed(formulation.solve)
    table, explaining = timed(price_table, formulation, solution)
    faults, verifying = timed(verify_prices, inputs, table)
    if faults:
        raise AssertionError(faults)
    changes = np.count_nonzero(table["new_price"].to_numpy() != table["old_price"].to_numpy())
    times = (f"{seconds:.2f}" for seconds in (formulating, solving, explaining, verifying))
    return [f"{changes:,}", f"{solution.uplift:,.0f}", f"{solution.gap:.0e}" if solution.gap else "0", *times]


def main(products: int = 15_000) -> None:
    measure(*region(200, dressed=True, **ENDINGS, **INDEX_CAP))  # Loads the compiled kernels.
    print(f"{products:,} synthetic products; CPU seconds.\n")
    print("| Rules | Changes | Gain a week | Gap | Formulate | Solve | Explain | Verify |")
    print("|---|" + "--:|" * 7)
    for name, rules in CASES.items():
        print("| " + " | ".join([name, *measure(*region(products, **rules))]) + " |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
