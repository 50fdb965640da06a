"""A region's shelf under its rules: each line's choices, and the gaps between them."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from priceopt.money import Currency
from priceopt.rules.shelf.families import family_lines
from priceopt.rules.shelf.gaps import End, Gap, shelf_gaps
from priceopt.rules.shelf.lines import Line
from priceopt.rules.shelf.price_sets import only, rounded_down, rounded_up
from priceopt.rules.shelf.terms import Bound, DemandLimits, Terms, shelf_rules, shelf_terms
from priceopt.shelf import ShelfState

_Lines = dict[str | int, list[Line]]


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


def apply_rules(state: ShelfState, limits: DemandLimits | None = None, without: Collection[str] = ()) -> RuledShelf:
    """Without `limits`, demand is taken to allow everything. The rules named in `without` are left out."""
    rules = shelf_rules(state)
    keys = [family or row for row, family in enumerate(state.shelf["family"].to_pylist())]
    families = _Families(keys, shelf_terms(state, limits, without), state.settings.money)

    gaps = [gap for gap in shelf_gaps(state, rules) if gap.rule not in without]
    broken = [gap for gap in gaps if not gap.holds()]
    limiting, mendable = ([gap for gap in each if keys[gap.dear.row] != keys[gap.cheap.row]] for each in (gaps, broken))
    enforced = [gap for gap in mendable if rules[gap.dear.row].enforce_gaps or rules[gap.cheap.row].enforce_gaps]
    for gap in enforced:
        families.enforce(gap)
    lines = tuple(line for each in families.lines.values() for line in each)
    return RuledShelf(lines, tuple(limiting), tuple(broken), tuple(enforced))


class _Families:
    """The lines of each family, or of each product that has none."""

    def __init__(self, keys: Sequence[str | int], terms: list[Terms], currency: Currency) -> None:
        self._keys, self._terms, self._currency = keys, terms, currency
        self._rows = defaultdict[str | int, list[int]](list)
        for row, key in enumerate(keys):
            self._rows[key].append(row)
        self.lines = {key: self._lines(key) for key in self._rows}
        self._unenforced = dict(self.lines)
        self._mendable = defaultdict[str | int, list[Gap]](list)

    def enforce(self, gap: Gap) -> None:
        """Give the gap's products prices that mend it, unless that undoes a gap that was enforced before.

        A gap that only the mending of another has put out of reach forces nothing: a move against today's price of the
        other product would leave it broken.
        """
        if self._can_mend(gap, self.lines) or (not self._can_mend(gap, self._unenforced) and self._force(gap)):
            for end in (gap.dear, gap.cheap):
                self._mendable[self._keys[end.row]].append(gap)

    def _can_mend(self, gap: Gap, lines: _Lines) -> bool:
        """Whether the two products have prices that keep the gap, among those that these lines allow."""
        return gap.holds(self._move_range(gap.dear, lines)[0], self._move_range(gap.cheap, lines)[1])

    def _force(self, gap: Gap) -> bool:
        """Force the dear product down if it can be, and else the cheap one up."""
        dear, cheap, (numerator, denominator) = gap.dear, gap.cheap, gap.ratio.as_integer_ratio()
        down = Bound(rounded_down(cheap.price, (numerator, denominator)) + dear.deposit, gap.rule, cheap.sku)
        up = Bound(rounded_up(dear.price, (denominator, numerator)) + cheap.deposit, gap.rule, dear.sku)
        for end, bound in ((dear, down), (cheap, up)):
            key, before = self._keys[end.row], self._terms[end.row]
            self._terms[end.row] = before._replace(enforced=(*before.enforced, bound))
            lines, unforced = self._lines(key), self.lines[key]
            self.lines[key] = lines
            lowest, highest = self._move_range(end, self.lines)
            mended = gap.holds(highest, 0) if end is dear else gap.holds(0, lowest)
            if mended and all(self._can_mend(earlier, self.lines) for earlier in self._mendable[key]):
                return True
            self._terms[end.row], self.lines[key] = before, unforced
        return False

    def _lines(self, key: str | int) -> list[Line]:
        rows = tuple(self._rows[key])
        return family_lines(rows, tuple([self._terms[row] for row in rows]), self._currency)

    def _move_range(self, end: End, lines: _Lines) -> tuple[int, int]:
        line = next(line for line in lines[self._keys[end.row]] if end.row in line.rows)
        today = self._terms[end.row].price
        prices = line.choices if line.forced else line.choices | only(today)
        return prices.lowest - today, prices.highest - today
