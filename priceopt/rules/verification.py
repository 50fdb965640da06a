"""The last check before prices are published. It shares no code with the formulation or the solver."""

import decimal
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cache

import numpy as np
import pyarrow as pa

from priceopt.inputs.schemas import RegionInputs
from priceopt.money import Currency
from priceopt.rules.checked_rules import YIELDING, Product, settings_for
from priceopt.settings.values import Percent

_ROUNDING = 1e-9
"""Expected units are floats, so what is weighted by them is compared to this share. Prices are compared exactly."""
_NUMBERS = ("old_price", "new_price", "units_before", "units_after")


@dataclass(slots=True)
class _Group:
    """A family, or a product that has none."""

    members: list[Product]
    new: list[int]
    units: list[float]
    low: int
    high: float
    floor_rule: str

    @property
    def tags(self) -> int:
        return sum(member.old != new for member, new in zip(self.members, self.new, strict=True))

    @property
    def forced(self) -> bool:
        outside = any(not self.low <= member.old <= self.high for member in self.members)
        return outside and not any(member.locked for member in self.members)

    @property
    def weekly_cost(self) -> float:
        """Of leaving the prices outside their range, for each member."""
        return sum(
            max(self.low - member.old, member.old - self.high, 0) * units / (1 + member.vat_rate)
            for member, units in zip(self.members, self.units, strict=True)
        ) / len(self.members)


def verify_prices(inputs: RegionInputs, prices: pa.Table, budget: int | None = None) -> list[str]:
    """Every rule that a region's price table breaks; empty if none. `budget` is its part of a chain's budget."""
    if faults := list(_table_faults(inputs, prices)):
        return faults
    with decimal.localcontext(prec=100):  # Enough digits that no product of settings and amounts is rounded.
        groups = list(_groups(inputs, prices))
        changed = [group for group in groups if group.tags]
        for group in changed:
            faults += _change_faults(group, inputs.week.monday, inputs.settings.money)
        faults += _budget_faults(groups, _tag_limit(inputs, budget))
    return [*faults, *_demand_faults(prices), *_basket_faults(inputs, prices, changed)]


def _table_faults(inputs: RegionInputs, prices: pa.Table) -> Iterator[str]:
    if prices["sku"].to_pylist() != inputs.shelf["sku"].to_pylist():
        yield "the table does not list the region's products once each, in order"
    elif prices["old_price"].to_pylist() != inputs.shelf["price"].to_pylist():
        yield "the table's old prices are not those of the baseline"
    if not pa.types.is_integer(prices["new_price"].type):
        yield "the new prices are not whole minor units"
    yield from (
        f"{name} is missing in some rows" for name in _NUMBERS if not np.isfinite(prices[name].to_numpy()).all()
    )


def _groups(inputs: RegionInputs, prices: pa.Table) -> Iterator[_Group]:
    scale, skus = inputs.settings.money.scale, inputs.settings.skus
    rules = cache(lambda category, sku: settings_for(inputs, category, sku))
    shelf = inputs.shelf.drop_columns(["description", "brand", "gtin", "size", "unit"]).to_pylist()
    families = defaultdict(list)
    for row, new, units in zip(shelf, prices["new_price"].to_pylist(), prices["units_before"].to_pylist(), strict=True):
        product = Product(row, rules(row["category"], row["sku"] if row["sku"] in skus else None), scale)
        families[row["family"] or (row["sku"],)].append((product, new, units))
    for entries in families.values():
        members, new_prices, weekly_units = map(list, zip(*entries, strict=True))
        high = min([math.inf if member.ceiling is None else member.ceiling for member in members])
        low, floor_rule = 1, "the lowest possible price"
        for rule in ("min_price", "min_margin"):
            floor = max([member.floors[rule] for member in members])
            if floor > high:  # The ceiling wins, and the price must not fall further than it has to.
                floor = min(high, *(member.old for member in members))
            if floor > low:
                low, floor_rule = floor, rule
        yield _Group(members, new_prices, weekly_units, low, high, floor_rule)


def _change_faults(group: _Group, monday: date, currency: Currency) -> Iterator[str]:
    members, new = group.members, group.new[0]
    if len(set(group.new)) > 1:
        yield f"{members[0].sku}: its family moves to differing prices"
        return
    faults = [f"{member.sku} is locked" for member in members if member.locked]
    if new > group.high:
        faults.append("it is above max_price")
    if new < group.low:
        faults.append(f"it is below {group.floor_rule}")
    if group.forced:
        faults += _needless_overrides(group, new)
    else:
        if len({member.old for member in members}) > 1:
            faults.append("a family whose prices differ must be held")
        for member in members:
            faults += [f"it breaks {rule} of {member.sku}" for rule in member.broken_by(new)]
            if not member.has_cost:
                faults.append(f"{member.sku} has no unit_cost")
            if member.cooling(monday):
                faults.append(f"{member.sku} is within cooldown_weeks")
    for fault in faults:
        yield f"{members[0].sku}: {currency.amount(members[0].old)} cannot become {currency.amount(new)}: {fault}"


