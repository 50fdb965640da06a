"""The new price of a line, which is a family or a product that has none: what forces it, and where it may go.

A forced change is judged by narrowing a list of prices rule by rule, in the order of rank. The plan's own price is put
in that list, so the rule that takes it out is the one that it breaks.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, cached_property
from itertools import combinations
from typing import NamedTuple

from priceopt.money import Currency
from priceopt.rules.verification.products import Product, Range

_MARGINS = ("min_margin", "max_margin")
_BANDS = ("max_above_competitor", "max_below_competitor", "max_region_gap")
_GAPS = ("gaps", "size_group", "tier_gaps")
_LIMITS = ("max_increase", "max_decrease", "max_increase_per_year", "max_decrease_per_year")
_YIELDING = (*_LIMITS, "endings", "min_change", *_BANDS)
"""The rules that a change by choice keeps, and that a forced change may override."""
_TIE = 1e-9
"""Two forced changes whose costs differ by less than this share may get their tags in either order."""


class Mend(NamedTuple):
    """The prices at which a product mends an enforced gap."""

    rule: str
    product: Product
    prices: Range


@cache
def ranks(priority: tuple[str, ...]) -> tuple[str, ...]:
    """Ranks 1 to 8, in the user's order."""
    usual = ("decision", "max_price", "min_price", *_MARGINS, "min_pass_through", *_BANDS, *_GAPS, *_LIMITS, "endings")
    named = iter(priority)
    return tuple(next(named) if rule in priority else rule for rule in usual)


class Forced:
    """What the rules leave of the prices in `reach`, once `asks` have had their say. A change, if `rule` is set."""

    def __init__(
        self,
        members: Sequence[Product],
        asks: Sequence[tuple[str, Range]],
        reach: Range,
        priority: tuple[str, ...] = (),
    ) -> None:
        self.members = members
        self._priority = priority
        self.rule: str | None = None
        """The highest rule that makes the price move."""
        self.fault: str | None = None
        """What is wrong with the plan's price, if the change is made."""
        self._old, self._new = members[0].old, members[0].new
        self._olds = [member.old for member in members]
        self.one_price = len(set(self._olds)) == 1
        self._lawful = Range()
        self._least_only = any(not each.has_cost or each.margin_out_of_reach for each in members)
        span = reach if members[0].by_hand else Range().within(*(each.reach(self.one_price) for each in members))
        self._prices = candidates(members, span, [reach, *(prices for _, prices in asks)])
        self._narrow(asks, reach)
        if not span.has(self._new):
            broken = next((rule for rule, prices in asks if not prices.has(self._new)), None)
            beyond = "it is further than max_forced_change, a promotion or a doubt lets it be forced"
            self.fault = f"it breaks {broken}" if broken else beyond
        # Where a family's prices differ, the evidence, which the check cannot see, may rule out the smallest move.
        if self._least_only and self.one_price:
            self.make_smallest()

    @property
    def is_made(self) -> bool:
        return any(member.new != member.old for member in self.members)

    @property
    def smallest(self) -> int:
        """The allowed price with the fewest tags, and then the least movement."""
        olds = self._olds
        return min(self._prices, key=lambda price: (-olds.count(price), sum(abs(price - old) for old in olds)))

    @property
    def place(self) -> tuple[int, float]:
        """In the queue for tags: the rank of its rule, and then what the breach costs a week."""
        costs = [
            self._lawful.distance(it.old) * it.row["units_before"] / (1 + it.row["vat_rate"]) for it in self.members
        ]
        return ranks(self._priority).index(self.rule), -sum(costs) / len(costs)

    def make_smallest(self) -> None:
        self._keep([self.smallest], "it is not the smallest move that the forced change could make")

    def _keep(self, prices: list[int], fault: str) -> None:
        self._prices = prices
        if not self.fault and self._new not in prices:
            self.fault = fault

    def _keeping(self, rule: str, prices: list[int]) -> list[int]:
        for member in self.members:
            prices = [price for price in prices if member.keeps(rule, price)]
        return prices

    def _narrow(self, asks: Sequence[tuple[str, Range]], reach: Range) -> None:
        for rule in ranks(self._priority):
            for asked in (prices for name, prices in asks if name == rule):
                within_reach = [price for price in self._prices if reach.has(price)] or self._prices
                if any(map(asked.has, within_reach)):
                    self._require(rule, asked, f"it breaks {rule}")
                elif rule not in _GAPS:
                    nearest = self._as_near_as_possible(asked, within_reach)
                    self._require(rule, Range(nearest, nearest), f"it is not as near to {rule} as higher rules allow")
                    return
            if rule in _YIELDING and (rule not in _BANDS or rule in self._priority):
                self._limit(rule)
        for rule in ("min_change", *_BANDS):
            self._limit(rule)

    def _require(self, rule: str, asked: Range, fault: str) -> None:
        self._keep([price for price in self._prices if asked.has(price)], fault)
        self._lawful = self._lawful.within(asked)
        if not self.rule and not all(map(asked.has, self._olds)):
            self.rule = rule

    def _limit(self, rule: str) -> None:
        if keeping := self._keeping(rule, self._prices):
            self._keep(keeping, f"it breaks {rule}, which the forced change could have kept")
            return
        self._least_only |= rule in (*_LIMITS, "max_region_gap")
        if self.one_price and rule in _LIMITS[:2]:
            nearest = self.smallest
            near = [price for price in self._prices if abs(price - nearest) <= self._weekly_limit(nearest > self._old)]
            self._keep(near, "it is not the smallest move that the forced change could make")

    def _weekly_limit(self, upward: bool) -> int:
        week = Range().within(*(member.limits[rule] for member in self.members for rule in _LIMITS[:2]))
        return week.high - self._old if upward else self._old - week.low

    def _as_near_as_possible(self, asked: Range, prices: list[int]) -> int:
        edge = min(prices, key=lambda price: (asked.distance(price), abs(price - self._old)))
        if self._old in prices:
            otherwise = self._old
            near = [price for price in prices if Range(edge, edge).reaching(self._old).has(price)]
        else:
            otherwise = edge
            near = [price for price in prices if abs(price - edge) <= self._weekly_limit(edge > self._old)]
        neat = self._keeping("min_change", self._keeping("endings", near))
        return min(neat, key=lambda price: abs(price - edge), default=otherwise)


