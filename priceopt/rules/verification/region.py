"""A region's shelf, settings and new prices as columns, and the rows among them that need an exact look."""

import math
import statistics
from collections import defaultdict
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from priceopt.arrays import Flags, Floats
from priceopt.rules.verification.products import LEAST_COST_MOVE, Product
from priceopt.settings.values import Percent, Section
from priceopt.shelf import ShelfState

_DEFAULTS = {
    "max_increase": Fraction(15, 100),
    "max_decrease": Fraction(15, 100),
    "max_forced_change": Fraction(50, 100),
    "min_margin": Fraction(0),
    "min_size_discount": Fraction(0),
    "promotion_notice_days": 30,
}
_YEARLY_DEFAULT = Fraction(25, 100)
_NEAR = 1e-6
"""In minor units. Floats only clear a price that is further than this from every edge."""


def settings_for(state: ShelfState, *groups: Section | None) -> dict[str, Any]:
    """Each setting from the last table that gives it. A percentage is a Fraction, and an amount a Decimal."""
    found = dict[str, Any](_DEFAULTS)
    tables = (state.settings.rules, state.settings.regions.get(state.region), *groups)
    for table in filter(None, tables):
        for name, value in vars(table).items():
            if value is not None:
                found[name] = Fraction(value.share) if isinstance(value, Percent) else value
    for weekly in ("max_increase", "max_decrease"):
        found.setdefault(f"{weekly}_per_year", max(_YEARLY_DEFAULT, found[weekly]))
    return found


def scopes_of(state: ShelfState) -> dict[str, Mapping[Any, Section]]:
    """The tables of settings by the column that selects their products, the most specific last."""
    settings = state.settings
    return {
        "category": settings.categories,
        "supplier": settings.suppliers,
        "brand": settings.brands,
        "key_item": {True: settings.key_items},
        "sku": settings.skus,
    }


class Region:
    """Most prices stay and are plainly lawful. Only the others, and those tied to them, are read as `products`."""

    def __init__(self, state: ShelfState, prices: pa.Table) -> None:
        self.state = state
        self.scale = state.settings.money.scale
        shelf = state.shelf.drop_columns(["description", "gtin", "plu", "size_text", "hold_reason"])
        self.columns = dict(zip(shelf.column_names, shelf.columns, strict=True))
        self.columns |= {name: prices[name] for name in ("new_price", "units_before", "units_after", "outcome")}
        # The rules take a doubtful price that stays for the last trusted one, unless a person has confirmed it.
        stays = (self["new_price"] == self["given_price"]) & (self["new_price"] != self["decided_price"])
        self.columns["new_price"] = pc.if_else(stays, shelf["price"], prices["new_price"])
        self._read_rules()
        if state.competitors.num_rows:
            self.columns["competitor_price"] = pa.chunked_array([self._competitor_prices()], pa.int64())
        self.products = self._read_products(self._with_their_ties(self._in_question()))

    def __getitem__(self, column: str) -> Floats:
        """With NaN for an empty cell."""
        return np.asarray(self.columns[column].to_numpy(), np.float64)

    def has(self, column: str) -> Flags:
        return np.asarray(self.columns[column].is_valid())

    def deposits(self) -> Floats:
        return np.nan_to_num(self["deposit_in_price"])

    def gross_costs(self) -> Floats:
        """With VAT, in minor units."""
        return self["unit_cost"] * (1 + self["vat_rate"]) * self.scale

    def cost_plus(self) -> Floats:
        """NaN where the margin of the day when the price was set is unknown."""
        then = self["cost_when_set"] * (1 + self["vat_when_set"]) * self.scale
        goods = self["price"] - np.nan_to_num(self["deposit_when_set"])
        now = self.gross_costs()
        return np.asarray(goods * now / np.where((then > 0) & (now > 0), then, np.nan) + self.deposits())

    def _read_rules(self) -> None:
        """Rows that the same tables cover share one entry of `_rules`."""
        scopes = {column: tables for column, tables in scopes_of(self.state).items() if tables}
        named = (
            [value if value in tables else None for value in self.columns[column].to_pylist()]
            for column, tables in scopes.items()
        )
        kinds: dict[tuple[object, ...], int] = {}
        self._kind = np.array([kinds.setdefault(names, len(kinds)) for names in zip(*named, strict=True)], np.intp)
        self._rules = [
            settings_for(self.state, *(tables.get(name) for tables, name in zip(scopes.values(), names, strict=True)))
            for names in kinds
        ]

    def _setting(self, name: str) -> Floats:
        return np.asarray(np.array([rules.get(name, np.nan) for rules in self._rules], np.float64)[self._kind])

    def _competitor_prices(self) -> list[int | None]:
        offers = defaultdict(list)
        for sku, *offer in zip(*self.state.competitors.to_pydict().values(), strict=True):
            offers[sku].append(offer)
        choices = [rules.get("competitor", "median").casefold() for rules in self._rules]
        skus = self.columns["sku"].to_pylist()
        return [_competitor_price(offers[sku], choices[kind]) for sku, kind in zip(skus, self._kind, strict=True)]

    def _in_question(self) -> Flags:
        """The prices that are new, and those that a rule might require to be."""
        price, cost = self["price"], self.gross_costs()
        goods = price - self.deposits()
        cost_has_moved = np.abs(self.cost_plus() - price) > float(LEAST_COST_MOVE) * price - _NEAR
        reasons = [
            self["new_price"] != price,
            self.has("first_source"),
            self.has("decided_price"),
            price < np.fmax(self["min_price"], self._setting("min_price") * self.scale) + _NEAR,
            price > np.fmin(self["max_price"], self._setting("max_price") * self.scale) - _NEAR,
            goods * (1 - self._setting("min_margin")) < cost + _NEAR,
            goods * (1 - self._setting("max_margin")) > cost - _NEAR,
            (self._setting("min_pass_through") > 0) & cost_has_moved,
            (self._setting("enforce_competitor") > 0) & self.has("competitor_price"),
        ]
        # An enforced gap can force a price through a chain of others.
        return np.asarray(np.any(reasons, axis=0) | (self._setting("enforce_gaps") > 0).any())

    def _with_their_ties(self, rows: Flags) -> Flags:
        """Adds the families of these rows, and then whatever has a gap to one of those."""

        def sharing(column: str, among: Flags) -> Flags:
            return np.asarray(pc.is_in(self.columns[column], self.columns[column].filter(among).drop_null()))

        rows = rows | sharing("family", rows)
        listed = [np.asarray(pc.is_in(self.columns["sku"], self.state.gaps[end])) for end in ("sku", "other_sku")]
        return np.asarray(np.any([rows, sharing("size_group", rows), sharing("tier_group", rows), *listed], axis=0))

    def _read_products(self, wanted: Flags) -> list[Product]:
        rows = np.flatnonzero(wanted)
        columns = {"index": rows.tolist()} | {
            name: [None] * len(rows) if column.null_count == len(column) else column.take(rows).to_pylist()
            for name, column in self.columns.items()
        }
        monday = self.state.week.monday
        return [
            Product(dict(zip(columns, values, strict=True)), self._rules[kind], self.scale, monday)
            for kind, *values in zip(self._kind[rows].tolist(), *columns.values(), strict=True)
        ]


def _competitor_price(offers: list[list[Any]], choice: str) -> int | None:
    """`offers` are names and prices. A median between two minor units is rounded up."""
    prices = [price for name, price in offers if choice in ("median", "lowest") or name.strip().casefold() == choice]
    if not prices:
        return None
    return int(min(prices) if choice == "lowest" else math.ceil(statistics.median(prices)))
