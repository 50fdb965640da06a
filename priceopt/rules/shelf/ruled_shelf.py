"""A region's shelf under its rules: each line's choices, and the gaps between them."""

import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from priceopt.money import Currency
from priceopt.rules.shelf.catalogue import LOWER, UPPER
from priceopt.rules.shelf.families import family_lines
from priceopt.rules.shelf.gaps import End, Gap, shelf_gaps
from priceopt.rules.shelf.lines import Line
from priceopt.rules.shelf.price_sets import only, rounded_down, rounded_up
from priceopt.rules.shelf.terms import Bound, DemandLimits, Need, Terms, shelf_rules, shelf_terms
from priceopt.shelf import FirstSource, ShelfState, has_ended, is_first

_Key = str | int
"""A family's name, or the row of a product that stands alone."""


@dataclass(frozen=True)
class RuledShelf:
    lines: tuple[Line, ...]
    """As they are before any tag budget or basket guard."""
    gaps: tuple[Gap, ...]
    """Those that limit the plan."""
    broken: tuple[Gap, ...]
    """Those that today's prices break, within a family too."""
    enforced: tuple[Gap, ...]
    """Those that the plan must mend if it can."""
    forcing: frozenset[Gap]
    """Those of them for which a price is forced. The smallest forced moves keep them."""


def apply_rules(state: ShelfState, limits: DemandLimits | None = None, without: Collection[str] = ()) -> RuledShelf:
    """Without `limits`, demand is taken to allow everything. The rules named in `without` are left out."""
    rules = shelf_rules(state)
    keys = _family_keys(state)
    gaps = [gap for gap in shelf_gaps(state, rules) if gap.rule not in without]
    kin = [family or row for row, family in enumerate(state.shelf["family"].to_pylist())]
    limiting = [gap for gap in gaps if kin[gap.dear.row] != kin[gap.cheap.row]]
    broken = [gap for gap in gaps if not gap.holds()]
    enforced = [
        gap
        for gap in broken
        if kin[gap.dear.row] != kin[gap.cheap.row]
        if rules[gap.dear.row].enforce_gaps or rules[gap.cheap.row].enforce_gaps
    ]
    terms = shelf_terms(state, limits and _shared_by_families(limits, keys, state), without)
    families = _Families(keys, terms, limiting if enforced else [], state.settings.money)
    for gap in enforced:
        families.enforce(gap)
    lines = tuple(line for each in families.lines.values() for line in each)
    return RuledShelf(lines, tuple(limiting), tuple(broken), tuple(enforced), frozenset(families.forcing))


def _family_keys(state: ShelfState) -> list[_Key]:
    """A member stands alone once its line has ended, and before that if it is being cleared at a price of its own.

    So does a new one whose first price is not the family's.
    """
    families, prices, last_weeks = (state.shelf[name].to_pylist() for name in ("family", "price", "last_week"))
    first = is_first(state)
    for row in np.flatnonzero(first):
        if state.shelf["first_source"][row].as_py() != FirstSource.FAMILY:
            families[row] = None
    lasting = defaultdict[str, set[int]](set)
    for family, price, last_week, is_new in zip(families, prices, last_weeks, first.tolist(), strict=True):
        if family and not last_week and not is_new:
            lasting[family].add(price)
    members = enumerate(zip(families, prices, has_ended(state).tolist(), strict=True))
    return [
        family if family and not ended and (price in lasting[family] or not lasting[family]) else row
        for row, (family, price, ended) in members
    ]


def _shared_by_families(limits: DemandLimits, keys: Sequence[_Key], state: ShelfState) -> DemandLimits:
    """A family may go as far as the evidence of any member supports, and those without evidence follow."""
    held, rises, cuts = list(limits.held), list(limits.max_rise), list(limits.max_cut)
    members = defaultdict[str, list[int]](list)
    for row, (key, decided) in enumerate(zip(keys, state.shelf["decided_price"].to_pylist(), strict=True)):
        if isinstance(key, str) and decided is None:
            members[key].append(row)
    for rows in members.values():
        if leading := [row for row in rows if held[row] is None]:
            rise, cut = (
                max(math.inf if (own := each[row]) is None else own for row in leading) for each in (rises, cuts)
            )
            for row in rows:
                held[row], rises[row], cuts[row] = None, rise, cut
    return DemandLimits(held, rises, cuts)