def candidates(members: Sequence[Product], span: Range, ranges: Sequence[Range]) -> list[int]:
    """A few prices that stand for all of the span, and the plan's.

    The lowest and the highest price that keep some mix of the rules are each a turning point, or the nearest price to
    one that has some ending.
    """
    points = {*span, *(edge for each in ranges for edge in each)}
    points.update(*(member.turning_points() for member in members))
    points = set(filter(span.has, points))
    prices = {members[0].new, *points}
    for ending in {ending for member in members for _, endings in member.ending_bands for ending in endings}:
        digits, period = int(ending), 10 ** len(ending)
        for point in points:
            prices |= {point + (digits - point) % period, point - (point - digits) % period}
    return sorted(filter(span.has, prices))


def _own_bounds(members: Sequence[Product]) -> dict[str, Range]:
    """Ceiling, floor and margins at one price. One that a higher one excludes only keeps the price from moving away."""
    ceiling, floor = min([member.ceiling for member in members]), max([member.floor for member in members])
    least, most = Range().within(*[member.margins for member in members])
    stop = min(ceiling, members[0].old)
    floor = floor if floor <= ceiling else stop
    return {
        "max_price": Range(high=ceiling),
        "min_price": Range(floor),
        "min_margin": Range(least if least <= ceiling else stop),
        "max_margin": Range(high=most if most >= floor else max(floor, members[0].old)),
    }


def _margin_out_of_reach(members: Sequence[Product]) -> bool:
    """Of members that have one price, with the strictest of their margins and of their limits on a forced change."""
    reach = Range().within(*(member.reach() for member in members))
    return any(it.margins.low > max(reach.high, it.floor) or it.margins.high < reach.low for it in members)


def forced_changes(members: Sequence[Product], mends: Sequence[Mend] = ()) -> list[Forced]:
    """The change of all the members together, or else those of members that move alone."""
    if members[0].by_hand and (decided := members[0].decided):
        return [Forced(members, [("decision", Range(decided, decided))], Range(decided, decided))]
    if not mends and all(member.keeps_what_can_force for member in members):
        return []
    one_price = len({member.old for member in members}) == 1
    own = [forced for member in members if (forced := _at_one_price([member], mends, apart=not one_price))]
    if len(members) == 1 or not own:
        return own
    together = _at_one_price(members, mends) if one_price else _united(members, own)
    if together and not any(member.locked for member in members):
        return [together]
    if one_price and all(_own_bounds(members)[rule].has(members[0].old) for rule in ("max_price", "min_price")):
        return []  # One member's floor is above another's ceiling, and so forces nothing.
    alone = [forced for forced in own if forced.rule in ("max_price", "min_price")]
    for forced in alone:
        forced.make_smallest()
    return alone


