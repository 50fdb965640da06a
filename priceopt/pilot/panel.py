"""Each store's weekly totals: the panel on which stores are matched and compared."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa

from priceopt.arrays import Flags, Floats, Integers
from priceopt.demand.groups import positions, ratio
from priceopt.errors import InputError, Notice
from priceopt.inputs import Products, RegionSales, Sales
from priceopt.parallel import ParallelMap
from priceopt.pilot.costs import Costs
from priceopt.settings import Settings
from priceopt.weeks import Week

_CLOSED = 1 / 3
"""A store that sells less than this share of what its size and the week suggest was closed for most of it."""


@dataclass(frozen=True)
class Rows:
    """Sales rows, with positions for names: in `stores`, the product list and the chosen weeks."""

    stores: list[str]
    store: Integers
    product: Integers
    week: Integers
    price: Floats
    units: Floats
    promo: Floats

    @classmethod
    def read(cls, sales: RegionSales, products: Products, weeks: Sequence[Week]) -> "Rows":
        """Without the rows that name no store."""
        table = sales.read()[0]
        names = table["store"].combine_chunks().dictionary.to_pylist()
        stores = [name for name in names if name]
        store = positions(table["store"], pa.array(stores, pa.string()))
        week = positions(table["week"], pa.array([week.monday for week in weeks], pa.date32()))
        kept = (store >= 0) & (week >= 0)
        product = positions(table["sku"], products.table["sku"])
        values = (np.asarray(table[name])[kept] for name in ("price", "units", "promo"))
        return cls(stores, store[kept], product[kept], week[kept], *values)


@dataclass(frozen=True)
class Panel:
    stores: tuple[str, ...]
    regions: tuple[str, ...]
    """Each store's, in its latest week."""
    weeks: tuple[Week, ...]
    measures: Mapping[str, Floats]
    """As (stores, weeks), with NaN where a store was closed. "price" is a log index; "units", "revenue" and, where
    there are costs, "profit" are totals. Money is net of VAT."""
    costed_share: float = 1.0
    """Of the revenue, from products with a cost."""

    @property
    def is_open(self) -> Flags:
        return np.asarray(~np.isnan(self.measures["units"]))


def store_panel(
    sales: Sales,
    products: Products,
    settings: Settings,
    costs: Mapping[str, Costs],
    weeks: Sequence[Week],
    parallel_map: ParallelMap,
) -> Panel:
    sources = [(sales.region(region), costs[region]) for region in sales.regions]
    parts = parallel_map("Adding up each store's sales", partial(_totals, products, settings, weeks), sources)
    stores = sorted({store for names, _ in parts for store in names})
    if not stores:
        message = "a pilot compares stores, and the sales name none: export them by store, with a store column"
        raise InputError(Notice("no sales by store", message, file="inputs/sales"))
    row_of = {store: row for row, store in enumerate(stores)}
    totals, region, latest = np.zeros((6, len(stores), len(weeks))), np.zeros(len(stores), int), np.zeros(len(stores))
    for number, (names, sums) in enumerate(parts):
        rows = np.array([row_of[name] for name in names], np.intp)
        totals[:, rows] += sums
        last = ((sums[0] > 0) * np.arange(1, len(weeks) + 1)).max(axis=1, initial=0)
        region[rows[last > latest[rows]]] = number
        latest[rows] = np.maximum(latest[rows], last)
    units, revenue, profit, costed, index, weight = totals
    measures = {"price": ratio(index, weight), "units": units, "revenue": revenue}
    if costed.any():
        measures["profit"] = profit
    is_open = _open_weeks(revenue)
    return Panel(
        tuple(stores),
        tuple(sales.regions[number] for number in region),
        tuple(weeks),
        {name: np.where(is_open, values, np.nan) for name, values in measures.items()},
        float(costed.sum() / (revenue.sum() or 1)),
    )


def _totals(
    products: Products, settings: Settings, weeks: Sequence[Week], source: tuple[RegionSales, Costs]
) -> tuple[list[str], Floats]:
    """One region's stores, and six sums for each of them and each week."""
    rows, listed = Rows.read(source[0], products, weeks), products.table
    deposit = np.asarray(listed["deposit"].fill_null(0)) * settings.reading.deposit_in_price / settings.money.scale
    net_price = (rows.price - deposit[rows.product]) / (1 + np.asarray(listed["vat_rate"]))[rows.product]
    revenue, highest_price = rows.units * net_price, np.zeros(len(listed))
    np.maximum.at(highest_price, rows.product, net_price)
    costs = source[1].during(weeks, highest_price)
    cost = np.full(len(revenue), np.nan) if costs is None else costs[rows.product, rows.week]

    def by_product(values: Floats | None) -> Floats:
        return np.bincount(rows.product, values, len(listed)).astype(np.float64)

    # Each price counts against the product's own mean, so that a product that a store lacks does not move its index.
    log_price, count = np.log(rows.price), by_product(None)
    weight = ratio(by_product(revenue), count)[rows.product]
    index = weight * (log_price - ratio(by_product(log_price), count)[rows.product])
    profit, costed = np.nan_to_num(revenue - rows.units * cost), revenue * ~np.isnan(cost)
    cell, shape = rows.store * len(weeks) + rows.week, (len(rows.stores), len(weeks))
    sums = [
        np.bincount(cell, each, shape[0] * shape[1]) for each in (rows.units, revenue, profit, costed, index, weight)
    ]
    return rows.stores, np.reshape(sums, (6, *shape)).astype(np.float64)


def _open_weeks(revenue: Floats) -> Flags:
    sold = np.ma.masked_less_equal(revenue, 0)
    relative = sold / medians(sold)[:, None]
    return np.asarray((relative / medians(relative.T)).filled(0) > _CLOSED)


def medians(masked: Floats) -> Floats:
    """Of each row of a masked array; 0 where all of it is masked."""
    return np.asarray(np.ma.median(masked, axis=1).filled(0))  # type: ignore[no-untyped-call]
