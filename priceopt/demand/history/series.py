"""A region's sales rows to one weekly series for each product."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.sparse import csr_array

from priceopt.arrays import Flags, Floats
from priceopt.demand.groups import distinct, positions, ratio
from priceopt.demand.history.availability import clearances, stock_outs, store_stock_outs
from priceopt.demand.history.moves import Moves, Published, with_moves
from priceopt.demand.history.offers import Offer
from priceopt.demand.history.rows import Rows, in_weeks, week_number, week_numbers
from priceopt.inputs import ControlPeriod
from priceopt.inputs.cells.identifiers import place_key
from priceopt.weeks import Week

MAX_WEEKS = 313
"""Six years. Older sales say little about next week, and one mistyped year must not stretch every array."""
RECENT_WEEKS = 8
"""A store that has been silent for longer has closed, or has dropped the product."""
_SLOW_UNITS = 8.0
"""A store that sells fewer in an average week may well sell none."""
_FITTING_STEPS = 4
"""Of the proportional fitting of stores and weeks, which settles at once unless stores come and go."""
_PSEUDO_WEEKS = 2
"""Average weeks at a store's overall size, which keep a short record from setting its weight alone."""
_OUTLYING_UNITS, _OUTLYING_PRICE = 20, 4
"""Factors beyond any promotion: against every other week's units, and against both neighbours' prices."""


@dataclass(frozen=True)
class History:
    """Tables are by product and week, with a column for every week from the first sale to the last."""

    skus: pa.Array
    stores: pa.Array
    first_week: int
    units: Floats
    exposure: Floats
    """The summed weights of the stores that reported; 0 where the week says nothing of demand."""
    listed: Floats
    """The exposure with the stores and weeks that were out of stock."""
    offer: Offer
    moves: Moves
    rows: Rows
    """Those that the tables were made from."""
    store_weight: Floats
    """By store and product: the store's usual sales beside those of an average store."""
    stocked: Flags
    """By store and product, whether it counts in the priced week: the store is open, and stocks the product."""
    implied_zeros: Flags
    """The products whose missing rows count as 0."""
    presence: Floats
    """Where weeks without sales have no row, the share of store weeks that have one; otherwise 1."""
    cleared: Flags
    """Marked down and run out."""
    control: Flags
    """By store and week, the controls of a pilot. Their prices are not the region's, so the tables leave them out."""

    @property
    def current_exposure(self) -> Floats:
        return np.asarray((self.store_weight * self.stocked).sum(axis=0))

    @property
    def weeks(self) -> int:
        return int(self.units.shape[1])


def sales_before(sales: pa.Table, week: Week) -> pa.Table:
    """The rows that a model for this week may learn from."""
    number = week_numbers(sales)
    end = int(number.max(where=number < week_number(week), initial=-(2**31))) + 1
    return in_weeks(sales, end - MAX_WEEKS, MAX_WEEKS)


def control_weeks(controls: Sequence[ControlPeriod], stores: pa.Array, first_week: int, reporting: Flags) -> Flags:
    """By store and week, like `reporting`: the controls, in the weeks for which some other store has rows."""
    control = np.zeros_like(reporting)
    row = {place_key(name): number for number, name in enumerate(stores.to_pylist())} if controls else {}
    for period in controls:
        if (store := row.get(place_key(period.store))) is not None:
            first, last = (week_number(week) - first_week for week in (period.from_week, period.to_week))
            control[store, max(first, 0) : max(last + 1, 0)] = True
    return np.asarray(control & (reporting & ~control).any(axis=0))


def without_controls(sales: pa.Table, controls: Sequence[ControlPeriod]) -> pa.Table:
    """A region's SALES without the control stores' weeks. A week in which only controls report is kept."""
    if not controls or not sales.num_rows:
        return sales
    stores, week = distinct(sales["store"]), week_numbers(sales)
    first, store = int(week.min()), positions(sales["store"], stores)
    reporting = np.zeros((len(stores), week.max() - first + 1), dtype=np.bool_)
    reporting[store, week - first] = True
    return sales.filter(~control_weeks(controls, stores, first, reporting)[store, week - first])


