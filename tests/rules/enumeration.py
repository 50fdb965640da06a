"""Every lawful plan of a small region, with what it earns. Written from docs/rules.md with none of priceopt's code."""

import itertools
import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from tests.rules.enumeration_of_prices import PRICES, Item, Line, exact, family_lines, region_rules

SIZES = {"g": ("weight", 1), "kg": ("weight", 1000), "ml": ("volume", 1)}
SLACK = 1e-10


@dataclass(frozen=True)
class Gap:
    """The price of `dear` is at most `ratio` times that of `cheap`."""

    rule: str
    dear: Item
    cheap: Item
    ratio: Fraction

    def net(self, dear, cheap):
        return (dear, cheap) if self.rule == "gaps" else (dear - self.dear.deposit, cheap - self.cheap.deposit)

    def kept(self, dear, cheap, ratio=None):
        (dear, cheap), ratio = self.net(dear, cheap), ratio or self.ratio
        return dear * ratio.denominator <= cheap * ratio.numerator

    @property
    def today(self):
        return Fraction(*self.net(self.dear.old, self.cheap.old))

    @property
    def to_mend(self):
        return self.today > self.ratio and any(item.rules.get("enforce_gaps") for item in (self.dear, self.cheap))


def size_ratio(one, other):
    """None unless both sizes are known and of one kind."""
    if not all("size" in item.row for item in (one, other)):
        return None
    (kind, unit), (other_kind, other_unit) = SIZES[one.row["unit"]], SIZES[other.row["unit"]]
    size, other_size = (exact(item.row.get("drained_size", item.row["size"])) for item in (one, other))
    return size * unit / (other_size * other_unit) if kind == other_kind else None


def gaps_among(items, settings, pairs):
    by_sku = {item.sku: item for item in items}
    for sku, other, least, most in pairs:
        if most:
            yield Gap("gaps", by_sku[sku], by_sku[other], exact(most))
        if least:
            yield Gap("gaps", by_sku[other], by_sku[sku], 1 / exact(least))
    for one, other in itertools.permutations(items, 2):
        sizes = size_ratio(one, other)
        if one.row.get("size_group", 0) == other.row.get("size_group", 1) and sizes and sizes > 1:
            yield Gap("size_group", other, one, Fraction(1))
            yield Gap("size_group", one, other, sizes * (1 - exact(one.rules["min_size_discount"])))
        for entry in (
            settings.get("tier_gaps", []) if one.row.get("tier_group", 0) == other.row.get("tier_group", 1) else []
        ):
            if (one.row.get("tier"), other.row.get("tier")) == (entry["lower"], entry["higher"]):
                yield Gap("tier_gaps", one, other, (sizes or 1) * (1 - exact(entry.get("at_least", 0))))
                if "at_most" in entry:
                    yield Gap("tier_gaps", other, one, 1 / ((sizes or 1) * (1 - exact(entry["at_most"]))))


