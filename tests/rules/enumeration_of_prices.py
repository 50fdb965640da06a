"""The prices that a product or a family may take, found by trying every one against docs/reference/rules.md.

It uses none of priceopt's code. Products are the plain rows of `shop.product`, and settings are what TOML parses to.
The currency has two decimals, and prices are in cents.
"""

import math
from dataclasses import dataclass, replace
from datetime import date
from fractions import Fraction
from functools import cache

MONDAY = date(2026, 12, 21)
PRICES = frozenset(range(1, 130))
ANY = (0, math.inf)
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
BOUNDS = ["max_price", "min_price", "min_margin", "max_margin"]
BANDS = [*COMPETITOR, "max_region_gap"]
GAPS = ["gaps", "size_group", "tier_gaps"]
RANKED = [*BOUNDS[2:], "min_pass_through", *BANDS, *GAPS, *LIMITS, "endings"]
"""Those that `priority` may name."""


@cache
def exact(value):
    text = str(value)
    return Fraction(text[:-1]) / 100 if text.endswith("%") else Fraction(text)


def region_rules(settings):
    return DEFAULTS | settings.get("rules", {}) | settings.get("regions", {}).get("North", {})


def ranks(rules):
    order, named = ["decision", *BOUNDS[:2], *RANKED], rules.get("priority", [])
    for place, rule in zip(sorted(map(order.index, named)), named, strict=True):
        order[place] = rule
    return order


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
            | settings.get("suppliers", {}).get(row.get("supplier"), {})
            | settings.get("brands", {}).get(row.get("brand"), {})
            | (settings.get("key_items", {}) if row.get("key_item") else {})
            | settings.get("skus", {}).get(self.sku, {})
        )
        self.deposit = row.get("deposit_in_price", 0)
        self.by_hand = row.get("decided_price", self.old) != self.old
        self.weeks_left = (row.get("last_week", date.max) - MONDAY).days // 7 + 1
        self.ended = self.weeks_left <= 0
        self.locked = row["locked"] or rules.get("locked") or row.get("decided_price") == self.old or self.ended
        days = (row.get("promotion_from", date.max) - MONDAY).days
        self.frozen = days <= 0 or "hold_rule" in row
        self.on_notice = 0 < days <= rules["promotion_notice_days"]
        self.cooling = (MONDAY - row.get("last_changed", date.min)).days < 7 * rules.get("cooldown_weeks", 0)
        self.costless, self.weak = row["unit_cost"] is None, "held" in row
        self.floor = row.get("min_price") or math.ceil(100 * exact(rules.get("min_price", 0)))
        self.ceiling = row.get("max_price") or math.floor(100 * exact(rules.get("max_price", 100)))
        self.margin = math.ceil(self.price_for_margin(exact(rules["min_margin"])))
        capped = "max_margin" in rules and not self.costless
        self.top_margin = math.floor(self.price_for_margin(exact(rules["max_margin"]))) if capped else math.inf
        self.forceable = self.around(self.old, rules["max_forced_change"], rules["max_forced_change"])
        self.out_of_reach = self.margin > max(*self.reach(), self.floor) or self.top_margin < min(self.reach())
        wrong_cost = self.margin > max(*self.forceable, self.floor) and self.old < self.price_for_margin(0)
        self.profit_counts = not self.costless and (self.ended or not wrong_cost)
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
        if self.costless:
            return 0
        return self.deposit + 100 * exact(self.row["unit_cost"]) * (1 + exact(self.row["vat_rate"])) / (1 - margin)

    @property
    def cost_plus(self):
        row = self.row
        if self.costless or "cost_when_set" not in row:
            return self.old
        now = exact(row["unit_cost"]) * (1 + exact(row["vat_rate"]))
        then = exact(row["cost_when_set"]) * (1 + exact(row["vat_when_set"]))
        return (self.old - row.get("deposit_when_set", 0)) * now / then + self.deposit

    @property
    def min_change(self):
        row, step = self.row, self.rules.get("min_change", 0)
        step = exact(step) * (self.old if str(step).endswith("%") else 100)
        step = row.get("min_change", exact(row["min_change_share"]) * self.old if "min_change_share" in row else step)
        return max(step, 1)

    @property
    def pass_through(self):
        """The least and the most that it asks the price to be."""
        distance = abs(self.cost_plus - self.old)
        move = math.ceil(exact(self.rules.get("min_pass_through", 0)) * distance)
        if not move or distance < max(self.min_change, exact("3%") * self.old):
            return ANY
        return (self.old + move, math.inf) if self.cost_plus > self.old else (0, self.old - move)

    def yielding_rules(self):
        row, rules, old = self.row, self.rules, self.old
        reference, rival = row.get("reference_price", old), row.get("competitor_price")
        up, down = (rules.get(f"{rule}_per_year", max("25%", rules[rule], key=exact)) for rule in LIMITS[:2])
        median, spread = row.get("region_median"), rules.get("max_region_gap")
        step = self.min_change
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
        """Each side of each enforced band: its rule, and the least and the most that it asks for."""
        rules, rival, median = self.rules, self.row.get("competitor_price"), self.row.get("region_median")
        sides = []
        if rules.get("enforce_competitor") and rival:
            sides += [("max_above_competitor", rival, 1), ("max_below_competitor", rival, -1)]
        if rules.get("enforce_gaps") and median:
            sides += [("max_region_gap", median, 1), ("max_region_gap", median, -1)]
        for rule, anchor, side in sides:
            if rule in rules:
                edge = exact(anchor) * (1 + side * exact(rules[rule]))
                yield rule, (0, math.floor(edge)) if side > 0 else (math.ceil(edge), math.inf)


