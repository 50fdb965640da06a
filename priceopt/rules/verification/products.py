"""One product's rules as tests of a price, in whole minor units and exact fractions."""

import math
from collections.abc import Iterator, Mapping
from datetime import date
from decimal import Decimal
from fractions import Fraction
from functools import cache, cached_property, lru_cache
from typing import Any, NamedTuple

from priceopt.settings.values import Percent
from priceopt.shelf import ShelfState

UNLIMITED = 10**30
"""Above every price."""

_DEFAULTS = {
    "max_increase": Fraction(15, 100),
    "max_decrease": Fraction(15, 100),
    "max_forced_change": Fraction(50, 100),
    "min_margin": Fraction(0),
    "min_size_discount": Fraction(0),
    "promotion_notice_days": 30,
}
_YEARLY_DEFAULT = Fraction(25, 100)


class Range(NamedTuple):
    """The prices from `low` to `high`, both included."""

    low: int = 1
    high: int = UNLIMITED

    @property
    def empty(self) -> bool:
        return self.low > self.high

    def has(self, price: int) -> bool:
        return self.low <= price <= self.high

    def within(self, *others: "Range") -> "Range":
        lows, highs = zip(self, *others, strict=True)
        return Range(max(lows), min(highs))

    def reaching(self, price: int) -> "Range":
        return Range(min(self.low, price), max(self.high, price))

    def distance(self, price: int) -> int:
        return max(self.low - price, price - self.high, 0)


@lru_cache(maxsize=4096)
def exact(number: float) -> Fraction:
    """The decimal that a float was read from."""
    return Fraction(Decimal(format(number, ".15g")))


def settings_for(state: ShelfState, category: str | None = None, sku: str | None = None) -> dict[str, Any]:
    """Each setting from the most specific table that gives it. A percentage is a Fraction, and an amount a Decimal."""
    settings, found = state.settings, dict[str, Any](_DEFAULTS)
    tables = (
        settings.rules,
        settings.regions.get(state.region),
        settings.categories.get(category) if category else None,
        settings.skus.get(sku) if sku else None,
    )
    for table in filter(None, tables):
        for name, value in vars(table).items():
            if value is not None:
                found[name] = Fraction(value.share) if isinstance(value, Percent) else value
    for weekly in ("max_increase", "max_decrease"):
        found.setdefault(f"{weekly}_per_year", max(_YEARLY_DEFAULT, found[weekly]))
    return found


