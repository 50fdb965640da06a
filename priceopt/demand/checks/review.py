"""Published weeks beside the sales that followed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from priceopt.arrays import Flags, Floats
from priceopt.demand.groups import ratio
from priceopt.demand.history.moves import Published
from priceopt.demand.history.series import without_controls
from priceopt.demand.history.weekly_sales import Dispersion, WeeklySales
from priceopt.errors import InputError, Notice
from priceopt.inputs import ControlPeriod
from priceopt.money import Currency
from priceopt.weeks import Week

_WEEK_ERROR = 0.1
"""The share by which a whole week may be busier or quieter than planned, where no unchanged product shows it."""
_GROUP_ERROR = 0.03
"""The share by which a week may favour the changed products over the others, apart from their prices."""

REVIEWED_COLUMNS = (
    *("sku", "old_price", "new_price", "vat_rate", "unit_cost", "deposit_in_price", "units_before", "units_after"),
    *("profit_before", "profit_after", "reference_price", "reference_units", "for_season"),
)
"""All that is read of a PRICES table."""

# One row for each published week of a region, oldest first. Amounts are weekly, in major units, net of VAT.
TRACK_RECORD = pa.schema(
    [
        ("week", pa.string()),
        ("tags", pa.int64()),
        ("index", pa.float64()),  # Against the reference prices: 0.01 is 1% above. Null where none were stored.
        ("promised", pa.float64()),  # Of that week's changes. Without promoted products, once the sales show them.
        ("realised", pa.float64()),  # This and the rest are null until the week's sales arrive.
        ("standard_error", pa.float64()),
        ("not_applied", pa.int64()),
    ]
)


@dataclass(frozen=True)
class Review:
    """Amounts are in major units, net of VAT. Promoted products are left out, as the plan assumed no promotion."""

    groups: pa.Table
    """A row for the changed and one for the unchanged products, with predicted and actual units and profit."""
    predicted_uplift: float
    actual_uplift: float
    """An estimate: the unchanged products show how busy the week was. If they sold nothing, the plan's week stands."""
    standard_error: float
    promoted: int
    """The products that were left out."""
    not_applied: int
    """Changed products that sold nearer to their old price than to the new one."""


def review(prices: pa.Table, sales: pa.Table, week: Week, currency: Currency) -> Review:
    """Compare one region's PRICES table with its SALES table. A product without a row sold nothing."""
    sold = WeeklySales.of(sales, week, 1)
    if not sold.arrived.all():
        raise InputError(Notice("no sales", f"no sales of {week} have arrived: add them under inputs/sales/"))
    return _review(prices, sold.select(prices["sku"]), currency)


