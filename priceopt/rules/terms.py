"""Settings and baseline columns to each product's rules in whole minor units, by exact arithmetic."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from priceopt.inputs.schemas import RegionInputs
from priceopt.rules.exact import Ratio, as_written, minor_at_least, rounded_up
from priceopt.rules.price_sets import ANY, HIGHEST, LOWEST, PriceSet, ending_in
from priceopt.rules.product_rules import PRODUCT_RULES, BoundOf, ShelfRow
from priceopt.settings.rules import DEFAULT_RULES, EndingBands, ProductRules, RegionRules
from priceopt.settings.values import Percent


class Cause(NamedTuple):
    rule: str
    """The setting or column."""
    words: str


class Terms(NamedTuple):
    """One product's rules, in minor units."""

    sku: str
    price: int
    bounds: dict[str, int]
    """The price at which each rule that applies binds, in their order of rank."""
    min_change: int
    endings: PriceSet
    hold: Cause | None
    """The strongest reason to leave the price alone."""
    unknown: bool
    """The cost or the demand is not known well enough to tell which price earns most."""


@dataclass(frozen=True)
class _Policy:
    """Merged settings, converted once for all the products that share them."""

    bounds: tuple[tuple[str, BoundOf], ...]
    min_change: int
    min_change_share: Ratio
    endings: PriceSet
    locked: bool
    cooldown: timedelta


def region_rules(inputs: RegionInputs) -> RegionRules:
    settings = inputs.settings
    return _merged(DEFAULT_RULES, settings.rules, settings.regions.get(inputs.region))


def tag_budget(max_changes: int | Percent, products: int) -> int:
    """A share is rounded down."""
    return math.floor(Fraction(max_changes.share) * products) if isinstance(max_changes, Percent) else max_changes


def shelf_terms(inputs: RegionInputs, demand_holds: tuple[str | None, ...]) -> Iterator[Terms]:
    """The terms of each row of the shelf. `demand_holds` is the demand model's `held`."""
    settings, regional, monday = inputs.settings, region_rules(inputs), inputs.week.monday
    scale = settings.money.scale
    policies: dict[tuple[str | None, str | None], _Policy] = {}
    rows = map(ShelfRow, *(inputs.shelf[name].to_pylist() for name in ShelfRow._fields))
    for row, demand_hold in zip(rows, demand_holds, strict=True):
        key = (row.category, row.sku if row.sku in settings.skus else None)
        if key not in policies:
            category = None if row.category is None else settings.categories.get(row.category)
            policies[key] = _policy(_merged(regional, category, settings.skus.get(row.sku)), scale)
        yield _terms(row, policies[key], monday, demand_hold)


def _merged(general: RegionRules, *specific: ProductRules | None) -> RegionRules:
    given = {name: value for rules in specific if rules is not None for name, value in rules if value is not None}
    return general.model_copy(update=given)


def _policy(rules: ProductRules, scale: int) -> _Policy:
    change = rules.min_change
    return _Policy(
        bounds=tuple(
            (rule.name, of) for rule in PRODUCT_RULES if rule.bound and (of := rule.bound(rule, rules, scale))
        ),
        min_change=minor_at_least(change, scale) if isinstance(change, Decimal) else 0,
        min_change_share=_share(change).as_integer_ratio(),
        endings=_endings(rules.endings or (), scale),
        locked=bool(rules.locked),
        cooldown=timedelta(weeks=rules.cooldown_weeks or 0),
    )


def _share(value: Decimal | Percent | None) -> Fraction:
    return Fraction(value.share if isinstance(value, Percent) else 0)


def _endings(endings: tuple[str, ...] | EndingBands, scale: int) -> PriceSet:
    bands = endings if isinstance(endings, dict) else {"0": endings}
    allowed = ANY
    for name in sorted(bands, key=Decimal):
        start = minor_at_least(name, scale)
        allowed = allowed.within(LOWEST, start - 1) | ending_in(bands[name]).within(start, HIGHEST)
    return allowed


def _terms(row: ShelfRow, policy: _Policy, monday: date, demand_hold: str | None) -> Terms:
    return Terms(
        row.sku,
        row.price,
        {name: price for name, bound_of in policy.bounds if (price := bound_of(row)) is not None},
        max(_min_change(row, policy), 1),
        policy.endings,
        _hold(row, policy, monday, demand_hold),
        row.unit_cost is None or demand_hold is not None,
    )


def _min_change(row: ShelfRow, policy: _Policy) -> int:
    if row.min_change is not None:
        return row.min_change
    if row.min_change_share is not None:
        return rounded_up(row.price, as_written(row.min_change_share))
    return policy.min_change or rounded_up(row.price, policy.min_change_share)


def _hold(row: ShelfRow, policy: _Policy, monday: date, demand_hold: str | None) -> Cause | None:
    if row.locked or policy.locked:
        return Cause("locked", "the price is locked")
    if row.unit_cost is None:
        return Cause("unit_cost", "it has no cost, so its profit is unknown")
    if demand_hold is not None:
        return Cause("demand", demand_hold)
    if policy.cooldown and row.last_changed is not None and monday - row.last_changed < policy.cooldown:
        weeks = policy.cooldown.days // 7
        return Cause("cooldown_weeks", f"it last changed on {row.last_changed}, within the {weeks}-week cool-down")
    return None