def _around(anchor: int | Fraction | None, below: Fraction | None, above: Fraction | None) -> Range:
    """The whole prices that are at most these shares below and above the anchor."""
    low, high = Range()
    if anchor is not None:
        top, bottom = anchor.as_integer_ratio()
        if below is not None:
            low = -(top * (below.numerator - below.denominator) // (bottom * below.denominator))
        if above is not None:
            high = top * (above.denominator + above.numerator) // (bottom * above.denominator)
    return Range(low, high)


class Product:
    """A row of the shelf with its settings, and the price that the plan gives it."""

    def __init__(self, row: Mapping[str, Any], rules: Mapping[str, Any], scale: int, monday: date) -> None:
        self.row, self.rules, self._scale, self._monday = row, rules, scale, monday
        self.sku: str = row["sku"]
        self.first: bool = row["first_source"] is not None
        self.settled = row["first_source"] not in (None, "family")
        self.family: str | Product = self if self.settled else row["family"] or self
        self.old: int = row["price"]
        self.new: int = row["new_price"]
        self.deposit: int = row["deposit_in_price"] or 0
        self.decided: int | None = row["decided_price"]
        self.by_hand = self.decided not in (None, self.old)
        self.locked = bool(row["locked"] or rules.get("locked") or self.decided == self.old or self.settled)
        self.has_cost = row["unit_cost"] is not None
        self.in_doubt = row["hold_rule"] is not None or row["doubt"] is not None
        days = math.inf if row["promotion_from"] is None else (row["promotion_from"] - monday).days
        self.on_promotion: bool = days <= 0
        self.before_promotion: bool = 0 < days <= rules["promotion_notice_days"]
        self.floor: int = row["min_price"] or max(math.ceil(rules.get("min_price", 0) * scale), 1)
        self.ceiling: int = row["max_price"] or UNLIMITED
        if not row["max_price"] and "max_price" in rules:
            self.ceiling = max(math.floor(rules["max_price"] * scale), 1)
        self.margin_price = self._margin_price() if self.has_cost else 1

    def _margin_price(self) -> int:
        cost, per_cost = Decimal(format(self.row["unit_cost"], ".15g")).as_integer_ratio()
        vat, per_vat = exact(self.row["vat_rate"]).as_integer_ratio()
        margin, per_margin = self.rules["min_margin"].as_integer_ratio()
        top = cost * self._scale * (per_vat + vat) * per_margin
        return self.deposit - int(-top // (per_cost * per_vat * (per_margin - margin)))

    @property
    def margin_out_of_reach(self) -> bool:
        return (
            self.margin_price > max(self.old, self.floor)
            and self.margin_price - self.old > self.rules["max_forced_change"] * self.old
        )

    def holds(self) -> list[str]:
        """Why the price may not change by choice."""
        changed, weeks = self.row["last_changed"], self.rules.get("cooldown_weeks")
        holds = {
            "has no unit_cost": not self.has_cost,
            "is in doubt": self.in_doubt,
            "is on promotion": self.on_promotion,
            "has a margin that is out of reach": self.margin_out_of_reach,
            "is within cooldown_weeks": weeks and changed and (self._monday - changed).days < 7 * weeks,
        }
        return [why for why, applies in holds.items() if applies]

    def reach(self, or_weekly: bool = False) -> Range:
        """How far the price may be forced; `or_weekly` adds what the weekly limits allow."""
        share = 0 if self.on_promotion or self.in_doubt else self.rules["max_forced_change"]
        low, high = _around(self.old, Fraction(share), Fraction(share))
        if or_weekly and not (self.on_promotion or self.in_doubt):
            low, high = min(low, self.limits["max_decrease"].low), max(high, self.limits["max_increase"].high)
        own = min(self.ceiling, max(self.old, self.floor) if self.floor <= self.ceiling else self.old)
        return Range(low, self.old if self.before_promotion else high).reaching(own)

    @property
    def competitor_band(self) -> Range:
        below, above = self.rules.get("max_below_competitor"), self.rules.get("max_above_competitor")
        return _around(self.row["competitor_price"], below, above)

    @property
    def region_band(self) -> Range:
        median, share = self.row["region_median"], self.rules.get("max_region_gap")
        return Range() if median is None or share is None else _around(exact(median), share, share)

    def enforced_bands(self) -> Iterator[tuple[str, Range]]:
        if self.rules.get("enforce_competitor"):
            yield "enforce_competitor", self.competitor_band
        if self.rules.get("enforce_gaps"):
            yield "max_region_gap", self.region_band

    @cached_property
    def limits(self) -> dict[str, Range]:
        """What each rule that bounds a new price allows, of those that a forced change may override."""
        rules, reference, band = self.rules, self.row["reference_price"], self.competitor_band
        week = _around(self.old, rules["max_decrease"], rules["max_increase"])
        anchor = self.old if reference is None else exact(reference)
        year = _around(anchor, rules["max_decrease_per_year"], rules["max_increase_per_year"]).reaching(self.old)
        return {
            "max_increase": Range(high=week.high),
            "max_decrease": Range(low=week.low),
            "max_increase_per_year": Range(high=year.high),
            "max_decrease_per_year": Range(low=year.low),
            "max_above_competitor": Range(high=band.high),
            "max_below_competitor": Range(low=band.low),
            "max_region_gap": self.region_band.reaching(self.old),
        }

    def keeps(self, rule: str, price: int) -> bool:
        if price == self.old:
            return True
        if rule == "min_change":
            return abs(price - self.old) >= self._min_change
        if rule == "endings":
            begun = [endings for start, endings in self.ending_bands if start <= price]
            return not begun or not begun[-1] or f"{price:09d}".endswith(begun[-1])
        return self.limits[rule].has(price)

    def turning_points(self) -> Iterator[int]:
        """The prices at which a rule other than an ending starts or stops being kept."""
        yield from (self.old, self.old - self._min_change, self.old + self._min_change)
        yield from (edge for limit in self.limits.values() for edge in limit)
        yield from (start + shift for start, _ in self.ending_bands for shift in (-1, 0))

    @cached_property
    def _min_change(self) -> int:
        column, share, setting = self.row["min_change"], self.row["min_change_share"], self.rules.get("min_change", 0)
        if column is None:
            size = setting if share is None else exact(share)
            column = math.ceil(size * (self.old if isinstance(size, Fraction) else self._scale))
        return max(int(column), 1)

    @cached_property
    def ending_bands(self) -> list[tuple[int, tuple[str, ...]]]:
        setting = self.rules.get("endings", ())
        if not isinstance(setting, dict):
            return [(1, setting)]
        return [(math.ceil(Decimal(start) * self._scale), setting[start]) for start in sorted(setting, key=Decimal)]


def read_products(state: ShelfState, new_prices: list[int], units: list[float]) -> list[Product]:
    rules, skus = cache(lambda category, sku: settings_for(state, category, sku)), state.settings.skus
    scale, monday = state.settings.money.scale, state.week.monday
    shelf = state.shelf.drop_columns(["description", "brand", "gtin", "plu", "size_text", "hold_reason"])
    columns = {
        name: [None] * len(column) if column.null_count == len(column) else column.to_pylist()
        for name, column in zip(shelf.column_names, shelf.columns, strict=True)
    } | {"new_price": new_prices, "units": units}
    rows = (dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True))
    return [
        Product(row, rules(row["category"], row["sku"] if row["sku"] in skus else None), scale, monday) for row in rows
    ]
