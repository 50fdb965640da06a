"""Small regions with a random mix of every rule. Prices are a few cents, so that every plan can be tried."""

import math
import random
from datetime import timedelta
from string import ascii_uppercase
from typing import NamedTuple

from tests.rules.enumeration_of_prices import MONDAY, RANKED
from tests.rules.shop import product

BANDS = {"0.2": ["1", "4", "8"], "0.305": ["5", "9"]}
PRODUCT_RULES = {
    "min_change": [0, 0.02, 0.025, 0.06, "5%", "10%"],
    "max_increase": ["0%", "10%", "12.5%", "25%", "30%"],
    "max_decrease": ["0%", "10%", "20%", "20%"],
    "max_increase_per_year": ["0%", "10%", "60%"],
    "max_decrease_per_year": ["0%", "10%", "60%"],
    "max_forced_change": ["5%", "20%", "100%"],
    "min_margin": ["-10%", "10%", "25%"],
    "max_margin": ["20%", "50%", "60%", "75%"],
    "min_pass_through": ["0%", "30%", "50%", "100%"],
    "endings": [[], ["9"], ["0", "5"], ["1", "3", "5", "7", "9"], ["3", "6", "9", "29"], ["49", "99"], BANDS],
    "cooldown_weeks": [0, 1, 3],
    "promotion_notice_days": [0, 7, 40],
    "max_above_competitor": ["-2%", "0%", "10%"],
    "max_below_competitor": ["0%", "10%", "10%"],
    "enforce_competitor": [True, True, False],
    "max_region_gap": ["0%", "5%", "10%"],
    "enforce_gaps": [True, True, False],
    "min_size_discount": ["5%", "20%"],
}
RARE_RULES = {"min_price": [0.2, 0.255], "max_price": [0.305, 0.4], "locked": [True, False]}
REGION_RULES = {
    "max_changes": [0, 1, 2, 2, 3, 3, "50%", "70%"],
    "tag_cost": [0.05, 0.5],
    "tag_payback_weeks": [2, 13],
    "revenue_weight": ["30%", "100%"],
}
GUARDS = {
    "max_index_rise": ["-2%", "0%", "1%", "4%"],
    "max_index_rise_per_year": ["-1%", "0%", "3%"],
    "max_competitor_index": ["95%", "100%", "105%"],
    "max_units_drop": ["-3%", "0%", "5%"],
    "min_average_margin": ["20%", "40%", "50%"],
}
REGION_GUARDS = GUARDS | {"max_category_index_rise": ["-1%", "0%", "3%"]}


class Case(NamedTuple):
    """The arguments of `shop.plan`."""

    products: list
    settings: dict
    budget: int | None
    gaps: list


def some(rng, rules, chance):
    return {name: rng.choice(values) for name, values in rules.items() if rng.random() < chance}


def random_priority(rng):
    """Two rules are swapped as often as many are shuffled."""
    return rng.sample(RANKED, 2 if rng.random() < 0.5 else rng.randint(3, len(RANKED)))


def random_settings(rng, strictness, guarded):
    def table(chance):
        return some(rng, PRODUCT_RULES, chance * strictness) | some(rng, RARE_RULES, chance * strictness / 5)

    tiers = {"lower": "own", "higher": "brand"} | some(rng, {"at_least": ["10%"], "at_most": ["10%", "30%"]}, 0.5)
    strategy = some(rng, {"min_pass_through": ["50%", "100%"], "priority": [random_priority(rng)]}, 0.3)
    return {
        "rules": table(0.25) | strategy | some(rng, REGION_RULES, 0.3) | some(rng, REGION_GUARDS, guarded),
        "regions": {
            "North": table(0.08) | some(rng, REGION_RULES, 0.1) | some(rng, REGION_GUARDS, guarded / 4),
            "South": table(0.5) | some(rng, REGION_GUARDS, 0.5),
        },
        "categories": {"Tea": table(0.12) | some(rng, GUARDS, guarded / 2)},
        "suppliers": {"Mill": table(0.08) | some(rng, GUARDS, guarded / 3)},
        "brands": {"Leaf": table(0.08) | some(rng, GUARDS, guarded / 3)},
        "key_items": table(0.08) | some(rng, GUARDS, guarded / 2),
        "skus": {"B": table(0.15)},
        "tier_gaps": [tiers],
    }


