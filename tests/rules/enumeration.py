"""Every lawful plan of a small region, with what it earns.

Written from docs/reference/rules.md with none of priceopt's code.
"""

import itertools
import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from tests.rules.enumeration_of_prices import PRICES, Item, Line, exact, family_lines, ranks, region_rules

SIZES = {"g": ("weight", 1), "kg": ("weight", 1000), "ml": ("volume", 1)}
SLACK = 1e-10


@dataclass(frozen=True)
class Gap:
    """The price of `dear` is at most `ratio` times that of `cheap`."""

    rule: str
    dear: Item
    cheap: Item
    ratio: Fraction
    turn: tuple
    """Its place among the gaps of its kind."""

    def net(self, dear, cheap):
        return (dear, cheap) if self.rule == "gaps" else (dear - self.dear.deposit, cheap - self.cheap.deposit)

    def kept(self, dear, cheap, ratio=None):
        (dear, cheap), ratio = self.net(dear, cheap), ratio or self.ratio
        return dear * ratio.denominator <= cheap * ratio.numerator

    @property
    def today(self):
        return Fraction(*self.net(self.dear.old, self.cheap.old))

    @property
    def no_wider(self):
        return max(self.ratio, self.today)

    @property
    def to_mend(self):
        return self.today > self.ratio and any(item.rules.get("enforce_gaps") for item in (self.dear, self.cheap))


def size_of(item):
    kind, unit = SIZES[item.row["unit"]]
    return kind, exact(item.row.get("drained_size", item.row["size"])) * unit


def size_ratio(one, other):
    """None unless both sizes are known and of one kind."""
    if not all("size" in item.row for item in (one, other)):
        return None
    (kind, size), (other_kind, other_size) = size_of(one), size_of(other)
    return size / other_size if kind == other_kind else None