def _less_first_prices(line: Line) -> Line:
    """A new member gets its tag whether or not the family moves. No line has fewer than one."""
    first = sum(member.is_first for member in line.members)
    return line._replace(tags=max(line.tags - first, 1)) if first else line


class _Families:
    """The lines of each family, or of each product that has none, while the enforced gaps are taken one by one."""

    def __init__(self, keys: Sequence[_Key], terms: list[Terms], gaps: Sequence[Gap], currency: Currency) -> None:
        self._keys = keys
        self._terms = terms
        self._currency = currency
        self._rows = defaultdict[_Key, list[int]](list)
        for row, key in enumerate(keys):
            self._rows[key].append(row)
        self._gaps = defaultdict[_Key, list[Gap]](list)
        for gap in gaps:
            self._gaps[keys[gap.dear.row]].append(gap)
            self._gaps[keys[gap.cheap.row]].append(gap)
        self._to_mend: set[Gap] = set()
        self.forcing: set[Gap] = set()
        self.lines = {key: self._lines(key) for key in self._rows}

    def enforce(self, gap: Gap) -> None:
        """Leave the gap to the optimiser if the prices on offer can mend it, and else force one of its ends."""
        if self._can_keep(gap):
            self._to_mend.add(gap)
            return
        dear, cheap = gap.dear, gap.cheap
        numerator, denominator = gap.ratio.as_integer_ratio()
        down = rounded_down(cheap.price + self._least_move(cheap), (numerator, denominator)) + dear.deposit
        up = rounded_up(dear.price + self._least_move(dear), (denominator, numerator)) + cheap.deposit
        if self._force(gap, dear, Need(Bound(down, gap.rule, cheap.sku), UPPER)) or self._force(
            gap, cheap, Need(Bound(up, gap.rule, dear.sku), LOWER)
        ):
            self.forcing.add(gap)

    def _force(self, gap: Gap, end: End, need: Need) -> bool:
        """Only if that mends the gap and costs no other: a leap that trades one broken gap for another helps nobody."""
        key, before = self._keys[end.row], self._terms[end.row]
        unforced = self.lines[key]
        sound = [each for each in self._gaps[key] if self._is_safe(each)]
        self._terms[end.row] = before._replace(enforced=(*before.enforced, need))
        self.lines[key] = self._lines(key)
        if self._kept_by_least_moves(gap) and all(map(self._is_safe, sound)):
            return True
        self._terms[end.row], self.lines[key] = before, unforced
        return False

    def _is_safe(self, gap: Gap) -> bool:
        if gap in self.forcing:
            return self._kept_by_least_moves(gap)
        return self._can_keep(gap if gap in self._to_mend else gap.widened_to())

    def _kept_by_least_moves(self, gap: Gap) -> bool:
        return gap.holds(self._least_move(gap.dear), self._least_move(gap.cheap))

    def _can_keep(self, gap: Gap) -> bool:
        """Whether the two products have prices that keep the gap, among those that their lines allow."""
        return gap.holds(self._moves(gap.dear)[0], self._moves(gap.cheap)[1])

    def _lines(self, key: _Key) -> list[Line]:
        rows = tuple(self._rows[key])
        lines = family_lines(rows, tuple([self._terms[row] for row in rows]), self._currency)
        return lines if isinstance(key, int) else list(map(_less_first_prices, lines))

    def _line(self, end: End) -> Line:
        return next(line for line in self.lines[self._keys[end.row]] if end.row in line.rows)

    def _least_move(self, end: End) -> int:
        line = self._line(end)
        return line.price + line.least_move - self._terms[end.row].price if line.forced else 0

    def _moves(self, end: End) -> tuple[int, int]:
        """The lowest and the highest."""
        line = self._line(end)
        today = self._terms[end.row].price
        prices = line.choices if line.forced else line.choices | only(today)
        return prices.lowest - today, prices.highest - today
