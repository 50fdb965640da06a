"""Checks of a lived week against the yearly limits, the gaps and the promotions, sharing no code with the rules."""

import csv
import io
from collections import Counter, defaultdict
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from priceopt.sample import TrueDemand
from priceopt.storage import Root
from priceopt.weeks import Week

PRODUCT_LIMIT = 0.25
"""The default of max_increase_per_year and max_decrease_per_year."""
NOTICE_DAYS = 30
MIN_CHANGE = 0.03
"""With endings in 9, what sets the smallest forced move under the demo's rules."""
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Limits:
    """What the benchmark's settings ask for, as shares."""

    min_margin: float = 0.0
    index: float | None = None
    key_item_index: float | None = None
    own_label_discount: float | None = None


class Audit:
    """One region through a year at most, so that its first week stays the reference."""

    def __init__(self, root: Root, limits: Limits, first: TrueDemand, first_units: np.ndarray) -> None:
        self.limits, self.first, self.units = limits, first, first_units
        self.cost_when_set = first.unit_cost
        products = _rows(root, "inputs/products.csv")
        self.key_items = np.array([row["key_item"] == "true" for row in products])
        self.gaps = [*_size_gaps(products), *_tier_gaps(products, limits.own_label_discount)]
        place = {row["sku"]: index for index, row in enumerate(products)}
        self.promotions = [
            (place[row["sku"]], Week.parse(row["from_week"]), Week.parse(row["to_week"]))
            for row in _rows(root, "inputs/promotions.csv")
        ]

    def faults(self, week: Week, truth: TrueDemand, new: np.ndarray) -> Counter[str]:
        """`truth` has the prices before the week's changes. Only a margin or a move in cost may force one."""
        old, reference = truth.prices, self.reference(truth)
        floor = truth.unit_cost * (1 + truth.vat_rate) / (1 - self.limits.min_margin)
        forced = old < floor - _ROUNDING
        cost_move = truth.unit_cost / self.cost_when_set - 1
        passed_on = (np.abs(cost_move) >= MIN_CHANGE - _ROUNDING) & ((new - old) * cost_move > 0)
        self.cost_when_set = np.where(new != old, truth.unit_cost, self.cost_when_set)
        floor = np.where(passed_on & (new > old), np.maximum(floor, old * (1 + cost_move / 2)), floor)
        forced |= passed_on
        chosen = (new != old) & ~forced
        highest = np.maximum(reference * (1 + PRODUCT_LIMIT), old) + _ROUNDING
        lowest = np.minimum(reference * (1 - PRODUCT_LIMIT), old) - _ROUNDING
        found = Counter({"product limit": int((chosen & ((new > highest) | (new < lowest))).sum())})

        next_nine = np.ceil(10 * np.maximum(floor, old * (1 + MIN_CHANGE)) + 0.1 - _ROUNDING) / 10 - 0.01
        least = np.where(forced & (new > old), next_nine, old)
        for cap, members in ((self.limits.index, True), (self.limits.key_item_index, self.key_items)):
            if cap is not None:
                basket = self.units * members
                allowed = max((1 + cap) * basket @ reference, basket @ least)
                found["index cap"] += int(basket @ new > allowed * (1 + _ROUNDING))
        for product, other, most in self.gaps:
            if new[product] / new[other] > max(most, old[product] / old[other]) + _ROUNDING:
                found["gap, by a forced change" if forced[product] or forced[other] else "gap"] += 1
        for product, first, last in self.promotions:
            soon = 0 < (first.monday - week.monday).days <= NOTICE_DAYS and new[product] > old[product]
            found["promotion"] += int(chosen[product] and (first <= week <= last or soon))
        return +found

    def reference(self, truth: TrueDemand) -> np.ndarray:
        return self.first.prices * truth.unit_cost / self.first.unit_cost


def _rows(root: Root, path: str) -> list[dict[str, str]]:
    return list(csv.DictReader(io.StringIO(root.read(path).decode())))


def _pairs(products: list[dict[str, str]], column: str) -> list[tuple[int, int]]:
    groups = defaultdict(list)
    for index, row in enumerate(products):
        groups[row[column]].append(index)
    return [pair for name, members in groups.items() if name for pair in permutations(members, 2)]


def _size_gaps(products: list[dict[str, str]]) -> list[tuple[int, int, float]]:
    """Each is a product, another, and the most that the first may cost over the second."""
    size = [float(row["size"]) for row in products]
    return [(i, j, max(size[i] / size[j], 1)) for i, j in _pairs(products, "size_group") if size[i] != size[j]]


def _tier_gaps(products: list[dict[str, str]], discount: float | None) -> list[tuple[int, int, float]]:
    return [
        (i, j, (1 - discount) * float(products[i]["size"]) / float(products[j]["size"]))
        for i, j in (_pairs(products, "tier_group") if discount is not None else ())
        if (products[i]["tier"], products[j]["tier"]) == ("own", "brand")
    ]