def gaps_among(items, settings, pairs):
    by_sku = {item.sku: item for item in items}
    for sku, other, least, most in (pair for pair in pairs if by_sku.keys() >= set(pair[:2])):
        if most:
            yield Gap("gaps", by_sku[sku], by_sku[other], exact(most), (sku, other, 0))
        if least:
            yield Gap("gaps", by_sku[other], by_sku[sku], 1 / exact(least), (sku, other, 1))
    for one, other in itertools.permutations(items, 2):
        sizes = size_ratio(one, other)
        if one.row.get("size_group", 0) == other.row.get("size_group", 1) and sizes and sizes > 1:
            turn = (size_of(other), other.sku, size_of(one), one.sku)
            yield Gap("size_group", other, one, Fraction(1), turn)
            yield Gap("size_group", one, other, sizes * (1 - exact(one.rules["min_size_discount"])), turn)
        for entry in (
            settings.get("tier_gaps", []) if one.row.get("tier_group", 0) == other.row.get("tier_group", 1) else []
        ):
            if (one.row.get("tier"), other.row.get("tier")) == (entry["lower"], entry["higher"]):
                turn = (one.sku, other.sku)
                yield Gap("tier_gaps", one, other, (sizes or 1) * (1 - exact(entry.get("at_least", 0))), turn)
                if "at_most" in entry:
                    yield Gap("tier_gaps", other, one, 1 / ((sizes or 1) * (1 - exact(entry["at_most"]))), turn)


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
            families.setdefault(item if item.ended else item.row.get("family") or item, []).append(item)
        self.families = list(families.values())
        self.gaps = [
            gap
            for gap in gaps_among([item for item in self.items if not item.ended], settings, gaps)
            if not any(gap.dear in family and gap.cheap in family for family in self.families)
        ]
        self.gaps.sort(key=lambda gap: (ranks(self.rules).index(gap.rule), gap.turn))
        self.forcing = []
        """The gaps for which a price was forced."""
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
        def lines_under(mends):
            return [line for family in self.families for line in family_lines(family, mends)]

        def prices(item, lines):
            """The first is today's, or the smallest forced move."""
            line = self.line_of(item, lines)
            return [option[line.items.index(item)] for option in line.options]

        def can_keep(gap, lines, ratio=None):
            return gap.kept(min(prices(gap.dear, lines)), max(prices(gap.cheap, lines)), ratio)

        def is_sound(gap, line, before, after):
            for other in (each for each in self.gaps if each.dear in line.items or each.cheap in line.items):
                if other is gap or other in self.forcing:
                    if not other.kept(prices(other.dear, after)[0], prices(other.cheap, after)[0]):
                        return False
                else:
                    ratio = other.ratio if other in left else other.no_wider
                    if can_keep(other, before, ratio) and not can_keep(other, after, ratio):
                        return False
            return True

        lines, mends, left = lines_under([]), [], []
        for gap in (gap for gap in self.gaps if gap.to_mend):
            if can_keep(gap, lines):
                left.append(gap)
                continue
            dear, cheap = prices(gap.dear, lines)[0], prices(gap.cheap, lines)[0]
            most = max((price for price in PRICES if gap.kept(price, cheap)), default=0)
            least = min((price for price in PRICES if gap.kept(dear, price)), default=max(PRICES) + 1)
            for mend in ((gap.dear, gap.rule, (0, most)), (gap.cheap, gap.rule, (least, math.inf))):
                after = lines_under([*mends, mend])
                if is_sound(gap, self.line_of(mend[0], after), lines, after):
                    lines = after
                    mends.append(mend)
                    self.forcing.append(gap)
                    break
        return lines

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
        margin = np.where([item.profit_counts for item in self.items], net - self.column("unit_cost"), 0)
        return (self.units_at(plans) * ((1 - revenue_weight) * margin + revenue_weight * net)).sum(axis=-1)

    def gain(self, plans, labour=True):
        """The rise in what a plan maximises."""
        weight = float(exact(self.rules.get("revenue_weight", 0)))
        weeks = np.clip([item.weeks_left for item in self.items], 1, self.rules.get("tag_payback_weeks", 1))
        costs = (plans != self.old) @ (self.rules.get("tag_cost", 0) / weeks + self.column("hurdle", 0))
        return self.earned(plans, weight) - self.earned(self.old, weight) - labour * costs

    def scopes(self):
        """The region's table and then each group's, with a mask of its products."""
        sold = np.array([not item.ended for item in self.items])
        yield self.rules, sold
        yield self.settings.get("key_items", {}), sold & (self.column("key_item", 0) > 0)
        for kind, column in (("categories", "category"), ("suppliers", "supplier"), ("brands", "brand")):
            names = np.array([item.row.get(column, "") for item in self.items])
            for name in sorted(set(names) - {""}):
                table = self.settings.get(kind, {}).get(name, {})
                if kind == "categories" and "max_category_index_rise" in self.rules:
                    table = {"max_index_rise": self.rules["max_category_index_rise"]} | table
                yield table, sold & (names == name)

    def guards(self, plans):
        """For each guard, by rank: its setting, whether it presses, the prices that may not rise if it is missed, and
        how far past it each plan is."""
        region, *groups = self.scopes()
        weekly = [("max_index_rise", [region]), ("max_units_drop", [region])]
        weekly += [("max_index_rise", groups), ("max_units_drop", groups)]
        others = ["max_competitor_index", "min_average_margin", "max_index_rise_per_year"]
        for rule, scopes in [*weekly, *((rule, [region, *groups]) for rule in others)]:
            for table, members in (scope for scope in scopes if rule in scope[0]):
                pressing = rule != "max_index_rise_per_year"
                if rule == "max_competitor_index":
                    pressing = bool((self.rules | table).get("enforce_competitor"))
                for barred, past in getattr(self, rule)(plans, members, float(exact(table[rule]))):
                    everything = table is self.rules and rule in ("max_index_rise", "max_units_drop")
                    yield rule, pressing, barred | everything, past

    @staticmethod
    def index(prices, base, weights, cap):
        if weights.any():
            yield weights > 0, prices @ weights / (base @ weights) - cap

    def max_index_rise(self, plans, members, limit):
        return self.index(plans, self.old, self.units * members, 1 + limit)

    def max_competitor_index(self, plans, members, limit):
        competitors = self.column("competitor_price", 0)
        return self.index(plans, competitors, self.units * members * (competitors > 0), limit)

    def max_index_rise_per_year(self, plans, members, limit):
        reference = self.column("reference_price", self.old)
        cost_plus = np.minimum([float(item.cost_plus) for item in self.items], reference)
        held = [not self.line_of(item).prices for item in self.items]
        counted = np.where(held, np.maximum(plans, cost_plus), plans)
        for units in (self.column("reference_units", self.units), self.units):
            yield from self.index(counted, reference, units * members, 1 + limit)

    def max_units_drop(self, plans, members, limit):
        if members.any():
            lost = members @ self.slopes
            costly = [sum(lost[self.items.index(each)] for each in self.line_of(it).items) > 0 for it in self.items]
            yield np.array(costly), 1 - self.units_at(plans) @ members / (self.units @ members) - limit

    def min_average_margin(self, plans, members, limit):
        if (units := self.units * members * [item.profit_counts for item in self.items]).any():
            revenue = (plans - self.column("deposit_in_price", 0)) / 100 / (1 + self.column("vat_rate")) @ units
            yield np.zeros_like(members), limit - 1 + np.nan_to_num(self.column("unit_cost")) @ units / revenue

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
            prices, limit = self.prices_of(gap, self.plans), gap.no_wider
            forced = Fraction(*map(int, gap.net(*self.prices_of(gap, self.plans[0]))))
            allowed &= gap.kept(*prices, max(limit, forced))
            if gap in self.forcing and forced <= gap.ratio:
                allowed &= gap.kept(*prices)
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
            limit = gap.ratio if gap.to_mend else gap.no_wider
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
