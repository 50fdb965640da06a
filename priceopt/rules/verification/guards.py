"""The basket guards."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from priceopt.rules.verification.gaps import Gaps
from priceopt.rules.verification.lines import Line
from priceopt.rules.verification.products import Product, settings_for
from priceopt.settings.rules import BasketGuards
from priceopt.settings.values import Percent
from priceopt.shelf import ShelfState

_ROUNDING = 1e-9
"""Expected units are floats, so what is weighted by them is compared to this share. Prices are compared exactly."""


@dataclass(frozen=True)
class IndexGuard:
    rule: str
    scope: str
    cap: float
    """1 is level with the base prices."""
    pressing: bool
    weights: Mapping[Product, float]
    base: float

    def index(self, price: Callable[[Product], int]) -> float:
        return math.fsum([weight * price(product) for product, weight in self.weights.items()]) / self.base


def index_guards(state: ShelfState, products: Sequence[Product]) -> Iterator[IndexGuard]:
    settings, categories = state.settings, defaultdict(list)
    region = settings_for(state)
    for product in products:
        categories[product.row["category"]].append(product)

    def caps(table: BasketGuards | None) -> dict[str, float]:
        given: dict[str, Percent | None] = {
            rule: getattr(table, rule, None)
            for rule in ("max_index_rise", "max_index_rise_per_year", "max_competitor_index")
        }
        return {rule: float(cap.share) for rule, cap in given.items() if isinstance(cap, Percent)}

    own: dict[str, float] = {
        rule: float(region[rule])
        for rule in ("max_index_rise", "max_index_rise_per_year", "max_competitor_index")
        if rule in region
    }
    key_items = [product for product in products if product.row["key_item"]]
    scopes = [
        ("the region", products, own, region),
        ("the key items", key_items, caps(settings.key_items), region),
    ]
    for name in filter(None, categories):
        given = caps(settings.categories.get(name))
        if "max_index_rise" not in given and "max_category_index_rise" in region:
            given["max_category_index_rise"] = float(region["max_category_index_rise"])
        scopes.append((f"the category {name}", categories[name], given, settings_for(state, name)))
    for scope, members, given, rules in scopes:
        for rule, cap in given.items():
            terms = {product: term for product in members if (term := _weight_and_base(rule, product))}
            if (base := math.fsum(weight * price for weight, price in terms.values())) > 0:
                weights = {product: weight for product, (weight, _) in terms.items()}
                if rule == "max_competitor_index":
                    yield IndexGuard(rule, scope, cap, bool(rules.get("enforce_competitor")), weights, base)
                else:
                    yield IndexGuard(rule, scope, 1 + cap, rule != "max_index_rise_per_year", weights, base)


def _weight_and_base(rule: str, product: Product) -> tuple[float, float] | None:
    row = product.row
    if rule == "max_competitor_index":
        return None if row["competitor_price"] is None else (row["units"], row["competitor_price"])
    if product.first and (rule != "max_index_rise_per_year" or row["reference_price"] is None):
        return None
    if rule == "max_index_rise_per_year":
        units, price = row["reference_units"], row["reference_price"]
        return row["units"] if units is None else units, product.old if price is None else price
    return row["units"], product.old


def index_faults(guards: Sequence[IndexGuard], lines: Mapping[Product, Line], gaps: Gaps) -> Iterator[str]:
    for guard in guards:
        if (index := guard.index(lambda product: product.new)) <= guard.cap + _ROUNDING:
            continue
        if guard.pressing:
            excused = not any(_rises_freely(product, lines[product], gaps) for product in guard.weights)
        else:
            excused = index <= guard.index(lambda product: lines[product].unchosen(product).high) + _ROUNDING
        if not excused:
            yield f"the price index of {guard.scope} is {index:.4%}, but {guard.rule} allows {guard.cap:.4%}"


def units_faults(state: ShelfState, units_after: float, lines: Mapping[Product, Line], gaps: Gaps) -> Iterator[str]:
    rules, before = settings_for(state), math.fsum(product.row["units"] for product in lines)
    if "max_units_drop" not in rules or not before > 0:
        return
    if (drop := 1 - units_after / before) > (cap := float(rules["max_units_drop"])) + _ROUNDING:
        pressed = cap < 0 or rules.get("max_index_rise", 0) < 0 or any(line.served for line in lines.values())
        if not (pressed or gaps.to_mend) or any(_rises_freely(each, line, gaps) for each, line in lines.items()):
            yield f"total units drop by {drop:.4%}, but max_units_drop allows {cap:.4%}"


def _rises_freely(product: Product, line: Line, gaps: Gaps) -> bool:
    return product.new > product.old and not line.served and not gaps.ask_for_rise(line)
