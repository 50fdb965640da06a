"""Whether today's price has to change, and between which prices the new one must lie.

The rules that can force a change narrow the prices within reach, one by one in their order of rank. One that would
leave no price gives way, and the price then comes as near to it as the higher rules allow.
"""

from typing import NamedTuple

from priceopt.money import Currency
from priceopt.rules.shelf.catalogue import FORCING, LOWER, RULES, UPPER, Role, named
from priceopt.rules.shelf.lines import Note, WarningKind, allowed_by, without_leap
from priceopt.rules.shelf.price_sets import HIGHEST, LOWEST, PriceSet, between, only
from priceopt.rules.shelf.terms import Bound, Need, Terms

_NO_FLOOR, _NO_CEILING = Bound(LOWEST, "max_decrease"), Bound(HIGHEST, "max_price")


class Requirement(NamedTuple):
    low: Bound
    high: Bound
    rank: int | None = None
    """Of the highest rule that makes today's price move. None if it may stay."""
    cause: Bound | None = None
    """Of the rules that make it move, the one that asks for most."""
    unreachable: Bound | None = None
    """A margin that today's price breaks, but that may not force it so far. The product is then held."""
    notes: tuple[Note, ...] = ()


def required(terms: Terms, currency: Currency) -> Requirement:
    own = [
        Need(Bound(price, rule.name), rule.side)
        for rule in FORCING
        if (price := (terms.lower if rule.side == LOWER else terms.upper).get(rule.name)) is not None
    ]
    if not any(need.broken_by(terms.price) for need in (*own, *terms.enforced)):
        return Requirement(*_tightest(own))

    notes: list[Note] = []
    own, unreachable = _within_bounds(own, terms, currency, notes)
    lowest, highest = terms.reach()
    enforced = [
        need
        for need in terms.enforced
        if terms.unit_cost is not None and not unreachable
        if not need.broken_by(terms.price) or lowest <= need.bound.price <= highest
    ]
    found = _narrow([*own, *enforced], terms, currency, notes)
    if found.rank is None:  # Today's price stays lawful, and no choice may take it further from a rule that gave way.
        widened = [_widened(need, terms.price) if need.broken_by(terms.price) else need for need in own]
        found = Requirement(*_tightest(widened))
    return found._replace(unreachable=unreachable, notes=tuple(notes))


def forcible(terms: Terms, *, by_choice: bool = False) -> tuple[int, int]:
    """The lowest and highest price that the product may be forced to: its reach, or its own floor or ceiling."""
    lowest, highest = terms.reach(by_choice=by_choice)
    ceiling, floor = terms.upper.get("max_price", HIGHEST), terms.lower.get("min_price", LOWEST)
    return min(lowest, ceiling), max(highest, floor if floor <= ceiling else LOWEST)


def _tightest(needs: list[Need]) -> tuple[Bound, Bound]:
    """Of two rules that bind at one price, the earlier is named."""
    low, high = _NO_FLOOR, _NO_CEILING
    for bound, side in needs:
        if side == LOWER and bound.price > low.price:
            low = bound
        elif side == UPPER and bound.price < high.price:
            high = bound
    return low, high


def _widened(need: Need, price: int) -> Need:
    return need._replace(bound=need.bound._replace(price=price))


def _is_widened(need: Need, terms: Terms) -> bool:
    rule, own = need.bound.rule, terms.lower if need.side == LOWER else terms.upper
    return RULES[rule] in FORCING and own[rule] != need.bound.price


