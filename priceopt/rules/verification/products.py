"""One product's rules as tests of a price, in whole minor units and exact fractions."""

import math
from collections.abc import Iterator, Mapping
from datetime import date
from decimal import Decimal
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

UNLIMITED = 10**30
"""Above every price."""

LEAST_COST_MOVE = Fraction(3, 100)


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
        self.index: int = row["index"]
        self.old: int = row["price"]
        self.new: int = row["new_price"]
        self.deposit: int = row["deposit_in_price"] or 0
        self.decided: int | None = row["decided_price"]
        self.by_hand = self.decided not in (None, self.old)
        self.ended: bool = row["last_week"] is not None and row["last_week"] < monday
        self.first: bool = row["first_source"] is not None
        self.follows_family = row["first_source"] == "family"
        alone = self.ended or (self.first and not self.follows_family)
        self.family: str | Product = self if alone else row["family"] or self
        self.locked = bool(row["locked"] or rules.get("locked") or self.decided == self.old or alone)
        self.has_cost = row["unit_cost"] is not None
        self.in_doubt = row["hold_rule"] is not None or row["doubt"] is not None
        days = math.inf if row["promotion_from"] is None else (row["promotion_from"] - monday).days
        self.on_promotion: bool = days <= 0
        self.before_promotion: bool = 0 < days <= rules["promotion_notice_days"]
        self.floor: int = row["min_price"] or max(math.ceil(rules.get("min_price", 0) * scale), 1)
        self.ceiling: int = row["max_price"] or UNLIMITED
        if not row["max_price"] and "max_price" in rules:
            self.ceiling = max(math.floor(rules["max_price"] * scale), 1)
        self.margins = self._margins(rules["min_margin"], rules.get("max_margin")) if self.has_cost else Range()
        self.margin_out_of_reach = not self.margins.has(self.old) and self._is_out_of_reach()
        self.asks = list(self._asks())
        """What the rules below the margins that can force a change require of the price, where they apply."""

    def _margins(self, least: Fraction, most: Fraction | None) -> Range:
        cost, per_cost = Decimal(format(self.row["unit_cost"], ".15g")).as_integer_ratio()
        vat, per_vat = exact(self.row["vat_rate"]).as_integer_ratio()
        top, bottom = cost * self._scale * (per_vat + vat), per_cost * per_vat
        low = self.deposit - -top * least.denominator // (bottom * (least.denominator - least.numerator))
        if most is None:
            return Range(low)
        return Range(low, self.deposit + top * most.denominator // (bottom * (most.denominator - most.numerator)))

    def _is_out_of_reach(self) -> bool:
        reach = self.reach()
        return self.margins.low > max(reach.high, self.floor) or self.margins.high < reach.low

    @property
    def has_wrong_cost(self) -> bool:
        """It sells at a loss too large to mend, so its profit counts as zero."""
        if self.margins.low <= max(self.old, self.floor) or self.old >= self._margins(Fraction(0), None).low:
            return False
        return bool(self.margins.low > self.old * (1 + self.rules["max_forced_change"]))

    @cached_property
    def cost_plus(self) -> Fraction | int:
        """The price that keeps the margin of the day when today's was set. Today's, if that margin is unknown."""
        then = (self.row["cost_when_set"], self.row["vat_when_set"], self.row["deposit_when_set"] or 0)
        now = (self.row["unit_cost"], self.row["vat_rate"], self.deposit)
        if then == now or not then[0] or not now[0] or then[1] is None:
            return self.old
        factor = exact(now[0]) * (1 + exact(now[1])) / (exact(then[0]) * (1 + exact(then[1])))
        return (self.old - int(then[2])) * factor + self.deposit

    def _asks(self) -> Iterator[tuple[str, Range]]:
        rules = self.rules
        if not self.has_cost or self.margin_out_of_reach or self.on_promotion or self.in_doubt:
            return
        if (share := rules.get("min_pass_through")) and not self.before_promotion:
            distance = abs(Fraction(self.cost_plus - self.old))
            if distance >= self._min_change and distance >= LEAST_COST_MOVE * self.old:
                move = math.ceil(share * distance)
                rises = self.cost_plus > self.old
                yield "min_pass_through", Range(self.old + move) if rises else Range(high=self.old - move)
        if rules.get("enforce_competitor") and self.row["competitor_price"] is not None:
            yield from self.bands[:2]
        if rules.get("enforce_gaps") and "max_region_gap" in rules:
            yield from self.bands[2:]

    @property
    def bands(self) -> list[tuple[str, Range]]:
        """Each side of the competitor band, and then of the band of the regions."""
        competitor, regions = self.competitor_band, self.region_band
        return [
            ("max_above_competitor", Range(high=competitor.high)),
            ("max_below_competitor", Range(competitor.low)),
            ("max_region_gap", Range(regions.low)),
            ("max_region_gap", Range(high=regions.high)),
        ]

    @property
    def keeps_what_can_force(self) -> bool:
        old = self.old
        if not (self.floor <= old <= self.ceiling and self.margins.has(old)):
            return False
        return not self.asks or all(prices.has(old) for _, prices in self.asks)

    def holds(self) -> list[str]:
        """Why the price may not change by choice."""
        changed, weeks = self.row["last_changed"], self.rules.get("cooldown_weeks")
        holds = {
            "has a first price": self.first and not self.follows_family,
            "is past its last_week" if self.ended else "is locked": self.locked,
            "has no unit_cost": not self.has_cost,
            "is in doubt": self.in_doubt,
            "is on promotion": self.on_promotion,
            "is within promotion_notice_days": self.before_promotion,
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
        return self.has_ending(price) if rule == "endings" else self.limits[rule].has(price)

    def has_ending(self, price: int) -> bool:
        begun = [endings for start, endings in self.ending_bands if start <= price]
        return not begun or not begun[-1] or f"{price:09d}".endswith(begun[-1])

    def turning_points(self) -> Iterator[int]:
        """The prices at which a rule other than an ending starts or stops being kept."""
        yield from (self.old + side * math.ceil(self._min_change) for side in (-1, 0, 1))
        yield from (edge for limit in self.limits.values() for edge in limit)
        yield from (start + shift for start, _ in self.ending_bands for shift in (-1, 0))

    @cached_property
    def _min_change(self) -> Fraction | Decimal | int:
        least, share = self.row["min_change"], self.row["min_change_share"]
        if least is None:
            size = self.rules.get("min_change", 0) if share is None else exact(share)
            least = size * (self.old if isinstance(size, Fraction) else self._scale)
        return least if least > 1 else 1

    @cached_property
    def ending_bands(self) -> list[tuple[int, tuple[str, ...]]]:
        setting = self.rules.get("endings", ())
        if not isinstance(setting, dict):
            return [(1, setting)]
        return [(math.ceil(Decimal(start) * self._scale), setting[start]) for start in sorted(setting, key=Decimal)]
