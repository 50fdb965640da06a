"""The rule catalogue: each rule's setting, rank, scope, bound and wording, stated once.

To add a rule for one price, add its setting, its entry in `CATALOGUE`, and its test in the final check
(`rules/verification`), which shares no code with this. Prices are in whole minor units, and the arithmetic is exact.
"""

import math
from collections.abc import Callable
from datetime import date
from decimal import Decimal
from enum import Enum, auto
from fractions import Fraction
from functools import cache
from typing import NamedTuple

from priceopt.rules.shelf.price_sets import LOWEST, as_written, minor_at_least, rounded_down, rounded_up
from priceopt.settings.rules import DEFAULT_YEARLY_LIMIT, RANKABLE, ProductRules
from priceopt.settings.values import Percent

LOWER, UPPER = -1, 1
"""The side from which a rule bounds a price."""


class ShelfRow(NamedTuple):
    """What a product's rules depend on: the shelf's columns, and then what the demand model says of it."""

    sku: str
    description: str | None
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
    last_week: date | None
    deposit_in_price: int | None
    region_median: float | None
    reference_price: float | None
    cost_when_set: float | None
    vat_when_set: float | None
    deposit_when_set: int | None
    hold_rule: str | None
    hold_reason: str | None
    given_price: int
    given_cost: float | None
    doubt: str | None
    column_shifted: bool | None
    decided_price: int | None
    decision_note: str | None
    first_source: str | None
    days_to_promotion: int | None
    """From the priced Monday. Zero or less during a promotion."""
    demand_hold: str | None
    max_rise: float | None
    """How far the evidence lets the price move, as a share of it."""
    max_cut: float | None


BoundOf = Callable[[ShelfRow], int | None]
"""Gives the price at which a rule binds a product, or None where it does not apply."""
BoundMaker = Callable[["Rule", ProductRules, int], BoundOf | None]
"""Reads a rule's setting once for all products that share it, given the currency's scale. None if it is not set."""


class Role(Enum):
    REQUIRED = auto()
    """A current price that breaks it must change."""
    REQUIRED_WITHIN_REACH = auto()
    """The same, unless that takes a move of more than `max_forced_change`. The product is then held."""
    AS_FAR_AS_ALLOWED = auto()
    """A current price that breaks it must change, and goes as far as the higher rules let it."""
    MOVE_LIMIT = auto()
    """It limits a new price. A forced change that cannot keep it makes the smallest move."""
    PREFERENCE = auto()
    """It limits a new price. A forced change that cannot keep it ignores it."""
    GAP = auto()
    """It limits one price against another."""
    GUARD = auto()
    """It limits a basket of prices together."""
    BUDGET = auto()
    """It limits which changes are made at all."""


class Rule(NamedTuple):
    name: str
    """The setting, and the `rule` in the price table."""
    words: str
    role: Role
    side: int = 0
    """LOWER or UPPER. The endings and the minimum change are no bounds, and have neither."""
    bound: BoundMaker | None = None
    ratchet: bool = False
    """Whether a price that is already past it may move back part of the way."""
    enforced_by: str | None = None
    """For a band: the setting that makes a return to it a forced change. A price outside a band is reported."""
    group: str | None = None
    """The rules of a group are left out together, to show what they cost."""


def _amount(rule: Rule, settings: ProductRules, scale: int) -> BoundOf:
    """The baseline's column of the rule's name, or else the setting."""
    amount: Decimal | None = getattr(settings, rule.name)
    if amount is None:
        default = None
    elif rule.side == LOWER:
        default = minor_at_least(amount, scale)
    else:
        default = max(math.floor(Fraction(amount) * scale), LOWEST)
    return lambda row: default if (own := getattr(row, rule.name)) is None else own


def _margin(rule: Rule, settings: ProductRules, scale: int) -> BoundOf | None:
    """`cost * (1 + VAT) / (1 - margin)`, rounded to the allowed side, and the deposit on top."""
    margin: Percent | None = getattr(settings, rule.name)
    if margin is None:
        return None
    markup, markup_unit = (scale / (1 - Fraction(margin.share))).as_integer_ratio()
    rounded = rounded_down if rule.side == UPPER else rounded_up

    def bound(row: ShelfRow) -> int | None:
        if row.unit_cost is None:
            return None
        cost, cost_unit = as_written(row.unit_cost)
        vat, vat_unit = as_written(row.vat_rate)
        goods = rounded(cost * (vat_unit + vat), (markup, markup_unit * cost_unit * vat_unit))
        return goods + (row.deposit_in_price or 0)

    return bound


def min_change_of(row: ShelfRow, settings: ProductRules, scale: int) -> Fraction:
    """In minor units, before it is rounded up. The baseline's column comes before the setting."""
    if row.min_change is not None:
        return Fraction(row.min_change)
    if row.min_change_share is not None:
        return row.price * Fraction(*as_written(row.min_change_share))
    least = settings.min_change or Decimal(0)
    return row.price * Fraction(least.share) if isinstance(least, Percent) else scale * Fraction(least)


