"""A small shop with constant elasticities, written as a root and fitted through its files."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

from priceopt.demand import Demand, estimates, fit_models, region_demand
from priceopt.inputs import load_sales, read_settings, read_week
from priceopt.parallel import serial_map
from priceopt.storage import Root
from priceopt.weeks import Week

WEEK = Week.parse("2026-W30")


def series(sku, price, units, promo=0.0, store="1", region="North", end=WEEK) -> pa.Table:
    """Weekly rows that stop just before `end`. A week whose units are NaN has no row."""
    price, units, promo = (np.array(column, dtype=float) for column in np.broadcast_arrays(price, units, promo))
    weeks = [str(end + offset) for offset in range(-len(units), 0)]
    names = {name: [value] * len(weeks) for name, value in {"region": region, "store": store, "sku": sku}.items()}
    return pa.table({"week": weeks, **names, "price": price, "units": units, "promo": promo}).filter(~np.isnan(units))


def prices(rng, weeks, spread=0.1):
    """Around 2.00, changing every other week."""
    return np.repeat(np.round(2 * rng.lognormal(0, spread, weeks), 2), 2)[:weeks]


def ordinary(sku, elasticity=-2.0, *, weeks=60, units=200, seed=0, **place) -> pa.Table:
    """A product with real price changes and Poisson sales, which sells `units` at 2.00."""
    rng = np.random.default_rng([seed, *sku.encode(), *"".join(map(str, place.values())).encode()])
    price = prices(rng, weeks)
    return series(sku, price, rng.poisson(units * (price / 2) ** elasticity), **place)


@dataclass
class Shop:
    folder: Path

    @property
    def root(self) -> Root:
        return Root.at(self.folder)

    def write(self, path: str, columns) -> None:
        file = self.folder / "inputs" / path
        file.parent.mkdir(parents=True, exist_ok=True)
        (pq.write_table if file.suffix == ".parquet" else pyarrow.csv.write_csv)(pa.table(columns), file)

    def stock(self, sales: list[pa.Table], category="Juice", price=None) -> "Shop":
        """Write the sales, and put their products and those in `price` on every shelf, at 2.00 unless it says else."""
        table = pa.concat_tables(sales)
        shelf = dict.fromkeys(sorted(set(table["sku"].to_pylist())), 2.0) | (price or {})
        self.write("sales/history.parquet", table)
        return self.shelve(shelf, sorted(set(table["region"].to_pylist())), category)

    def shelve(self, price: dict[str, float], regions=("North",), category="Juice") -> "Shop":
        skus = list(price)
        categories = [category(sku) if callable(category) else category for sku in skus]
        self.write("products.csv", {"sku": skus, "category": pa.array(categories, pa.string())})
        self.write(f"{WEEK}/costs.csv", {"sku": skus, "unit_cost": [0.6 * price[sku] for sku in skus]})
        rows = [{"region": region, "sku": sku, "price": price[sku]} for region in regions for sku in skus]
        self.write(f"{WEEK}/baseline.parquet", pa.Table.from_pylist(rows))
        (self.folder / "priceopt.toml").write_text('currency = "EUR"\n')
        return self

    def inputs(self, overrides=None):
        return read_week(self.root, WEEK, read_settings(self.root, overrides or {}))

    def models(self, regions=None, parallel_map=serial_map, refit=False):
        inputs = self.inputs()
        sales = load_sales(self.root, inputs.products, inputs.settings)
        wanted = regions or inputs.regions
        return fit_models(self.root, WEEK, inputs.products, sales, inputs.settings, wanted, parallel_map, refit)

    def estimates(self, region="North") -> dict[str, dict]:
        return {row["sku"]: row for row in estimates(self.root, self.models()[region]).to_pylist()}

    def demand(self, region="North", overrides=None) -> Demand:
        inputs = self.inputs(overrides)
        model = None if region in inputs.supplied else self.models([region])[region]
        return region_demand(self.root, inputs.region(region), model)
