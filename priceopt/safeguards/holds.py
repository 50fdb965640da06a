"""Holding the products whose price or cost is in doubt, and saying so."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from priceopt.errors import Notice
from priceopt.inputs.schemas import RegionInputs
from priceopt.money import Currency
from priceopt.results import DOUBTFUL_COST, DOUBTFUL_PRICE, PROBABLE_OFFER
from priceopt.safeguards.comparison import OFFER_WEEKS, WEEKS_TO_LAST, Comparison
from priceopt.safeguards.snapshot import replaced

_MOST_NAMED = 10
_ADVICE = {
    DOUBTFUL_COST: f"Correct the costs, or give case_size for the cost of a case. A cost that stays for "
    f"{WEEKS_TO_LAST} weeks is believed",
    DOUBTFUL_PRICE: f"Correct the baseline. A higher price that stays for {WEEKS_TO_LAST} weeks is believed, and a "
    f"lower one after {OFFER_WEEKS}",
    PROBABLE_OFFER: f"Export regular prices into the baseline. A price that stays for {OFFER_WEEKS} weeks is taken "
    "for the regular one",
}


def with_holds(inputs: RegionInputs, comparison: Comparison) -> RegionInputs:
    """Hold each product in doubt, and put its last trusted value in place of the doubtful one.

    A cost of ten times the price would otherwise have its rivals cut to draw sales away from it, and an offer would
    make room under an index cap. `with_given_values` undoes this in the finished price table.
    """
    held = comparison.doubtful_cost | comparison.doubtful_price
    rules, reasons = [""] * len(held), [""] * len(held)
    for row in np.flatnonzero(held).tolist():
        rules[row], reasons[row] = _cause(comparison, row, inputs.settings.money)
    shelf = replaced(inputs.shelf, "hold_rule", held, pa.array(rules))
    shelf = replaced(shelf, "hold_reason", held, pa.array(reasons))
    shelf = replaced(shelf, "unit_cost", comparison.doubtful_cost, comparison.last_cost)
    replaceable = comparison.doubtful_price & ~np.isnan(comparison.last_price)
    return replace(inputs, shelf=replaced(shelf, "price", replaceable, comparison.last_price))


def with_given_values(prices: pa.Table, held: RegionInputs, given: RegionInputs) -> pa.Table:
    """A PRICES table whose products in doubt have the price and cost of the input files again.

    Later weeks tell a value that was not believed by its row's rule, so the doubt takes the place of any other reason
    for which the price stays, such as a lock or its family.
    """
    kept = pc.equal(prices["old_price"], prices["new_price"]).to_numpy()
    doubted = kept & held.shelf["hold_rule"].is_valid().to_numpy()
    prices = replaced(prices, "old_price", np.ones_like(kept), given.shelf["price"])
    prices = replaced(prices, "new_price", kept, given.shelf["price"])
    prices = replaced(prices, "rule", doubted, held.shelf["hold_rule"])
    prices = replaced(prices, "reason", doubted, held.shelf["hold_reason"])
    # Where a floor or ceiling overrode the hold, later weeks trust the row, so it keeps the trusted cost.
    return replaced(prices, "unit_cost", doubted, given.shelf["unit_cost"])


def hold_notices(inputs: RegionInputs) -> Iterator[Notice]:
    """A warning for each kind of hold that `with_holds` has set."""
    for rule, advice in _ADVICE.items():
        if held := inputs.shelf.filter(pc.field("hold_rule") == rule):
            cases = [f"{_name(row)}: {row['hold_reason']}" for row in held.slice(0, _MOST_NAMED).to_pylist()]
            if len(held) > _MOST_NAMED:
                cases.append(f"and {len(held) - _MOST_NAMED:,} more, each with its reason in the report")
            products = (
                f"1 product in {inputs.region} is"
                if len(held) == 1
                else f"{len(held):,} products in {inputs.region} are"
            )
            yield Notice(rule.replace("_", " "), f"{products} held. {'; '.join(cases)}. {advice}.", "doubt")


def cost_text(cost: float, money: Currency) -> str:
    """With the currency's decimals, and more where the cost has them."""
    return f"{cost:.{money.decimals}f}" if round(cost, money.decimals) == cost else f"{cost:g}"


def _name(product: dict[str, str]) -> str:
    return f"{product['sku']} ({product['description']})" if product["description"] else product["sku"]


def _cause(comparison: Comparison, row: int, money: Currency) -> tuple[str, str]:
    """The rule and the reason."""
    price, last_price = comparison.today.price[row], comparison.last_price[row]
    doubts, shifted = [], ", and it is a neighbouring product's, as if the column had shifted"
    if comparison.doubtful_cost[row]:
        cost, last_cost = (cost_text(costs[row], money) for costs in (comparison.today.cost, comparison.last_cost))
        doubt = f"its cost went from {last_cost} to {cost} at a price of {money.amount(price)}"
        doubts.append(doubt + (shifted if comparison.shifted_cost[row] else ", which may be a mistake"))
    if comparison.doubtful_price[row] and np.isnan(last_price):
        times = price / money.scale / comparison.today.cost[row]
        doubts.append(f"its price of {money.amount(price)} is {times:,.0f} times its cost, so one of them may be wrong")
    elif comparison.doubtful_price[row]:
        doubt = f"its price went from {money.amount(last_price)} to {money.amount(price)}"
        if comparison.offer[row]:
            doubts.append(f"{doubt} with no such fall in its cost, so it is probably on offer")
        else:
            doubts.append(doubt + (shifted if comparison.shifted_price[row] else ", which may be a mistake"))
    price_rule = PROBABLE_OFFER if comparison.offer[row] else DOUBTFUL_PRICE
    return DOUBTFUL_COST if comparison.doubtful_cost[row] else price_rule, ", and ".join(doubts)