def _needless_overrides(group: _Group, new: int) -> Iterator[str]:
    """A forced change may break a rule only if no lawful price keeps it along with the rules that rank higher."""

    def overrides(price: int) -> list[bool]:
        broken = {rule for member in group.members for rule in member.broken_by(price)}
        return [rule in broken for rule in YIELDING]

    made, olds = overrides(new), {member.old for member in group.members}
    must_be_least = len(olds) == 1 and (made[0] or made[1] or not all(member.has_cost for member in group.members))
    if not any(made) and not must_be_least:
        return
    others = {price: overrides(price) for price in _candidates(group)}
    if (fewest := min(others.values())) < made:
        rule = next(rule for rule, mine, least in zip(YIELDING, made, fewest, strict=True) if mine != least)
        yield f"it breaks {rule}, which the forced change could have kept"
    elif must_be_least and any(abs(p - min(olds)) < abs(new - min(olds)) for p in others if others[p] == made):
        yield "it is not the smallest move that the forced change could make"


def _candidates(group: _Group) -> set[int]:
    """Any mix of the rules that some lawful price keeps is kept by the lowest and the highest such price.

    Each of those is a turning point, or the nearest price to one that has some ending.
    """
    near = {int(edge) for edge in (group.low, group.high) if edge < math.inf}
    near |= {math.floor(p) + shift for member in group.members for p in member.turning_points() for shift in (-1, 0, 1)}
    prices = set(near)
    for ending in set().union(*(member.endings() for member in group.members)):
        period = 10 ** len(ending)
        for price in near:
            prices |= {price + (int(ending) - price) % period, price - (price - int(ending)) % period}
    return {price for price in prices if group.low <= price <= group.high}


def _tag_limit(inputs: RegionInputs, budget: int | None) -> float:
    own = settings_for(inputs).get("max_changes", math.inf)
    if isinstance(own, Percent):
        own = int(own.share * inputs.shelf.num_rows)
    return min(own, math.inf if budget is None else budget)


def _budget_faults(groups: Sequence[_Group], limit: float) -> Iterator[str]:
    if (used := sum(group.tags for group in groups)) > limit:
        yield f"{used} tags change, but max_changes allows {limit}"
    forced = [group for group in groups if group.forced]
    served = sorted((group.weekly_cost, group.tags) for group in forced if group.tags)
    costs, tags_from = [cost for cost, _ in served], np.cumsum([0, *(tags for _, tags in reversed(served))])[::-1]
    for group in forced:
        if not group.tags:
            costlier = tags_from[np.searchsorted(costs, group.weekly_cost * (1 - _ROUNDING))]
            if costlier + len(group.members) <= limit:
                rule = "max_price" if any(member.old > group.high for member in group.members) else group.floor_rule
                yield f"{group.members[0].sku}: the price breaks {rule} and stays, though it has a claim to a tag"


def _demand_faults(prices: pa.Table) -> Iterator[str]:
    negative = (prices["units_before"].to_numpy() < 0) | (prices["units_after"].to_numpy() < 0)
    yield from (f"{sku}: its expected units are negative" for sku in prices["sku"].filter(negative).to_pylist())
    moved = prices.select(["sku", "outcome"]).filter(prices["new_price"].to_numpy() != prices["old_price"].to_numpy())
    for sku, outcome in zip(moved["sku"].to_pylist(), moved["outcome"].to_pylist(), strict=True):
        if outcome not in ("changed", "forced"):
            yield f"{sku}: the price changes, but the table says that it is {outcome}"


def _basket_faults(inputs: RegionInputs, prices: pa.Table, changed: Sequence[_Group]) -> Iterator[str]:
    """A guard may be missed only if doing nothing by choice would miss it too, and then no price rises by choice."""
    old, new, before, after = (prices[name].to_numpy() for name in _NUMBERS)
    if not before.sum() > 0:
        return
    rules = settings_for(inputs)
    figures = {
        "max_index_rise": ("the price index rises", (before * (new - old)).sum() / (before * old).sum()),
        "max_units_drop": ("total units drop", (before - after).sum() / before.sum()),
    }
    for rule, (what, share) in figures.items():
        if rule in rules and share > float(rules[rule].share) + _ROUNDING:
            pressed = any(group.forced for group in changed) or any(rules[r].share < 0 for r in figures if r in rules)
            if not pressed or any(group.new[0] > group.members[0].old and not group.forced for group in changed):
                yield f"{what} by {share:.4%}, but {rule} allows {rules[rule]}"
