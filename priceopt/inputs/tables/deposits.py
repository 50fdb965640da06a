"""Deposits beside the shelf prices. One that the till adds, taken to be in the price, would force a rise."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from priceopt.arrays import Flags
from priceopt.errors import Notice
from priceopt.inputs.notice_log import quoted_list
from priceopt.inputs.tables.baseline import Baseline
from priceopt.settings import Settings

_LARGEST_MULTIPLE = 5
"""Of the price, for a deposit that the till adds. A crate's may be above the price of its water, but not so far."""
_FEWEST_PRODUCTS = 3


def join_deposits(baseline: Baseline, products: pa.Table, settings: Settings) -> list[Notice]:
    """Fill in `deposit_in_price`, and hold the products whose price and deposit cannot both be right."""
    columns, included = baseline.columns, settings.reading.deposit_in_price
    if products["deposit"].null_count == len(products):
        return []
    deposits, vat_rates = (products[name].combine_chunks().take(baseline.sku_codes) for name in ("deposit", "vat_rate"))
    price, deposit = columns["price"].to_numpy(), deposits.fill_null(0).to_numpy()
    if not included:
        held = deposit > _LARGEST_MULTIPLE * price
        return _hold(baseline, held, "its deposit is many times its price", "")

    columns["deposit_in_price"] = deposits
    costs = columns["unit_cost"].to_numpy(zero_copy_only=False) if "unit_cost" in columns else np.nan
    cost = costs * (1 + vat_rates.to_numpy()) * settings.money.scale
    losing = (price - deposit < cost) & (cost <= price)
    advice = "If the till adds the deposits, set deposit_in_price = false under [reading]"
    if (impossible := deposit >= price).any():
        return _hold(baseline, impossible | losing, "its price does not cover its deposit and its cost", f". {advice}")
    if len(skus := _skus(baseline, losing)) >= _FEWEST_PRODUCTS and 2 * losing.sum() > np.count_nonzero(deposit):
        message = f"most products with a deposit sell below cost once it is taken off the price: {quoted_list(skus)}"
        return [Notice("doubtful price", f"{message}. {advice}", "warning", column="deposit")]
    return []


def _hold(baseline: Baseline, rows: Flags, reason: str, advice: str) -> list[Notice]:
    if not rows.any():
        return []
    for name, text in (("hold_rule", "deposit"), ("hold_reason", reason)):
        baseline.columns[name] = pc.if_else(rows, text, baseline.columns[name])
    message = (
        f"each of these is held, because {reason}: {quoted_list(_skus(baseline, rows))}. "
        f"Write the deposit of one pack like its price, as in 0.25{advice}"
    )
    return [Notice("doubtful price", message, "warning", column="deposit")]


def _skus(baseline: Baseline, rows: Flags) -> list[str]:
    return list(baseline.skus.names.take(np.unique(baseline.sku_codes[rows])).to_pylist())
