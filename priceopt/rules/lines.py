"""What each price may become. This is where rules meet, and where the order in a conflict is decided.

A line is a product, or a family of products that share one price. It is one variable of the problem.
"""

from collections import defaultdict
from collections.abc import Sequence
from enum import Enum
from functools import reduce
from operator import and_
from typing import NamedTuple

from priceopt.money import Currency
from priceopt.rules.price_sets import ANY, HIGHEST, LOWEST, NONE, PriceSet, between, only
from priceopt.rules.product_rules import BY_NAME, LOWER, PRODUCT_RULES, UPPER, ProductRule, Role
from priceopt.rules.terms import Cause, Terms
from priceopt.rules.wording import named


class WarningKind(Enum):
    """What the pricing manager should hear about."""

    WAITING = "forced change waits"
    LOCKED = "locked price breaks a rule"
    CONFLICT = "rules conflict"
    FAMILY = "family prices differ"
    STUCK = "no allowed price"
    UNSOLD = "no sales expected"


class Note(NamedTuple):
    kind: WarningKind
    words: str


class Bound(NamedTuple):
    price: int
    rule: str


class Breach(NamedTuple):
    """A current price outside its floor, ceiling or margin."""

    cause: Cause
    distances: tuple[int, ...]
    """How far outside each member is."""


class Line(NamedTuple):
    rows: tuple[int, ...]
    """Of the shelf."""
    members: tuple[Terms, ...]
    price: int
    """Where the members' prices differ, one that is not among the choices."""
    tags: int
    choices: PriceSet = NONE
    """The new prices that it may take."""
    low: Bound = Bound(LOWEST, "min_price")
    high: Bound = Bound(HIGHEST, "max_price")
    hold: Cause | None = None
    """Why there are no choices."""
    breach: Breach | None = None
    notes: tuple[Note, ...] = ()

    @property
    def forced(self) -> bool:
        return self.breach is not None and self.hold is None

    @property
    def least_move(self) -> int:
        return self.choices.nearest(self.price) - self.price if self.forced else 0

    def held(self, cause: Cause) -> "Line":
        return self._replace(choices=NONE, hold=cause)

    def noted(self, kind: WarningKind, words: str) -> "Line":
        return self._replace(notes=(*self.notes, Note(kind, words)))

    def at_least_move(self, cause: Cause) -> "Line":
        """The line with no freedom left: a forced change is as small as it can be, and any other is held."""
        if self.forced:
            return self._replace(choices=only(self.price + self.least_move))
        return self if self.hold else self.held(cause)

    def capped(self, bound: Bound, direction: int) -> "Line":
        """The line without its choices beyond `bound`, above it if `direction` is positive and below it otherwise."""
        line = self._replace(high=bound) if direction > 0 else self._replace(low=bound)
        return line._replace(choices=self.choices.within(line.low.price, line.high.price))


def shelf_lines(terms: Sequence[Terms], families: Sequence[str | None], currency: Currency) -> list[Line]:
    groups: dict[str | int, list[int]] = defaultdict(list)
    for row, family in enumerate(families):
        groups[family or row].append(row)
    return [_line(tuple(rows), tuple([terms[row] for row in rows]), currency) for rows in groups.values()]


def _line(rows: tuple[int, ...], members: tuple[Terms, ...], currency: Currency) -> Line:
    terms = members[0] if len(members) == 1 else _tightest(members)
    low, high, notes = _lawful_range(terms, currency)
    line = Line(rows, members, terms.price, len(rows), NONE, low, high, None, None, notes)
    dearest = max([member.price for member in members])
    if terms.price < low.price or dearest > high.price:
        return _in_breach(line, terms, high if dearest > high.price else low, currency)
    if dearest > terms.price:
        span = f"{currency.amount(terms.price)} to {currency.amount(dearest)}"
        cause = Cause("family", f"the prices in its family differ ({span}), so the family is held")
        return line.held(cause).noted(WarningKind.FAMILY, span)
    return line.held(terms.hold) if terms.hold else _free(line, terms, currency)


def _tightest(members: Sequence[Terms]) -> Terms:
    """A family's terms: the strictest of each rule, at the lowest of its prices."""
    holds = [
        Cause(member.hold.rule, f"its family is held because of SKU {member.sku}: {member.hold.words}")
        for member in members
        if member.hold
    ]
    return Terms(
        sku=members[0].sku,
        price=min(member.price for member in members),
        bounds={
            rule.name: min(prices) if rule.side == UPPER else max(prices)
            for rule in PRODUCT_RULES
            if (prices := [member.bounds[rule.name] for member in members if rule.name in member.bounds])
        },
        min_change=max(member.min_change for member in members),
        endings=reduce(and_, dict.fromkeys(member.endings for member in members)),
        hold=min(holds, key=lambda cause: cause.rule != "locked", default=None),
        unknown=any(member.unknown for member in members),
    )


