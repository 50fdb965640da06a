"""Synthetic shoppers of a second form: constant own and cross elasticities."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csr_array, diags_array

from priceopt.arrays import Floats
from priceopt.sample.logit import NestedLogit


@dataclass(frozen=True)
class LogLinear:
    """log(units / base_units) = matrix @ log(prices / base_prices)."""

    base_prices: Floats
    base_units: Floats
    matrix: csr_array
    """(products, products). Entry i, j is the elasticity of i's units to j's price."""

    @classmethod
    def tangent_to(cls, model: NestedLogit, prices: Floats) -> Self:
        """With the same units and slopes at these prices."""
        units = model.units(prices)
        return cls(prices, units, csr_array(diags_array(-1 / units) @ model.slopes(prices) @ diags_array(prices)))

    def units(self, prices: Floats) -> Floats:
        """Both are (products,) or (sets of prices, products)."""
        return np.asarray(self.base_units * np.exp(self.matrix @ np.log(prices / self.base_prices).T).T)

    def elasticities(self, prices: Floats) -> Floats:
        return np.asarray(self.matrix.diagonal())

    def slopes(self, prices: Floats) -> csr_array:
        """(products, products). Entry i, j is the fall in i's units for each unit of j's price."""
        return csr_array(diags_array(-self.units(prices)) @ self.matrix @ diags_array(1 / prices))
