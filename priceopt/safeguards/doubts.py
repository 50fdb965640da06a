"""Which of today's prices and costs are too far from the last trusted ones to be believed."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow.compute as pc

from priceopt.arrays import Flags, Floats
from priceopt.errors import Notice
from priceopt.inputs.schemas import RegionInputs
from priceopt.rules.shelf.terms import shelf_rows, shelf_rules
from priceopt.rules.shelf.wording import doubt_words, product_name
from priceopt.safeguards.history import MARKUP_FACTOR, Charges, ShelfHistory, ShelfWeek, differs
from priceopt.shelf import Doubt, ShelfState, flags

JUMP = 1.8
"""A cost or price that moves by this factor is in doubt. Below two, so that a doubling is caught on top of a drift."""
SAME = 1.1
"""Values within this factor count as one value that lasts."""
WEEKS_TO_LAST = 2
"""A doubtful value is believed once it has stood for so many weeks: time for a person to correct it."""
OFFER_WEEKS = 4
"""The same for a price that fell. It has to outlast an offer."""
_OUTLYING_MARKUP, _OUTLYING_PRICE = 8, 4
"""Times the region's median. Goods with a high markup are cheap and dear goods have a usual one: both is a slip."""
_DEEPEST_OFFER = 0.4
"""Of the regular price. Anything lower is more likely a slip."""
_SHIFTED_RUN = 4
"""So many changed values in a row that each belonged to a neighbour are no coincidence."""
_MOST_NAMED = 10
_ADVICE = {
    Doubt.COST: f"Correct the costs, or give case_size for the cost of a case. A cost that stays for "
    f"{WEEKS_TO_LAST} weeks is believed",
    Doubt.PRICE: f"Correct the baseline. A higher price that stays for {WEEKS_TO_LAST} weeks is believed, and a "
    f"lower one after {OFFER_WEEKS}",
    Doubt.OFFER: f"Export regular prices into the baseline. A price that stays for {OFFER_WEEKS} weeks is taken "
    "for the regular one",
}


@dataclass(frozen=True)
class Comparison:
    """A value for each product of the shelf."""

    today: ShelfWeek
    last_price: Floats
    """As published in the last week in which the product was trusted. NaN if there is none."""
    last_cost: Floats
    doubtful_cost: Flags
    doubtful_price: Flags
    offer: Flags
    """The doubtful prices that look like an offer."""
    shifted: Flags
    """The doubtful values that belonged to a neighbouring product."""

    @property
    def kinds(self) -> list[str | None]:
        """Each product's Doubt, if any."""
        kinds = np.select(
            [self.doubtful_cost, self.offer, self.doubtful_price], [Doubt.COST, Doubt.OFFER, Doubt.PRICE], ""
        )
        return [kind or None for kind in kinds.tolist()]

    @property
    def trusted(self) -> ShelfWeek:
        """Today, with the last trusted value in place of each doubtful one."""
        today = self.today
        doubted = self.doubtful_cost | self.doubtful_price
        return replace(
            today,
            price=np.where(self.doubtful_price & ~np.isnan(self.last_price), self.last_price, today.price),
            charges=today.charges._replace(cost=np.where(self.doubtful_cost, self.last_cost, today.cost)),
            doubted=doubted,
            held_in_doubt=doubted,
        )


def compare(inputs: RegionInputs, history: ShelfHistory) -> Comparison:
    """Earlier weeks are read only as far back as some product has been in doubt or absent without a break."""
    today = history.today
    last_baseline, last_price, unknown = np.full((3, today.products), np.nan)
    last = Charges(unknown, unknown, unknown)
    cost_weeks, price_weeks = np.zeros((2, today.products))  # How long today's values have stood.
    sought = same_cost = same_price = np.ones(today.products, np.bool_)
    for then in history.newest_first():
        found = sought & then.trusted
        last_baseline[found] = then.price[found]
        last_price[found] = then.new_price[found]
        last = then.charges.where(found, last)
        sought = sought & (then.held_in_doubt | ~then.listed)
        if not sought.any():
            break
        same_cost = same_cost & sought & (is_same(today.cost, then.cost) | ~then.listed)
        same_price = same_price & sought & (is_same(today.price, then.price) | ~then.listed)
        age = (today.week.monday - then.week.monday).days // 7
        cost_weeks[same_cost & then.listed] = price_weeks[same_price & then.listed] = age

    last_cost = last.cost
    shifted_cost = _shifted(today.cost, last_cost, np.abs(today.cost - last_cost) > 0)
    doubtful_cost = (differs(today.cost, last_cost, JUMP) | shifted_cost) & (cost_weeks < WEEKS_TO_LAST)
    doubtful_cost &= today.listed  # A new product's cost is judged where it gets its first price.

    # A price whose new tag was never hung has not moved.
    moved = (np.abs(today.price - last_price) > 0) & (today.price != last_baseline)
    shifted_price = _shifted(today.price, last_price, moved)
    floor, ceiling, max_decrease = _price_rules(inputs, moved)
    unexplained = (floor <= last_price) & (last_price <= ceiling)  # A new floor or ceiling explains a move.
    unexplained &= ~_back_to_usual_markup(today, last_price)
    believed = today.charges._replace(cost=np.where(doubtful_cost, last_cost, np.minimum(today.cost, last_cost)))
    passed_on = last.carry(last_price, believed)  # Where a lower cost, or any other VAT or deposit, would take it.
    max_decrease[today.on_promotion] = 0  # Any fall during a promotion is the offer.
    dropped = today.price < np.round(np.minimum(passed_on, last_price) * (1 - max_decrease), 6)
    fell = today.price < last_price
    taxed = last.carry(last_price, today.charges._replace(cost=last_cost))
    jumped = differs(today.price, last_price, JUMP) & differs(today.price, taxed, JUMP)
    lasting = price_weeks >= np.where(fell, OFFER_WEEKS, WEEKS_TO_LAST)
    doubtful_price = moved & unexplained & (jumped | dropped | shifted_price)
    doubtful_price |= np.isnan(last_price) & _outlying(today)
    doubtful_price &= ~lasting | (fell & today.on_promotion)
    offer = doubtful_price & dropped & ~shifted_price & (today.price >= _DEEPEST_OFFER * last_price)
    shifted = (doubtful_cost & shifted_cost) | (doubtful_price & shifted_price)
    return Comparison(today, last_price, last_cost, doubtful_cost, doubtful_price, offer, shifted)


