"""The new prices of a line, which is a family or a product that has none, and the tags that all the lines take."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property

from priceopt.money import Currency
from priceopt.rules.verification.forced import YIELDING, Forced, Mend, forced_changes, own_bounds
from priceopt.rules.verification.products import Product, Range

_TIE = 1e-9
"""Two forced changes whose costs differ by less than this share may get their tags in either order."""


class Line:
    def __init__(self, members: Sequence[Product], parted: bool = False) -> None:
        self.members = members
        self.parted = parted
        """Whether a price set by hand has taken a member out of the family."""
        self.tags = sum([member.new != member.old and not member.first for member in members])
        self.forced = forced_changes(members)
        self.mends: list[Mend] = []
        """Enforced gaps that may have forced the line. Whether one did depends on the demand model's evidence."""

    def faults(self, currency: Currency) -> Iterator[str]:
        if self.tags and not self.served and (faults := self._faults()):
            moved = (member for member in self.members if member.new != member.old)
            moves = ", ".join(f"{it.sku} from {currency.amount(it.old)} to {currency.amount(it.new)}" for it in moved)
            yield from (f"{moves}: {fault}" for fault in faults)

    @cached_property
    def served(self) -> list[Forced]:
        """Every forced change that explains the new prices."""
        readings = [self.forced, *(forced_changes(self.members, mend) for mend in self.mends)] if self.tags else []
        return [
            forced
            for changes in readings
            if changes and not self._forced_faults(changes)
            for forced in changes
            if _is_made(forced)
        ]

    @cached_property
    def by_choice(self) -> bool:
        """Whether the new prices are lawful without being forced."""
        return not self.forced and not self.choice_faults(self.members[0].new)

    def unchosen(self, member: Product) -> Range:
        """Where the member's price would be if only the smallest forced moves were made."""
        prices = [
            forced.smallest if forced.one_price else member.new for forced in self.served if member in forced.members
        ]
        if not prices or self.by_choice:
            prices.append(member.old)
        return Range(min(prices), max(prices))

    def _faults(self) -> list[str]:
        if self.forced:
            return self._forced_faults(self.forced)
        if len({member.new for member in self.members}) > 1:
            return ["its family moves to differing prices"]
        return self.choice_faults(self.members[0].new)

    def _forced_faults(self, changes: Sequence[Forced]) -> list[str]:
        moving = {member for forced in changes for member in forced.members}
        if any(member.new != member.old and member not in moving for member in self.members):
            return ["its family is locked or has no common price within reach, so it must be held"]
        if any(len({member.new for member in forced.members}) > 1 for forced in changes):
            return ["its family moves to differing prices"]
        return [fault for forced in changes if _is_made(forced) and (fault := forced.fault(forced.members[0].new))]

    def choice_faults(self, new: int) -> list[str]:
        if locked := [f"{member.sku} is locked" for member in self.members if member.locked]:
            return locked
        if len({member.old for member in self.members}) > 1:
            return ["a family whose prices differ must be held"]
        if self.parted:
            return ["a family with a price set by hand must be held"]
        if new < 1:
            return ["it is below the lowest possible price"]
        faults = [f"it breaks {rule}" for rule, bound in own_bounds(self.members).items() if not bound.has(new)]
        for member in self.members:
            faults += [f"{member.sku} {why}" for why in member.holds()]
            if member.before_promotion and new > member.old:
                faults.append(f"it breaks promotion_notice_days of {member.sku}")
            # Only the demand model knows whether a price in the competitor band was allowed, so any move toward it is.
            faults += [
                f"it breaks {rule} of {member.sku}"
                for rule in YIELDING
                if not member.keeps(rule, new)
                and not (rule.endswith("competitor") and member.limits[rule].reaching(member.old).has(new))
            ]
        return faults


def _tagged(forced: Forced) -> list[Product]:
    return [member for member in forced.members if not member.first]


def _is_made(forced: Forced) -> bool:
    return any(member.new != member.old for member in forced.members)


def lines_of(products: Sequence[Product]) -> dict[Product, Line]:
    families = defaultdict(list)
    for product in products:
        families[product.family].append(product)
    lines = []
    for members in families.values():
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
    waiting = [forced for line in lines for forced in line.forced if not _is_made(forced)]
    if not waiting:
        return
    made: dict[Product, tuple[tuple[int, bool], float]] = {}
    for line in lines:
        for forced in (*line.served, *line.forced):
            place = (forced.rank, -forced.weekly_cost)
            made |= {each: min(place, made.get(each, place)) for each in _tagged(forced) if each.new != each.old}
    queue = sorted(made.values())
    for forced in waiting:
        ahead = bisect_left(queue, (forced.rank, -forced.weekly_cost * (1 - _TIE) + _TIE))
        if ahead + len(_tagged(forced)) <= limit:
            yield f"{forced.members[0].sku}: the price breaks {forced.rule} and stays, though it has a claim to a tag"
