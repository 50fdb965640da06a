"""Products to lines: whether each product or family is held, free or forced."""

from collections.abc import Iterator, Sequence
from functools import reduce
from operator import and_

from priceopt.money import Currency
from priceopt.rules.shelf.catalogue import FORCING, LOWER, PRODUCT_RULES, UPPER, Role, named
from priceopt.rules.shelf.lines import Breach, Line, WarningKind, forced_line, free_line
from priceopt.rules.shelf.price_sets import NONE, PriceSet, between, only
from priceopt.rules.shelf.requirements import Requirement, forcible, required
from priceopt.rules.shelf.terms import DECISION, Bound, Cause, Terms
from priceopt.rules.shelf.wording import money

_FIRST = -1
"""The rank of a price set by hand, among the changes that need a tag."""
_FIRST_PRICE = Cause("first_price", "it is a first price")


def family_lines(rows: tuple[int, ...], members: tuple[Terms, ...], currency: Currency) -> list[Line]:
    """One line, unless a family has no common price within reach and some members must move alone."""
    if members[0].is_first and all(member.is_first for member in members):
        return [
            Line((row,), (each,), each.price, 1, hold=_FIRST_PRICE) for row, each in zip(rows, members, strict=True)
        ]
    if any(member.by_hand for member in members):
        return list(_around_decisions(rows, members, currency))
    terms = members[0] if len(members) == 1 else _strictest(members)
    one_price = len(members) == 1 or all(member.price == terms.price for member in members)
    if not one_price:  # The difference may be meant, and only a floor, a ceiling or a margin may end it.
        members = tuple(map(_hard_rules_only, members))
        terms = terms._replace(priority=())
    needs = required(terms, currency) if one_price else _common([required(member, currency) for member in members])
    line = Line(rows, members, terms.price, len(rows), NONE, needs.low, needs.high, None, None, needs.notes)
    if needs.rank is None:
        if needs.unreachable:
            return [_margin_unmended(line, terms, needs.unreachable, currency)]
        if not one_price:
            return [_differing(line, currency)]
        return [line.held(terms.hold) if terms.hold else free_line(line, terms, currency)]

    line = line._replace(breach=_breach(line, needs, currency))
    assert line.breach
    if terms.hold and terms.locked:
        if any(_moves_alone(member, currency) for member in members):
            return list(_split(line, currency))
        return [line.held(terms.hold).noted(WarningKind.LOCKED, line.breach.cause.words)]
    if not _within_reach(line) or (needs.unreachable and not one_price):
        return list(_split(line, currency))
    if needs.unreachable:
        line, terms = (
            _margin_unmended(line, terms, needs.unreachable, currency)._replace(hold=None),
            terms._replace(unknown=True),
        )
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
        description=members[0].description,
        price=min(member.price for member in members),
        unit_cost=None if any(member.unit_cost is None for member in members) else members[0].unit_cost,
        lower=lower,
        upper=upper,
        min_change=max(member.min_change for member in members),
        endings=reduce(and_, dict.fromkeys(member.endings for member in members)),
        max_forced=min(member.max_forced for member in members),
        outside=tuple(bound for member in members for bound in member.outside),
        enforced=tuple(need for member in members for need in member.enforced),
        priority=members[0].priority,
        hold=next(iter(holds), None),
        protected=any(member.protected for member in members),
        unknown=any(member.unknown for member in members),
    )


def _hard_rules_only(terms: Terms) -> Terms:
    soft = {rule.name for rule in FORCING if rule.role is Role.AS_FAR_AS_ALLOWED}
    lower, upper = ({rule: at for rule, at in side.items() if rule not in soft} for side in (terms.lower, terms.upper))
    return terms._replace(lower=lower, upper=upper, enforced=(), priority=())


def _common(own: Sequence[Requirement]) -> Requirement:
    """What one price for members whose prices differ must keep. Only a member's own breach forces it."""
    moving = [each for each in own if each.rank is not None]
    first = min(moving, key=lambda each: each.rank or 0, default=own[0])
    return Requirement(
        low=max((each.low for each in own), key=lambda bound: bound.price),
        high=min((each.high for each in own), key=lambda bound: bound.price),
        rank=first.rank,
        cause=first.cause,
        unreachable=next((each.unreachable for each in own if each.unreachable), None),
        notes=tuple(dict.fromkeys(note for each in own for note in each.notes)),
    )


def _within_reach(line: Line, *, by_choice: bool = False) -> PriceSet:
    ends = [forcible(member, by_choice=by_choice) for member in line.members]
    return between(max(line.low.price, *(low for low, _ in ends)), min(line.high.price, *(high for _, high in ends)))


def _breach(line: Line, needs: Requirement, currency: Currency) -> Breach:
    assert needs.cause
    assert needs.rank is not None
    distances = tuple(max(line.low.price - each.price, each.price - line.high.price, 0) for each in line.members)
    subject, price, broken = "the price", line.price, needs.cause
    own = [(required(member, currency), member) for member in line.members] if len(line.members) > 1 else []
    if moving := [(found.rank, found.cause, member) for found, member in own if found.cause]:
        _, broken, member = min(moving, key=lambda each: each[0] or 0)  # Name the member whose own rule it is.
        subject, price = f"the price of SKU {member.sku} in its family", member.price
    side = "above" if price > broken.price else "below"
    words = f"{subject} is {side} the {currency.amount(broken.price)} set by {named(broken.rule, broken.other_sku)}"
    return Breach(Cause(broken.rule, words), needs.rank, distances)


def _margin_unmended(line: Line, terms: Terms, margin: Bound, currency: Currency) -> Line:
    """Hold a line whose margin may not force it, and say why."""
    rule, needed = margin.rule, margin.price
    member = next(each for each in line.members if (each.lower | each.upper).get(rule) == needed)
    subject = "it" if len(line.members) == 1 else f"SKU {member.sku} in its family"
    facts = f"{subject} sells for {currency.amount(member.price)} and costs {money(member.unit_cost or 0.0, currency)}"
    facts += f", so {named(rule)} asks for {currency.amount(needed)}"
    if terms.hold and terms.locked:
        return line.held(terms.hold).noted(WarningKind.LOCKED, facts)
    if terms.hold and terms.protected:  # Whoever doubts a product's data also warns of it.
        held = line.held(terms.hold)
        return held.noted(WarningKind.PROMOTION, facts) if terms.hold.rule == "promotions" else held
    if 0 < needed - member.price <= min(each.max_forced for each in line.members):
        cause = Cause("promotion_notice_days", f"{facts}, but {named('promotion_notice_days')} allows no rise")
        return line.held(cause).noted(WarningKind.PROMOTION, facts)
    facts += f", a {'rise' if needed > member.price else 'cut'} of {abs(needed / member.price - 1):.0%}"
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
    return rank is not None and rank <= member.ranking.names.index("min_price") and not member.locked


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
