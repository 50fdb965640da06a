"""Which prices must move, and where to. `members` is a family, or one product."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from priceopt.rules.verification.products import Product, Range

_ENFORCED = ("enforce_competitor", "max_region_gap", "enforce_gaps")
FORCING = ("decision", "max_price", "min_price", "min_margin", *_ENFORCED)
"""In the order in which they get tags."""
_LIMITS = ("max_increase", "max_decrease", "max_increase_per_year", "max_decrease_per_year")
YIELDING = (*_LIMITS, "endings", "min_change", "max_above_competitor", "max_below_competitor", "max_region_gap")
"""The rules that a forced change may override, the highest rank first."""

Mend = tuple[Product, Range]
"""The prices at which a product mends an enforced gap."""


@dataclass
class Forced:
    """A change that the rules require."""

    members: Sequence[Product]
    bounds: Mapping[str, Range]
    """What each of the FORCING rules allows, unless it gave way."""
    alone: bool = False
    """Whether this is a member that leaves its held family."""

    @cached_property
    def lawful(self) -> Range:
        return Range().within(*self.bounds.values())

    @cached_property
    def rule(self) -> str:
        return next(
            rule
            for rule in FORCING
            if rule in self.bounds and not all(self.bounds[rule].has(member.old) for member in self.members)
        )

    @property
    def rank(self) -> tuple[int, bool]:
        """Its place in the queue for tags. The top of the competitor band comes before the bottom."""
        return FORCING.index(self.rule), self.rule == "enforce_competitor" and self.members[0].old < self.lawful.low

    @property
    def one_price(self) -> bool:
        return len({member.old for member in self.members}) == 1

    @property
    def weekly_cost(self) -> float:
        return sum(
            self.lawful.distance(member.old) * float(member.row["units"] / (1 + member.row["vat_rate"]))
            for member in self.members
        ) / len(self.members)

    @property
    def smallest(self) -> int:
        """The allowed price with the fewest tags, and then the least movement."""
        olds = [member.old for member in self.members]
        return min(self._allowed[0], key=lambda price: (-olds.count(price), sum(abs(price - old) for old in olds)))

    def fault(self, new: int) -> str | None:
        for rule, bound in self.bounds.items():
            if not bound.has(new):
                return f"it breaks {rule}"
        if self.rule == "decision":
            return None
        if not self._reach.has(new):
            return "it is further than max_forced_change, a promotion or a doubt lets it be forced"
        broken = [rule for rule in YIELDING if not self._keeps(rule, new)]
        for rule in broken:
            if rule not in self._allowed[1]:
                return f"it breaks {rule}, which the forced change could have kept"
        # Where a family's prices differ, the evidence, which the check cannot see, may rule out the smallest move.
        must_be_smallest = self.one_price and (
            self.alone
            or any(rule in _LIMITS or rule == "max_region_gap" for rule in broken)
            or any(not each.has_cost or each.margin_out_of_reach for each in self.members)
        )
        if must_be_smallest and new != self.smallest:
            return "it is not the smallest move that the forced change could make"
        return None

    def _keeps(self, rule: str, price: int) -> bool:
        return all(member.keeps(rule, price) for member in self.members)

    @cached_property
    def _reach(self) -> Range:
        if self.rule == "decision":
            return self.lawful
        return self.lawful.within(*(member.reach(or_weekly=self.one_price) for member in self.members))

    @cached_property
    def _allowed(self) -> tuple[list[int], list[str]]:
        """Allowed prices, among them the nearest, and the rules that give way."""
        span, old = self._reach, self.members[0].old
        if self.one_price:  # Past a weekly limit, a price goes at most that limit beyond the nearest lawful one.
            low, high = Range().within(*(each.limits[rule] for each in self.members for rule in _LIMITS[:2]))
            if span.low > high:
                span = span.within(Range(high=span.low + high - old))
            elif span.high < low:
                span = span.within(Range(low=span.high + low - old))
        prices, overridden = candidates(self.members, span), []
        for rule in YIELDING:
            if keeping := [price for price in prices if self._keeps(rule, price)]:
                prices = keeping
            else:
                overridden.append(rule)
        return prices, overridden


def candidates(members: Sequence[Product], span: Range) -> list[int]:
    """A few prices that stand for all of the span.

    The lowest and the highest price that keep some mix of the rules are each a turning point, or the nearest price to
    one that has some ending.
    """
    points = {*span, *(point for member in members for point in member.turning_points() if span.has(point))}
    prices = set(points)
    for ending in {ending for member in members for _, endings in member.ending_bands for ending in endings}:
        digits, period = int(ending), 10 ** len(ending)
        for point in points:
            prices |= {point + (digits - point) % period, point - (point - digits) % period}
    return sorted(filter(span.has, prices))


def own_bounds(members: Sequence[Product]) -> dict[str, Range]:
    """The ceiling, the floor and the margin. One that is above the ceiling only stops the price from falling."""
    ceiling = min([member.ceiling for member in members])
    floor, margin = max([member.floor for member in members]), max([member.margin_price for member in members])
    stop = min(ceiling, members[0].old)
    return {
        "max_price": Range(high=ceiling),
        "min_price": Range(floor if floor <= ceiling else stop),
        "min_margin": Range(margin if margin <= ceiling else stop),
    }


def forced_changes(members: Sequence[Product], mend: Mend | None = None) -> list[Forced]:
    """The change of all the members together, or else those of members that move alone."""
    if members[0].by_hand and (decided := members[0].decided):
        return [Forced(members, {"decision": Range(decided, decided)})]
    one_price = len({member.old for member in members}) == 1
    own = [_at_one_price([member], mend, enforcing=one_price) for member in members]
    if len(members) == 1 or not any(own):
        return list(filter(None, own))
    if not any(member.locked for member in members):
        if together := _at_one_price(members, mend) if one_price else _united(members):
            return [together]
        bounds = own_bounds(members)
        if one_price and bounds["max_price"].within(bounds["min_price"]).has(members[0].old):
            return []
    return [Forced(it.members, it.bounds, alone=True) for it in own if it and it.rule in ("max_price", "min_price")]


def _at_one_price(members: Sequence[Product], mend: Mend | None, enforcing: bool = True) -> Forced | None:
    old, enforced = members[0].old, [band for member in members for band in member.enforced_bands()]
    if mend and mend[0] in members:
        enforced.append(("enforce_gaps", mend[1]))
    broken = enforcing and not all(band.has(old) for _, band in enforced)
    if not broken and all(max(each.floor, each.margin_price) <= old <= each.ceiling for each in members):
        return None
    bounds = own_bounds(members)
    reach = bounds["max_price"].within(bounds["min_price"], *(member.reach() for member in members))
    if reach.empty or any(member.locked for member in members):
        return None
    if reach.within(bounds["min_margin"]).empty:
        del bounds["min_margin"]
    elif broken and all(member.has_cost and not member.margin_out_of_reach for member in members):
        for rank, rule in enumerate(_ENFORCED):
            far = Range().within(*(band for name, band in enforced if name in _ENFORCED[: rank + 1]))
            for band in (band for name, band in enforced if name == rule and not band.has(old)):
                asked = Range(band.low, far.high) if old < band.low else Range(far.low, band.high)
                if not reach.within(asked, *bounds.values()).empty:
                    bounds[rule] = asked.within(bounds.get(rule, Range()))
    forced = Forced(members, bounds)
    return None if forced.lawful.has(old) else forced


def _united(members: Sequence[Product]) -> Forced | None:
    """The change that takes a family whose prices differ to one price, if there is such a price."""
    own = [own_bounds([member]) for member in members]
    bounds = {rule: Range().within(*(each[rule] for each in own)) for rule in own[0]}
    common = Range().within(*bounds.values(), *(member.reach() for member in members))
    return None if common.empty or any(member.margin_out_of_reach for member in members) else Forced(members, bounds)