@dataclass
class Line:
    """Products that move together."""

    items: list[Item]
    prices: list[int]
    """The new prices that it may take. If it is forced, the first is the smallest move."""
    forced_by: str | None = None
    lawful: frozenset = PRICES
    overridden: tuple = ()
    rank: int = 0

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
        return self.rank, -sum(costs) / len(costs)


def allowed_by(rule, items):
    if rule == "evidence" and (judged := [item for item in items if not item.weak]):
        return frozenset().union(*(item.allows[rule] for item in judged))
    return PRICES.intersection(*(item.allows[rule] for item in items))


def reach_of(items, or_weekly=False):
    return PRICES.intersection(*(item.reach(or_weekly) for item in items))


def out_of_reach(items):
    """Whether a margin is, for items that have one price."""
    reach = reach_of(items)
    return any(item.margin > max(*reach, item.floor) or item.top_margin < min(reach) for item in items)


def bounds(items):
    """The least and the most that the ceiling, the floor and the margins ask of items that have one price."""
    old, ceiling = items[0].old, min(item.ceiling for item in items)
    floor, least = (
        each if each <= ceiling else min(old, ceiling)
        for each in (max(item.floor for item in items), max(item.margin for item in items))
    )
    most = min(item.top_margin for item in items)
    return {
        "max_price": (0, ceiling),
        "min_price": (floor, math.inf),
        "min_margin": (least, math.inf),
        "max_margin": (0, most if most >= floor else max(old, floor)),
    }


def no_further(edges, old):
    return min(edges[0], old), max(edges[1], old)


def hard_rules(items):
    return {rule: between(*edges) for rule, edges in bounds(items).items()}


def pass_throughs(items):
    if any(item.frozen or item.on_notice or item.out_of_reach for item in items):
        return []
    return [item.pass_through for item in items]


def requirements(items, mends=(), enforcing=True):
    """What binds items of one price: pairs of a rule and its edges. None if their floor or ceiling is out of reach."""
    reach, own = reach_of(items), bounds(items)
    if not reach & between(*own["max_price"]) & between(*own["min_price"]):
        return None
    beyond = [rule for rule, edges in own.items() if not reach & between(*edges)]
    asks = [(rule, no_further(edges, items[0].old) if rule in beyond else edges) for rule, edges in own.items()]
    if not enforcing or out_of_reach(items):
        return asks
    others = []
    if not any(item.costless or item.frozen for item in items):
        others += [side for item in items for side in item.enforced()]
        others += [(rule, edges) for item, rule, edges in mends if item in items]
    others = [(rule, edges) for rule, edges in others if reach & between(*edges)]
    others += [("min_pass_through", edges) for edges in pass_throughs(items)]
    return asks + sorted(others, key=lambda ask: (-ask[1][0], ask[1][1]))


def weekly_limit(items, upward):
    return min(exact(item.rules[LIMITS[not upward]]) for item in items) * items[0].old


def as_near_as_possible(items, prices, low, high):
    old = items[0].old
    edge = min(prices, key=lambda price: max(low - price, price - high))
    neat = prices & allowed_by("endings", items) & allowed_by("min_change", items)
    if old in prices:
        neat &= between(min(old, edge), max(old, edge))
    else:
        step = weekly_limit(items, edge > old)
        neat &= between(edge - step, edge + step)
    return min(neat, key=lambda price: abs(price - edge), default=edge)