def read_history(
    sales: pa.Table, controls: Sequence[ControlPeriod] = (), published: Published | None = None
) -> History:
    """`sales` has the SALES schema and at least one row."""
    skus, stores = distinct(sales["sku"]), distinct(sales["store"])
    first, last = (week_number(Week(day)) for day in pc.min_max(sales["week"]).as_py().values())
    rows = Rows.of(sales, stores, skus, first, last - first + 1)
    reporting, last_as_control = rows.reporting(), np.array(-1)
    still_open = reporting[:, -RECENT_WEEKS:].any(axis=1, keepdims=True)
    if (control := control_weeks(controls, stores, first, reporting)).any():
        apart = control[rows.store, rows.week]
        # A product that only the controls have sold has no other rows to go by.
        apart &= np.bincount(rows.product, ~apart)[rows.product] > 0
        last_as_control, rows = rows.without(~apart).last_weeks(), rows.without(apart)
        reporting = rows.reporting()
    units = rows.weekly(rows.units)

    # A slow product's missing rows are zeros: it counts in every store that reports and has ever sold it.
    slow = _omits_zeros(rows, units)
    size, weight = _store_weights(rows, units)
    weight[:, slow] = size[:, None]
    row_weight = weight.take(rows.pair)
    listed = exposure = rows.weekly(row_weight)
    offer, moves = with_moves(Offer.of(rows, row_weight, exposure), rows, skus, first, published)
    if len(stores) > 1 and (empty := store_stock_outs(rows, row_weight, units, exposure)).any():
        in_stock = rows.without(empty)
        weight = _store_weights(in_stock, units)[1]
        listed, exposure = rows.summed_over_stores(weight), in_stock.summed_over_stores(weight)
        rows = in_stock
    last_row = np.maximum(rows.last_weeks(), last_as_control)
    stocked = last_row > np.where(slow, -1, last_row.max(axis=0) - RECENT_WEEKS).clip(-1)

    launched, presence = np.logical_or.accumulate(exposure[slow] > 0, axis=1), np.ones(len(skus))
    full = launched * (csr_array(stocked[:, slow].T) @ (reporting * size[:, None]))
    presence[slow], exposure[slow] = exposure[slow].sum(axis=1) / full.sum(axis=1), full

    mistyped = _outlying_units(ratio(units, exposure)) | _outlying_prices(offer.log_price)
    mistyped &= ((units > 0) & ~mistyped).any(axis=1, keepdims=True)
    units[mistyped], exposure[mistyped], offer.log_price[mistyped] = 0, 0, np.nan
    listed, cleared = np.maximum(listed, exposure) * ~mistyped, clearances(units, exposure, offer)
    unavailable = cleared | stock_outs(units, exposure, offer)
    unavailable &= ((units > 0) & ~unavailable).any(axis=1, keepdims=True)
    units[unavailable] = exposure[unavailable] = 0
    return History(
        skus=skus,
        stores=stores,
        first_week=first,
        units=units,
        exposure=exposure,
        listed=listed,
        offer=offer,
        moves=moves,
        rows=rows,
        store_weight=weight,
        stocked=stocked & still_open,
        implied_zeros=slow,
        presence=presence,
        cleared=cleared[:, -1],
        control=control,
    )


def _omits_zeros(rows: Rows, units: Floats) -> Flags:
    """Many tills write no row for no sales. Fractions may be tonnes or thousands, so only small counts qualify."""
    slow = (units.sum(axis=1) < _SLOW_UNITS * np.bincount(rows.product)) & rows.units.all()
    slow[slow] = (units[slow] % 1 == 0).all(axis=1)
    return np.asarray(slow)


def _store_weights(rows: Rows, units: Floats) -> tuple[Floats, Floats]:
    """Each store's size (stores,) and its weight for each product (stores, products).

    Iterative proportional fitting of `units = size[store] * rate[product, week]`, so that a store is compared with the
    others in the weeks that they share.
    """
    size = np.ones(rows.stores)
    if rows.stores == 1:
        return size, np.ones((1, rows.shape[0]))
    sold = rows.by_store(rows.units)
    for _ in range(_FITTING_STEPS):
        usual = rows.summed_over_weeks(ratio(units, rows.summed_over_stores(size[:, None].repeat(len(units), axis=1))))
        size = np.maximum(ratio(sold.sum(axis=1), usual.sum(axis=1), 1.0), 1e-3)
        scale = size.mean()
        size, usual = size / scale, usual * scale
    padding = _PSEUDO_WEEKS * ratio(sold.sum(axis=0), rows.by_store().sum(axis=0))
    weight = ratio(sold + padding * size[:, None], usual + padding)
    return size, np.where(weight > 0, weight, size[:, None])


def _outlying_units(rate: Floats) -> Flags:
    """Sales twenty times those of any other week are a slip, or never to be repeated."""
    highest = rate.max(axis=1, keepdims=True)
    high = rate > highest / _OUTLYING_UNITS
    return np.asarray(high & (np.count_nonzero(high, axis=1, keepdims=True) == 1))


def _outlying_prices(log_price: Floats) -> Flags:
    """A price that leaps fourfold from the weeks on both sides is a slip, and would outweigh all the real changes."""
    leap = np.pad(np.abs(np.diff(log_price, axis=1)) > np.log(_OUTLYING_PRICE), ((0, 0), (1, 1)), constant_values=True)
    return np.asarray(leap[:, :-1] & leap[:, 1:])
