"""How amounts, lists and doubts are put into words."""

from collections.abc import Sequence

import numpy as np

from priceopt.money import Currency
from priceopt.rules.shelf.catalogue import ShelfRow, named
from priceopt.shelf import Doubt, FirstSource, ShelfState, is_first

_MOST_NAMED = 50
_MOST_SOURCES = 5
_SOURCES = {
    FirstSource.FAMILY: "it shares the price of its family: {}",
    FirstSource.NEAR_FAMILY: "it starts from the price of its family: {}",
    FirstSource.EARLIER: "the baseline still has none, so it is the one that was last published",
    FirstSource.PREDECESSOR: "it follows from the price of {}, which it replaces",
    FirstSource.LIKE_PRODUCTS: "it has about the margin of like products: {}",
    FirstSource.TARGET_MARGIN: "it has the target margin (target_margin)",
    FirstSource.CATEGORY: "it has about the margin of the nearest in its category: {}",
    FirstSource.DECISION: "it was set by hand",
}


def money(amount: float, currency: Currency) -> str:
    """An amount in major units, with the currency's decimals."""
    return f"{amount:z.{currency.decimals}f}"


def cost_text(cost: float, currency: Currency) -> str:
    """With the currency's decimals, and more where the cost has them."""
    return money(cost, currency) if round(cost, currency.decimals) == cost else f"{cost:g}"


def product_name(sku: str, description: str | None) -> str:
    return f"{sku} ({description})" if description else sku


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def listed(cases: Sequence[str], most: int = _MOST_NAMED) -> str:
    return "; ".join([*cases[:most], *([f"and {len(cases) - most} more"] if len(cases) > most else [])])


def first_price_words(state: ShelfState) -> dict[int, str]:
    """Where each first price comes from, by its row."""
    rows = np.flatnonzero(is_first(state)).tolist()
    descriptions: dict[str, str | None] = {}
    for table in (state.replaced, state.shelf) if rows else ():
        descriptions |= dict(zip(table["sku"].to_pylist(), table["description"].to_pylist(), strict=True))
    found = {}
    for row, product in zip(rows, state.supposing(rows).shelf.to_pylist(), strict=True):
        sources = [product_name(sku, descriptions.get(sku)) for sku in product["priced_from"][:_MOST_SOURCES]]
        found[row] = _SOURCES[product["first_source"]].format(", ".join(sources))
        if limit := product["first_limit"]:
            found[row] += f", and is moved by {named(limit)}"
    return found


def doubt_words(row: ShelfRow, currency: Currency) -> str:
    """What is odd about a product's given price or cost."""
    price = currency.amount(row.given_price)
    cause = ", which may be a mistake"
    if row.column_shifted:
        cause = ", and it is a neighbouring product's, as if the column had shifted"
    doubts = []
    if row.doubt == Doubt.COST:
        then, now = (cost_text(cost or 0.0, currency) for cost in (row.unit_cost, row.given_cost))
        doubts.append(f"its cost went from {then} to {now} at a price of {price}{cause}")
    if row.given_price != row.price:
        if row.doubt == Doubt.OFFER:
            cause = " with no such fall in its cost, so it is probably on offer"
        doubts.append(f"its price went from {currency.amount(row.price)} to {price}{cause}")
    if not doubts and row.given_cost:
        times = row.given_price / currency.scale / row.given_cost
        doubts.append(f"its price of {price} is {times:,.0f} times its cost, so one of them may be wrong")
    return ", and ".join(doubts)
