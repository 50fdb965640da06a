"""Products to lines: what each one's price must keep, and so whether it or its family is held, free or forced."""

from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from operator import and_, attrgetter
from typing import NamedTuple

from priceopt.money import Currency
from priceopt.rules.shelf.catalogue import LOWER, PRODUCT_RULES, RANKS, REQUIRED, UPPER, Role, named
from priceopt.rules.shelf.lines import Breach, Line, Note, WarningKind, forced_line, free_line
from priceopt.rules.shelf.price_sets import HIGHEST, LOWEST, NONE, PriceSet, between, only
from priceopt.rules.shelf.terms import DECISION, Bound, Cause, Terms
from priceopt.rules.shelf.wording import money

_FIRST = -1
"""The rank of a price set by hand, among the changes that need a tag."""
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


def family_lines(rows: tuple[int, ...], members: tuple[Terms, ...], currency: Currency) -> list[Line]:
    """One line, unless a family has no common price within reach and some members must move alone."""
    if any(member.by_hand for member in members):
        return list(_around_decisions(rows, members, currency))
    terms = members[0] if len(members) == 1 else _strictest(members)
    one_price = len(members) == 1 or all(member.price == terms.price for member in members)
    if not one_price:  # The difference may be meant, and no band or gap is reason enough to end it.
        members = tuple(member._replace(enforced=()) for member in members)
    needs = required(terms, currency) if one_price else _common([required(member, currency) for member in members])
    line = Line(rows, members, terms.price, len(rows), NONE, needs.low, needs.high, None, None, needs.notes)
    if needs.rank is None:
        if needs.unreachable:
            return [_margin_unmended(line, terms, currency)]
        if not one_price:
            return [_differing(line, currency)]
        return [line.held(terms.hold) if terms.hold else free_line(line, terms, currency)]

    line = line._replace(breach=_breach(line, needs.rank, currency))
    assert line.breach
    if terms.hold and terms.locked:
        if any(_moves_alone(member, currency) for member in members):
            return list(_split(line, currency))
        return [line.held(terms.hold).noted(WarningKind.LOCKED, line.breach.cause.words)]
    if not _within_reach(line) or (needs.unreachable and not one_price):
        return list(_split(line, currency))
    if needs.unreachable:
        line, terms = _margin_unmended(line, terms, currency)._replace(hold=None), terms._replace(unknown=True)
    return [forced_line(line, terms, _within_reach(line, by_choice=one_price))]


def _around_decisions(rows: tuple[int, ...], members: tuple[Terms, ...], currency: Currency) -> Iterator[Line]:
    """Each member with a decision stands alone, and the others move only if they must."""
    sku = next(member.sku for member in members if member.by_hand)
    waiting, others = Cause("family", f"SKU {sku} in its family has a price set by hand"), dict[int, Terms]()
    for row, member in zip(rows, members, strict=True):
        if member.by_hand and member.hold:
            price, breach = Bound(member.by_hand, DECISION), Breach(member.hold, _FIRST, (0,))
            yield Line((row,), (member,), member.price, 1, only(member.by_hand), price, price, None, breach)
        elif member.hold and member.hold.rule == DECISION:
            yield from family_lines((row,), (member,), currency)
        else:
            others[row] = member._replace(hold=member.hold or waiting)
    if others:
        yield from family_lines(tuple(others), tuple(others.values()), currency)


def _strictest(members: Sequence[Terms]) -> Terms:
    """A family's terms: the strictest of each rule, at the lowest of its prices."""
    holds = [
        Cause(member.hold.rule, f"its family is held because of SKU {member.sku}: {member.hold.words}")
        for member in sorted(members, key=lambda member: (not member.locked, not member.protected))
        if member.hold
    ]
    lower, upper = dict[str, int](), dict[str, int]()
    for rule in PRODUCT_RULES:
        if rule.side == LOWER and (prices := [each.lower[rule.name] for each in members if rule.name in each.lower]):
            lower[rule.name] = max(prices)
        if rule.side == UPPER and (prices := [each.upper[rule.name] for each in members if rule.name in each.upper]):
            upper[rule.name] = min(prices)
    return Terms(
        sku=members[0].sku,
        price=min(member.price for member in members),
        unit_cost=None if any(member.unit_cost is None for member in members) else members[0].unit_cost,
        lower=lower,
        upper=upper,
        min_change=max(member.min_change for member in members),
        endings=reduce(and_, dict.fromkeys(member.endings for member in members)),
        max_forced=min(member.max_forced for member in members),
        outside=tuple(bound for member in members for bound in member.outside),
        enforced=tuple(sorted((bound for member in members for bound in member.enforced), key=enforced_rank)),
        enforced_bands=frozenset().union(*(member.enforced_bands for member in members)),
        hold=next(iter(holds), None),
        protected=any(member.protected for member in members),
        unknown=any(member.unknown for member in members),
    )


