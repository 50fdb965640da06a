"""Size, tier and explicit gaps."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from functools import cache
from itertools import permutations
from typing import NamedTuple

import numpy as np

from priceopt.demand import Demand
from priceopt.measures import pack_amount
from priceopt.rules.verification.lines import Line, Mend, forced_changes
from priceopt.rules.verification.products import Product, Range, exact
from priceopt.shelf import ShelfState

_NO_UNITS = 1e-6
"""Expected units up to this are zero but for rounding."""


class Gap(NamedTuple):
    """Requires `capped` to cost at most `top / bottom` times as much as `other`."""

    rule: str
    capped: Product
    other: Product
    top: int
    bottom: int

    @property
    def deposits(self) -> tuple[int, int]:
        return (0, 0) if self.rule == "gaps" else (self.capped.deposit, self.other.deposit)

    @property
    def within_a_family(self) -> bool:
        return bool(self.capped.row["family"]) and self.capped.row["family"] == self.other.row["family"]

    def kept_at(self, price: int, other_price: int) -> bool:
        deposit, other_deposit = self.deposits
        return (price - deposit) * self.bottom <= (other_price - other_deposit) * self.top

    def wider_at(self, prices: tuple[int, int], than: tuple[int, int]) -> bool:
        deposit, other = self.deposits
        return (prices[0] - deposit) * (than[1] - other) > (than[0] - deposit) * (prices[1] - other)

    def worsened_at(self, price: int, other_price: int) -> bool:
        today = (self.capped.old, self.other.old)
        return not self.kept_at(price, other_price) and self.wider_at((price, other_price), today)

    @property
    def must_be_mended(self) -> bool:
        enforced = self.capped.rules.get("enforce_gaps") or self.other.rules.get("enforce_gaps")
        return bool(enforced) and not self.kept_at(self.capped.old, self.other.old)

    def partner(self, product: Product) -> Product:
        return self.other if product is self.capped else self.capped

    def mend(self, product: Product, against: int) -> Mend:
        """The prices at which one of the two products keeps the gap, if its partner costs `against`."""
        deposit, other_deposit = self.deposits
        if product is self.capped:
            return Mend(self.rule, product, Range(high=deposit + (against - other_deposit) * self.top // self.bottom))
        return Mend(self.rule, product, Range(other_deposit - (deposit - against) * self.bottom // self.top))


class Gaps:
    """The gaps that limit something. Tells each line which of them may have forced it."""

    def __init__(self, state: ShelfState, lines: Mapping[Product, Line]) -> None:
        self._lines = lines
        self._scale = state.settings.money.scale
        sold = [product for product in lines if not product.ended]
        found = (*_explicit_gaps(state, sold), *_size_gaps(sold), *_tier_gaps(state, sold))
        self._gaps = [gap for gap in found if not gap.within_a_family]
        self._of: dict[Line, list[Gap]] = defaultdict(list)
        for gap in self._gaps:
            self._of[lines[gap.capped]].append(gap)
            self._of[lines[gap.other]].append(gap)
        self.to_mend = [gap for gap in self._gaps if gap.must_be_mended]
        for line in {lines[product] for gap in self.to_mend for product in (gap.capped, gap.other)}:
            if line.tags or line.may_yield_to_a_gap:
                line.explain_by(self._mends(line, depth=0))
                if line.breaches or line.may_yield_to_a_gap:
                    line.explain_by(self._mends(line, depth=2))

    def _mends(self, line: Line, depth: int) -> set[Mend]:
        """What enforced gaps may have asked of a line, against a partner that `depth` other gaps may have forced."""
        mends = set()
        for gap in self._of[line]:
            if gap.must_be_mended:
                product = gap.capped if gap.capped in line.members else gap.other
                partner = gap.partner(product)
                theirs = self._lines[partner]
                changes = list(theirs.forced)
                for mend in self._mends(theirs, depth - 1) if depth else ():
                    changes += forced_changes(theirs.members, [mend])
                prices = {partner.old, partner.new, *(each.smallest for each in changes if partner in each.members)}
                mends |= {gap.mend(product, price) for price in prices}
        return mends

    def of(self, product: Product) -> list[Gap]:
        return [gap for gap in self._of[self._lines[product]] if product in (gap.capped, gap.other)]

    @property
    def press(self) -> bool:
        """Whether a gap may have asked for changes that nobody would choose."""
        forced = (line for line in self._of if line.served)
        return bool(self.to_mend) or any(self._of[line] for line in forced)

    def ask_for_rise(self, line: Line) -> bool:
        """Whether some gap would be broken had the line stayed at its current price."""
        return any(
            gap.other in line.members and not gap.kept_at(gap.capped.new, gap.other.old) for gap in self._of[line]
        )

    def widened(self) -> Iterator[str]:
        for gap in self._gaps:
            new = (gap.capped.new, gap.other.new)
            if gap.worsened_at(*new):
                capped, other = (self._lines[each].unchosen(each) for each in (gap.capped, gap.other))
                if gap.wider_at(new, (capped.high, other.low)):
                    yield f"{gap.capped.sku}: its price against that of {gap.other.sku} breaks {gap.rule}"

    def unmended(self, spare_tags: int, guarded: set[int], demand: Demand | None) -> Iterator[str]:
        """Enforced gaps that stay broken, where nothing that ranks higher can be the cause.

        `guarded` are the rows under a guard that outranks a gap.
        """
        for gap in self.to_mend:
            pair = {self._lines[gap.capped], self._lines[gap.other]}
            if (
                not gap.kept_at(gap.capped.new, gap.other.new)
                and spare_tags >= sum(len(line.members) - line.tags for line in pair)
                and not any(line.forced for line in pair)
                and guarded.isdisjoint(member.index for member in self._lines[gap.other].members)
                and all({self._lines[g.capped], self._lines[g.other]} == pair for line in pair for g in self._of[line])
                and self._can_be_forced(gap)
                and not self._demand_may_prevent(gap, demand)
            ):
                yield f"{gap.capped.sku}: its gap to {gap.other.sku} stays broken, though enforce_gaps can mend it"

    def _can_be_forced(self, gap: Gap) -> bool:
        for product in (gap.capped, gap.other):
            line = self._lines[product]
            for forced in forced_changes(line.members, [gap.mend(product, gap.partner(product).old)]):
                prices = dict.fromkeys(forced.members, forced.smallest)
                return all(
                    each.kept_at(prices.get(each.capped, each.capped.old), prices.get(each.other, each.other.old))
                    for each in self._of[line]
                )
        return False

    def _demand_may_prevent(self, gap: Gap, demand: Demand | None) -> bool:
        """Whether the gap may have been left to the optimiser, and the demand model may have barred its mending."""
        capped, other = self._lines[gap.capped], self._lines[gap.other]
        choices = {line: line.choices(demand.held if demand else None) for line in (capped, other)}
        if not gap.kept_at(choices[capped].low, choices[other].high):
            return False
        if demand is None:
            return True
        losses = np.zeros(len(demand.units))
        for line, prices in choices.items():
            rows = [member.index for member in line.members]
            slopes = demand.slopes[:, rows].sum(axis=1) / self._scale
            if (
                prices.low < prices.high
                and sum(slopes[it.index] / (1 + it.row["vat_rate"]) for it in line.members) <= 0
            ):
                return True  # Its sales do not fall as its price rises, so it is held.
            losses += np.max([slopes * (price - line.members[0].new) for price in prices], axis=0)
        # Every product has been read, since a gap is enforced.
        return any(losses[it.index] > 0 and it.row["units_after"] <= losses[it.index] + _NO_UNITS for it in self._lines)


def _explicit_gaps(state: ShelfState, products: Sequence[Product]) -> Iterator[Gap]:
    by_sku = {product.sku: product for product in products}
    for row in state.gaps.to_pylist():
        product, other = by_sku.get(row["sku"]), by_sku.get(row["other_sku"])
        if not product or not other:
            continue
        if row["max_ratio"]:
            yield Gap("gaps", product, other, *exact(row["max_ratio"]).as_integer_ratio())
        if row["min_ratio"]:
            bottom, top = exact(row["min_ratio"]).as_integer_ratio()
            yield Gap("gaps", other, product, top, bottom)


def _packs(products: Sequence[Product], column: str) -> Iterator[list[tuple[Product, str | None, int, int]]]:
    """The groups of a column. Each product comes with the kind of its size, and the size as a ratio."""
    groups, amount = defaultdict(list), cache(pack_amount)
    for product in products:
        if (row := product.row)[column] and product.old > product.deposit:
            kind, size = amount(row["size"], row["unit"], row["drained_size"], row["sold_by"]) or (None, Fraction(1))
            groups[row[column]].append((product, kind, *size.as_integer_ratio()))
    return iter(groups.values())


def _size_gaps(products: Sequence[Product]) -> Iterator[Gap]:
    for group in _packs(products, "size_group"):
        for (small, kind, size, per), (large, large_kind, large_size, large_per) in permutations(group, 2):
            if kind and kind == large_kind and size * large_per < large_size * per:
                off, whole = large.rules["min_size_discount"].as_integer_ratio()
                yield Gap("size_group", small, large, 1, 1)
                yield Gap("size_group", large, small, (whole - off) * large_size * per, whole * size * large_per)


def _tier_gaps(state: ShelfState, products: Sequence[Product]) -> Iterator[Gap]:
    for group in _packs(products, "tier_group") if state.settings.tier_gaps else ():
        tiers = defaultdict(list)
        for pack in group:
            tiers[(pack[0].row["tier"] or "").strip().casefold()].append(pack)
        for entry in state.settings.tier_gaps:
            for lower, kind, size, per in tiers[entry.lower.strip().casefold()]:
                for higher, other_kind, other_size, other_per in tiers[entry.higher.strip().casefold()]:
                    top, bottom = (size * other_per, other_size * per) if kind and kind == other_kind else (1, 1)
                    off, whole = entry.at_least.share.as_integer_ratio()
                    yield Gap("tier_gaps", lower, higher, top * (whole - off), bottom * whole)
                    if entry.at_most is not None:
                        off, whole = entry.at_most.share.as_integer_ratio()
                        yield Gap("tier_gaps", higher, lower, bottom * whole, top * (whole - off))