def track_record(published: Published, sales: pa.Table, controls: Sequence[ControlPeriod]) -> pa.Table:
    """A TRACK_RECORD of one region, from the sales of the stores that got its prices."""
    if not published.tables:
        return TRACK_RECORD.empty_table()
    first, last = min(published.tables), max(published.tables)
    sold = WeeklySales.of(without_controls(sales, controls), first, (last.monday - first.monday).days // 7 + 1)
    rows = [
        _track_week(prices, sold, week, published.currency, is_first=week == first)
        for week, prices in published.tables.items()
    ]
    return pa.Table.from_pylist(rows, TRACK_RECORD)


def _track_week(
    prices: pa.Table, sales: WeeklySales, week: Week, currency: Currency, *, is_first: bool
) -> Mapping[str, Any]:
    """A row of TRACK_RECORD."""
    row = {
        "week": str(week),
        "tags": int(np.count_nonzero(_column(prices, "old_price") != _column(prices, "new_price"))),
        "index": _yearly_index(prices) if is_first or prices["reference_price"].null_count < len(prices) else None,
        "promised": float((_column(prices, "profit_after") - _column(prices, "profit_before")).sum()),
    }
    if not sales.arrived[sales.column(week)]:
        return row
    found = _review(prices, sales.select(prices["sku"], week), currency)
    return row | {
        "promised": found.predicted_uplift,
        "realised": found.actual_uplift,
        "standard_error": found.standard_error,
        "not_applied": found.not_applied,
    }


def _review(prices: pa.Table, sold: WeeklySales, currency: Currency) -> Review:
    """`sold` is one week of the table's products."""
    units, takings, promoted, paid = sold.units[:, 0], sold.takings[:, 0], sold.promoted[:, 0], sold.paid[:, 0]
    compared = ~promoted & ~np.asarray(prices["for_season"].fill_null(False))
    old, new = _column(prices, "old_price") / currency.scale, _column(prices, "new_price") / currency.scale
    net, cost = 1 / (1 + _column(prices, "vat_rate")), _column(prices, "unit_cost")
    planned, before, after = (_column(prices, name) for name in ("units_after", "profit_before", "profit_after"))
    cost = cost + net * np.nan_to_num(_column(prices, "deposit_in_price")) / currency.scale
    profit = np.nan_to_num(takings * net - units * cost)
    changed, unchanged = compared & (new != old), compared & (new == old)
    figures = {"predicted_units": planned, "actual_units": units, "predicted_profit": after, "actual_profit": profit}
    groups = pa.table(
        {"group": ["changed", "unchanged"], "products": [int(changed.sum()), int(unchanged.sum())]}
        | {name: [values[changed].sum(), values[unchanged].sum()] for name, values in figures.items()}
    )

    variance = _variance_of_units(units, planned, changed, unchanged)
    busy, busy_variance = 1.0, _WEEK_ERROR**2
    if (usual := (planned * new)[unchanged].sum()) > 0 and units[unchanged].any():
        shown, noise = (units * new)[unchanged].sum() / usual, (variance * new**2)[unchanged].sum() / usual**2
        # A handful of unchanged products says less about the week than the plan did.
        if noise < (_WEEK_ERROR * shown) ** 2:
            busy, busy_variance = shown, noise
    # What the changes did to the unchanged products cannot be told from the week itself, so there the plan stands.
    actual = (profit - busy * before)[changed].sum() + busy * (after - before)[unchanged].sum()
    chance = (variance * np.nan_to_num(new * net - cost) ** 2)[changed].sum()
    return Review(
        groups,
        predicted_uplift=float((after - before)[compared].sum()),
        actual_uplift=float(actual),
        standard_error=float(np.sqrt(chance + (busy_variance + _GROUP_ERROR**2) * before[changed].sum() ** 2)),
        promoted=int(np.count_nonzero(promoted)),
        not_applied=int(np.count_nonzero(changed & (np.abs(paid - old) < np.abs(paid - new)))),
    )


def _variance_of_units(units: Floats, planned: Floats, changed: Flags, unchanged: Flags) -> Floats:
    """From the scatter around the plan, less what each of the two groups missed it by as a whole."""
    mean = np.zeros_like(planned)
    for group in (changed, unchanged):
        mean[group] = np.maximum(planned[group], 0) * ratio(units[group].sum(), planned[group].sum())
    counts = mean > 0
    noise = Dispersion.estimate((units[counts] / mean[counts] - 1) ** 2, mean[counts])
    return noise.linear * mean + noise.quadratic * mean**2


def _yearly_index(prices: pa.Table) -> float:
    """A product without a reference is its own."""
    price, units = (
        np.where(np.isnan(_column(prices, name)), _column(prices, otherwise), _column(prices, name))
        for name, otherwise in (("reference_price", "old_price"), ("reference_units", "units_before"))
    )
    units = np.maximum(units, 0)
    return float(ratio((units * _column(prices, "new_price")).sum(), (units * price).sum(), 1.0)) - 1


def _column(prices: pa.Table, name: str) -> Floats:
    return np.asarray(prices[name], dtype=np.float64)
