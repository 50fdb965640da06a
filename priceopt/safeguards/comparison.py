"""Which of today's prices and costs are too far from the last trusted ones to be believed."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from priceopt.arrays import Flags, Floats
from priceopt.inputs.schemas import RegionInputs
from priceopt.safeguards.snapshot import Snapshot, differs

JUMP = 1.8
"""A cost or price that moves by this factor is in doubt. Below two, so that a doubling is caught on top of a drift."""
SAME = 1.1
"""Values within this factor count as one value that lasts."""
WEEKS_TO_LAST = 2
"""A doubtful value is believed once it has stood for so many weeks: time for a person to correct it."""
OFFER_WEEKS = 4
"""The same for a price that fell. It has to outlast an offer."""
MARKUP_FACTOR = 3
"""No trade changes a price over its cost by this factor. One of the two was wrong, or is of another pack."""
_OUTLYING_MARKUP, _OUTLYING_PRICE = 8, 4
"""Times the region's median. Goods with a high markup are cheap and dear goods have a usual one: both is a slip."""
_DEEPEST_OFFER = 0.4
"""Of the regular price. Anything lower is more likely a slip."""
_SHIFTED_RUN = 4
"""So many changed values in a row that each belonged to a neighbour are no coincidence."""


@dataclass(frozen=True)
class Comparison:
    """A value for each product of the shelf."""

    today: Snapshot
    last_price: Floats
    """As published in the last week in which the product was trusted. NaN if there is none."""
    last_cost: Floats
    doubtful_cost: Flags
    doubtful_price: Flags
    offer: Flags
    """The doubtful prices that look like an offer."""
    shifted_cost: Flags
    shifted_price: Flags


def compare(inputs: RegionInputs, newest_first: Iterable[Snapshot]) -> Comparison:
    """Earlier weeks are taken only as far back as some product has been in doubt without a break."""
    today = Snapshot.of_shelf(inputs)
    last_baseline, last_price, last_cost = (np.full(today.products, np.nan) for _ in range(3))
    cost_weeks, price_weeks = np.zeros(today.products), np.zeros(today.products)  # How long today's values have stood.
    sought = same_cost = same_price = np.ones(today.products, np.bool_)
    for then in newest_first:
        found = sought & then.trusted
        last_baseline[found], last_price[found] = then.price[found], then.new_price[found]
        last_cost[found] = then.cost[found]
        sought = sought & then.doubted
        if not sought.any():
            break
        same_cost = same_cost & sought & is_same(today.cost, then.cost)
        same_price = same_price & sought & is_same(today.price, then.price)
        cost_weeks[same_cost] = price_weeks[same_price] = (today.week.monday - then.week.monday).days // 7

    shifted_cost = _shifted(today.cost, last_cost, np.abs(today.cost - last_cost) > 0)
    doubtful_cost = (differs(today.cost, last_cost, JUMP) | shifted_cost) & (cost_weeks < WEEKS_TO_LAST)

    # A price whose new tag was never hung has not moved.
    moved = (np.abs(today.price - last_price) > 0) & (today.price != last_baseline)
    shifted_price = _shifted(today.price, last_price, moved)
    floor, ceiling, max_decrease = _price_rules(inputs, moved)
    unexplained = (floor <= last_price) & (last_price <= ceiling)  # A new floor or ceiling explains a move.
    unexplained &= ~_back_to_usual_markup(today, last_price)
    cost_fell = (today.cost < last_cost) & ~doubtful_cost
    passed_on = np.divide(today.cost, last_cost, out=np.ones(today.products), where=cost_fell)
    max_decrease[today.on_promotion] = 0  # Any fall during a promotion is the offer.
    dropped = today.price < np.round(last_price * passed_on * (1 - max_decrease), 6)
    fell = today.price < last_price
    lasting = price_weeks >= np.where(fell, OFFER_WEEKS, WEEKS_TO_LAST)
    doubtful_price = moved & unexplained & (differs(today.price, last_price, JUMP) | dropped | shifted_price)
    doubtful_price |= np.isnan(last_price) & _outlying(today)
    doubtful_price &= ~lasting | (fell & today.on_promotion)
    offer = doubtful_price & dropped & ~shifted_price & (today.price >= _DEEPEST_OFFER * last_price)
    return Comparison(today, last_price, last_cost, doubtful_cost, doubtful_price, offer, shifted_cost, shifted_price)


def is_same(values: Floats, others: Floats) -> Flags:
    return np.asarray(~differs(values, others, SAME) & (np.isnan(values) == np.isnan(others)))


def _price_rules(inputs: RegionInputs, wanted: Flags) -> tuple[Floats, Floats, Floats]:
    """The floor and ceiling in minor units, and `max_decrease` as a share. NaN for the products not wanted."""
    floor, ceiling, max_decrease = (np.full(len(wanted), np.nan) for _ in range(3))
    products = inputs.shelf.select(["category", "sku", "min_price", "max_price"]).filter(wanted).to_pylist()
    scale = inputs.settings.money.scale
    for row, product in zip(np.flatnonzero(wanted), products, strict=True):
        rules = inputs.settings.rules_for(inputs.region, product["category"], product["sku"])
        floor[row] = product["min_price"] or (rules.min_price or 0) * scale
        ceiling[row] = product["max_price"] or (rules.max_price * scale if rules.max_price else np.inf)
        max_decrease[row] = rules.max_decrease.share if rules.max_decrease else 1
    return floor, ceiling, max_decrease


def _back_to_usual_markup(today: Snapshot, last_price: Floats) -> Flags:
    """Where it is the last price that was wrong, as it can be when there was nothing to compare it with."""
    usual = _at_usual_markup(today)
    return np.asarray((last_price >= MARKUP_FACTOR * usual) & ~differs(today.price, usual, JUMP))


def _outlying(today: Snapshot) -> Flags:
    if not today.products:  # `check` goes on with a region none of whose rows could be read.
        return np.zeros(0, np.bool_)
    dear = today.price >= _OUTLYING_PRICE * np.median(today.price)
    return np.asarray(dear & (today.price >= _OUTLYING_MARKUP * _at_usual_markup(today)))


def _at_usual_markup(today: Snapshot) -> Floats:
    """Each cost times the region's median of price over cost. NaN without a cost."""
    cost = np.where(today.cost > 0, today.cost, np.nan)
    return cost if np.isnan(cost).all() else np.asarray(cost * np.nanmedian(today.price / cost))


def _shifted(values: Floats, last: Floats, changed: Flags) -> Flags:
    """Runs of changed values that each stood one product further up, or each one further down."""
    rows, shifted = np.flatnonzero(changed), np.zeros(len(values), np.bool_)
    for step in (1, -1):
        matches = values[rows] == np.roll(last, step)[rows]
        run = np.cumsum(~matches)[matches]  # Matches with no mismatch between them share a number.
        shifted[rows[matches][np.bincount(run)[run] >= _SHIFTED_RUN]] = True
    return shifted