def _at_one_price(members: Sequence[Product], mends: Sequence[Mend], apart: bool = False) -> Forced | None:
    """`apart` is for a member of a family whose prices differ. Only its own bounds force it."""
    bounds, old = _own_bounds(members), members[0].old
    reach = Range().within(*(member.reach() for member in members))
    lawful = reach.within(bounds["max_price"], bounds["min_price"])
    if lawful.empty or any(member.locked for member in members):
        return None
    beyond = [rule for rule, prices in bounds.items() if reach.within(prices).empty]
    asks = [(rule, prices.reaching(old) if rule in beyond else prices) for rule, prices in bounds.items()]
    if not apart and not _margin_out_of_reach(members):
        others = [ask for member in members for ask in member.asks]
        others += [(mend.rule, mend.prices) for mend in mends if mend.product in members]
        priced = all(member.has_cost for member in members)
        passes_on = not any(member.on_promotion or member.before_promotion or member.in_doubt for member in members)
        for rule, prices in sorted(others, key=lambda ask: (-ask[1].low, ask[1].high)):
            if passes_on if rule == "min_pass_through" else priced and not reach.within(prices).empty:
                asks.append((rule, prices))
    if all(prices.has(old) for _, prices in asks):
        return None
    forced = Forced(members, asks, lawful, () if apart else members[0].rules.get("priority", ()))
    return forced if forced.rule else None


def _united(members: Sequence[Product], own: Sequence[Forced]) -> Forced | None:
    """The change that takes a family whose prices differ to one price, if there is such a price.

    `own` are the changes that its members would make alone. The highest of their rules is the family's.
    """
    alone = {forced.members[0]: forced.smallest for forced in own}
    asks: list[tuple[str, Range]] = []
    for member in members:
        bounds = _own_bounds([member])
        if Range().within(*bounds.values()).empty:  # Its margins conflict, and count for the price that it would take.
            price = alone.get(member, member.old)
            bounds |= dict.fromkeys(_MARGINS, Range(price, price))
        asks += bounds.items()
    common = Range().within(*(prices for _, prices in asks), *(member.reach() for member in members))
    if common.empty or any(member.margin_out_of_reach for member in members):
        return None
    united = Forced(members, asks, common)
    united.rule = min(own, key=lambda forced: forced.place).rule
    return united


