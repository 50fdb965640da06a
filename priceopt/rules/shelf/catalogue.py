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
from typing import NamedTuple

from priceopt.rules.shelf.price_sets import LOWEST, as_written, minor_at_least, rounded_down, rounded_up
from priceopt.settings.rules import DEFAULT_YEARLY_LIMIT, ProductRules
from priceopt.settings.values import Percent

LOWER, UPPER = -1, 1
"""The side from which a rule bounds a price."""


class ShelfRow(NamedTuple):
    """What a product's rules depend on: the shelf's columns, and then what the demand model says of it."""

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
    deposit_in_price: int | None
    region_median: float | None
    reference_price: float | None
    hold_rule: str | None
    hold_reason: str | None
    given_price: int
    given_cost: float | None
    doubt: str | None
    column_shifted: bool | None
    decided_price: int | None
    decision_note: str | None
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
    """The same, unless that takes a move of more than `max_forced_change`."""
    MOVE_LIMIT = auto()
    """It limits a new price. A forced change that cannot keep it makes the smallest move."""
    PREFERENCE = auto()
    """It limits a new price. A forced change that cannot keep it ignores it."""
    GAP = auto()
    """It limits one price against another."""
    GUARD = auto()
    """It limits a basket of prices together."""
    BUDGET = auto()
    """It limits which changes are worth a tag, and how many get one."""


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


def _margin(rule: Rule, settings: ProductRules, scale: int) -> BoundOf:
    """`cost * (1 + VAT) / (1 - min_margin)`, rounded up, and the deposit on top."""
    margin = settings.min_margin.share if settings.min_margin else 0
    markup, markup_unit = (scale / (1 - Fraction(margin))).as_integer_ratio()

    def bound(row: ShelfRow) -> int | None:
        if row.unit_cost is None:
            return None
        (cost, cost_unit), (vat, vat_unit) = as_written(row.unit_cost), as_written(row.vat_rate)
        return rounded_up(cost * (vat_unit + vat), (markup, markup_unit * cost_unit * vat_unit)) + (
            row.deposit_in_price or 0
        )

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
    Rule("cooldown_weeks", "the cool-down", Role.BUDGET),
    Rule("max_changes", "the tag budget", Role.BUDGET),
    Rule("tag_cost", "the cost of a tag", Role.BUDGET),
)
# fmt: on
"""The rules for a single price come first, by rank: in a conflict, a later one gives way to an earlier one."""

RULES = {rule.name: rule for rule in CATALOGUE}
PRODUCT_RULES = tuple(rule for rule in CATALOGUE if rule.role not in (Role.GAP, Role.GUARD, Role.BUDGET))
REQUIRED = tuple(rule for rule in PRODUCT_RULES if rule.role in (Role.REQUIRED, Role.REQUIRED_WITHIN_REACH))
YIELDING = tuple(rule for rule in PRODUCT_RULES if rule not in REQUIRED)
RANKS = {rule.name: rank for rank, rule in reversed(list(enumerate(PRODUCT_RULES)))}


def named(rule: str, other_sku: str | None = None) -> str:
    """The rule in a grocer's words, with the setting to look for. A gap names the product at its other end."""
    return f"{RULES[rule].words}{'' if other_sku is None else f' to SKU {other_sku}'} ({rule})"
