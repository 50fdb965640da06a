"""What a product takes over from those that it replaces: their price, and their reference for the yearly limits."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import islice

import numpy as np

from priceopt.arrays import Flags, Floats
from priceopt.inputs.schemas import RegionInputs
from priceopt.safeguards.history import Charges, ShelfHistory, ShelfWeek
from priceopt.safeguards.records import YEAR, RegionHistory
from priceopt.shelf import rows_of, with_columns
from priceopt.storage import Root

_WEEKS_SEARCHED = 26
_CLEARANCE = 0.85
"""A price under this share of the product's highest in those weeks was meant to sell it off."""


class Predecessors:
    """The past of the products that today's have replaced within the last year, directly or through others.

    It has an entry for each pair of a successor and one of its predecessors, the nearest first. Each is looked up in
    the history as if the old product were still on the shelf, with the successor's cost per unit.
    """

    def __init__(self, root: Root, inputs: RegionInputs, records: RegionHistory) -> None:
        self._inputs = inputs
        a_year_ago = (inputs.week + -YEAR).monday
        pairs = [pair for pair in inputs.predecessors() if pair.since is None or pair.since > a_year_ago]
        self._rows = np.array([pair.row for pair in pairs], np.intp)
        self._skus = [pair.sku for pair in pairs]
        self._sizes = np.array([pair.size_ratio for pair in pairs])
        shelf = with_columns(inputs.shelf.take(self._rows), sku=self._skus, gtin=None)
        self._history = ShelfHistory(root, replace(inputs, shelf=shelf), records if pairs else RegionHistory())

    def were_listed(self) -> Flags:
        """The products that stand for one which the latest publication had, and which has gone since."""
        found = np.zeros(len(self._inputs.shelf), np.bool_)
        if latest := self._history.latest:
            gone = np.array([row is None for row in rows_of(self._inputs.shelf, self._skus)])
            found[self._rows[latest.listed & gone]] = True
        return found

    def references(self, today: ShelfWeek, charges: Charges) -> tuple[Floats, Floats]:
        """As ShelfHistory.references, from each product's oldest predecessor that has any. NaN for the others."""
        own = self._per_old_pack(charges)
        as_old = replace(self._history.today, price=today.price[self._rows] / self._sizes)
        old_prices, old_units = self._history.references(as_old, own)
        prices, units = np.full((2, today.products), np.nan)
        scaled = self._for_new_pack(old_prices, own)
        for pair in np.flatnonzero(~np.isnan(old_prices)):
            prices[self._rows[pair]] = scaled[pair]
            units[self._rows[pair]] = old_units[pair] / self._sizes[pair]
        return prices, units

    def prices(
        self, today: ShelfWeek, charges: Charges, sold_at: Mapping[str, float]
    ) -> tuple[Floats, list[str | None]]:
        """The price that keeps the margin of each product's nearest predecessor that has a price, and its SKU.

        Where the old cost is not known, it is the same price per unit. `sold_at` has the usual prices in the sales.
        """
        own = self._per_old_pack(charges)
        on_shelf = np.array([-1 if row is None else row for row in rows_of(self._inputs.shelf, self._skus)], np.intp)
        now = Charges(*(np.where(on_shelf < 0, np.nan, each[on_shelf]) for each in charges))
        seen = [(np.where(on_shelf < 0, np.nan, today.price[on_shelf]), now)]
        if np.isnan(today.price[self._rows]).any():
            weeks = islice(self._history.newest_first(), _WEEKS_SEARCHED)
            seen += [(np.where(then.trusted, then.new_price, np.nan), then.charges) for then in weeks]
        usual = today.scale * np.array([sold_at.get(sku) for sku in self._skus], np.float64)
        is_recent = (on_shelf >= 0) | np.isnan(today.price[self._rows])
        seen.append((np.where(is_recent, usual, np.nan), own._replace(cost=now.cost)))
        highest = np.fmax.reduce([price for price, _ in seen])
        regular = np.full(len(self._rows), np.nan)
        for price, then in reversed(seen):
            regular = np.where(price >= _CLEARANCE * highest, then.carry(price, own), regular)

        prices = np.full(today.products, np.nan)
        skus: list[str | None] = [None] * today.products
        scaled = self._for_new_pack(regular, own)
        for pair in np.flatnonzero(~np.isnan(regular))[::-1]:
            prices[self._rows[pair]] = scaled[pair]
            skus[self._rows[pair]] = self._skus[pair]
        return prices, skus

    def _per_old_pack(self, charges: Charges) -> Charges:
        return Charges(charges.cost[self._rows] / self._sizes, charges.vat[self._rows], charges.deposit[self._rows])

    def _for_new_pack(self, prices: Floats, charges: Charges) -> Floats:
        return np.asarray((prices - charges.deposit) * self._sizes + charges.deposit)
