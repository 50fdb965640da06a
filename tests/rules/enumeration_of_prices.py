"""The prices that a product or a family may take, found by trying every one against docs/rules.md.

It uses none of priceopt's code. Products are the plain rows of `shop.product`, and settings are what TOML parses to.
The currency has two decimals, and prices are in cents.
"""

import math
from dataclasses import dataclass
from datetime import date
from fractions import Fraction
from functools import cache

MONDAY = date(2026, 12, 21)
PRICES = frozenset(range(1, 130))
DEFAULTS = {
    "max_increase": "15%",
    "max_decrease": "15%",
    "max_forced_change": "50%",
    "min_margin": "0%",
    "min_size_discount": "0%",
    "promotion_notice_days": 30,
}
LIMITS = ["max_increase", "max_decrease", "max_increase_per_year", "max_decrease_per_year"]
COMPETITOR = ["max_above_competitor", "max_below_competitor"]
YIELDING = [*LIMITS, "endings", "min_change", *COMPETITOR, "max_region_gap", "evidence"]
FORCING = ["decision", "max_price", "min_price", "min_margin", "competitor", "regions", "gap"]


@cache
def exact(value):
    text = str(value)
    return Fraction(text[:-1]) / 100 if text.endswith("%") else Fraction(text)


def region_rules(settings):
    return DEFAULTS | settings.get("rules", {}) | settings.get("regions", {}).get("North", {})


def between(low=0, high=math.inf):
    low, high = math.ceil(low), math.floor(min(high, max(PRICES)))
    return PRICES.intersection(range(low, high + 1))


class Item:
    """A product, with the set of prices that each of its rules allows."""

    def __init__(self, row, settings):
        self.row, self.sku, self.old = row, row["sku"], row["price"]
        self.rules = rules = (
            region_rules(settings)
            | settings.get("categories", {}).get(row.get("category"), {})
            | settings.get("skus", {}).get(self.sku, {})
        )
        self.deposit = row.get("deposit_in_price", 0)
        self.by_hand = row.get("decided_price", self.old) != self.old
        self.locked = row["locked"] or rules.get("locked") or row.get("decided_price") == self.old
        days = (row.get("promotion_from", date.max) - MONDAY).days
        self.frozen = days <= 0 or "hold_rule" in row
        self.on_notice = 0 < days <= rules["promotion_notice_days"]
        self.cooling = (MONDAY - row.get("last_changed", date.min)).days < 7 * rules.get("cooldown_weeks", 0)
        self.unknown = row["unit_cost"] is None or "held" in row
        self.floor = row.get("min_price") or math.ceil(100 * exact(rules.get("min_price", 0)))
        self.ceiling = row.get("max_price") or math.floor(100 * exact(rules.get("max_price", 100)))
        self.margin = self.price_for_margin(exact(rules["min_margin"]))
        self.forceable = self.around(self.old, rules["max_forced_change"], rules["max_forced_change"])
        self.out_of_reach = self.margin > max(self.old, self.floor) and self.margin not in self.forceable
        self.bands = {
            "competitor": self.around(row.get("competitor_price"), *map(rules.get, COMPETITOR[::-1])),
            "regions": self.around(row.get("region_median"), *[rules.get("max_region_gap")] * 2),
        }
        self.allows = {rule: prices | {self.old} for rule, prices in self.yielding_rules().items()}

    @staticmethod
    def around(anchor, below, above):
        if anchor is None:
            return PRICES
        low = 0 if below is None else exact(anchor) * (1 - exact(below))
        return between(low, math.inf if above is None else exact(anchor) * (1 + exact(above)))

    def price_for_margin(self, margin):
        if self.row["unit_cost"] is None:
            return 0
        return math.ceil(
            self.deposit + 100 * exact(self.row["unit_cost"]) * (1 + exact(self.row["vat_rate"])) / (1 - margin)
        )

    def yielding_rules(self):
        row, rules, old = self.row, self.rules, self.old
        reference, rival = row.get("reference_price", old), row.get("competitor_price")
        up, down = (rules.get(f"{rule}_per_year", max("25%", rules[rule], key=exact)) for rule in LIMITS[:2])
        median, spread = row.get("region_median"), rules.get("max_region_gap")
        step = rules.get("min_change", 0)
        step = exact(step) * (old if str(step).endswith("%") else 100)
        step = row.get("min_change", exact(row["min_change_share"]) * old if "min_change_share" in row else step)
        return {
            "max_increase": self.around(old, None, rules["max_increase"]),
            "max_decrease": self.around(old, rules["max_decrease"], None),
            "max_increase_per_year": self.around(reference, None, up) | between(high=old),
            "max_decrease_per_year": self.around(reference, down, None) | between(old),
            "endings": {price for price in PRICES if self.has_ending(price)},
            "min_change": between(high=old - step) | between(old + step),
            "max_above_competitor": self.around(rival, None, rules.get("max_above_competitor")),
            "max_below_competitor": self.around(rival, rules.get("max_below_competitor"), None),
            "max_region_gap": (self.around(median, None, spread) | between(high=old))
            & (self.around(median, spread, None) | between(old)),
            "evidence": self.around(old, row.get("max_cut"), row.get("max_rise")),
        }

    def has_ending(self, price):
        endings = self.rules.get("endings", [])
        if isinstance(endings, dict):
            begun = [start for start in endings if float(start) * 100 <= price + 1e-9]
            endings = endings[max(begun, key=float)] if begun else []
        return not endings or f"{price:09d}".endswith(tuple(endings))

    def reach(self, or_weekly=False):
        """The prices to which it may be forced."""
        prices = self.forceable
        if or_weekly:
            prices |= self.allows["max_increase"] & self.allows["max_decrease"]
        if self.frozen or self.on_notice:
            prices &= between(self.old if self.frozen else 0, self.old)
        if self.old > self.ceiling:
            prices |= between(self.ceiling, self.old)
        elif self.floor <= self.ceiling:
            prices |= between(self.old, self.floor)
        return prices

    def enforced(self):
        switches = {"competitor": "enforce_competitor", "regions": "enforce_gaps"}
        return [name for name, switch in switches.items() if self.rules.get(switch)]