class Enumeration:
    """`plans` has a row for each mix of the prices that the lines may take. The first makes the fewest moves."""

    def __init__(self, products, settings, budget=None, gaps=()):
        self.settings, self.rules = settings, region_rules(settings)
        self.items = [Item(row, settings) for row in products]
        own = self.rules.get("max_changes", len(products))
        own = math.floor(exact(own) * len(products)) if isinstance(own, str) else own
        self.budget = own if budget is None else min(own, budget)
        families = {}
        for item in self.items:
            families.setdefault(item.row.get("family") or item, []).append(item)
        self.families = list(families.values())
        self.gaps = [
            gap
            for gap in gaps_among(self.items, settings, gaps)
            if not any(gap.dear in family and gap.cheap in family for family in self.families)
        ]
        self.wanted = self.lines_with_mends()
        self.waiting = list(self.without_tags())
        self.lines = [Line(line.items, []) if line in self.waiting else line for line in self.wanted]
        order = np.argsort([self.items.index(item) for line in self.lines for item in line.items])
        mixes = itertools.product(*(line.options for line in self.lines))
        self.plans = np.array([sum(mix, ()) for mix in mixes])[:, order]

        self.old, self.units = self.column("price"), self.column("units")
        crosses = [row.get("cross", {}) | {row["sku"]: row["slope"]} for row in products]
        self.slopes = np.array([[cross.get(item.sku, 0) for item in self.items] for cross in crosses])
        self.tags, self.gains = (self.plans != self.old).sum(axis=1), self.gain(self.plans)
        self.sells = (self.units_at(self.plans) >= -1e-9).all(axis=1)

    def column(self, name, default=np.nan):
        defaults = np.broadcast_to(default, len(self.items))
        return np.array([item.row.get(name, each) for item, each in zip(self.items, defaults, strict=True)], float)

    def line_of(self, item, lines=None):
        return next(line for line in lines or self.lines if item in line.items)

    def lines_with_mends(self):
        def lines(mends):
            return [line for family in self.families for line in family_lines(family, mends)]

        def prices(item):
            line = self.line_of(item, before)
            return [option[line.items.index(item)] for option in line.options]

        before, mends = lines([]), []
        for gap in self.gaps:
            if gap.to_mend and not gap.kept(min(prices(gap.dear)), max(prices(gap.cheap))):
                cut = gap.dear, frozenset(price for price in PRICES if gap.kept(price, gap.cheap.old))
                rise = gap.cheap, frozenset(price for price in PRICES if gap.kept(gap.dear.old, price))
                for item, mending in (cut, rise):
                    line = self.line_of(item, lines([*mends, (item, mending)]))
                    if line.forced_by and line.lawful <= mending:
                        mends.append((item, mending))
                        break
        return lines(mends)

    def without_tags(self):
        left = self.budget
        for line in sorted((line for line in self.wanted if line.forced_by), key=lambda line: line.urgency):
            if line.least_tags <= left:
                left -= line.least_tags
            else:
                yield line

    def units_at(self, plans):
        return self.units - (plans - self.old) / 100 @ self.slopes.T

    def earned(self, plans, revenue_weight=0.0):
        net = (plans - self.column("deposit_in_price", 0)) / 100 / (1 + self.column("vat_rate"))
        wrong_cost = [item.out_of_reach and item.old < item.price_for_margin(0) for item in self.items]
        margin = np.where(wrong_cost, 0, np.nan_to_num(net - self.column("unit_cost")))
        return (self.units_at(plans) * ((1 - revenue_weight) * margin + revenue_weight * net)).sum(axis=-1)

    def gain(self, plans, labour=True):
        """The rise in what a plan maximises."""
        weight = float(exact(self.rules.get("revenue_weight", 0)))
        costs = (plans != self.old) @ (self.rules.get("tag_cost", 0) + self.column("hurdle", 0))
        return self.earned(plans, weight) - self.earned(self.old, weight) - labour * costs

    def guards(self, plans):
        """For each guard, by rank: its setting, whether it presses, its products, and how far past it each plan is."""
        tables, rules = self.settings.get("categories", {}), self.rules
        scopes = [
            (rules, np.full(len(self.items), True)),
            (self.settings.get("key_items", {}), self.column("key_item", 0) > 0),
        ]
        for name in sorted({item.row["category"] for item in self.items if "category" in item.row}):
            default = {"max_index_rise": rules["max_category_index_rise"]} if "max_category_index_rise" in rules else {}
            scopes.append(
                (default | tables.get(name, {}), np.array([it.row.get("category") == name for it in self.items]))
            )
        rivals = self.column("competitor_price", 0)
        indices = {
            "max_index_rise": (self.units, self.old, 1),
            "max_index_rise_per_year": (
                self.column("reference_units", self.units),
                self.column("reference_price", self.old),
                1,
            ),
            "max_competitor_index": (self.units * (rivals > 0), rivals, 0),
        }
        for rule, (units, base, level) in indices.items():
            for table, members in scopes:
                if rule in table and (weights := units * members).any():
                    enforced = rule == "max_competitor_index" and (rules | table).get("enforce_competitor")
                    past = plans @ weights / (base @ weights) - level - float(exact(table[rule]))
                    yield rule, rule == "max_index_rise" or bool(enforced), members & (base > 0), past
                if rule == "max_index_rise" and table is rules and "max_units_drop" in rules and self.units.any():
                    drop = 1 - self.units_at(plans).sum(axis=-1) / self.units.sum()
                    yield "max_units_drop", True, members, drop - float(exact(rules["max_units_drop"]))

    def prices_of(self, gap, plans):
        return plans[..., self.items.index(gap.dear)], plans[..., self.items.index(gap.cheap)]

    def lawful(self):
        """Masks of the lawful plans: one for each order of the gaps that the manual ranks alike and that conflict.

        There is none if the forced changes alone take some product's units below zero, or if one pressing guard
        needs a rise that a missed one forbids.
        """
        allowed, guards = (self.tags <= self.budget) & self.sells, list(self.guards(self.plans))
        if not allowed[0]:
            return []
        for _, pressing, _, past in guards:
            allowed &= pressing or past <= max(past[0], 0) + SLACK
        steps = [[], [], [], []]
        for gap in self.gaps:
            prices, limit = self.prices_of(gap, self.plans), max(gap.ratio, gap.today)
            forced = Fraction(*map(int, gap.net(*self.prices_of(gap, self.plans[0]))))
            allowed &= gap.kept(*prices, max(limit, forced))
            steps[gap.rule != "gaps"].append(gap.kept(*prices, limit))
            if gap.to_mend:
                steps[2 + (gap.rule != "gaps")].append(gap.kept(*prices))
        masks = [allowed]
        for step in steps:
            masks = [narrower for mask in masks for narrower in keeping_most(mask, step)]
        return [left for mask in masks if (left := self.pressed(mask, guards)).any()]

    def pressed(self, allowed, guards):
        for _, pressing, members, past in guards:
            if pressing and not (past[allowed] <= SLACK).any():
                allowed = allowed & ~self.free_rises()[:, members].any(axis=1)
            if pressing and allowed.any():
                allowed = allowed & (past <= max(past[allowed].min(), 0) + SLACK)
        return allowed

    def free_rises(self):
        """Where a price rises though it is not forced to and no gap asks for it."""
        free = (self.plans > self.old) & [not self.line_of(item).forced_by for item in self.items]
        for gap in self.gaps:
            limit = gap.ratio if gap.to_mend else max(gap.ratio, gap.today)
            content = gap.kept(self.prices_of(gap, self.plans)[0], gap.cheap.old, limit)
            for item in self.line_of(gap.cheap).items:
                free[:, self.items.index(item)] &= content
        return free

    @property
    def money(self):
        """What each plan gains, since a hurdle decides whether a change is made but is never paid."""
        return self.gains + (self.plans != self.old) @ self.column("hurdle", 0)

    def best_plans(self):
        return [np.flatnonzero(mask)[self.gains[mask].argmax()] for mask in self.lawful()]

    def is_best(self, prices):
        found = (self.plans == prices).all(axis=1)
        return any((self.gains[mask & found] >= self.gains[mask].max() - 1e-8).any() for mask in self.lawful())


def keeping_most(allowed, demands):
    """What is left of the plans when the demands are met one at a time where they can be, in every order."""
    demands = [demand for demand in demands if (allowed & demand).any() and (allowed & ~demand).any()]
    if (together := np.logical_and.reduce([allowed, *demands])).any():
        return [together]
    found = [mask for demand in demands for mask in keeping_most(allowed & demand, demands)]
    return list({mask.tobytes(): mask for mask in found}.values())
