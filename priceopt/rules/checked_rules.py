"""The rules as the final check reads them: as tests of a price, in exact decimals of the major unit.

This repeats on purpose what the formulation does by other means. Nothing here may be shared with it, or one mistake
would pass both.
"""

from collections.abc import Iterator, Mapping
from datetime import date
from decimal import Decimal
from functools import cached_property
from typing import Any

from priceopt.inputs.schemas import RegionInputs
from priceopt.settings.values import Percent

_DEFAULTS = {
    "max_increase": Percent(Decimal("0.15")),
    "max_decrease": Percent(Decimal("0.15")),
    "min_margin": Percent(Decimal(0)),
}

YIELDING = ("max_increase", "max_decrease", "endings", "min_change", "max_above_competitor", "max_below_competitor")
"""The rules that a forced change may override, the last one first."""


def settings_for(inputs: RegionInputs, category: str | None = None, sku: str | None = None) -> dict[str, Any]:
    """The settings that are given, each from the most specific table that gives it."""
    settings, found = inputs.settings, dict[str, Any](_DEFAULTS)
    tables = (
        settings.rules,
        settings.regions.get(inputs.region),
        settings.categories.get(category) if category else None,
        settings.skus.get(sku) if sku else None,
    )
    for table in filter(None, tables):
        found.update((name, value) for name, value in vars(table).items() if value is not None)
    return found


class Product:
    """A row of the shelf with its settings. Prices and amounts are in minor units, and need not be whole."""

    def __init__(self, row: Mapping[str, Any], rules: Mapping[str, Any], scale: int) -> None:
        self._row, self._rules, self._scale = row, rules, scale
        self.sku: str = row["sku"]
        self.old: int = row["price"]
        self.vat_rate: float = row["vat_rate"]
        self.locked = bool(row["locked"] or rules.get("locked"))
        self.has_cost = row["unit_cost"] is not None
        self.floors = {"min_price": self._amount("min_price") or 0, "min_margin": self._margin_floor()}
        self.ceiling = self._amount("max_price")

    def cooling(self, monday: date) -> bool:
        weeks, changed = self._rules.get("cooldown_weeks"), self._row["last_changed"]
        return bool(weeks and changed and (monday - changed).days < 7 * weeks)

    def broken_by(self, new: int) -> list[str]:
        """Those of the YIELDING rules that a change to this price breaks."""
        if new == self.old:
            return []
        broken = [rule for rule, (side, edge) in self._edges.items() if side * (new - edge) > 0]
        if abs(new - self.old) < self._min_change:
            broken.append("min_change")
        bands = [band for band in self._bands if band[0] <= new]
        if bands and (endings := max(bands)[1]) and not f"{new:09d}".endswith(endings):
            broken.append("endings")
        return broken

    def turning_points(self) -> Iterator[Decimal | int]:
        """The prices at which a rule other than an ending starts or stops being kept."""
        yield from (self.old, self.old - self._min_change, self.old + self._min_change)
        yield from (edge for _, edge in self._edges.values())
        yield from (start for start, _ in self._bands)

    def endings(self) -> set[str]:
        return {ending for _, endings in self._bands for ending in endings}

    def _amount(self, name: str) -> int | None:
        """A floor or a ceiling as a whole price. The baseline's column comes before any setting."""
        column: int | None = self._row[name]
        if column is not None or name not in self._rules:
            return column
        whole, rest = divmod(self._rules[name] * self._scale, 1)
        return max(int(whole) + (name == "min_price" and rest > 0), 1)

    def _margin_floor(self) -> int:
        if not self.has_cost:
            return 0
        gross_cost = _decimal(self._row["unit_cost"]) * (1 + _decimal(self.vat_rate)) * self._scale
        whole, rest = divmod(gross_cost, 1 - self._rules["min_margin"].share)
        return int(whole) + int(rest > 0)

    @cached_property
    def _edges(self) -> dict[str, tuple[int, Decimal]]:
        """For each rule that bounds a new price: +1 if from above or -1 if from below, and where."""
        rival = self._row["competitor_price"]
        anchors = (
            ("max_increase", 1, self.old),
            ("max_decrease", -1, self.old),
            ("max_above_competitor", 1, rival),
            ("max_below_competitor", -1, rival),
        )
        return {
            rule: (side, anchor * (1 + side * self._rules[rule].share))
            for rule, side, anchor in anchors
            if anchor is not None and rule in self._rules
        }

    @cached_property
    def _min_change(self) -> Decimal:
        if self._row["min_change"] is not None:
            return Decimal(self._row["min_change"])
        if self._row["min_change_share"] is not None:
            return _decimal(self._row["min_change_share"]) * self.old
        setting = self._rules.get("min_change", 0)
        return setting.share * self.old if isinstance(setting, Percent) else Decimal(setting * self._scale)

    @cached_property
    def _bands(self) -> list[tuple[Decimal, tuple[str, ...]]]:
        setting = self._rules.get("endings", ())
        if isinstance(setting, dict):
            return [(Decimal(start) * self._scale, endings) for start, endings in setting.items()]
        return [(Decimal(0), setting)]


def _decimal(number: float) -> Decimal:
    return Decimal(format(number, ".15g"))