@dataclass
class Line:
    """Products that move together."""

    items: list[Item]
    prices: list[int]
    """The new prices that it may take. If it is forced, the first is the smallest move."""
    forced_by: str | None = None
    lawful: frozenset = PRICES
    overridden: tuple = ()

    @property
    def options(self):
        moves = [(price,) * len(self.items) for price in self.prices]
        return moves if self.forced_by else [tuple(item.old for item in self.items), *moves]

    @property
    def least_tags(self):
        return sum(price != item.old for price, item in zip(self.options[0], self.items, strict=True))

    @property
    def urgency(self):
        costs = [
            min(abs(price - item.old) for price in self.lawful) * item.row["units"] / (1 + item.row["vat_rate"])
            for item in self.items
        ]
        too_cheap = self.forced_by == "competitor" and self.items[0].old < min(self.lawful)
        return FORCING.index(self.forced_by), too_cheap, -sum(costs) / len(costs)


def allowed_by(rule, items):
    return PRICES.intersection(*(item.allows[rule] for item in items))


def hard_rules(items):
    """The ceiling, the floor and the margin of items that have one price."""
    ceiling = min(item.ceiling for item in items)
    floors = {"min_price": max(item.floor for item in items), "min_margin": max(item.margin for item in items)}
    return {"max_price": between(high=ceiling)} | {
        rule: between(floor if floor <= ceiling else min(items[0].old, ceiling)) for rule, floor in floors.items()
    }


def requirements(items, mends, enforcing=True):
    """What binds items of one price, rule by rule. None if their floor or ceiling is out of reach."""
    rules = hard_rules(items)
    left = rules["max_price"].intersection(rules["min_price"], *(item.reach() for item in items))
    if not left:
        return None
    if not left & rules["min_margin"]:
        del rules["min_margin"]
    elif enforcing and not any(item.row["unit_cost"] is None or item.out_of_reach for item in items):
        left &= rules["min_margin"]
        old, bands = items[0].old, [(name, item.bands[name]) for item in items for name in item.enforced()]
        asked = sorted((band for band in bands if old not in band[1]), key=lambda band: FORCING.index(band[0]))
        for name, band in [*asked, *(("gap", prices) for item, prices in mends if item in items)]:
            higher = [edges for each, edges in bands if FORCING.index(each) <= FORCING.index(name) and old not in band]
            short_of_edges = {
                price
                for price in band
                if all(any(edge >= price > old or edge <= price < old for edge in edges) for edges in higher)
            }
            if left & short_of_edges:
                left &= short_of_edges
                rules[name] = rules.get(name, PRICES) & short_of_edges
    return rules


