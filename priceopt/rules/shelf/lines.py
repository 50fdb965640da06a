"""A line is a product, or a family of products that share one price. It is one variable of the problem."""

from enum import Enum
from typing import NamedTuple

from priceopt.rules.shelf.price_sets import HIGHEST, LOWEST, NONE, PriceSet, only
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
    def least_move(self) -> int:
        return self.choices.nearest(self.price) - self.price if self.forced else 0

    @property
    def beyond_reach(self) -> list[int]:
        """The rows whose margin asks for more than `max_forced_change` and more than their floor."""
        return [
            row
            for row, each in zip(self.rows, self.members, strict=True)
            if each.lower.get("min_margin", 0) > max(each.price + each.max_forced, each.lower.get("min_price", 0))
        ]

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
