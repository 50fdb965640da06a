"""The prices that a product must lie between, and so whether today's price has to change."""

from collections.abc import Mapping
from operator import attrgetter
from typing import NamedTuple

from priceopt.money import Currency
from priceopt.rules.shelf.lines import Note, WarningKind
from priceopt.rules.shelf.price_sets import HIGHEST, LOWEST
from priceopt.rules.shelf.product_rules import LOWER, PRODUCT_RULES, RANKS, REQUIRED, Role
from priceopt.rules.shelf.terms import Bound, Terms
from priceopt.rules.shelf.wording import named

_NO_FLOOR, _NO_CEILING = Bound(LOWEST, "max_decrease"), Bound(HIGHEST, "max_price")
_PRICE = attrgetter("price")


class Requirement(NamedTuple):
    low: Bound
    high: Bound
    rank: int | None
    """Of the highest rule that makes today's price move. None if it may stay."""
    unreachable: Bound | None
    """A margin that today's price breaks, but that may not force it so far. The product is then held."""
    notes: tuple[Note, ...]


def required(terms: Terms, currency: Currency) -> Requirement:
    """Take the required rules in their order of rank, and then the enforced ones."""
    low, high, unreachable, notes, ranks = _NO_FLOOR, _NO_CEILING, None, list[Note](), list[int]()
    for rule in REQUIRED:
        if (price := (terms.lower if rule.side == LOWER else terms.upper).get(rule.name)) is None:
            continue
        if rule.side == LOWER:
            if price > terms.price and rule.role is not Role.REQUIRED and price > max(terms.reach()[1], low.price):
                unreachable, price = Bound(price, rule.name), min(terms.price, high.price)
            elif price > high.price:
                # Such a floor forces nothing. It only keeps the price from falling more than it must.
                words = f"{named(rule.name)} needs {currency.amount(price)} and gives way to {named(high.rule)}"
                notes.append(Note(WarningKind.CONFLICT, f"{words} of {currency.amount(high.price)}"))
                price = min(terms.price, high.price)
            low = Bound(price, rule.name) if price > low.price else low
        elif price < high.price:
            high = Bound(price, rule.name)
        if rule.side * (terms.price - price) > 0:
            ranks.append(RANKS[rule.name])
    if terms.enforced and terms.unit_cost is not None and not unreachable:
        lowest, highest = terms.reach()
        for bound in terms.enforced:
            if bound.price > terms.price:
                start, end = bound, min([high, *_band_edges(terms, terms.upper, bound)], key=_PRICE)
            else:
                start, end = max([low, *_band_edges(terms, terms.lower, bound)], key=_PRICE), bound
            start, end = max(start, low, key=_PRICE), min(end, high, key=_PRICE)
            if start.price <= end.price and lowest <= bound.price <= highest:
                low, high = start, end
                ranks.append(enforced_rank(bound))
    return Requirement(low, high, min(ranks, default=None), unreachable, tuple(notes))


def _band_edges(terms: Terms, edges: Mapping[str, int], bound: Bound) -> list[Bound]:
    """The edges that a move to `bound` may not cross, or it would be forced back next week.

    They are those of its own band, and of the enforced bands that rank higher.
    """
    last = max(enforced_rank(bound), RANKS["max_below_competitor"])
    return [Bound(price, rule) for rule, price in edges.items() if rule in terms.enforced_bands and RANKS[rule] <= last]


def enforced_rank(bound: Bound) -> int:
    """Gaps come after every rule for a single price."""
    return RANKS.get(bound.rule, len(PRODUCT_RULES))


def forcible(terms: Terms, *, by_choice: bool = False) -> tuple[int, int]:
    """The lowest and highest price that the product may be forced to: its reach, or its own floor or ceiling."""
    lowest, highest = terms.reach(by_choice=by_choice)
    ceiling, floor = terms.upper.get("max_price", HIGHEST), terms.lower.get("min_price", LOWEST)
    return min(lowest, ceiling), max(highest, floor if floor <= ceiling else LOWEST)