def _pass_through(rule: Rule, settings: ProductRules, scale: int) -> BoundOf | None:
    """A share of the way to the price that keeps the margin which the product had when its price was set."""
    if not (settings.min_pass_through and settings.min_pass_through.share):
        return None
    share = Fraction(settings.min_pass_through.share)

    def bound(row: ShelfRow) -> int | None:
        then = (row.cost_when_set, row.vat_when_set or 0.0, row.deposit_when_set or 0)
        now = (row.unit_cost, row.vat_rate, row.deposit_in_price or 0)
        if then == now or not (then[0] and now[0]):
            return None
        cost_then, vat_then, cost, vat = (Fraction(*as_written(each)) for each in (then[0], then[1], now[0], now[1]))
        move = (row.price - then[2]) * cost * (1 + vat) / (cost_then * (1 + vat_then)) + now[2] - row.price
        if -rule.side * move < max(min_change_of(row, settings, scale), LEAST_COST_MOVE * row.price, Fraction(1)):
            return None
        return row.price - rule.side * math.ceil(share * abs(move))

    return bound


def _around(column: str, side: int, setting: Percent | None) -> BoundOf | None:
    """`column * (1 + side * setting)`, rounded to the allowed side."""
    if setting is None:
        return None
    factor, factor_unit = (1 + side * Fraction(setting.share)).as_integer_ratio()
    rounded = rounded_down if side == UPPER else rounded_up

    def bound(row: ShelfRow) -> int | None:
        if (anchor := getattr(row, column)) is None:
            return None
        amount, unit = (anchor, 1) if isinstance(anchor, int) else as_written(anchor)
        return rounded(amount, (factor, factor_unit * unit))

    return bound


def _share_of(column: str) -> BoundMaker:
    return lambda rule, settings, scale: _around(column, rule.side, getattr(settings, rule.name))


def _yearly(rule: Rule, settings: ProductRules, scale: int) -> BoundOf:
    weekly: Percent = getattr(settings, rule.name.removesuffix("_per_year"))
    limit = getattr(settings, rule.name) or max(DEFAULT_YEARLY_LIMIT, weekly, key=lambda percent: percent.share)
    by_reference, by_price = (_around(column, rule.side, limit) for column in ("reference_price", "price"))
    assert by_reference is not None
    assert by_price is not None
    return lambda row: by_price(row) if row.reference_price is None else by_reference(row)


def _notice(rule: Rule, settings: ProductRules, scale: int) -> BoundOf:
    days = settings.promotion_notice_days or 0
    return lambda row: row.price if 0 < (row.days_to_promotion or 0) <= days else None


def _evidence(rule: Rule, settings: ProductRules, scale: int) -> BoundOf:
    def bound(row: ShelfRow) -> int | None:
        share = row.max_rise if rule.side == UPPER else row.max_cut
        if share is None or not math.isfinite(share):
            return None
        return row.price + rule.side * math.floor(row.price * share + _FLOAT_NOISE)

    return bound


LEAST_COST_MOVE = Fraction(3, 100)
"""A cost that has moved by less since the price was set asks for nothing."""
_FLOAT_NOISE = 1e-9
"""In minor units. It keeps 7% of 2.00 from being rounded down to 0.13."""
_price, _competitor, _regions = _share_of("price"), _share_of("competitor_price"), _share_of("region_median")
_LIMIT, _PREFERENCE = Role.MOVE_LIMIT, Role.PREFERENCE

_GAPS, _WEEKLY, _YEARLY, _COMPETITORS = "gaps", "weekly index caps", "yearly limits", "competitor rules"

