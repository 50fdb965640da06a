"""The basket guards. Each is read as a cap on a weighted sum: of the prices, or of the units that are lost."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from priceopt.rules.verification.gaps import Gaps
from priceopt.rules.verification.lines import Line
from priceopt.rules.verification.products import Product, settings_for
from priceopt.settings.values import Section
from priceopt.shelf import ShelfState

_GUARDS = ("max_index_rise", "max_index_rise_per_year", "max_competitor_index", "max_units_drop", "min_average_margin")
_ROUNDING = 1e-9
"""Expected units are floats, so what is weighted by them is compared to this share. Prices are compared exactly."""

_REGION = "the region"


@dataclass(frozen=True)
class Guard:
    """Requires the weighted sum of the prices, over `base`, to be at most `cap`."""

    rule: str
    scope: str
    weights: Mapping[Product, float]
    base: float
    cap: float
    pressing: bool = True
    counted_at: Mapping[Product, float] = field(default_factory=dict)
    """The products that count at another price than their own."""

    def excess(self, price: Callable[[Product], float]) -> float:
        terms = [weight * (self.counted_at.get(each) or price(each)) for each, weight in self.weights.items()]
        return math.fsum(terms) / self.base - self.cap

    def unchosen_excess(self, lines: Mapping[Product, Line]) -> float:
        """At worst, if only the smallest forced moves were made."""
        return self.excess(lambda product: lines[product].unchosen(product)[self.weights[product] > 0])


def basket_guards(state: ShelfState, lines: Mapping[Product, Line]) -> Iterator[Guard]:
    for scope, products, caps, rules in _scopes(state, [product for product in lines if not product.ended]):
        units = {product: product.row["units_before"] for product in products} if caps else {}
        for rule, cap in caps.items():
            if rule == "max_index_rise_per_year":
                guards = list(_yearly_guards(scope, units, cap, lines))
            elif rule == "max_competitor_index":
                weights = {each: sold for each, sold in units.items() if each.row["competitor_price"] is not None}
                base = math.fsum(sold * each.row["competitor_price"] for each, sold in weights.items())
                guards = [Guard(rule, scope, weights, base, cap, bool(rules.get("enforce_competitor")))]
            elif rule == "max_units_drop":
                guards = [Guard(rule, scope, dict.fromkeys(units, -1.0), math.fsum(units.values()), cap - 1)]
            elif rule == "min_average_margin":
                guards = list(_margin_guard(scope, units, cap, state.settings.money.scale))
            else:
                weights = {each: sold for each, sold in units.items() if not each.first}
                base = math.fsum(sold * each.old for each, sold in weights.items())
                guards = [Guard(rule, scope, weights, base, 1 + cap)]
            yield from (guard for guard in guards if guard.base > 0)


def _scopes(
    state: ShelfState, products: list[Product]
) -> Iterator[tuple[str, list[Product], dict[str, float], dict[str, Any]]]:
    """The region and each group: its name, its products, its guards and the rules of its table."""
    settings, region = state.settings, settings_for(state)
    yield _REGION, products, {rule: float(region[rule]) for rule in _GUARDS if rule in region}, region
    kinds: dict[str, Mapping[Any, Section]] = {
        "key_item": {True: settings.key_items},
        "category": settings.categories,
        "supplier": settings.suppliers,
        "brand": settings.brands,
    }
    for column, tables in kinds.items():
        groups = defaultdict(list)
        for product in products if tables or column == "category" else ():
            groups[product.row[column]].append(product)
        for name in filter(None, groups):
            table = tables.get(name)
            caps = {rule: float(cap.share) for rule in _GUARDS if (cap := getattr(table, rule, None))}
            if column == "category" and "max_index_rise" not in caps and "max_category_index_rise" in region:
                caps["max_category_index_rise"] = float(region["max_category_index_rise"])
            if caps:
                scope = "the key items" if column == "key_item" else f"the {column} {name}"
                yield scope, groups[name], caps, settings_for(state, table)


def _yearly_guards(
    scope: str, units: Mapping[Product, float], cap: float, lines: Mapping[Product, Line]
) -> Iterator[Guard]:
    """One for each weighting. A product that cannot move keeps the room that its cost has made."""
    units = {each: sold for each, sold in units.items() if not each.first or each.row["reference_price"]}
    references = {each: each.row["reference_price"] or each.old for each in units}
    kept = {
        each: min(float(each.cost_plus), reference)
        for each, reference in references.items()
        if reference > each.old == each.new
        and (each.row["outcome"] == "held" or any(member.holds() for member in lines[each].members))
        and each.cost_plus > each.old
    }
    then = {each: sold if (was := each.row["reference_units"]) is None else was for each, sold in units.items()}
    for weights in (units,) if then == units else (then, units):
        base = math.fsum(sold * references[each] for each, sold in weights.items())
        yield Guard("max_index_rise_per_year", scope, weights, base, 1 + cap, pressing=False, counted_at=kept)


def _margin_guard(scope: str, units: Mapping[Product, float], least: float, scale: int) -> Iterator[Guard]:
    """At current units the costs are fixed, so a floor under the margin is a floor under the net revenue."""
    weights = {each: -sold / (1 + each.row["vat_rate"]) for each, sold in units.items() if each.profit_counts}
    costs = math.fsum(units[each] * each.row["unit_cost"] for each in weights) * scale
    deposits = math.fsum(weight * each.deposit for each, weight in weights.items())
    if base := -math.fsum(weight * each.old for each, weight in weights.items()):
        yield Guard("min_average_margin", scope, weights, base, (deposits - costs / (1 - least)) / base)


def guard_faults(guards: Sequence[Guard], lines: Mapping[Product, Line], gaps: Gaps) -> Iterator[str]:
    for guard in guards:
        of_units = guard.rule == "max_units_drop"
        excess = guard.excess(lambda each: each.row["units_after"]) if of_units else guard.excess(lambda each: each.new)
        if excess <= _ROUNDING:
            continue
        excused = _presses(guard, lines) if of_units else excess <= guard.unchosen_excess(lines) + _ROUNDING
        if guard.pressing:
            others = (other for other in guards if other.pressing and other is not guard)
            excused = excused or gaps.press or any(_presses(other, lines) for other in others)
            excused = excused and not any(_rises_freely(line, gaps) for line in _barred_from_rising(guard, lines))
        if not excused:
            yield f"{guard.scope} misses {guard.rule} by {excess:.4%}"


def _presses(guard: Guard, lines: Mapping[Product, Line]) -> bool:
    """Whether the smallest forced moves alone may miss the guard. Any of them may cost a group units."""
    if guard.rule == "max_units_drop":
        return guard.cap < -1 or any(line.served for line in lines.values())
    return guard.unchosen_excess(lines) > 0


def _barred_from_rising(missed: Guard, lines: Mapping[Product, Line]) -> set[Line]:
    if missed.rule == "min_average_margin":
        return set()
    if missed.scope == _REGION and missed.rule != "max_competitor_index":
        return set(lines.values())
    if missed.rule != "max_units_drop":
        return {lines[product] for product, weight in missed.weights.items() if weight}
    # Without the demand model, a rise is known to cost the group units only if it lost more than all the others won.
    gains = {each: each.row["units_after"] - each.row["units_before"] for each in missed.weights}
    won = math.fsum(gain for gain in gains.values() if gain > 0)
    return {lines[each] for each, gain in gains.items() if -gain > won and len(lines[each].members) == 1}


def _rises_freely(line: Line, gaps: Gaps) -> bool:
    return line.members[0].new > line.members[0].old and not line.served and not gaps.ask_for_rise(line)