def _common(own: Sequence[Requirement]) -> Requirement:
    """What one price for members whose prices differ must keep. Only a member's own breach forces it."""
    return Requirement(
        low=max((each.low for each in own), key=lambda bound: bound.price),
        high=min((each.high for each in own), key=lambda bound: bound.price),
        rank=min((each.rank for each in own if each.rank is not None), default=None),
        unreachable=next((each.unreachable for each in own if each.unreachable), None),
        notes=tuple(dict.fromkeys(note for each in own for note in each.notes)),
    )


def _within_reach(line: Line, *, by_choice: bool = False) -> PriceSet:
    ends = [forcible(member, by_choice=by_choice) for member in line.members]
    return between(max(line.low.price, *(low for low, _ in ends)), min(line.high.price, *(high for _, high in ends)))


def _breach(line: Line, rank: int, currency: Currency) -> Breach:
    distances = tuple(max(line.low.price - each.price, each.price - line.high.price, 0) for each in line.members)
    subject, price, needs = "the price", line.price, (line.low, line.high)
    if len(line.members) > 1:  # Name the member whose own rule it is.
        own = [(member, required(member, currency)) for member in line.members]
        member, found = min(own, key=lambda pair: len(PRODUCT_RULES) + 1 if pair[1].rank is None else pair[1].rank)
        subject, price, needs = f"the price of SKU {member.sku} in its family", member.price, (found.low, found.high)
    side, broken = ("above", needs[1]) if price > needs[1].price else ("below", needs[0])
    words = f"{subject} is {side} the {currency.amount(broken.price)} set by {named(broken.rule, broken.other_sku)}"
    return Breach(Cause(broken.rule, words), rank, distances)


def _margin_unmended(line: Line, terms: Terms, currency: Currency) -> Line:
    """Hold a line whose margin may not force it, and say why."""
    member = max(line.members, key=lambda each: each.lower.get("min_margin", 0) / each.price)
    needed, cost = member.lower["min_margin"], money(member.unit_cost or 0.0, currency)
    subject = "it" if len(line.members) == 1 else f"SKU {member.sku} in its family"
    facts = f"{subject} sells for {currency.amount(member.price)} and costs {cost}"
    facts += f", so {named('min_margin')} asks for {currency.amount(needed)}"
    if terms.hold and terms.locked:
        return line.held(terms.hold).noted(WarningKind.LOCKED, facts)
    if terms.hold and terms.protected:  # Whoever doubts a product's data also warns of it.
        held = line.held(terms.hold)
        return held.noted(WarningKind.PROMOTION, facts) if terms.hold.rule == "promotions" else held
    if needed - member.price <= min(each.max_forced for each in line.members):
        cause = Cause("promotion_notice_days", f"{facts}, but {named('promotion_notice_days')} allows no rise")
        return line.held(cause).noted(WarningKind.PROMOTION, facts)
    facts += f", a rise of {needed / member.price - 1:.0%}"
    cause = Cause("max_forced_change", f"{facts}, which is more than max_forced_change allows")
    return line.held(cause).noted(WarningKind.OUT_OF_REACH, facts)


def _span(line: Line, currency: Currency) -> str:
    prices = [member.price for member in line.members]
    return f"{currency.amount(min(prices))} to {currency.amount(max(prices))}"


def _differing(line: Line, currency: Currency) -> Line:
    span = _span(line, currency)
    cheapest = min(line.members, key=lambda member: member.price)
    wide = any(member.price - cheapest.price > cheapest.max_forced for member in line.members)
    cause = Cause("family", f"the prices in its family differ ({span}), so the family is held")
    return line.held(cause).noted(WarningKind.DEPARTMENT if wide else WarningKind.FAMILY, span)


def _moves_alone(member: Terms, currency: Currency) -> bool:
    """Whether it has a floor or ceiling to mend, even if its family cannot follow."""
    rank = required(member, currency).rank
    return rank is not None and rank <= RANKS["min_price"] and not member.locked


def _split(line: Line, currency: Currency) -> Iterator[Line]:
    """Hold a forced family that has no common price within reach, less the members with a floor or ceiling to mend."""
    assert line.breach
    staying: dict[int, Terms] = {}
    for row, member in zip(line.rows, line.members, strict=True):
        if _moves_alone(member, currency):
            [alone] = family_lines((row,), (member._replace(unknown=True),), currency)
            yield alone.noted(WarningKind.CONFLICT, "it moves alone, as its family has no common price within reach")
        else:
            staying[row] = member
    if not staying:
        return
    members = tuple(staying.values())
    if any(member.locked for member in members):
        yield from family_lines(tuple(staying), members, currency)
        return
    facts = f"{line.breach.cause.words}, but the family has no common price within reach"
    if any(member.price != line.price for member in line.members):
        facts += f" of its prices from {_span(line, currency)}"
    held = Line(tuple(staying), members, min(member.price for member in members), len(members))
    yield held.held(Cause("max_forced_change", f"{facts} (max_forced_change)")).noted(WarningKind.OUT_OF_REACH, facts)