# fmt: off
CATALOGUE = (
    Rule("max_price", "the ceiling", Role.REQUIRED, UPPER, _amount),
    Rule("min_price", "the floor", Role.REQUIRED, LOWER, _amount),
    Rule("promotion_notice_days", "the notice before a promotion", _LIMIT, UPPER, _notice),
    Rule("min_margin", "the minimum margin", Role.REQUIRED_WITHIN_REACH, LOWER, _margin),
    Rule("max_margin", "the maximum margin", Role.REQUIRED_WITHIN_REACH, UPPER, _margin),
    Rule("min_pass_through", "the pass-through of its cost", Role.AS_FAR_AS_ALLOWED, LOWER, _pass_through),
    Rule("min_pass_through", "the pass-through of its cost", Role.AS_FAR_AS_ALLOWED, UPPER, _pass_through),
    Rule("max_increase", "the largest rise", _LIMIT, UPPER, _price),
    Rule("max_decrease", "the largest cut", _LIMIT, LOWER, _price),
    Rule("max_increase_per_year", "the largest rise in a year", _LIMIT, UPPER, _yearly, ratchet=True, group=_YEARLY),
    Rule("max_decrease_per_year", "the largest cut in a year", _LIMIT, LOWER, _yearly, ratchet=True, group=_YEARLY),
    Rule("endings", "the price endings", _PREFERENCE),
    Rule("min_change", "the minimum change", _PREFERENCE),
    Rule("max_above_competitor", "the top of the competitor band", _PREFERENCE, UPPER, _competitor,
         enforced_by="enforce_competitor", group=_COMPETITORS),
    Rule("max_below_competitor", "the bottom of the competitor band", _PREFERENCE, LOWER, _competitor,
         enforced_by="enforce_competitor", group=_COMPETITORS),
    Rule("max_region_gap", "the band around the regions' prices", _LIMIT, UPPER, _regions, ratchet=True,
         enforced_by="enforce_gaps", group=_GAPS),
    Rule("max_region_gap", "the band around the regions' prices", _LIMIT, LOWER, _regions, ratchet=True,
         enforced_by="enforce_gaps", group=_GAPS),
    Rule("evidence", "what its sales show", _LIMIT, UPPER, _evidence),
    Rule("evidence", "what its sales show", _LIMIT, LOWER, _evidence),
    Rule("gaps", "the gap", Role.GAP, group=_GAPS),
    Rule("size_group", "the size gap", Role.GAP, group=_GAPS),
    Rule("tier_gaps", "the tier gap", Role.GAP, group=_GAPS),
    Rule("max_index_rise", "the cap on the price index", Role.GUARD, group=_WEEKLY),
    Rule("max_category_index_rise", "the cap on the category's price index", Role.GUARD, group=_WEEKLY),
    Rule("max_index_rise_per_year", "the cap on the yearly price index", Role.GUARD, group=_YEARLY),
    Rule("max_competitor_index", "the cap on the competitor index", Role.GUARD, group=_COMPETITORS),
    Rule("max_units_drop", "the floor on total units", Role.GUARD, group="floor on units"),
    Rule("min_average_margin", "the floor on the average margin", Role.GUARD, group="floor on the margin"),
    Rule("max_forced_change", "the largest forced change", Role.BUDGET),
    Rule("cooldown_weeks", "the cool-down", Role.BUDGET),
    Rule("max_changes", "the tag budget", Role.BUDGET),
    Rule("tag_cost", "the cost of a tag", Role.BUDGET),
)
# fmt: on
"""The rules for a single price come first, by rank. An enforced band or gap ranks just below those that force."""

RULES = {rule.name: rule for rule in CATALOGUE}
PRODUCT_RULES = tuple(rule for rule in CATALOGUE if rule.role not in (Role.GAP, Role.GUARD, Role.BUDGET))
FORCING = tuple(
    rule for rule in PRODUCT_RULES if rule.role in (Role.REQUIRED, Role.REQUIRED_WITHIN_REACH, Role.AS_FAR_AS_ALLOWED)
)


class Ranking(NamedTuple):
    """The order in which the rules for a single price give way, under one region's `priority`."""

    names: tuple[str, ...]
    """From the ceiling down to the endings. A band or a gap stands here for when it is enforced."""
    yielding: tuple[Rule, ...]
    """The rules that only limit a new price, the highest first."""
    promoted: tuple[Rule, ...]
    """Those of them that `priority` has put above a rule that can force a change."""


@cache
def ranking(priority: tuple[str, ...] = ()) -> Ranking:
    """The rules that `priority` names take each other's places. So does a band that it names, even if not enforced."""
    forcing = [*FORCING, *(rule for rule in CATALOGUE if rule.enforced_by or rule.role is Role.GAP)]
    limits = [rule for rule in PRODUCT_RULES if rule not in FORCING]
    default = list(dict.fromkeys(rule.name for rule in (*forcing, *limits) if rule.name in RANKABLE))
    swapped = iter(priority)
    names = ("max_price", "min_price", *(next(swapped) if name in priority else name for name in default))
    places = {name: place for place, name in enumerate(names) if name in priority or not RULES[name].enforced_by}
    places["promotion_notice_days"] = 0
    yielding = sorted(limits, key=lambda rule: places.get(rule.name, len(names)))
    last_forcing = max(names.index(rule.name) for rule in forcing)
    promoted = [rule for rule in yielding if 0 < places.get(rule.name, len(names)) <= last_forcing]
    return Ranking(names, tuple(yielding), tuple(promoted))


def named(rule: str, other_sku: str | None = None) -> str:
    """The rule in a grocer's words, with the setting to look for. A gap names the product at its other end."""
    return f"{RULES[rule].words}{'' if other_sku is None else f' to SKU {other_sku}'} ({rule})"
