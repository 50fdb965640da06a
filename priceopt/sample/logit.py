"""The synthetic shoppers: nested logit demand, which is on purpose not the form that priceopt fits.

A shopper picks a kind (the nest) within a category (the market), or nothing, and then a product of that kind. With
utility u = intercept - price_coefficient * price and nesting parameter s:

    share in the nest    exp(u / (1 - s)) / W,  where W sums the numerator over the nest
    share of the market  share in the nest * W^(1 - s) / (1 + the sum of W^(1 - s) over the market's nests)
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.sparse import block_diag, csr_array

from priceopt.arrays import Floats, Integers

_INSIDE_SHARE = 0.25
"""The share of a category's shoppers who buy anything, at the current prices."""


@dataclass(frozen=True)
class NestedLogit:
    """Every array is (products,). Groups are numbered from 0 and their members are adjacent."""

    nest: Integers
    market: Integers
    nesting: Floats
    """From 0 to 1: how much closer substitutes the products of one nest are than those of one market."""
    market_size: Floats
    intercept: Floats
    """Utility at a price of zero."""
    price_coefficient: Floats

    @classmethod
    def calibrated(
        cls, *, nest: Integers, market: Integers, nesting: Floats, prices: Floats, units: Floats, elasticity: Floats
    ) -> Self:
        """The model that has these units and own elasticities at these prices.

        Shares invert to utilities: u = log(share / outside share) - s * log(share in the nest).
        """
        market_size = _total(units, market) / _INSIDE_SHARE
        share, in_nest = units / market_size, units / _total(units, nest)
        price_coefficient = -elasticity / (prices * _own_response(nesting, share, in_nest))
        utility = np.log(share / (1 - _INSIDE_SHARE)) - nesting * np.log(in_nest)
        return cls(nest, market, nesting, market_size, utility + price_coefficient * prices, price_coefficient)

    def with_sensitivity(self, factor: float, prices: Floats) -> Self:
        """The same units at these prices, and `factor` times the slopes."""
        intercept = self.intercept + (factor - 1) * self.price_coefficient * prices
        return replace(self, intercept=intercept, price_coefficient=factor * self.price_coefficient)

    def units(self, prices: Floats, lift: Floats | float = 0.0) -> Floats:
        """All are (..., products). `lift` adds to utility; minus infinity takes a product off the shelf."""
        return self.market_size * self._shares(prices, lift)[0]

    def elasticities(self, prices: Floats) -> Floats:
        return -self.price_coefficient * prices * _own_response(self.nesting, *self._shares(prices, 0.0))

    def slopes(self, prices: Floats) -> csr_array:
        """(products, products). Entry i, j is the fall in i's units for each unit of j's price."""
        share, in_nest = self._shares(prices, 0.0)
        blocks = []
        for rows in np.split(np.arange(len(prices)), _starts(self.market)[1:]):
            nesting = self.nesting[rows]
            same_nest = self.nest[rows, None] == self.nest[rows]
            response = (np.eye(len(rows)) - same_nest * nesting * in_nest[rows]) / (1 - nesting) - share[rows]
            blocks.append((self.market_size * share)[rows, None] * response * self.price_coefficient[rows])
        return csr_array(block_diag(blocks))

    def _shares(self, prices: Floats, lift: Floats | float) -> tuple[Floats, Floats]:
        """Each product's share of its market and of its nest."""
        weight = np.exp((self.intercept - self.price_coefficient * prices + lift) / (1 - self.nesting))
        nest_weight = np.maximum(_total(weight, self.nest), np.finfo(float).tiny)
        in_nest = weight / nest_weight
        odds = in_nest * nest_weight ** (1 - self.nesting)
        return odds / (1 + _total(odds, self.market)), in_nest


def _own_response(nesting: Floats, share: Floats, in_nest: Floats) -> Floats:
    """The derivative of a product's log share by its own utility."""
    return (1 - nesting * in_nest) / (1 - nesting) - share


def _starts(group: Integers) -> Integers:
    return np.flatnonzero(np.diff(group, prepend=-1))


def _total(values: Floats, group: Integers) -> Floats:
    """For each product, the sum over its group."""
    return np.add.reduceat(values, _starts(group), axis=-1)[..., group]
