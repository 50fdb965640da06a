"""A published week beside the sales that followed."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from priceopt.arrays import Floats
from priceopt.demand.groups import distinct, pick, positions, ratio
from priceopt.demand.rows import Rows, in_weeks, week_number
from priceopt.errors import Finding, InputError
from priceopt.money import Currency
from priceopt.weeks import Week


@dataclass(frozen=True)
class Review:
    """Amounts are in major units, net of VAT. Promoted products are left out, as the plan assumed no promotion."""

    groups: pa.Table
    """A row for the changed and one for the unchanged products, with predicted and actual units and profit."""
    predicted_uplift: float
    actual_uplift: float | None
    """An estimate: the unchanged products show how busy the week was. None if they sold nothing."""
    promoted: int
    """The products that were left out."""
    not_applied: int
    """Changed products that sold nearer to their old price than to the new one."""


def review(prices: pa.Table, sales: pa.Table, week: Week, currency: Currency) -> Review:
    """Compare one region's PRICES table with its SALES table. A product without a row sold nothing."""
    sales = in_weeks(sales, week_number(week), 1)
    if not sales.num_rows:
        raise InputError(Finding("no sales", f"no sales of {week} have arrived: add them under inputs/sales/"))
    units, takings, promo = _totals(sales, week, prices["sku"])

    def column(name: str) -> Floats:
        return np.asarray(prices[name], dtype=np.float64)

    old, new = column("old_price") / currency.scale, column("new_price") / currency.scale
    profit = np.nan_to_num(takings / (1 + column("vat_rate")) - units * column("unit_cost"))
    before, after = column("profit_before"), column("profit_after")
    changed, unchanged = (promo == 0) & (new != old), (promo == 0) & (new == old)
    figures = {
        "predicted_units": column("units_after"),
        "actual_units": units,
        "predicted_profit": after,
        "actual_profit": profit,
    }
    groups = pa.table(
        {"group": ["changed", "unchanged"], "products": [int(changed.sum()), int(unchanged.sum())]}
        | {name: [values[changed].sum(), values[unchanged].sum()] for name, values in figures.items()}
    )

    busy = float(ratio((units * new)[unchanged].sum(), (column("units_after") * new)[unchanged].sum()))
    # What the changes did to the unchanged products cannot be told from the week itself, so there the plan stands.
    actual = (profit - busy * before)[changed].sum() + busy * (after - before)[unchanged].sum()
    paid = ratio(takings, units, np.nan)
    return Review(
        groups,
        predicted_uplift=float((after - before)[promo == 0].sum()),
        actual_uplift=float(actual) if busy > 0 else None,
        promoted=int(np.count_nonzero(promo)),
        not_applied=int(np.count_nonzero(changed & (np.abs(paid - old) < np.abs(paid - new)))),
    )


def _totals(sales: pa.Table, week: Week, skus: pa.ChunkedArray) -> list[Floats]:
    """Each product's units, takings and promotions, summed over the stores."""
    sold = distinct(sales["sku"])
    rows, row = Rows.of(sales, distinct(sales["store"]), sold, week_number(week), 1), positions(skus, sold)
    return [pick(rows.weekly(values)[:, 0], row) for values in (rows.units, rows.units * rows.price, rows.promo)]
