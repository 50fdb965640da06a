"""The synthetic shoppers: nested logit demand, which is on purpose not the form that priceopt fits.

A shopper picks a kind within a category, or nothing, and then a product of that kind.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import block_diag, csr_array

from priceopt.arrays import Floats, Integers

_BUYING_SHARE = 0.25
"""Of a category's shoppers, at the current prices."""


@dataclass(frozen=True)
class NestedLogit:
    """Every array has an entry for each product. Groups are numbered from 0 and their members are adjacent."""

    nest: Integers
    market: Integers
    similarity: Floats
    """From 0 to 1: how much closer the products of one nest are than those of one market."""
    shoppers: Floats
    appeal: Floats
    """Utility at a price of zero."""
    price_weight: Floats

    @classmethod
    def through(
        cls, nest: Integers, market: Integers, similarity: Floats, prices: Floats, units: Floats, elasticity: Floats
    ) -> Self:
        """The model that has these units and own elasticities at these prices."""
        shoppers = _total(units, market) / _BUYING_SHARE
        share, in_nest = units / shoppers, units / _total(units, nest)
        price_weight = -elasticity / (prices * _own_response(similarity, share, in_nest))
        utility = np.log(share / (1 - _BUYING_SHARE)) - similarity * np.log(in_nest)
        return cls(nest, market, similarity, shoppers, utility + price_weight * prices, price_weight)

    def units(self, prices: Floats, lift: Floats | float = 0.0) -> Floats:
        """Products are on the last axis. `lift` adds to utility; minus infinity takes a product off the shelf."""
        return self.shoppers * self._shares(prices, lift)[0]

    def elasticities(self, prices: Floats) -> Floats:
        return -self.price_weight * prices * _own_response(self.similarity, *self._shares(prices, 0.0))

    def slopes(self, prices: Floats) -> csr_array:
        """Entry i, j is the fall in i's units for each unit of j's price."""
        share, in_nest = self._shares(prices, 0.0)
        blocks = []
        for rows in np.split(np.arange(len(prices)), _starts(self.market)[1:]):
            similarity = self.similarity[rows]
            same_nest = self.nest[rows, None] == self.nest[rows]
            response = (np.eye(len(rows)) - same_nest * similarity * in_nest[rows]) / (1 - similarity) - share[rows]
            blocks.append((self.shoppers * share)[rows, None] * response * self.price_weight[rows])
        return csr_array(block_diag(blocks))

    def _shares(self, prices: Floats, lift: Floats | float) -> tuple[Floats, Floats]:
        """Each product's share of its market and of its nest."""
        weight = np.exp((self.appeal - self.price_weight * prices + lift) / (1 - self.similarity))
        nest_weight = np.maximum(_total(weight, self.nest), np.finfo(float).tiny)
        in_nest = weight / nest_weight
        pull = in_nest * nest_weight ** (1 - self.similarity)
        return pull / (1 + _total(pull, self.market)), in_nest


def _own_response(similarity: Floats, share: Floats, in_nest: Floats) -> Floats:
    """The derivative of a product's log share by its own utility."""
    return (1 - similarity * in_nest) / (1 - similarity) - share


def _starts(group: Integers) -> Integers:
    return np.flatnonzero(np.diff(group, prepend=-1))


def _total(values: Floats, group: Integers) -> Floats:
    """For each product, the sum over its group."""
    return np.add.reduceat(values, _starts(group), axis=-1)[..., group]