def doubt_notices(state: ShelfState) -> Iterator[Notice]:
    """One for each kind of doubt that holds a product."""
    for doubt, advice in _ADVICE.items():
        if not (rows := np.flatnonzero(flags(pc.equal(state.shelf["doubt"], doubt.value))).tolist()):
            continue
        shown = shelf_rows(state.supposing(rows[:_MOST_NAMED]))
        cases = [f"{product_name(row.sku, row.description)}: {doubt_words(row, state.settings.money)}" for row in shown]
        if len(rows) > _MOST_NAMED:
            cases.append(f"and {len(rows) - _MOST_NAMED:,} more, each with its reason in the report")
        products = (
            f"1 product in {state.region} is" if len(rows) == 1 else f"{len(rows):,} products in {state.region} are"
        )
        yield Notice(doubt.replace("_", " "), f"{products} held. {'; '.join(cases)}. {advice}.", "doubt")


def is_same(values: Floats, others: Floats) -> Flags:
    return np.asarray(~differs(values, others, SAME) & (np.isnan(values) == np.isnan(others)))


def _price_rules(inputs: RegionInputs, wanted: Flags) -> tuple[Floats, Floats, Floats]:
    """The floor and ceiling in minor units, and `max_decrease` as a share. NaN for the products not wanted."""
    floor, ceiling, max_decrease = (np.full(len(wanted), np.nan) for _ in range(3))
    shelf = inputs.shelf.filter(wanted)
    products = shelf.select(["min_price", "max_price"]).to_pylist()
    scale = inputs.settings.money.scale
    for row, product, rules in zip(
        np.flatnonzero(wanted), products, shelf_rules(replace(inputs, shelf=shelf)), strict=True
    ):
        floor[row] = product["min_price"] or (rules.min_price or 0) * scale
        ceiling[row] = product["max_price"] or (rules.max_price * scale if rules.max_price else np.inf)
        max_decrease[row] = rules.max_decrease.share if rules.max_decrease else 1
    return floor, ceiling, max_decrease


def _back_to_usual_markup(today: ShelfWeek, last_price: Floats) -> Flags:
    """Where it is the last price that was wrong, as it can be when there was nothing to compare it with."""
    usual = _at_usual_markup(today)
    return np.asarray((last_price >= MARKUP_FACTOR * usual) & ~differs(today.price, usual, JUMP))


def _outlying(today: ShelfWeek) -> Flags:
    if not today.listed.any():  # `check` goes on with a region none of whose rows could be read.
        return today.listed
    dear = today.price >= _OUTLYING_PRICE * np.nanmedian(today.price)
    return np.asarray(dear & (today.price >= _OUTLYING_MARKUP * _at_usual_markup(today)))


def _at_usual_markup(today: ShelfWeek) -> Floats:
    """Each cost times the region's median of price over cost. NaN without a cost."""
    cost = np.where((today.cost > 0) & today.listed, today.cost, np.nan)
    return cost if np.isnan(cost).all() else np.asarray(cost * np.nanmedian(today.price / cost))


def _shifted(values: Floats, last: Floats, changed: Flags) -> Flags:
    """Runs of changed values that each stood one product further up, or each one further down."""
    rows, shifted = np.flatnonzero(changed), np.zeros(len(values), np.bool_)
    for step in (1, -1):
        matches = values[rows] == np.roll(last, step)[rows]
        run = np.cumsum(~matches)[matches]  # Matches with no mismatch between them share a number.
        shifted[rows[matches][np.bincount(run)[run] >= _SHIFTED_RUN]] = True
    return shifted
