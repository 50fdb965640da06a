"""One product's row of a price table, in plain words."""

import difflib
from collections.abc import Iterator, Mapping
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from priceopt.errors import InputError, Notice
from priceopt.money import Currency
from priceopt.results import Origin
from priceopt.rules.shelf.wording import money, product_name


def explain(prices: pa.Table, sku: str, currency: Currency) -> str:
    """Why the price moved, or why not. `prices` is one region's table with the PRICES schema.

    Raises:
        InputError: If the region has no such SKU.
    """
    rows = prices.filter(pc.field("sku") == sku).to_pylist()
    if not rows:
        nearest = difflib.get_close_matches(sku, prices["sku"].to_pylist(), n=1)
        advice = f"did you mean {nearest[0]!r}?" if nearest else "check it against the week's baseline"
        raise InputError(Notice("unknown SKU", f"{sku!r} is not on this region's shelves: {advice}"))
    return "\n".join(_sentences(rows[0], currency))


def _sentences(row: Mapping[str, Any], currency: Currency) -> Iterator[str]:
    old, new = row["old_price"], row["new_price"]
    name = product_name(row["sku"], row["description"])
    if row.get("origin") == Origin.FIRST_PRICE:
        yield f"{name} gets its first price, {currency.amount(new)} {currency.code}."
    elif new == old:
        yield f"{name} {'is held' if row['outcome'] == 'held' else 'stays'} at {currency.amount(old)} {currency.code}."
    else:
        move = f"from {currency.amount(old)} to {currency.amount(new)} {currency.code} ({new / old - 1:+.1%})"
        yield f"{name} {'rises' if new > old else 'falls'} {move}."
    yield f"Why: {row['reason']}."
    units = (f"{row[column]:.1f}" for column in ("units_before", "units_after"))
    yield f"Units a week: {_before_and_after(*units)}."
    if row["unit_cost"] is not None and (row["profit_before"] or row["profit_after"] or not row["units_before"]):
        profits = (money(row[column], currency) for column in ("profit_before", "profit_after"))
        cost, deposit = row["unit_cost"] * (1 + row["vat_rate"]) * currency.scale, row.get("deposit_in_price") or 0
        margins = (f"{1 - cost / max(price - deposit, 1):z.1%}" for price in (old, new))
        yield f"Profit a week: {_before_and_after(*profits)}. Margin: {_before_and_after(*margins)}."
    if new != old:
        avoided = row.get("avoided_loss") or 0.0
        if avoided:
            yield f"Loss avoided by reaching a lawful price: {money(avoided, currency)} a week."
        uplift = money(row["contribution"] - avoided, currency)
        yield f"Part of the uplift, with its effect on other products: {uplift} a week."
    if row["elasticity"] is not None:
        error = "" if row["standard_error"] is None else f", standard error {row['standard_error']:.2f}"
        yield f"Elasticity: {row['elasticity']:.2f}{error} (evidence: {row['evidence']})."


def _before_and_after(before: str, after: str) -> str:
    return before if before == after else f"{before} before, {after} after"
