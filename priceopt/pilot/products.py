"""Product by product within one stratum: whether each store had its group's prices, and how its shoppers responded."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from scipy.sparse import csr_array

from priceopt.arrays import Flags, Floats, Integers
from priceopt.demand.groups import positions, ratio
from priceopt.inputs import Products, RegionSales
from priceopt.pilot.panel import Rows, medians
from priceopt.weeks import Week

_LEAST_MOVE = 0.005
"""A smaller difference in log price may be rounding."""
_PRIOR_UNITS = 5
"""A store's taste for a product is shrunk as if it had also sold this many at the usual rate."""


@dataclass(frozen=True)
class Stratum:
    sales: Sequence[RegionSales]
    stores: tuple[str, ...]
    treated: Flags
    size: Floats
    """Each store's usual units."""
    weeks: tuple[Week, ...]
    before: Flags
    during: Flags
    """Both are (stores, weeks)."""
    planned: Mapping[str, pa.Table]
    """By region: week, sku, and the old and new price in major units, of each published change that controls lack."""
    elasticities: csr_array | None
    """As (listed products, listed products), from before the pilot."""


@dataclass(frozen=True)
class Scores:
    """By store, but for `information`."""

    checked: Floats
    """Weeks of products off promotion in which the two groups should have had different prices."""
    at_new_price: Floats
    response: Floats
    """Units above the usual, each weighted by the change that was predicted for its product and week."""
    information: float
    """How far `response` would lie apart between the groups if shoppers responded as predicted."""


def score(products: Products, stratum: Stratum) -> Scores:
    parts = [_own_rows(Rows.read(sales, products, stratum.weeks), stratum) for sales in stratum.sales]
    columns = ("store", "product", "week", "price", "units", "promo")
    rows = Rows(list(stratum.stores), *(np.concatenate([getattr(part, name) for part in parts]) for name in columns))
    shape, is_pilot = (len(products.table), len(stratum.weeks)), stratum.during.any(axis=0)

    def by_group(values: Floats | None) -> Floats:
        cell = (stratum.treated[rows.store] * shape[0] + rows.product) * shape[1] + rows.week
        return np.bincount(cell, values, 2 * shape[0] * shape[1]).astype(np.float64).reshape(2, *shape)

    control_price, treated_price = ratio(by_group(np.log(rows.price)), by_group(None), np.nan)
    gap = np.ma.masked_invalid(treated_price - control_price)
    move = (gap - medians(gap[:, ~is_pilot])[:, None])[:, is_pilot]
    noise = gap[:, ~is_pilot].std(axis=1).filled(0)
    late, overall = (np.abs(medians(part)) for part in (move[:, -3:], move))
    moved = np.maximum(late, overall) > np.maximum(_LEAST_MOVE, 2 * noise)
    moves = np.zeros(shape)
    moves[:, is_pilot] = np.where(np.ma.getmaskarray(move), move.mean(axis=1, keepdims=True).filled(0), move.data)

    if stratum.planned:
        tags = [
            _published_tags(part, stratum.planned[sales.region], products, stratum)
            for sales, part in zip(stratum.sales, parts, strict=True)
            if sales.region in stratum.planned
        ]
        checked, at_new_price = np.sum(tags, axis=0)
    else:
        checked, at_new_price = _observed_tags(rows, control_price, moves * moved[:, None], stratum)
    if stratum.elasticities is None:
        return Scores(checked, at_new_price, np.zeros(len(checked)), 0.0)
    is_open = stratum.before | stratum.during
    exposure = np.stack([stratum.size[side] @ is_open[side] for side in (~stratum.treated, stratum.treated)])
    rate = ratio(by_group(rows.units), exposure[:, None, :]).mean(axis=0)
    return Scores(checked, at_new_price, *_response(rows, rate, stratum.elasticities @ moves, stratum))


def _response(rows: Rows, rate: Floats, predicted: Floats, stratum: Stratum) -> tuple[Floats, float]:
    """`rate` is the units for each unit of a store's size, and `predicted` the change in log units."""
    sold = _by_store_and_product(rows, rows.units * stratum.before[rows.store, rows.week], len(rate))
    taste = (sold + _PRIOR_UNITS) / (stratum.size[:, None] * (stratum.before @ rate.T) + _PRIOR_UNITS)
    # The difference of the two groups' rates over their mean, which is what `rate` is.
    change = 2 * np.tanh(predicted / 2)
    actual = np.bincount(rows.store, change[rows.product, rows.week] * rows.units, len(stratum.stores)) / stratum.size
    usual = (taste * (stratum.during @ (change * rate).T)).sum(axis=1)
    weekly = (change**2 * rate).sum(axis=0)
    # A store that missed weeks is scaled up to all of them.
    return ratio(actual - usual, stratum.during @ weekly) * weekly.sum(), float(weekly.sum())


def _published_tags(rows: Rows, planned: pa.Table, products: Products, stratum: Stratum) -> Floats:
    old, new = np.full((2, len(products.table), len(stratum.weeks)), np.nan)
    product = positions(planned["sku"], products.table["sku"])
    week = positions(planned["week"], pa.array([week.monday for week in stratum.weeks], pa.date32()))
    known = (product >= 0) & (week >= 0)
    for prices, name in ((old, "old_price"), (new, "new_price")):
        prices[product[known], week[known]] = np.asarray(planned[name])[known]
    return _count_tags(rows, rows.price, old[rows.product, rows.week], new[rows.product, rows.week], stratum)


def _observed_tags(rows: Rows, control_price: Floats, moves: Floats, stratum: Stratum) -> Floats:
    """With no publication to go by, a store should have moved against the controls as its group did."""
    above = np.log(rows.price) - control_price[rows.product, rows.week]
    earlier = stratum.before[rows.store, rows.week] & ~np.isnan(above)
    sums, counts = (_by_store_and_product(rows, np.where(earlier, each, 0.0), len(moves)) for each in (above, 1))
    move = np.where(np.abs(moves) > _LEAST_MOVE, moves, np.nan)[rows.product, rows.week]
    return _count_tags(rows, above - ratio(sums, counts)[rows.store, rows.product], 0 * move, move, stratum)


def _count_tags(rows: Rows, price: Floats, old: Floats, new: Floats, stratum: Stratum) -> Floats:
    checked = stratum.during[rows.store, rows.week] & (rows.promo < 0.5) & ~np.isnan(price + old + new)
    at_new_price = checked & (np.abs(price - new) < np.abs(price - old))
    return np.array([np.bincount(rows.store, each, len(stratum.stores)) for each in (checked, at_new_price)], float)


def _by_store_and_product(rows: Rows, values: Floats, products: int) -> Floats:
    sums = np.bincount(rows.store * products + rows.product, values, len(rows.stores) * products)
    return sums.astype(np.float64).reshape(-1, products)


def _own_rows(rows: Rows, stratum: Stratum) -> Rows:
    """Those of the stratum's stores in the weeks that count, with its numbers for the stores."""
    store: Integers = positions(pa.array(rows.stores, pa.string()), pa.array(stratum.stores))[rows.store]
    kept = (store >= 0) & (stratum.before | stratum.during)[store, rows.week]
    values = (column[kept] for column in (rows.price, rows.units, rows.promo))
    return Rows(list(stratum.stores), store[kept], rows.product[kept], rows.week[kept], *values)
