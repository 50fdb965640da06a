"""Demand near the current prices, as the rules and the solver take it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.sparse import csr_array

from priceopt.arrays import Flags, Floats, Integers
from priceopt.errors import Notice
from priceopt.inputs import RegionInputs


@dataclass(frozen=True)
class Uncertainty:
    """What a fit is unsure of, besides each elasticity alone. Rows follow the region's shelf table."""

    category: Integers
    nest: Integers
    share: Floats
    """Of the category's revenue."""
    shared_error: Floats
    """The part of the elasticity's standard error that the whole category has in common."""
    diversion_error: Floats
    units_error: Floats
    """The standard error of the units, as a share of them."""
    model_error: Floats
    """The part that all the chain's products have in common."""


@dataclass(frozen=True)
class Demand:
    """A region's weekly units are `units - slopes @ (new prices - current prices)`.

    Rows follow the region's shelf table. Prices are shelf prices with VAT, in major units.
    """

    source: Literal["supplied", "elasticities", "fitted"]
    units: Floats
    """At the current prices without promotion, over all the region's stores."""
    slopes: csr_array
    """The own slope is positive for every product that is not held."""
    elasticity: Floats
    """Own-price, so negative; NaN where there is none."""
    standard_error: Floats
    """NaN where it is unknown, as in a supplied model."""
    evidence: tuple[str, ...]
    """A one-word grade for each product."""
    held: tuple[str | None, ...]
    """Why the model cannot be trusted to move this price, in plain words; None where it can."""
    notices: tuple[Notice, ...] = ()
    uncertainty: Uncertainty | None = None
    """None for a supplied model."""
    max_rise: Floats | None = None
    max_cut: Floats | None = None
    """How far the evidence lets each price move by choice, as shares of the current price. None for no limit."""
    units_at_reference: Floats | None = None
    """What a fit expects this week if every price were its reference price."""
    for_season: Flags | None = None
    """The products whose units are not this week's, but those of a season that is about to start."""
    hurdle: Floats | None = None
    """What a change must earn in a week, beyond the cost of its tag, to be more than noise. In major units."""
    coverage: float = 1.0
    """The share of the region's sales that all this is for. The rest is in control stores, which keep their prices."""


def shelf_prices(inputs: RegionInputs) -> Floats:
    """The current prices in major units."""
    return np.asarray(inputs.shelf["price"], dtype=np.float64) / inputs.settings.money.scale


def reference_prices(inputs: RegionInputs) -> Floats:
    """The prices that keep the margins of a year ago, or of the first published week, in major units."""
    if "reference_price" not in inputs.shelf.column_names:
        return shelf_prices(inputs)
    reference = np.asarray(inputs.shelf["reference_price"], dtype=np.float64) / inputs.settings.money.scale
    return np.where(reference > 0, reference, shelf_prices(inputs))


def margins_at(inputs: RegionInputs, price: Floats) -> Floats:
    """As shares of the price net of VAT; NaN without a cost. A deposit is no margin."""
    shelf = inputs.shelf
    deposit = np.asarray(shelf["deposit_in_price"].fill_null(0)) / inputs.settings.money.scale
    cost = np.asarray(shelf["unit_cost"], dtype=np.float64) * (1 + np.asarray(shelf["vat_rate"], dtype=np.float64))
    return np.asarray((price - deposit - cost) / price)
