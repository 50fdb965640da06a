"""Tests what each sentence of a price table's reasons claims, against the enumeration."""

import re

import numpy as np

from tests.rules.enumeration import SLACK
from tests.rules.enumeration_of_prices import BOUNDS, COMPETITOR, PRICES, YIELDING, between, bounds, hard_rules
from tests.rules.random_regions import GUARDS

PARTS = {
    "{price}": r"(\d+\.\d\d)",
    "{money}": r"(less than 0\.01|-?[\d,]+\.\d\d)",
    "{rule}": r"((?:the|what) (?:(?!, )[^(:])*\(\w+\)|the floor of zero[\w' ]*units)",
}
CLAIMS = {}


def claim(sentence):
    """The function gets the row, and then the groups of the pattern."""
    pattern = re.compile(re.sub(r"\{\w+\}", lambda part: PARTS[part[0]], sentence))
    return lambda test: CLAIMS.setdefault(pattern, test)


def cents(price):
    return round(100 * float(price))


def about(money, amount):
    if money.startswith("less"):
        return abs(amount) < 0.01
    return abs(float(money.replace(",", "")) - amount) < 0.00501


def setting(rule):
    return rule.rpartition("(")[2].rstrip(")")


class Row:
    """A product in a plan, and what would follow if only its line had another price."""

    def __init__(self, region, table, index):
        self.region, self.table, self.index = region, table, index
        self.item, self.plan = region.items[index], table["new_price"].to_numpy()
        self.line, self.wanted = region.line_of(self.item), region.line_of(self.item, region.wanted)
        self.family = next(family for family in region.families if self.item in family)
        self.members = np.array([item in self.line.items for item in region.items])
        self.old, self.new = self.item.old, self.plan[index]
        self.reason = table["reason"][index].as_py()
        self.spare_tags = region.budget - (self.plan != region.old).sum()

    def at(self, price):
        return np.where(self.members, price, self.plan)

    def earns(self, price):
        return self.region.gain(self.at(price), labour=False) - self.region.gain(self.at(self.region.old), labour=False)

    def member(self, sku):
        return next(item for item in self.family if item.sku == (sku or self.item.sku))

    def allowed(self, rule, items=None):
        """The new prices that one rule allows the line."""
        sets = []
        for item in items or self.line.items:
            own = {
                "max_price": between(high=item.ceiling),
                "min_price": between(item.floor),
                "min_margin": between(item.margin),
                "max_margin": between(high=item.top_margin),
                "min_pass_through": between(*item.pass_through),
                "promotion_notice_days": between(high=item.old) if item.on_notice else PRICES,
                "max_forced_change": item.reach(or_weekly=True),
            }
            sets.append((item.allows | own)[setting(rule)])
        return PRICES.intersection(*sets)

    def not_further(self, rule):
        """The same, where a price that stays outside the rule may move toward it."""
        hard = hard_rules(self.line.items).get(setting(rule))
        if setting(rule) in YIELDING or self.line.forced_by:
            return hard or self.allowed(rule)
        # Members may pull apart, so each one's rule is widened on its own.
        sets = [hard] if hard else [self.allowed(rule, [item]) for item in self.line.items]
        return PRICES.intersection(*(between(min(each | {self.old}), max(each | {self.old})) for each in sets))

    def gaps(self, rule):
        other = re.search(r"SKU (\w+)", rule)[1]
        return [
            gap
            for gap in self.region.gaps
            for mine, theirs in ((gap.dear, gap.cheap), (gap.cheap, gap.dear))
            if gap.rule == setting(rule) and mine in self.family and theirs.sku == other
        ]

    def breaks(self, rule, price):
        """Whether a rule on several prices stands against this one price."""
        plan, region = self.at(price), self.region
        if "floor of zero" in rule:
            return region.units_at(plan).min() < 0
        if "SKU" in rule:
            return any(not gap.kept(*map(int, region.prices_of(gap, plan.astype(int)))) for gap in self.gaps(rule))
        name = setting(rule).replace("category_", "")
        return any(each == name and past > SLACK for each, _, _, past in region.guards(plan))