def _lawful_range(terms: Terms, currency: Currency) -> tuple[Bound, Bound, tuple[Note, ...]]:
    """The ceiling outranks both floors. One that lies above it only keeps the price from falling more than it must."""
    ceiling, low, notes = terms.bounds.get("max_price", HIGHEST), Bound(LOWEST, "max_decrease"), []
    for rule, floor in reversed(terms.bounds.items()):
        if BY_NAME[rule].role is not Role.REQUIRED or BY_NAME[rule].side == UPPER:
            continue
        if floor > ceiling:
            words = f"{named(rule)} needs {currency.amount(floor)} and gives way to {named('max_price')}"
            notes.append(Note(WarningKind.CONFLICT, f"{words} of {currency.amount(ceiling)}"))
            floor = min(terms.price, ceiling)
        if floor >= low.price and floor > LOWEST:
            low = Bound(floor, rule)
    return low, Bound(ceiling, "max_price"), tuple(notes)


def _bounds(line: Line, terms: Terms, waived: Sequence[str] = ()) -> tuple[Bound, Bound]:
    """The tightest rule on each side. Of two at one price, the one that ranks higher is named."""
    low, high = line.low, line.high
    for name, price in terms.bounds.items():
        rule = BY_NAME[name]
        if rule.role is Role.REQUIRED or name in waived:
            continue
        if rule.side == LOWER and price > low.price:
            low = Bound(price, name)
        elif rule.side == UPPER and price < high.price:
            high = Bound(price, name)
    return low, high


def _free(line: Line, terms: Terms, currency: Currency) -> Line:
    """Staying is always open to such a line, so no rule has to give way."""
    low, high = _bounds(line, terms)
    choices = terms.endings.within(low.price, high.price).away_from(line.price, terms.min_change)
    line = Line(line.rows, line.members, line.price, line.tags, choices, low, high, None, None, line.notes)
    if choices:
        return line
    cause = _why_stuck(line, terms, currency)
    return line.held(cause).noted(WarningKind.STUCK, cause.words)


def _why_stuck(line: Line, terms: Terms, currency: Currency) -> Cause:
    low, high = line.low, line.high
    lowest, highest = currency.amount(low.price), currency.amount(high.price)
    room = between(low.price, high.price)
    if not room.away_from(line.price, 1):
        words = f"{named(low.rule)} allows nothing below {lowest}, and {named(high.rule)} nothing above {highest}"
        return Cause(low.rule if low.price > line.price else high.rule, words)
    if not room.away_from(line.price, terms.min_change):
        least = f"{named('min_change')} of {currency.amount(terms.min_change)}"
        return Cause("min_change", f"it may move between {lowest} and {highest}, which leaves no room for {least}")
    return Cause("endings", f"no price that it may move to between {lowest} and {highest} has {named('endings')}")


def _in_breach(line: Line, terms: Terms, broken: Bound, currency: Currency) -> Line:
    side = "above" if broken.rule == "max_price" else "below"
    subject = "the price" if len(line.rows) == 1 else "a price in its family"
    words = f"{subject} is {side} the {currency.amount(broken.price)} set by {named(broken.rule)}"
    distances = tuple(max(line.low.price - each.price, each.price - line.high.price, 0) for each in line.members)
    line = line._replace(breach=Breach(Cause(broken.rule, words), distances))
    if terms.hold and terms.hold.rule == "locked":
        return line.held(terms.hold).noted(WarningKind.LOCKED, words)
    return _forced(line, terms)


def _forced(line: Line, terms: Terms) -> Line:
    """Take the rules in their order. One that would leave no price gives way."""
    choices, waived = between(line.low.price, line.high.price), []
    for rule in PRODUCT_RULES:
        if rule.role is Role.REQUIRED:
            continue
        if narrowed := reduce(and_, (_allowed_by(rule, member) for member in line.members), choices):
            choices = narrowed
        else:
            waived.append(rule.name)
    low, high = _bounds(line, terms, waived)
    line = line._replace(choices=choices, low=low, high=high)
    unbounded = any(BY_NAME[name].role is Role.MOVE_LIMIT for name in waived)
    if any(member.hold and member.hold.rule == "cooldown_weeks" for member in line.members):
        waived.append("cooldown_weeks")
    if waived:
        line = line.noted(WarningKind.CONFLICT, f"the forced change overrides {' and '.join(map(named, waived))}")
    differing = any(member.price != line.price for member in line.members)
    return _least_disturbing(line) if terms.unknown or unbounded or differing else line


def _allowed_by(rule: ProductRule, terms: Terms) -> PriceSet:
    """A member that keeps its price breaks none of these rules."""
    if rule.name == "endings":
        allowed = terms.endings
    elif rule.name == "min_change":
        allowed = ANY.away_from(terms.price, terms.min_change)
    elif rule.side == UPPER:
        allowed = between(LOWEST, terms.bounds.get(rule.name, HIGHEST))
    else:
        allowed = between(terms.bounds.get(rule.name, LOWEST), HIGHEST)
    return allowed | only(terms.price)


def _least_disturbing(line: Line) -> Line:
    """Fix the new price at the one that takes the fewest tags, and then the least movement."""
    prices = [member.price for member in line.members]

    def disturbance(target: int) -> tuple[int, int, int]:
        return len(prices) - prices.count(target), sum(abs(target - price) for price in prices), target

    tags, _, target = min(disturbance(line.choices.nearest(price)) for price in set(prices))
    return line._replace(price=next(price for price in prices if price != target), tags=tags, choices=only(target))