class Line:
    def __init__(self, members: Sequence[Product], parted: bool = False) -> None:
        self.members = members
        self.parted = parted
        """Whether a price set by hand has taken a member out of the family."""
        self.tags = sum([member.new != member.old and not member.first for member in members])
        self.forced = forced_changes(members)
        self.served = self._explaining(self.forced) if self.forced else []
        """Every forced change that explains the new prices."""
        self.readings = [self.forced]
        """The forced changes that the line may have had, with and without the enforced gaps that outrank them."""

    @cached_property
    def may_yield_to_a_gap(self) -> bool:
        """Whether it is forced, and `priority` lets an enforced gap stop the price short, or keep it where it is."""
        order = ranks(self.members[0].rules.get("priority", ()))
        last = max(map(order.index, (*_MARGINS, "min_pass_through", *_BANDS)))
        return bool(self.forced) and min(map(order.index, _GAPS)) < last

    def explain_by(self, mends: Iterable[Mend]) -> None:
        """Adds what these enforced gaps may have forced. Whether one did depends on the demand model's evidence."""
        mends = sorted(mends, key=lambda mend: (mend.rule, mend.product.sku, mend.prices))
        for mend in mends:
            self._read_with([mend])
        for pair in combinations(mends, 2):
            differ = pair[0].rule != pair[1].rule or pair[0].prices.low == 1 != pair[1].prices.low
            if differ and (self.breaches or self.may_yield_to_a_gap):
                self._read_with(pair)

    def _read_with(self, mends: Sequence[Mend]) -> None:
        changes = forced_changes(self.members, mends)
        self.served += self._explaining(changes)
        if self.may_yield_to_a_gap:
            self.readings.append(changes)

    @property
    def _may_be_chosen(self) -> bool:
        return not all(self.readings) and not self._choice_faults

    @property
    def breaches(self) -> list[str]:
        if self.served or all(member.new == member.old for member in self.members) or self._may_be_chosen:
            return []
        return self._forced_faults(self.forced) if self.forced else self._choice_faults

    def choices(self, weak: Sequence[str | None] | None) -> Range:
        """No change by choice goes beyond these prices. `weak` are the demand model's holds, if they are known."""
        if any(it.holds() for it in self.members) or (weak and all(weak[it.index] for it in self.members)):
            return Range(self.members[0].old, self.members[0].old)
        limits = [member.limits[rule] for member in self.members for rule in _LIMITS]
        return Range().within(*limits).reaching(self.members[0].old)

    def faults(self, currency: Currency) -> Iterator[str]:
        if faults := self.breaches:
            moved = (member for member in self.members if member.new != member.old)
            moves = ", ".join(f"{it.sku} from {currency.amount(it.old)} to {currency.amount(it.new)}" for it in moved)
            yield from (f"{moves}: {fault}" for fault in faults)

    def unchosen(self, member: Product) -> Range:
        """Where the member's price would be if only the smallest forced moves were made."""
        prices = [
            forced.smallest if forced.one_price else member.new for forced in self.served if member in forced.members
        ]
        if not prices or self._may_be_chosen:
            prices.append(member.old)
        return Range(min(prices), max(prices))

    def _explaining(self, changes: Sequence[Forced]) -> list[Forced]:
        return [] if self._forced_faults(changes) else [forced for forced in changes if forced.is_made]

    def _forced_faults(self, changes: Sequence[Forced]) -> list[str]:
        moving = {member for forced in changes for member in forced.members}
        if any(member.new != member.old and member not in moving for member in self.members):
            return ["its family is locked or has no common price within reach, so it must be held"]
        if any(len({member.new for member in forced.members}) > 1 for forced in changes):
            return ["its family moves to differing prices"]
        return [forced.fault for forced in changes if forced.is_made and forced.fault]

    @cached_property
    def _choice_faults(self) -> list[str]:
        old, new = self.members[0].old, self.members[0].new
        if len({member.new for member in self.members}) > 1:
            return ["its family moves to differing prices"]
        if holds := [f"{member.sku} {why}" for member in self.members for why in member.holds()[:1]]:
            return holds
        if len({member.old for member in self.members}) > 1:
            return ["a family whose prices differ must be held"]
        if self.parted:
            return ["a family with a price set by hand must be held"]
        if new < 1:
            return ["it is below the lowest possible price"]
        bounds = _own_bounds(self.members).items()
        faults = [f"it breaks {rule}" for rule, bound in bounds if not bound.reaching(old).has(new)]
        for member in self.members:
            if not dict(member.asks).get("min_pass_through", Range()).reaching(old).has(new):
                faults.append(f"it breaks min_pass_through of {member.sku}")
            # Only the demand model knows whether a price in the competitor band was allowed, so any move toward it is.
            faults += [
                f"it breaks {rule} of {member.sku}"
                for rule in _YIELDING
                if not member.keeps(rule, new)
                and not (rule.endswith("competitor") and member.limits[rule].reaching(old).has(new))
            ]
        return faults


def lines_of(products: Sequence[Product]) -> dict[Product, Line]:
    families = defaultdict(list)
    for product in products:
        families[product.family].append(product)
    lines = []
    for family in families.values():
        members = family
        if len(family) > 1 and (lasting := {member.old for member in family if member.row["last_week"] is None}):
            members = [member for member in family if member.old in lasting]
            lines += [Line([member]) for member in family if member.old not in lasting]
        if any(member.by_hand for member in members):
            lines += [Line([member]) for member in members if member.decided is not None]
            if others := [member for member in members if member.decided is None]:
                lines.append(Line(others, parted=True))
        else:
            lines.append(Line(members))
    return {member: line for line in lines for member in line.members}


def tag_faults(lines: Sequence[Line], limit: int) -> Iterator[str]:
    """A forced change may wait only if those that rank before it leave it too few tags."""
    if (used := sum(line.tags for line in lines)) > limit:
        yield f"{used} tags change, but max_changes allows {limit}"
    waiting = [line for line in lines if not all(forced.is_made for forced in line.forced)]
    if not waiting:
        return
    made: dict[Product, tuple[int, float]] = {}
    for line in lines:
        for forced in (*line.served, *line.forced):
            place = forced.place
            tagged = (each for each in forced.members if each.new != each.old and not each.first)
            made |= {each: min(place, made.get(each, place)) for each in tagged}
    queue = sorted(made.values())

    def has_claim(forced: Forced) -> bool:
        rank, cost = forced.place
        before = bisect_left(queue, (rank, cost * (1 - _TIE) + _TIE))
        return not forced.is_made and before + sum(not it.first for it in forced.members) <= limit

    for line in waiting:
        if all(any(map(has_claim, changes)) for changes in line.readings):
            for forced in filter(has_claim, line.forced):
                sku = forced.members[0].sku
                yield f"{sku}: the price breaks {forced.rule} and stays, though it has a claim to a tag"
