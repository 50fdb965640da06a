"""Synthetic stores that sell the test shop's products, with a pilot whose true effects can be worked out by hand."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from priceopt.pilot.panel import Panel
from tests.shop import REGIONS, SIZES, WEEK, write, write_shop

STORES = {f"{region[0]}{number}": region for region in REGIONS for number in range(6)}
CONTROLS = ["N0", "N3", "N5", "S1", "S2", "S4"]
RESPONSE = 0.5
"""Shoppers are half as sensitive as the shop's model, in which 2.20 for 2.00 costs a tenth of the units."""
# A and B sell 1,400 of a region's 2,000 units, and lose 5% of them. Each unit earns 1.60, and then 1.80.
TRUTH = {"price": 1.1**0.7 - 1, "units": -0.035, "revenue": 0.0315, "profit": 0.7 * (0.95 * 1.8 / 1.6 - 1)}
WEEKLY_GAIN = 2000 * 1.6 * TRUTH["profit"]


def sales(weeks=8, before=30, new_prices=None, noise=0.02, seed=0):
    """Rows as dicts. The stores of `new_prices`, by default all but the controls, sell A and B at 2.20 from WEEK."""
    random, rows = np.random.default_rng(seed), []
    season = {
        offset: random.uniform(0.8, 1.2) if offset < 0 else 1 + 0.1 * (-1) ** offset for offset in range(-before, weeks)
    }
    for store, region in STORES.items():
        size = (1 + 0.2 * [-2, -1, -1, 1, 2, 1][int(store[1])] * (-1) ** (region == "South")) / 6
        changes = store not in CONTROLS if new_prices is None else store in new_prices
        for offset, level in season.items():
            for sku, scale in SIZES.items():
                price = 2.2 if changes and offset >= 0 and sku in "AB" else 2.0
                units = size * level * scale * (2 - RESPONSE * (price - 2)) * random.lognormal(0, noise)
                place = {"week": (WEEK + offset).monday, "region": region, "store": store, "sku": sku}
                rows.append(place | {"price": price, "units": round(units, 2)})
    return rows


def write_pilot(root, rows=None, weeks=8, controls=CONTROLS):
    write_sales(write_shop(root), sales() if rows is None else rows)
    write(root, "inputs/stores.csv", "store,region", [f"{store},{region}" for store, region in STORES.items()])
    write_controls(root, [(store, WEEK, WEEK + (weeks - 1)) for store in controls])
    return root


def write_sales(root, rows):
    file = pa.BufferOutputStream()
    pq.write_table(pa.Table.from_pylist(rows), file)
    root.write("inputs/sales/history.parquet", file.getvalue().to_pybytes())


def write_controls(root, periods):
    write(root, "inputs/control_stores.csv", "store,from_week,to_week", [",".join(map(str, row)) for row in periods])


def drifting_panel(stores, weeks, random):
    """Stores of unlike size in two regions, which drift apart, share their seasons and miss one week in twenty."""
    region = np.arange(stores) % 2
    logs = random.normal(8, 0.5, (stores, 1)) + random.normal(0, 0.1, (2, weeks))[region]
    logs += random.normal(0, 0.01, (stores, weeks)).cumsum(axis=1) + 0.04 * random.standard_t(5, (stores, weeks))
    revenue = np.where(random.random((stores, weeks)) < 0.05, np.nan, np.exp(logs))
    names, regions = tuple(f"{number:03d}" for number in range(stores)), tuple(REGIONS[each] for each in region)
    return Panel(
        names, regions, tuple(WEEK + (n - weeks) for n in range(weeks)), {"units": revenue, "revenue": revenue}
    )
