"""Reference prices, which the yearly limits are measured from."""

from dataclasses import replace

import numpy as np

from priceopt.arrays import Floats
from priceopt.inputs.schemas import RegionInputs
from priceopt.safeguards.comparison import MARKUP_FACTOR
from priceopt.safeguards.history import YEAR, RegionHistory
from priceopt.safeguards.snapshot import Snapshot, differs, replaced
from priceopt.storage import Root


def with_references(root: Root, inputs: RegionInputs, history: RegionHistory, last_cost: Floats) -> RegionInputs:
    """Fill in each product's baseline price and units of the earliest published week of the last year that has it.

    The price moves in proportion to the cost, from the first cost known since that week to today's. `last_cost` stands
    in where today's is missing or implausible. A week in which the product's price or cost is not trusted is passed
    over, and so is a promotion after which the price went up: the baseline then had the offer price. Tables are read
    oldest first, and only until every product has been found.
    """
    today = Snapshot.of_shelf(inputs)
    cost = _positive(np.where((today.cost > 0) & ~today.implausible, today.cost, last_cost))
    price, units, first_cost = (np.full(today.products, np.nan) for _ in range(3))
    perhaps_offer = np.zeros(today.products, np.bool_)

    def forget_offers(later: Snapshot) -> None:
        ended = perhaps_offer & later.trusted & ~later.on_promotion
        offer = ended & (later.price > price)
        price[offer] = first_cost[offer] = np.nan
        perhaps_offer[ended] = False

    for stored in history.since(inputs.week + -YEAR):
        if not (np.isnan(price) | (np.isnan(first_cost) & ~np.isnan(cost)) | perhaps_offer).any():
            break
        then = Snapshot.read(root, stored, inputs)
        forget_offers(then)
        cost_then = _positive(then.cost)
        usable = then.trusted & ~differs(then.price / cost_then, today.price / cost, MARKUP_FACTOR)
        first, lacks_cost = usable & np.isnan(price), usable & np.isnan(first_cost)
        price[first], units[first] = then.price[first], np.maximum(then.units[first], 0)
        first_cost[lacks_cost] = cost_then[lacks_cost]
        perhaps_offer[first] = then.on_promotion[first]
    forget_offers(today)
    found = ~np.isnan(price)
    shelf = replaced(inputs.shelf, "reference_price", found, price * np.nan_to_num(cost / first_cost, nan=1))
    return replace(inputs, shelf=replaced(shelf, "reference_units", found, units))


def _positive(costs: Floats) -> Floats:
    """Nothing is in proportion to a cost of zero."""
    return np.where(costs > 0, costs, np.nan)