def breached(items, rules):
    return next((rule for rule in FORCING if any(item.old not in rules.get(rule, PRICES) for item in items)), None)


def forced_line(items, rules, smallest_only=False):
    olds = [item.old for item in items]
    one_price, lawful = len(set(olds)) == 1, PRICES.intersection(*rules.values())
    prices = lawful.intersection(*(item.reach(or_weekly=one_price) for item in items))
    overridden = []
    for rule in YIELDING:
        if keeping := prices & allowed_by(rule, items):
            prices = keeping
            continue
        overridden.append(rule)
        if one_price and rule in LIMITS[:2]:
            nearest = min(prices, key=lambda price: abs(price - olds[0]))
            step = min(exact(item.rules[rule]) for item in items) * olds[0]
            prices &= between(nearest - step, nearest + step)
    smallest_only |= not one_price or bool({*LIMITS, "max_region_gap", "evidence"} & set(overridden))
    smallest_only |= any(item.unknown or item.out_of_reach or item.frozen for item in items)
    prices = sorted(prices, key=lambda price: (-olds.count(price), sum(abs(price - old) for old in olds), price))
    return Line(items, prices[: 1 if smallest_only else None], breached(items, rules), lawful, tuple(overridden))


def chosen_line(items):
    old = items[0].old
    if any(it.locked or it.frozen or it.cooling or it.unknown or it.out_of_reach or it.old != old for it in items):
        return Line(items, [])
    prices = PRICES.intersection(
        *hard_rules(items).values(), *(allowed_by(r, items) for r in YIELDING if r not in COMPETITOR)
    )
    if any(item.on_notice for item in items):
        prices &= between(high=old)
    prices -= {old}
    inside = prices.intersection(*(item.bands["competitor"] for item in items))
    toward = prices
    for item in items:
        toward &= (item.allows[COMPETITOR[0]] | between(high=old)) & (item.allows[COMPETITOR[1]] | between(old))
    return Line(items, sorted(inside or toward))


def family_lines(items, mends=()):
    """`mends` are pairs of an item and the prices at which it mends an enforced gap."""
    if any(item.by_hand for item in items):
        decided = [item for item in items if "decided_price" in item.row]
        prices = [[item.row["decided_price"]] * item.by_hand for item in decided]
        lines = [
            Line([it], own, "decision" if own else None, frozenset(own))
            for it, own in zip(decided, prices, strict=True)
        ]
        others = [item for item in items if item not in decided]
        return lines + [
            line if line.forced_by else Line(line.items, []) for line in others and family_lines(others, mends)
        ]
    one_price = len({item.old for item in items}) == 1
    own = {item: requirements([item], mends, enforcing=one_price) for item in items if not item.locked}
    must_move = {item: rule for item, rules in own.items() if (rule := breached([item], rules))}
    if not must_move:
        return [chosen_line(items)]
    if len(own) == len(items) and one_price:
        if (rules := requirements(items, mends)) is not None:
            return [forced_line(items, rules) if breached(items, rules) else chosen_line(items)]
    elif len(own) == len(items) and not any(item.out_of_reach for item in items):
        each = [hard_rules([item]) for item in items]
        rules = {rule: PRICES.intersection(*(found.get(rule, PRICES) for found in each)) for rule in FORCING}
        if PRICES.intersection(*rules.values(), *(item.reach() for item in items)):
            return [forced_line(items, rules)]
    alone = [item for item, rule in must_move.items() if rule in ("max_price", "min_price")]
    return [forced_line([it], own[it], smallest_only=True) if it in alone else Line([it], []) for it in items]
