"""A line is a product, or a family of products that share one price. It is one variable of the problem.

Each line is held, free or forced, and has the set of prices that it may take. This is where the rules for a single
price meet and give way to each other.
"""

from collections.abc import Collection
from enum import Enum
from functools import reduce
from operator import and_
from typing import NamedTuple

from priceopt.money import Currency
from priceopt.rules.shelf.catalogue import FORCING, UPPER, Role, Rule, named
from priceopt.rules.shelf.price_sets import ANY, HIGHEST, LOWEST, NONE, PriceSet, between, only
from priceopt.rules.shelf.terms import Bound, Cause, Terms


class WarningKind(Enum):
    """What the pricing manager should hear about."""

    OUT_OF_REACH = "forced change out of reach"
    WAITING = "forced change waits"
    PROMOTION = "forced change waits for a promotion"
    LOCKED = "locked price breaks a rule"
    CONFLICT = "rules conflict"
    DEPARTMENT = "family looks like a department"
    FAMILY = "family prices differ"
    STUCK = "no allowed price"
    UNSOLD = "no sales expected"


class Note(NamedTuple):
    kind: WarningKind
    words: str
    row: int | None = None
    """The one member that it is about, where it is not about the whole line."""


class Breach(NamedTuple):
    """A current price that a rule requires to change."""

    cause: Cause
    rank: int
    """Of the highest rule that it breaks. The lowest number gets a tag first."""
    distances: tuple[int, ...]
    """How far each member is from the prices that mend it."""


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
    def by_hand(self) -> bool:
        return self.members[0].by_hand is not None

    @property
    def is_settled(self) -> bool:
        """The rules have fixed its new price, as near as possible to one that gave way."""
        return self.low == self.high

    @property
    def least_move(self) -> int:
        return self.choices.nearest(self.price) - self.price if self.forced else 0

    def held(self, cause: Cause) -> "Line":
        return self._replace(choices=NONE, hold=cause)

    def noted(self, kind: WarningKind, words: str, row: int | None = None) -> "Line":
        return self._replace(notes=(*self.notes, Note(kind, words, row)))

    def at_least_move(self, cause: Cause) -> "Line":
        """The line with no freedom left: a forced change is as small as it can be, and any other is held."""
        if self.forced:
            return self._replace(choices=only(self.price + self.least_move))
        return self if self.hold else self.held(cause)

    def capped(self, high: Bound) -> "Line":
        """The line without its choices above `high`."""
        return self._replace(high=high, choices=self.choices.within(LOWEST, high.price))


_REQUIRED = frozenset(rule.name for rule in FORCING)


def free_line(line: Line, terms: Terms, currency: Currency) -> Line:
    """Staying is always open to such a line, so no rule has to give way."""
    if "promotion_notice_days" in terms.upper:
        return line.held(Cause("promotion_notice_days", f"{named('promotion_notice_days')} allows no change"))
    low, high = _tightest_bounds(line, terms, _REQUIRED)
    choices = terms.endings.within(low.price, high.price).away_from(line.price, terms.min_change)
    if not choices and terms.outside:
        low, high = _tightest_bounds(line, _toward_bands(terms), _REQUIRED)
        choices = terms.endings.within(low.price, high.price).away_from(line.price, terms.min_change)
    line = Line(line.rows, line.members, line.price, line.tags, choices, low, high, None, None, line.notes)
    if choices:
        return line
    cause = _why_stuck(line, terms, currency)
    # Where a limit that is meant to stop a price has done so, there is nothing to warn of.
    expected = {"evidence", "max_increase_per_year", "max_decrease_per_year"}
    if line.notes or expected & {low.rule, high.rule}:
        return line.held(cause)
    return line.held(cause).noted(WarningKind.STUCK, cause.words)


def _toward_bands(terms: Terms) -> Terms:
    """The terms with each band that today's price is outside widened to that price."""
    rules = {bound.rule for bound in terms.outside}
    return terms._replace(
        lower={rule: min(price, terms.price) if rule in rules else price for rule, price in terms.lower.items()},
        upper={rule: max(price, terms.price) if rule in rules else price for rule, price in terms.upper.items()},
    )


