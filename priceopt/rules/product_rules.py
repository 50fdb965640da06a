"""The rules for a single price, as one table in their order of rank.

To add a rule, add its setting, its entry in `PRODUCT_RULES` and its test in the final check (`checked_rules.py`).
Prices are in whole minor units, and the arithmetic is exact.
"""

import math
from collections.abc import Callable
from datetime import date
from decimal import Decimal
from enum import Enum, auto
from fractions import Fraction
from typing import NamedTuple

from priceopt.rules.exact import as_written, minor_at_least, rounded_down, rounded_up
from priceopt.rules.price_sets import LOWEST
from priceopt.settings.rules import ProductRules
from priceopt.settings.values import Percent

LOWER, UPPER = -1, 1
"""The side from which a rule bounds a price."""


class ShelfRow(NamedTuple):
    """The shelf's columns that a product's rules depend on."""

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


BoundOf = Callable[[ShelfRow], int | None]
"""Gives the price at which a rule binds a product, or None where it does not apply."""
BoundMaker = Callable[["ProductRule", ProductRules, int], BoundOf | None]
"""Reads a rule's setting once for all products that share it, given the currency's scale. None if it is not set."""


class Role(Enum):
    REQUIRED = auto()
    """A current price that breaks it must change."""
    MOVE_LIMIT = auto()
    """It limits a new price. A forced change that cannot keep it makes the smallest move."""
    PREFERENCE = auto()
    """It limits a new price. A forced change that cannot keep it ignores it."""


class ProductRule(NamedTuple):
    name: str
    """The setting."""
    words: str
    role: Role
    side: int = 0
    """LOWER or UPPER. The endings and the minimum change are no bounds, and have neither."""
    bound: BoundMaker | None = None


def _amount(rule: ProductRule, settings: ProductRules, scale: int) -> BoundOf:
    """The baseline's column of the rule's name, or else the setting."""
    amount: Decimal | None = getattr(settings, rule.name)
    if amount is None:
        default = None
    elif rule.side == LOWER:
        default = minor_at_least(amount, scale)
    else:
        default = max(math.floor(Fraction(amount) * scale), LOWEST)
    return lambda row: default if (own := getattr(row, rule.name)) is None else own


def _margin(rule: ProductRule, settings: ProductRules, scale: int) -> BoundOf:
    """`cost * (1 + VAT) / (1 - min_margin)`, rounded up."""
    margin = settings.min_margin.share if settings.min_margin else 0
    markup, markup_unit = (scale / (1 - Fraction(margin))).as_integer_ratio()

    def bound(row: ShelfRow) -> int | None:
        if row.unit_cost is None:
            return None
        (cost, cost_unit), (vat, vat_unit) = as_written(row.unit_cost), as_written(row.vat_rate)
        return rounded_up(cost * (vat_unit + vat), (markup, markup_unit * cost_unit * vat_unit))

    return bound


def _share_of(column: str) -> BoundMaker:
    """`column * (1 + side * setting)`, rounded to the allowed side."""

    def make(rule: ProductRule, settings: ProductRules, scale: int) -> BoundOf | None:
        setting: Percent | None = getattr(settings, rule.name)
        if setting is None:
            return None
        factor = (1 + rule.side * Fraction(setting.share)).as_integer_ratio()
        rounded = rounded_down if rule.side == UPPER else rounded_up
        return lambda row: None if (anchor := getattr(row, column)) is None else rounded(anchor, factor)

    return make


_price, _competitor = _share_of("price"), _share_of("competitor_price")

PRODUCT_RULES = (
    ProductRule("max_price", "the ceiling", Role.REQUIRED, UPPER, _amount),
    ProductRule("min_price", "the floor", Role.REQUIRED, LOWER, _amount),
    ProductRule("min_margin", "the minimum margin", Role.REQUIRED, LOWER, _margin),
    ProductRule("max_increase", "the largest rise", Role.MOVE_LIMIT, UPPER, _price),
    ProductRule("max_decrease", "the largest cut", Role.MOVE_LIMIT, LOWER, _price),
    ProductRule("endings", "the price endings", Role.PREFERENCE),
    ProductRule("min_change", "the minimum change", Role.PREFERENCE),
    ProductRule("max_above_competitor", "the top of the competitor band", Role.PREFERENCE, UPPER, _competitor),
    ProductRule("max_below_competitor", "the bottom of the competitor band", Role.PREFERENCE, LOWER, _competitor),
)
"""The highest rank first: in a conflict, a later rule gives way to an earlier one."""

BY_NAME = {rule.name: rule for rule in PRODUCT_RULES}
