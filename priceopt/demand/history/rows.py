"""Sales rows as positions in a grid of stores, products and numbered weeks."""

from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np
import pyarrow as pa

from priceopt.arrays import Flags, Floats, Integers
from priceopt.demand.groups import positions
from priceopt.kernels import kernel
from priceopt.weeks import Week

_FIRST_MONDAY = date(1970, 1, 5)


def week_number(week: Week) -> int:
    """Weeks since the first Monday of 1970."""
    return (week.monday - _FIRST_MONDAY).days // 7


@lru_cache(4096)
def numbered_week(number: int) -> Week:
    return Week(_FIRST_MONDAY) + int(number)


def week_numbers(sales: pa.Table) -> Integers:
    return np.asarray(np.asarray(sales["week"].cast(pa.int32())) // 7, dtype=np.int64)


def in_weeks(sales: pa.Table, first: int, count: int) -> pa.Table:
    number = week_numbers(sales)
    wanted = (number >= first) & (number < first + count)
    return sales if wanted.all() else sales.filter(wanted)


@dataclass(frozen=True)
class Rows:
    """The rows of several stores are ordered by week and store, so that no sum depends on the order of the files."""

    store: Integers
    product: Integers
    week: Integers
    price: Floats
    units: Floats
    promo: Floats
    regular_price: Floats | None
    unit_cost: Floats | None
    """Both are NaN in a row that gives none, and None if no row does."""
    stores: int
    shape: tuple[int, int]
    """Products by weeks."""

    @classmethod
    def of(cls, sales: pa.Table, stores: pa.Array, skus: pa.Array, first_week: int, weeks: int) -> Self:
        """Every row must be of these stores, SKUs and weeks."""
        store, week = positions(sales["store"], stores), week_numbers(sales) - first_week
        order: Integers | slice = slice(None)
        if len(stores) > 1:
            key = week * len(stores) + store
            order = np.argsort(key.astype(np.min_scalar_type(weeks * len(stores))), kind="stable")
        price, units, promo = (np.asarray(sales[name])[order] for name in ("price", "units", "promo"))
        product = positions(sales["sku"], skus)[order]
        regular, cost = (
            np.asarray(sales[name])[order] if sales[name].null_count < len(sales) else None
            for name in ("regular_price", "unit_cost")
        )
        shape = len(skus), weeks
        return cls(store[order], product, week[order], price, units, promo, regular, cost, len(stores), shape)

    @cached_property
    def pair(self) -> Integers:
        """Each row's place in a flat table by store and product."""
        return self.store * self.shape[0] + self.product

    @cached_property
    def cell(self) -> Integers:
        """Each row's place in a flat table by product and week."""
        return self.product * self.shape[1] + self.week

    @cached_property
    def series(self) -> tuple[Integers, Integers]:
        """The order of the rows by store, product and week, and where each store and product starts and ends in it."""
        ends, order = np.bincount(self.pair).cumsum(), np.empty(len(self.pair), dtype=np.int64)
        edges = np.concatenate([[0], ends[np.diff(ends, prepend=0) > 0]])
        _counting_sort(self.pair, ends, order)
        return order, edges

    def without(self, dropped: Flags) -> Self:
        kept = ~dropped
        columns: dict[str, Any] = {
            name: values[kept]
            for name in self.__dataclass_fields__
            if isinstance(values := getattr(self, name), np.ndarray)
        }
        return replace(self, **columns)

    def weekly(self, values: Floats | None = None) -> Floats:
        """Sums over stores, by product and week; without values, the number of rows."""
        return _sums(self.cell, values, self.shape)

    def by_store(self, values: Floats | None = None) -> Floats:
        """Sums over weeks, by store and product; without values, the number of rows."""
        return _sums(self.pair, values, (self.stores, self.shape[0]))

    def summed_over_stores(self, table: Floats) -> Floats:
        """From a table by store and product to one by product and week: the sum over the stores that have a row."""
        sums = np.zeros(self.shape)
        _add_across(table.ravel(), self.pair, sums.ravel(), self.cell)
        return sums

    def summed_over_weeks(self, table: Floats) -> Floats:
        """From a table by product and week to one by store and product: the sum over the weeks that have a row."""
        sums = np.zeros((self.stores, self.shape[0]))
        _add_across(table.ravel(), self.cell, sums.ravel(), self.pair)
        return sums

    def reporting(self) -> Flags:
        """By store and week, whether there is any row."""
        return _sums(self.store * self.shape[1] + self.week, None, (self.stores, self.shape[1])) > 0

    def last_weeks(self) -> Integers:
        """The week of the last row, by store and product; -1 where there is none."""
        last = np.full(self.stores * self.shape[0], -1)
        np.maximum.at(last, self.pair, self.week)
        return last.reshape(self.stores, -1)


def _sums(place: Integers, values: Floats | None, shape: tuple[int, int]) -> Floats:
    return np.asarray(np.bincount(place, values, shape[0] * shape[1]), dtype=np.float64).reshape(shape)


@kernel
def _add_across(table: Floats, source: Integers, sums: Floats, target: Integers) -> None:
    """For each row, add its `source` entry of `table` to its `target` entry of `sums`."""
    for row in range(len(source)):
        sums[target[row]] += table[source[row]]


@kernel
def _counting_sort(key: Integers, ends: Integers, order: Integers) -> None:
    """Write the stable order of `key` to `order`. `ends` counts the rows up to and with each key, and is used up."""
    for row in range(len(key) - 1, -1, -1):
        ends[key[row]] -= 1
        order[ends[key[row]]] = row