def _tightest_bounds(line: Line, terms: Terms, skipped: Collection[str]) -> tuple[Bound, Bound]:
    """Of two rules that bind at one price, the one that ranks higher is named."""
    low, high = line.low, line.high
    for rule, price in terms.lower.items():
        if price > low.price and rule not in skipped:
            low = Bound(price, rule)
    for rule, price in terms.upper.items():
        if price < high.price and rule not in skipped:
            high = Bound(price, rule)
    return low, high


def _why_stuck(line: Line, terms: Terms, currency: Currency) -> Cause:
    low, high = line.low, line.high
    lowest, highest = currency.amount(low.price), currency.amount(high.price)
    room = between(low.price, high.price)
    if not room.away_from(line.price, 1):
        words = f"{named(low.rule)} allows nothing below {lowest}, and {named(high.rule)} nothing above {highest}"
        return Cause(low.rule if low.price > line.price else high.rule, words)
    span = f"between {lowest} and {highest}"
    if "evidence" in (low.rule, high.rule):
        return Cause("evidence", f"its sales support only a price {span}, and its other rules allow none of those")
    if not room.away_from(line.price, terms.min_change):
        least = f"{named('min_change')} of {currency.amount(terms.min_change)}"
        return Cause("min_change", f"it may move {span}, which leaves no room for {least}")
    return Cause("endings", f"no price that it may move to {span} has {named('endings')}")


def forced_line(line: Line, terms: Terms, choices: PriceSet) -> Line:
    """Narrow the prices that mend a breach by each rule in its order. One that would leave no price gives way."""
    waived: list[Rule] = []
    differing = any(member.price != line.price for member in line.members)
    for rule in terms.ranking.yielding:
        if narrowed := reduce(and_, (allowed_by(rule, member) for member in line.members), choices):
            choices = narrowed
            continue
        waived.append(rule)
        if not differing:
            choices = without_leap(choices, rule, terms)
    names = [rule.name for rule in waived]
    low, high = _tightest_bounds(line, terms, {*_REQUIRED, *names})
    line = line._replace(choices=choices, low=low, high=high)
    if any(member.hold and member.hold.rule == "cooldown_weeks" for member in line.members):
        names.append("cooldown_weeks")
    unsaid = {"evidence", *(need.bound.rule for need in terms.enforced if line.is_settled)}  # A note has those.
    if overridden := [named(name) for name in dict.fromkeys(names) if name not in unsaid]:
        line = line.noted(WarningKind.CONFLICT, f"the forced change overrides {' and '.join(overridden)}")
    if terms.hold and terms.protected:
        line = line.noted(WarningKind.CONFLICT, f"it moves although {terms.hold.words}")
    smallest = terms.unknown or differing or any(rule.role is Role.MOVE_LIMIT for rule in waived)
    return _least_disturbing(line) if smallest else line


def without_leap(prices: PriceSet, waived: Rule, terms: Terms) -> PriceSet:
    """A weekly limit that gives way counts again from the nearest of the prices, so that no ending can cause a leap."""
    shift = prices.nearest(terms.price) - terms.price
    if waived.name == "max_increase":
        return prices.within(LOWEST, terms.upper[waived.name] + shift)
    if waived.name == "max_decrease":
        return prices.within(terms.lower[waived.name] + shift, HIGHEST)
    return prices


def allowed_by(rule: Rule, terms: Terms) -> PriceSet:
    """A member that keeps its price breaks none of these rules."""
    if rule.name == "endings":
        allowed = terms.endings
    elif rule.name == "min_change":
        allowed = ANY.away_from(terms.price, terms.min_change)
    elif rule.side == UPPER:
        allowed = between(LOWEST, terms.upper.get(rule.name, HIGHEST))
    else:
        allowed = between(terms.lower.get(rule.name, LOWEST), HIGHEST)
    return allowed | only(terms.price)


def _least_disturbing(line: Line) -> Line:
    """Fix the new price at the one that takes the fewest tags, and then the least movement."""
    prices = [member.price for member in line.members]

    def disturbance(target: int) -> tuple[int, int, int]:
        return len(prices) - prices.count(target), sum(abs(target - price) for price in prices), target

    tags, _, target = min(disturbance(line.choices.nearest(price)) for price in set(prices))
    return line._replace(price=next(price for price in prices if price != target), tags=tags, choices=only(target))
