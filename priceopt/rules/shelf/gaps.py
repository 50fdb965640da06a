"""Gaps: limits on one price against another, from `inputs/gaps`, size groups and tier groups."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from itertools import combinations, product
from typing import NamedTuple

from priceopt.measures import pack_amount
from priceopt.rules.shelf.catalogue import ranking
from priceopt.rules.shelf.price_sets import as_written
from priceopt.rules.shelf.terms import shelf_rules
from priceopt.rules.shelf.wording import product_name
from priceopt.settings.rules import ProductRules
from priceopt.shelf import ShelfState, has_ended


class End(NamedTuple):
    """A product at one end of a gap."""

    row: int
    sku: str
    price: int
    """Today's, less the deposit that the gap leaves out."""
    deposit: int = 0
    description: str | None = None

    def __str__(self) -> str:
        return product_name(self.sku, self.description)


class Gap(NamedTuple):
    """`dear.price <= ratio * cheap.price`, at the new prices."""

    rule: str
    dear: End
    """The product whose rise strains the gap."""
    cheap: End
    ratio: Fraction
    fault: str
    """What is wrong when the gap is broken, as the words between the two SKUs."""

    def holds(self, dear_move: int = 0, cheap_move: int = 0) -> bool:
        dear, cheap = self.dear.price + dear_move, self.cheap.price + cheap_move
        return dear * self.ratio.denominator <= cheap * self.ratio.numerator

    def widened_to(self, dear_move: int = 0, cheap_move: int = 0) -> "Gap":
        """The gap, loosened just enough to hold after these moves."""
        if self.holds(dear_move, cheap_move):
            return self
        return self._replace(ratio=Fraction(self.dear.price + dear_move, max(self.cheap.price + cheap_move, 1)))

    def __str__(self) -> str:
        return f"{self.dear} {self.fault} {self.cheap} ({self.rule})"


class _Pack(NamedTuple):
    end: End
    kind: str | None
    """Of its size, such as weight. None if the size is not known."""
    amount: Fraction


def shelf_gaps(state: ShelfState, rules: Sequence[ProductRules]) -> list[Gap]:
    """Every gap between two products of the shelf, in their order of rank."""
    tiered = _groups(state, "tier_group") if state.settings.tier_gaps else []
    gaps = [*_explicit(state), *_by_size(_groups(state, "size_group"), rules), *_by_tier(state, tiered)]
    if (ended := has_ended(state)).any():
        gaps = [gap for gap in gaps if not (ended[gap.dear.row] or ended[gap.cheap.row])]
    names = ranking(state.settings.rules_for(state.region).priority or ()).names
    return sorted(gaps, key=lambda gap: names.index(gap.rule))


def required_gaps(state: ShelfState) -> Iterator[Gap]:
    """What a price set by hand should keep: each gap no wider than today, or mended where it is enforced."""
    rules = shelf_rules(state)
    for gap in shelf_gaps(state, rules):
        yield gap if rules[gap.dear.row].enforce_gaps or rules[gap.cheap.row].enforce_gaps else gap.widened_to()


def _explicit(state: ShelfState) -> Iterator[Gap]:
    if not len(state.gaps):
        return
    shelf = zip(*(state.shelf[name].to_pylist() for name in ("sku", "price", "description")), strict=True)
    ends = {sku: End(row, sku, price, 0, description) for row, (sku, price, description) in enumerate(shelf)}
    for pair in state.gaps.sort_by([("sku", "ascending"), ("other_sku", "ascending")]).to_pylist():
        if (one := ends.get(pair["sku"])) and (other := ends.get(pair["other_sku"])):
            if most := pair["max_ratio"]:
                yield Gap("gaps", one, other, Fraction(*as_written(most)), f"costs more than {most:g} times")
            if least := pair["min_ratio"]:
                yield Gap("gaps", other, one, 1 / Fraction(*as_written(least)), f"costs more than 1/{least:g} times")


def _groups(state: ShelfState, column: str) -> list[list[_Pack]]:
    shelf, groups = state.shelf, defaultdict[str, list[_Pack]](list)
    if shelf[column].null_count == len(shelf):
        return []
    names = (column, "sku", "description", "price", "deposit_in_price", "size", "unit", "drained_size", "sold_by")
    for row, (group, sku, description, price, deposit, *size) in enumerate(
        zip(*(shelf[n].to_pylist() for n in names), strict=True)
    ):
        if group and price > (deposit := deposit or 0):
            kind, amount = pack_amount(*size) or (None, Fraction(1))
            groups[group].append(_Pack(End(row, sku, price - deposit, deposit, description), kind, amount))
    return [groups[name] for name in sorted(groups)]


def _by_size(groups: Iterable[list[_Pack]], rules: Sequence[ProductRules]) -> Iterator[Gap]:
    """All pairs and not only neighbours: beside a gap that is broken today, the others do not imply each other."""
    for group in groups:
        for small, large in combinations(sorted(group, key=lambda pack: pack.amount), 2):
            if small.kind and small.kind == large.kind and small.amount != large.amount:
                ratio, fault = large.amount / small.amount, "costs more per unit than the smaller"
                if (discount := rules[large.end.row].min_size_discount) and discount.share:
                    ratio *= 1 - Fraction(discount.share)
                    fault = f"is not {discount} cheaper per unit than the smaller"
                yield Gap("size_group", large.end, small.end, ratio, fault)
                yield Gap("size_group", small.end, large.end, Fraction(1), "costs more than the larger")


def _by_tier(state: ShelfState, groups: Sequence[list[_Pack]]) -> Iterator[Gap]:
    tiers = [tier and tier.strip().casefold() for tier in state.shelf["tier"].to_pylist()] if groups else []
    for setting, group in product(state.settings.tier_gaps, groups):
        lower, higher = (
            [pack for pack in group if tiers[pack.end.row] == tier.strip().casefold()]
            for tier in (setting.lower, setting.higher)
        )
        for low, high in product(lower, higher):
            per_unit = low.kind is not None and low.kind == high.kind
            sizes, cheaper = (low.amount / high.amount, "cheaper per unit") if per_unit else (Fraction(1), "cheaper")
            most = sizes * (1 - Fraction(setting.at_least.share))
            yield Gap("tier_gaps", low.end, high.end, most, f"is not {setting.at_least} {cheaper} than")
            if setting.at_most:
                least = sizes * (1 - Fraction(setting.at_most.share))
                yield Gap("tier_gaps", high.end, low.end, 1 / least, f"is undercut by more than {setting.at_most} by")