def _within_bounds(
    needs: list[Need], terms: Terms, currency: Currency, notes: list[Note]
) -> tuple[list[Need], Bound | None]:
    """The product's own rules, with those that may force nothing widened, and the margin that is out of reach.

    A floor above the ceiling, or a margin beyond either, only keeps the price from moving further away than it must.
    """
    kept: list[Need] = []
    unreachable = None
    lowest, highest = forcible(terms)
    for need in needs:
        bound, role = need.bound, RULES[need.bound.rule].role
        if role is Role.AS_FAR_AS_ALLOWED:
            if not (unreachable or terms.protected or "promotion_notice_days" in terms.upper):
                kept.append(need)
            continue
        floor, ceiling = _tightest([each for each in kept if RULES[each.bound.rule].role is Role.REQUIRED])
        barrier = ceiling if need.side == LOWER else floor
        stay = min(terms.price, barrier.price) if need.side == LOWER else max(terms.price, barrier.price)
        if role is not Role.REQUIRED and need.broken_by(terms.price) and not lowest <= bound.price <= highest:
            unreachable = unreachable or bound
            need = _widened(need, stay)
        elif need.broken_by(barrier.price):
            words = f"{named(bound.rule)} needs {currency.amount(bound.price)} and gives way to {named(barrier.rule)}"
            notes.append(Note(WarningKind.CONFLICT, f"{words} of {currency.amount(barrier.price)}"))
            need = _widened(need, stay)
        kept.append(need)
    return kept, unreachable


def _narrow(needs: list[Need], terms: Terms, currency: Currency, notes: list[Note]) -> Requirement:
    today = terms.price
    names, _, promoted = terms.ranking
    prices = between(*forcible(terms))
    stops = dict.fromkeys((LOWER, UPPER), "max_forced_change")  # The rule that has set each end of the prices.
    kept: list[Need] = []
    rank = None

    def narrow_to(left: PriceSet, rule: str) -> PriceSet:
        stops.update({LOWER: rule} if left.lowest > prices.lowest else {})
        stops.update({UPPER: rule} if left.highest < prices.highest else {})
        return left

    def cause(asking: list[Need]) -> Bound:
        broken = [need.bound for need in asking if need.broken_by(today)]
        return max(broken, key=lambda bound: abs(bound.price - today))

    for place, name in enumerate(names):
        for need in sorted((need for need in needs if need.bound.rule == name), key=_lower_bounds_first):
            bound, side = need
            left = prices.within(bound.price, HIGHEST) if side == LOWER else prices.within(LOWEST, bound.price)
            if left:
                prices = narrow_to(left, name)
                kept.append(need)
                rank = place if rank is None and need.broken_by(today) else rank
            elif RULES[name].role is not Role.GAP:  # A gap is mended whole or not at all.
                if not _is_widened(need, terms):  # Such a rule has given way before, and has its note.
                    edge = f"{'more' if side == LOWER else 'less'} than {currency.amount(prices.nearest(bound.price))}"
                    words = f"{named(name)} asks for {currency.amount(bound.price)}, but {named(stops[-side])}"
                    notes.append(Note(WarningKind.CONFLICT, f"{words} allows no {edge}"))
                if (price := _nearest(prices, need, terms)) == today:
                    return Requirement(_NO_FLOOR, _NO_CEILING)
                settled = Bound(price, stops[-side])
                return Requirement(
                    settled, settled, place if rank is None else rank, cause([need] if rank is None else kept)
                )
        for rule in promoted:
            if rule.name == name:
                prices = narrow_to(prices & allowed_by(rule, terms) or without_leap(prices, rule, terms), name)
    return Requirement(*_tightest(kept), rank, None if rank is None else cause(kept))


def _lower_bounds_first(need: Need) -> tuple[int, int]:
    """A family may have several bounds of one rule. Of those on one side, the loosest comes first."""
    return need.side, -need.side * need.bound.price


def _nearest(prices: PriceSet, need: Need, terms: Terms) -> int:
    """The price nearest to a rule that cannot be kept. Since it is missed anyway, the price keeps its ending if it can.

    A price that may stay moves only to one that has its ending and is at least the minimum change away.
    """
    today = terms.price
    edge = prices.nearest(need.bound.price)
    proper = (prices & terms.endings).away_from(today, terms.min_change)
    if prices.within(today, today):
        return (proper.within(min(edge, today), max(edge, today)) | only(today)).nearest(edge)
    step = terms.upper["max_increase"] - today if edge > today else today - terms.lower["max_decrease"]
    return (proper.within(edge - step, edge + step) or only(edge)).nearest(edge)
