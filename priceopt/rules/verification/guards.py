"""The basket guards. Each is read as a cap on a weighted sum: of the prices, or of the units that are lost."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow.compute as pc

from priceopt.arrays import Flags, Floats, Indices
from priceopt.rules.verification.gaps import Gaps
from priceopt.rules.verification.lines import Line
from priceopt.rules.verification.products import Product
from priceopt.rules.verification.region import Region, scopes_of, settings_for

_GUARDS = ("max_index_rise", "max_index_rise_per_year", "max_competitor_index", "max_units_drop", "min_average_margin")
_ROUNDING = 1e-9
"""Expected units are floats, so what is weighted by them is compared to this share. Prices are compared exactly."""

_REGION = "the region"


class Guard(NamedTuple):
    """Requires the weighted sum over these rows of the shelf, divided by `base`, to be at most `cap`."""

    rule: str
    scope: str
    pressing: bool
    rows: Indices
    weights: Floats
    base: float
    cap: float

    def excess(self, values: Floats) -> float:
        return float(self.weights @ values[self.rows] / self.base - self.cap)


class Guards:
    def __init__(self, region: Region, lines: Mapping[Product, Line], gaps: Gaps) -> None:
        self._region, self._lines, self._gaps = region, lines, gaps
        self._old, self._new = region["price"], region["new_price"]
        self._units, self._units_after = region["units_before"], region["units_after"]
        self._first = region.has("first_source")
        # Where each price would be, at least and at most, if only the smallest forced moves were made.
        self._lowest, self._highest = self._old.copy(), self._old.copy()
        for product, line in lines.items():
            if line.served:
                self._lowest[product.index], self._highest[product.index] = line.unchosen(product)
        self._guards = [
            Guard(rule, scope, _is_pressing(rule, table), members, weights, base, limit)
            for scope, rows, caps, table in self._scopes()
            for rule, cap in caps.items()
            for members, weights, base, limit in self._sums(rule, rows, cap)
            if base > 0
        ]

    def above_gaps(self) -> set[int]:
        """The rows under a guard that outranks a gap."""
        return {row for guard in self._guards if not guard.pressing for row in guard.rows.tolist()}

    def faults(self) -> Iterator[str]:
        kept_room = self._kept_room()
        pressed = [guard for guard in self._guards if guard.pressing and self._presses(guard)]
        for guard in self._guards:
            of_units = guard.rule == "max_units_drop"
            room = guard.excess(kept_room) + guard.cap if guard.rule == "max_index_rise_per_year" else 0
            excess = guard.excess(self._units_after if of_units else self._new)
            if excess + room <= _ROUNDING:
                continue
            excused = not of_units and excess <= self._unchosen_excess(guard) + _ROUNDING
            if guard.pressing:
                excused = excused or self._gaps.press or any(of_units or other is not guard for other in pressed)
                excused = excused and not any(map(self._rises_freely, self._barred_from_rising(guard)))
            if not excused:
                yield f"{guard.scope} misses {guard.rule} by {excess + room:.4%}"

    def _scopes(self) -> Iterator[tuple[str, Indices, dict[str, float], dict[str, Any]]]:
        """The region and each group: its name, its rows, its guards and the rules of its table."""
        state = self._region.state
        region = settings_for(state)
        sold = np.flatnonzero(~(state.shelf["last_week"].to_numpy() < np.datetime64(state.week.monday)))
        yield _REGION, sold, {rule: float(region[rule]) for rule in _GUARDS if rule in region}, region
        for column, tables in scopes_of(state).items():
            caps_of = defaultdict[Any, dict[str, float]](dict)
            for name, table in tables.items():
                caps_of[name] = {rule: float(cap.share) for rule in _GUARDS if (cap := getattr(table, rule, None))}
            each_category = column == "category" and "max_category_index_rise" in region
            groups = defaultdict(list)
            if each_category or any(caps_of.values()):
                for row, name in zip(sold.tolist(), state.shelf[column].take(sold).to_pylist(), strict=True):
                    groups[name].append(row)
            for name in filter(None, groups):
                caps = caps_of[name]
                if each_category and "max_index_rise" not in caps:
                    caps["max_category_index_rise"] = float(region["max_category_index_rise"])
                if caps:
                    scope = "the key items" if column == "key_item" else f"the {column} {name}"
                    yield scope, np.array(groups[name]), caps, settings_for(state, tables.get(name))

    def _sums(self, rule: str, rows: Indices, cap: float) -> Iterator[tuple[Indices, Floats, float, float]]:
        """The rows, weights, base and cap of each sum that a setting limits."""
        region, units = self._region, self._units
        if rule == "max_index_rise_per_year":
            references, then = region["reference_price"], region["reference_units"]
            rows = rows[~self._first[rows] | (references[rows] > 0)]
            base = np.where(references[rows] > 0, references[rows], self._old[rows])
            then = np.where(np.isnan(then[rows]), units[rows], then[rows])
            for weights in (then,) if np.array_equal(then, units[rows]) else (then, units[rows]):
                yield rows, weights, float(weights @ base), 1 + cap
        elif rule == "max_competitor_index":
            rows = rows[region.has("competitor_price")[rows]]
            yield rows, units[rows], float(units[rows] @ region["competitor_price"][rows]), cap
        elif rule == "max_units_drop":
            yield rows, np.full(len(rows), -1.0), units[rows].sum(), cap - 1
        elif rule == "min_average_margin":
            # At current units the costs are fixed, so a floor under the margin is a floor under the net revenue.
            rows = rows[self._profit_counts[rows]]
            net = units[rows] / (1 + region["vat_rate"][rows])
            least = region.deposits()[rows] + region.gross_costs()[rows] / (1 - cap)
            if revenue := float(net @ self._old[rows]):
                yield rows, -net, revenue, float(-net @ least) / revenue
        else:
            rows = rows[~self._first[rows]]
            yield rows, units[rows], float(units[rows] @ self._old[rows]), 1 + cap

    @cached_property
    def _profit_counts(self) -> Flags:
        counts = self._region.has("unit_cost").copy()
        counts[[product.index for product in self._lines if product.has_wrong_cost]] = False
        return counts

    def _kept_room(self) -> Floats:
        """How far above its price each product counts in a yearly index, as it is held and its cost has risen."""
        region = self._region
        held = np.asarray(pc.equal(region.columns["outcome"], "held")) & (self._new == self._old)
        return np.asarray(held * np.fmax(np.minimum(region.cost_plus(), region["reference_price"]) - self._old, 0))

    def _unchosen_excess(self, guard: Guard) -> float:
        """At worst, if only the smallest forced moves were made."""
        return guard.excess(self._lowest if guard.rule == "min_average_margin" else self._highest)

    def _presses(self, guard: Guard) -> bool:
        """Whether the smallest forced moves alone may miss the guard. Any of them may cost a group units."""
        if guard.rule == "max_units_drop":
            return guard.cap < -1 or any(line.served for line in self._lines.values())
        return self._unchosen_excess(guard) > 0

    def _barred_from_rising(self, missed: Guard) -> set[Line]:
        if missed.rule == "min_average_margin":
            return set()
        if missed.scope == _REGION and missed.rule != "max_competitor_index":
            return set(self._lines.values())
        if missed.rule != "max_units_drop":
            rows = set(missed.rows[missed.weights > 0].tolist())
            return {line for product, line in self._lines.items() if product.index in rows}
        # Without the demand model, a rise is known to cost the group units only if it lost more than all others won.
        gains = (self._units_after - self._units)[missed.rows]
        rows = set(missed.rows[-gains > gains[gains > 0].sum()].tolist())
        return {line for product, line in self._lines.items() if product.index in rows and len(line.members) == 1}

    def _rises_freely(self, line: Line) -> bool:
        return line.members[0].new > line.members[0].old and not line.served and not self._gaps.ask_for_rise(line)


def _is_pressing(rule: str, table: Mapping[str, Any]) -> bool:
    return (
        bool(table.get("enforce_competitor")) if rule == "max_competitor_index" else rule != "max_index_rise_per_year"
    )
