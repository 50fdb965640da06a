"""Small regions written by hand, priced by the real formulation and solver."""

import tomllib
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from scipy.sparse import csr_array

from priceopt.demand import Demand
from priceopt.inputs.schemas import GAPS, RegionInputs
from priceopt.rules import Formulation, formulate, plan_notices, price_table, verify_prices
from priceopt.settings import Settings
from priceopt.shelf import STATE, ShelfState
from priceopt.solver import Solution
from priceopt.weeks import Week

WEEK = Week.parse("2026-W52")


def product(sku="A", price=200, unit_cost=1.0, units=100.0, slope=10.0, **columns):
    """A shelf row with its demand: by default 120 - 10p, which wants a price of 6.50.

    `cross` maps other SKUs to slopes, which are negative for substitutes, and `held` is the demand model's doubt.
    """
    row = {"sku": sku, "price": price, "unit_cost": unit_cost, "units": units, "slope": slope}
    return {**row, "vat_rate": 0.0, "locked": False, **columns}


def wanting(best, sku="A", price=200, unit_cost=1.0, slope=100.0, **columns):
    """A product without VAT whose profit peaks at the price `best`, in cents."""
    return product(sku, price, unit_cost, slope * ((2 * best - price) / 100 - unit_cost), slope, **columns)


def region(products, settings="", name="North", gaps=()):
    """The inputs and the demand. `settings` is TOML, or what TOML parses to, and `gaps` are rows of GAPS."""
    products = sorted(products, key=lambda row: row["sku"])
    places = {row["sku"]: place for place, row in enumerate(products)}
    slopes = np.diag([float(row["slope"]) for row in products])
    for place, row in enumerate(products):
        for sku, slope in row.get("cross", {}).items():
            slopes[place, places[sku]] = slope
    parsed = Settings.model_validate(tomllib.loads(settings) if isinstance(settings, str) else settings)

    def optional(name, default):
        return np.array([row.get(name, default) for row in products]) if any(name in row for row in products) else None

    unknown = np.full(len(products), np.nan)
    demand = Demand(
        source="supplied",
        units=np.array([float(row["units"]) for row in products]),
        slopes=csr_array(slopes),
        elasticity=np.array([row.get("elasticity", np.nan) for row in products]),
        standard_error=unknown,
        evidence=("supplied",) * len(products),
        held=tuple(row.get("held") for row in products),
        max_rise=optional("max_rise", np.inf),
        max_cut=optional("max_cut", np.inf),
        hurdle=optional("hurdle", 0.0),
    )
    pairs = pa.Table.from_pylist([dict(zip(GAPS.names, gap, strict=True)) for gap in gaps], GAPS)
    return ShelfState.of(RegionInputs(name, WEEK, parsed, pa.Table.from_pylist(products, STATE), pairs)), demand


@dataclass
class Priced:
    formulation: Formulation
    solution: Solution
    table: pa.Table

    def __getitem__(self, sku):
        return next(row for row in self.table.to_pylist() if row["sku"] == sku)

    @property
    def prices(self):
        return self.table["new_price"].to_pylist()

    @property
    def warnings(self):
        found = plan_notices(self.formulation, self.table)
        return {kind: " ".join(f.message for f in found if f.kind == kind) for kind in (f.kind for f in found)}

    def total(self, column):
        return float(self.table[column].to_numpy().sum())


def priced(inputs, demand, budget=None):
    """Every plan that a test makes must also pass the final check."""
    formulation = formulate(inputs, demand, budget)
    solution = formulation.solve()
    table = price_table(formulation, solution)
    assert verify_prices(inputs, table, budget, demand) == []
    return Priced(formulation, solution, table)


def plan(products, settings="", budget=None, gaps=()):
    return priced(*region(products, settings, gaps=gaps), budget)


def claimed(inputs, demand, new, **columns):
    """What the final check reads of a price table, for any new prices."""
    old = inputs.shelf["price"].to_numpy()
    table = {
        "sku": inputs.shelf["sku"],
        "old_price": old,
        "new_price": list(new),
        "units_before": demand.units,
        "units_after": (demand.units - demand.slopes @ (np.array(new) - old) / 100).round(10),
        "outcome": ["held" if doubt else "changed" for doubt in demand.held],
    }
    return pa.table(table | columns)