def random_product(rng, sku, family_prices, strictness):
    family = rng.choice([None] * 5 + ["x", "x", "y"])
    price = family_prices[family] if family and rng.random() > 0.25 * strictness else rng.randint(16, 44)
    vat, units = rng.choice([0.0, 0.0, 0.07, 0.2]), rng.uniform(5, 200)
    deposit = some(rng, {"deposit_in_price": [2, 3]}, 0.15)
    cost_share = rng.uniform(0.2, 0.9)
    if rng.random() < 0.25 * strictness:
        cost_share = rng.uniform(0.9, rng.choice([1.25, 1.25, 1.8]))
    cost = round((price - sum(deposit.values())) / 100 / (1 + vat) * cost_share, 3)
    elasticity = rng.uniform(4, 12) if rng.random() < 0.12 else rng.uniform(0.4, 4)
    columns = {
        "min_price": [price + rng.randint(-6, 3)] * 5 + [price + rng.randint(4, 25)],
        "max_price": [price + rng.randint(-3, 6)] * 5 + [price - rng.randint(4, 10)],
        **rng.choice([{"min_change": [0, 2, 4]}, {"min_change_share": [0.05, 0.1]}]),
        "promotion_from": [MONDAY + timedelta(days=days) for days in (-7, 0, 7, 28, 35)],
        "max_rise": [0.0, 0.051, 0.101],
        "max_cut": [0.0, 0.051, 0.101],
        "hurdle": [0.1, 1.0],
        "last_week": [MONDAY + timedelta(weeks=weeks) for weeks in (-1, 0, 3, 20)],
    }
    context = {
        "category": ["Tea", "Jam"],
        "supplier": ["Mill"],
        "brand": ["Leaf", "Leaf", "Root"],
        "key_item": [True],
        "competitor_price": [price + rng.randint(-7, 7)],
        "region_median": [price + rng.randint(-12, 12) / 2],
        "last_changed": [MONDAY - timedelta(days=days) for days in (3, 7, 20, 21, 100)],
        "reference_price": [round(price * rng.uniform(0.75, 1.3), rng.choice([0, 2]))],
        "reference_units": [units * rng.uniform(0.5, 2)],
    }
    holds = {
        "locked": [True],
        "held": ["too few sales"],
        "unit_cost": [None],
        "hold_rule": ["doubtful_cost"],
        "decided_price": [price, price + rng.randint(-8, 8)],
    }
    row = product(sku, price, cost, units, elasticity * units / price * 100, vat_rate=vat, family=family) | deposit
    row |= some(rng, columns, 0.15 * strictness) | some(rng, context, 0.5) | some(rng, holds, 0.04 * strictness)
    if rng.random() < 0.5:
        row |= {
            "cost_when_set": round(cost * rng.uniform(0.75, 1.2), 3),
            "vat_when_set": rng.choice([vat] * 5 + [0.07]),
        }
        row |= {"deposit_when_set": rng.choice([sum(deposit.values())] * 9 + [2])}
    return row | ({"hold_reason": "its cost is in doubt"} if "hold_rule" in row else {})


def add_groups(rng, row, chance):
    """Sizes are roughly in proportion to prices, so that many gaps are nearly broken."""
    if rng.random() < 0.8:
        size = 10 * round(row["price"] * rng.uniform(0.85, 1.2))
        row |= rng.choice(
            [{"size": size, "unit": "g"}] * 6 + [{"size": size / 1000, "unit": "kg"}, {"size": size, "unit": "ml"}]
        )
        row |= some(rng, {"drained_size": [round(row["size"] * 0.9, 6)]}, 0.1)
    row |= some(rng, {"size_group": ["tins"]}, chance)
    if rng.random() < chance:
        row |= {"tier_group": "beans", "tier": rng.choice(["own", "own", "brand", "brand", "finest"])}


def random_gap(rng, products):
    one, other = rng.sample(products, 2)
    ratio = one["price"] / other["price"] * rng.uniform(0.8, 1.2)
    least, most = round(ratio * 0.95, 2), round(ratio * 1.05, 2)
    return one["sku"], other["sku"], *rng.choice([(least, None), (None, most), (least, most)])


def random_region(seed, guards=True, size=None):
    rng = random.Random(seed)
    strictness, linked = rng.choice([0.3, 0.6, 1.2]), rng.choice([0.2, 0.7])
    guarded, grouped = rng.choice([0, 0.1, 0.3]) * guards, rng.choice([0, 0.4, 0.7])
    family_prices = {"x": rng.randint(16, 44), "y": rng.randint(16, 44)}
    skus = ascii_uppercase[: size or rng.choice([1, 2, 3, 3, 3, 4, 4, 4, 4, 5])]
    products = [random_product(rng, sku, family_prices, strictness) for sku in skus]
    for row in products:
        # These slopes stay small enough that a family's sales fall as its price rises.
        others = [other for other in products if other is not row and rng.random() < linked]
        row["cross"] = {
            other["sku"]: rng.uniform(-0.2 if row["family"] else -0.9, 0.1) * other["slope"] for other in others
        }
        add_groups(rng, row, grouped)
    gaps = [random_gap(rng, products) for _ in products[1:] if rng.random() < grouped / 2]
    settings = random_settings(rng, strictness, guarded)
    if grouped and rng.random() < 0.25:
        settings["rules"]["enforce_gaps"] = True
    return Case(products, settings, rng.choice([None] * 7 + [1, 2]), gaps)


def with_newcomers(seed):
    """A random region in which some products have no price yet, and the price that each one's past suggests."""
    case, rng = random_region(seed), random.Random(-seed)
    past = (
        "promotion_from",
        "last_changed",
        "last_week",
        "reference_price",
        "cost_when_set",
        "hold_rule",
        "decided_price",
    )
    rows, suggested = [], []
    for row in case.products:
        new = row["unit_cost"] is not None and rng.random() < 0.4
        rows.append(
            {name: row[name] for name in row if name not in past} | {"price": None, "locked": False} if new else row
        )
        suggested.append(row["price"] + rng.randint(-5, 5) if new else math.nan)
    return case._replace(products=rows), suggested