def forced_line(items, asks, prioritised=True, smallest_only=False):
    """Narrows the prices within reach, rule by rule. None if nothing makes the price move."""
    if asks is None:
        return None
    olds = [item.old for item in items]
    one_price = len(set(olds)) == 1
    rules = items[0].rules if prioritised else {}
    reach, prices = reach_of(items), reach_of(items, or_weekly=one_price)
    lawful, forced_by, overridden = PRICES, None, []
    limits = [rule for rule in ranks(rules) if rule in (*LIMITS, "endings") or rule in rules.get("priority", [])]
    steps = []
    for rule in ranks(rules):
        steps += [(name, edges) for name, edges in asks if name == rule]
        steps += [(rule, None)] * (rule in limits and rule in YIELDING)
    steps += [(rule, None) for rule in YIELDING if rule not in limits]
    for rule, edges in steps:
        if edges:
            asked, within = between(*edges), prices & reach or prices
            if gives_way := not within & asked:
                if rule in GAPS:
                    continue
                asked = frozenset({as_near_as_possible(items, within, *edges)})
            prices, lawful = prices & asked, lawful & asked
            forced_by = forced_by or (None if asked.issuperset(olds) else rule)
            if gives_way:
                break
        elif keeping := prices & allowed_by(rule, items):
            prices = keeping
        else:
            overridden.append(rule)
            if one_price and rule in LIMITS[:2]:
                nearest = min(prices, key=lambda price: abs(price - olds[0]))
                step = weekly_limit(items, nearest > olds[0])
                prices &= between(nearest - step, nearest + step)
    if not forced_by:
        return None
    smallest_only |= not one_price or bool({*LIMITS, "max_region_gap", "evidence"} & set(overridden))
    smallest_only |= any(item.costless or item.frozen for item in items)
    smallest_only = smallest_only or all(item.weak for item in items) or out_of_reach(items)
    prices = sorted(prices, key=lambda price: (-olds.count(price), sum(abs(price - old) for old in olds), price))
    prices = prices[: 1 if smallest_only else None]
    return Line(items, prices, forced_by, lawful, tuple(overridden), ranks(rules).index(forced_by))


def chosen_line(items):
    old = items[0].old
    holds = [it.locked or it.frozen or it.on_notice or it.cooling or it.costless for it in items]
    if any(holds) or all(item.weak for item in items) or any(item.old != old for item in items) or out_of_reach(items):
        return Line(items, [])
    forcing = [between(*no_further(edges, old)) for edges in [*bounds(items).values(), *pass_throughs(items)]]
    prices = PRICES.intersection(*forcing, *(allowed_by(rule, items) for rule in YIELDING if rule not in COMPETITOR))
    prices -= {old}
    inside = prices.intersection(*(item.bands["competitor"] for item in items))
    toward = prices
    for item in items:
        toward &= (item.allows[COMPETITOR[0]] | between(high=old)) & (item.allows[COMPETITOR[1]] | between(old))
    return Line(items, sorted(inside or toward))


def family_lines(items, mends=()):
    """Each of `mends` is an item, a kind of gap, and the least and the most at which the item mends an enforced one."""
    lasting = {item.old for item in items if "last_week" not in item.row}
    if cleared := [item for item in items if lasting and item.old not in lasting]:
        parts = [[item for item in items if item not in cleared], *([item] for item in cleared)]
        return [line for part in parts for line in family_lines(part, mends)]
    if any(item.by_hand for item in items):
        decided = [item for item in items if "decided_price" in item.row]
        prices = [[item.row["decided_price"]] * item.by_hand for item in decided]
        lines = [
            Line([it], own, "decision" if own else None, frozenset(own))
            for it, own in zip(decided, prices, strict=True)
        ]
        others = [item for item in items if item not in decided]
        return lines + [
            line if line.forced_by else Line(line.items, []) for line in others and moving_together(others, mends)
        ]
    return moving_together(items, mends)


def bounds_apart(item, alone):
    """What a member asks of a family whose prices differ. `alone` is the line that it would be forced to, if any."""
    if PRICES.intersection(*hard_rules([item]).values()):
        return bounds([item])
    price = alone.prices[0] if alone else item.old
    return bounds([item]) | dict.fromkeys(BOUNDS[2:], (price, price))


def moving_together(items, mends):
    one_price = len({item.old for item in items}) == 1
    free = [item for item in items if not item.locked]
    own = {item: forced_line([item], requirements([item], mends, one_price), one_price) for item in free}
    if not any(own.values()):
        return [chosen_line(items)]
    if free == items and one_price:
        if (asks := requirements(items, mends)) is not None:
            return [forced_line(items, asks) or chosen_line(items)]
    elif free == items and not any(item.out_of_reach for item in items):
        asks = [ask for item in items for ask in bounds_apart(item, own[item]).items()]
        if reach_of(items).intersection(*(between(*edges) for _, edges in asks)):
            first = min(filter(None, own.values()), key=lambda line: line.rank)
            return [replace(forced_line(items, asks, prioritised=False), forced_by=first.forced_by, rank=first.rank)]
    if one_price and all(items[0].old in hard_rules(items)[rule] for rule in BOUNDS[:2]):
        return [Line([item], []) for item in items]
    alone = {
        item: forced_line([item], requirements([item], mends, one_price), one_price, smallest_only=True)
        for item in free
    }
    return [line if (line := alone.get(it)) and line.forced_by in BOUNDS[:2] else Line([it], []) for it in items]