@claim(r"the (rise|cut)(?: across its family of (\d+))? (adds|costs) {money} a week")
def contribution(row, way, members, verb, money):
    region, alone = row.region, np.where(row.members, row.plan, row.region.old)
    first = region.earned(alone) - region.earned(region.old)
    last = region.earned(row.plan) - region.earned(row.at(region.old))
    share = (first + last) / 2 * (1 if verb == "adds" else -1)
    return (way == "rise") == (row.new > row.old) and int(members or 1) == row.members.sum() and about(money, share)


@claim(r"at {price} (?:it|its family) would earn {money} a week")
def would_earn(row, price, money):
    return cents(price) in row.line.prices and about(money, row.earns(cents(price)))


@claim(r"or {money} for each of (\d+) tags")
def for_each_tag(row, _, tags):
    return int(tags) == row.members.sum()


@claim(r"{price} (?:would earn more|(?:it|its family) would earn [^;]*), but {rule} leaves no room")
def no_room(row, price, rule):
    price = cents(price)
    return price in row.line.prices and row.earns(price) > row.earns(row.new) and row.breaks(rule, price)


@claim(r"(?:; {rule} (?:is enforced and )?asks for it|it makes room for other changes under {rule})")
def asked_for(row, asking, needing_room):
    return row.breaks(asking or needing_room, row.line.options[0][0])


@claim(r"no (other|allowed) price (?:would earn|earns) more")
def nothing_better(row, which):
    prices = PRICES if which == "other" else row.line.prices
    if "allows no rise" in row.reason:
        prices = [price for price in prices if price < row.old]
    return all(row.earns(price) <= row.earns(row.new) + 1e-9 for price in prices)


@claim(r"{price} would earn most, but (?:does not fit|is closer than) {rule}")
def best_is_ruled_out(row, price, rule):
    return row.earns(cents(price)) >= max(map(row.earns, PRICES)) - 1e-9 and cents(price) not in row.allowed(rule)


@claim(r"{rule} asks for {price}, but (.*?) allows no (more|less) than {price}")
def as_near_as_possible(row, rule, asked, _, side, edge):
    asked, edge, outward = cents(asked), cents(edge), 1 if side == "more" else -1
    asks = [ask for it in row.family for ask in (*it.enforced(), *bounds([it]).items())]
    asks += [("min_pass_through", it.pass_through) for it in row.family]
    is_asked = any(name == setting(rule) and asked in edges for name, edges in asks)
    forced = row.line.prices if row.line.forced_by not in (None, "decision") else []
    return is_asked and (asked - edge) * outward > 0 and all((edge - price) * outward >= 0 for price in forced)


@claim(r"{rule} (?:allows )?(?:no more than|nothing above) {price}")
def upper_edge(row, rule, price):
    if setting(rule).replace("category_", "") in GUARDS:
        return any(row.region.plans[mask, row.index].max() <= cents(price) for mask in row.region.lawful())
    allowed = row.not_further(rule)
    return cents(price) in allowed and cents(price) + 1 not in allowed - {row.old}


@claim(r"{rule} (?:allows )?(?:no less than|nothing below) {price}")
def lower_edge(row, rule, price):
    allowed = row.not_further(rule)
    return cents(price) in allowed and cents(price) - 1 not in allowed - {row.old}


@claim(r"{rule} allows no (rise|cut)")
def closed_side(row, rule, way):
    side = between(row.old + 1) if way == "rise" else between(high=row.old - 1)
    if setting(rule) in (*YIELDING, *BOUNDS, "min_pass_through", "promotion_notice_days"):
        return not side & row.allowed(rule)
    lawful = (row.region.plans[mask, row.index].tolist() for mask in row.region.lawful())
    return any(side.isdisjoint(prices) for prices in lawful)


@claim(r"the price (?:of SKU (\w+) in its family )?is (above|below) the {price} set by {rule}")
def breach(row, sku, side, price, rule):
    item, edge, outward = row.member(sku), cents(price), 1 if side == "above" else -1
    if "SKU" in rule:
        return (item.old - edge) * outward > 0 and any(gap.to_mend for gap in row.gaps(rule))
    bands = {"max_region_gap": "regions"} | dict.fromkeys(COMPETITOR, "competitor")
    allowed = item.bands[bands[setting(rule)]] if setting(rule) in bands else row.allowed(rule, [item])
    return (item.old - edge) * outward > 0 and edge + outward not in allowed and (edge in allowed or not allowed)


