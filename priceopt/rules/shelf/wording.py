"""How amounts, lists and doubts are put into words."""

from collections.abc import Sequence

from priceopt.money import Currency
from priceopt.rules.shelf.catalogue import ShelfRow
from priceopt.shelf import Doubt

_MOST_NAMED = 50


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
