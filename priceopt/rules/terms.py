"""Settings and baseline columns to each product's rules in whole minor units, by exact arithmetic."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from priceopt.inputs.schemas import RegionInputs
from priceopt.rules.price_sets import ANY, HIGHEST, LOWEST, PriceSet, ending_in
from priceopt.settings.rules import DEFAULT_RULES, EndingBands, ProductRules, RegionRules
from priceopt.settings.values import Percent

Ratio = tuple[int, int]
"""A numerator and a denominator. Fractions would take ten times as long."""


class Cause(NamedTuple):
    rule: str
    """The setting or column."""
    words: str


class Terms(NamedTuple):
    """One product's rules. A field that is named for a setting holds the price at which that setting binds."""

    sku: str
    price: int
    min_price: int
    min_margin: int
    max_price: int
    max_decrease: int
    max_increase: int
    max_below_competitor: int
    max_above_competitor: int
    min_change: int
    endings: PriceSet
    hold: Cause | None
    """The strongest reason to leave the price alone."""
    unknown: bool
    """The cost or the demand is not known well enough to tell which price earns most."""


class _Row(NamedTuple):
    """The shelf's columns that the terms depend on."""

    sku: str
    category: str | None
    price: int
    vat_rate: float
    unit_cost: float | None
    min_price: int | None
    max_price: int | None
    min_change: int | None
    min_change_share: float | None
    competitor_price: int | None
    locked: bool
    last_changed: date | None


@dataclass(frozen=True)
class _Policy:
    """Merged settings, converted once for all the products that share them."""

    min_price: int
    max_price: int
    markup: Ratio
    """From a cost in major units to the least net price in minor units."""
    max_decrease: Ratio
    max_increase: Ratio
    max_below_competitor: Ratio | None
    max_above_competitor: Ratio | None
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


def shelf_terms(inputs: RegionInputs, distrust: tuple[str | None, ...]) -> Iterator[Terms]:
    """The terms of each row of the shelf. `distrust` is the demand model's `held`."""
    settings, regional, monday = inputs.settings, region_rules(inputs), inputs.week.monday
    scale = settings.money.scale
    policies: dict[tuple[str | None, str | None], _Policy] = {}
    rows = map(_Row, *(inputs.shelf[name].to_pylist() for name in _Row._fields))
    for row, doubt in zip(rows, distrust, strict=True):
        key = (row.category, row.sku if row.sku in settings.skus else None)
        if key not in policies:
            category = None if row.category is None else settings.categories.get(row.category)
            policies[key] = _policy(_merged(regional, category, settings.skus.get(row.sku)), scale)
        yield _terms(row, policies[key], monday, doubt)


def _merged(general: RegionRules, *specific: ProductRules | None) -> RegionRules:
    given = {name: value for rules in specific if rules is not None for name, value in rules if value is not None}
    return general.model_copy(update=given)


def _policy(rules: ProductRules, scale: int) -> _Policy:
    change, below, above = rules.min_change, rules.max_below_competitor, rules.max_above_competitor
    return _Policy(
        min_price=LOWEST if rules.min_price is None else _minor_at_least(rules.min_price, scale),
        max_price=HIGHEST if rules.max_price is None else max(math.floor(Fraction(rules.max_price) * scale), LOWEST),
        markup=(scale / (1 - _share(rules.min_margin))).as_integer_ratio(),
        max_decrease=(1 - _share(rules.max_decrease)).as_integer_ratio(),
        max_increase=(1 + _share(rules.max_increase)).as_integer_ratio(),
        max_below_competitor=None if below is None else (1 - _share(below)).as_integer_ratio(),
        max_above_competitor=None if above is None else (1 + _share(above)).as_integer_ratio(),
        min_change=_minor_at_least(change, scale) if isinstance(change, Decimal) else 0,
        min_change_share=_share(change).as_integer_ratio(),
        endings=_endings(rules.endings or (), scale),
        locked=bool(rules.locked),
        cooldown=timedelta(weeks=rules.cooldown_weeks or 0),
    )


def _share(value: Decimal | Percent | None) -> Fraction:
    return Fraction(value.share if isinstance(value, Percent) else 0)


def _minor_at_least(amount: Decimal | str, scale: int) -> int:
    return math.ceil(Fraction(amount) * scale)


def _endings(endings: tuple[str, ...] | EndingBands, scale: int) -> PriceSet:
    bands = endings if isinstance(endings, dict) else {"0": endings}
    allowed = ANY
    for name in sorted(bands, key=Decimal):
        start = _minor_at_least(name, scale)
        allowed = allowed.within(LOWEST, start - 1) | ending_in(bands[name]).within(start, HIGHEST)
    return allowed


def _terms(row: _Row, policy: _Policy, monday: date, doubt: str | None) -> Terms:
    price, rival = row.price, row.competitor_price
    below, above = policy.max_below_competitor, policy.max_above_competitor
    return Terms(
        row.sku,
        price,
        policy.min_price if row.min_price is None else row.min_price,
        _margin_price(row, policy.markup),
        policy.max_price if row.max_price is None else row.max_price,
        _rounded_up(price, policy.max_decrease),
        _rounded_down(price, policy.max_increase),
        LOWEST if rival is None or below is None else _rounded_up(rival, below),
        HIGHEST if rival is None or above is None else _rounded_down(rival, above),
        max(_min_change(row, policy), 1),
        policy.endings,
        _hold(row, policy, monday, doubt),
        row.unit_cost is None or doubt is not None,
    )


def _margin_price(row: _Row, markup: Ratio) -> int:
    if row.unit_cost is None:
        return LOWEST
    (cost, cost_unit), (vat, vat_unit) = _as_written(row.unit_cost), _as_written(row.vat_rate)
    return _rounded_up(cost * (vat_unit + vat), (markup[0], markup[1] * cost_unit * vat_unit))


def _min_change(row: _Row, policy: _Policy) -> int:
    if row.min_change is not None:
        return row.min_change
    if row.min_change_share is not None:
        return _rounded_up(row.price, _as_written(row.min_change_share))
    return policy.min_change or _rounded_up(row.price, policy.min_change_share)


def _hold(row: _Row, policy: _Policy, monday: date, doubt: str | None) -> Cause | None:
    if row.locked or policy.locked:
        return Cause("locked", "the price is locked")
    if row.unit_cost is None:
        return Cause("unit_cost", "it has no cost, so its profit is unknown")
    if doubt is not None:
        return Cause("demand", doubt)
    if policy.cooldown and row.last_changed is not None and monday - row.last_changed < policy.cooldown:
        weeks = policy.cooldown.days // 7
        return Cause("cooldown_weeks", f"it last changed on {row.last_changed}, within the {weeks}-week cool-down")
    return None


@lru_cache(maxsize=4096)
def _as_written(number: float) -> Ratio:
    """The decimal that a float stands for. Fifteen digits also undo a spreadsheet's 0.30000000000000004."""
    return Decimal(f"{number:.15g}").as_integer_ratio()


def _rounded_up(amount: int, ratio: Ratio) -> int:
    return -(-amount * ratio[0] // ratio[1])


def _rounded_down(amount: int, ratio: Ratio) -> int:
    return amount * ratio[0] // ratio[1]