@claim(r"makes the smallest move that the rules allow|the fewest tags and the least movement")
def smallest_move(row):
    return row.line.forced_by and row.new == row.line.prices[0]


@claim(r"must move at least to {price}(, and the plan gains by going further)?")
def goes_further(row, price, gains):
    least = cents(price)
    return least == row.line.prices[0] != row.new and (not gains or row.earns(row.new) > row.earns(least))


@claim(r"the forced change overrides ([^;]*)")
def overrides(row, rules):
    named = set(re.findall(r"\((\w+)\)", rules))
    broken = {rule for rule in YIELDING if row.new not in row.allowed(f"({rule})")}
    holds = {
        "cooldown_weeks": any(item.cooling for item in row.line.items),
        "promotion_notice_days": any(item.on_notice and row.new > item.old for item in row.line.items),
        "max_forced_change": any(row.new not in item.forceable for item in row.line.items),
    }
    given_way = {name for item in row.line.items for name, _ in item.enforced() if "asks for" in row.reason}
    return broken - {"evidence", *given_way} <= named <= broken | {rule for rule, applies in holds.items() if applies}


@claim(r"the tag budget \(max_changes\) of (\d+) has no room")
def budget_is_full(row, budget):
    return int(budget) == row.region.budget and (row.wanted in row.region.waiting or row.spare_tags < row.members.sum())


@claim(r"the last tag in the budget earns {money}")
def last_tag(row, money):
    rows = [Row(row.region, row.table, index) for index in np.flatnonzero(row.plan != row.region.old)]
    earnings = [each.earns(each.new) / each.members.sum() for each in rows if not each.line.forced_by]
    return row.spare_tags < row.members.sum() and any(about(money, each) for each in earnings)


@claim(r"at {price} [^;]*; (?:relabelling costs {money}|the fit cannot tell less than {money} from chance)")
def not_worth_a_tag(row, price, *_):
    return row.region.gain(row.at(cents(price))) <= row.region.gain(row.plan) + 1e-9


@claim(r"(?:it|SKU (\w+) in its family) sells for {price} and costs [\d.]+, so {rule} asks for {price}")
def margin_asks(row, sku, price, rule, asked):
    item = row.member(sku)
    return (item.old, item.margin if setting(rule) == "min_margin" else item.top_margin) == (cents(price), cents(asked))


@claim(r"{rule} needs {price} and gives way to {rule} of {price}")
def gives_way(row, floor, needed, _, ceiling):
    if setting(floor) == "max_margin":
        return cents(needed) < cents(ceiling) and any(cents(needed) == it.top_margin for it in row.family)
    lowest = min(row.allowed(floor, row.family), default=cents(needed))
    return (
        cents(needed) > cents(ceiling)
        and any(cents(ceiling) == it.ceiling for it in row.family)
        and lowest >= cents(needed)
    )


@claim(r"(?:because of SKU (\w+): )?(it is on promotion|the price is locked|it has no cost|it last changed)")
def hold(row, sku, why):
    item = row.member(sku)
    holds = {"promotion": item.frozen, "locked": item.locked, "cost": item.costless, "changed": item.cooling}
    return holds[why.split()[-1]]


def outcome(row):
    if row.new != row.old:
        return "changed" if row.line.forced_by in (None, "decision") else "forced"
    return "kept" if row.line.prices else "held"


def verdicts(region, table):
    """For each claim that the table makes: the name of its test, whether it is true, and the reason that makes it."""
    for index, (said, reason) in enumerate(zip(table["outcome"].to_pylist(), table["reason"].to_pylist(), strict=True)):
        row, text = Row(region, table, index), f"{region.items[index].sku} is {said}: {reason}"
        # A change that mends an enforced rule may be called forced, though the optimiser chose which price moves.
        yield "outcome", said == outcome(row) or (said == "forced" and "is enforced and asks" in reason), text
        for pattern, test in CLAIMS.items():
            for match in pattern.finditer(reason):
                yield test.__name__, bool(test(row, *match.groups())), text
            if test is as_near_as_possible:  # Its edge is that of several rules together, and not of the one named.
                reason = pattern.sub("", reason)
