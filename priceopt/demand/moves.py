"""How far the evidence lets a price move.

A move of `x` changes units by `elasticity * x`, give or take `error * x`. The limit holds that uncertainty to a fixed
share of the units, so it is a trust region that the optimiser takes as plain bounds.
"""

import numpy as np
from scipy.special import ndtr

from priceopt.arrays import Floats

_UNITS_AT_RISK = 0.07
"""One standard error of a move's effect, as a share of the units. An error of 0.45 then allows the usual 15%."""
_SMALLEST_LIMIT, _LARGEST_LIMIT = 0.03, 0.5
"""A smaller move would teach nothing, and no tangent holds past the larger."""
_STEEPEST_IMPLIED = -6.0
"""A margin under a sixth is more likely that of a loss leader than the best price for so steep a curve."""


def suspicion(elasticity: Floats, error: Floats, tested: Floats) -> Floats:
    """The chance that the history shows an elasticity above -1, at which no price would be too high.

    As far as control stores have `tested` it, such an elasticity is no longer a sign of a misleading history.
    """
    return np.asarray(ndtr((elasticity + 1) / error) * (1 - tested))


def hidden_sensitivity(elasticity: Floats, margin: Floats) -> Floats:
    """How much steeper demand is than the fit if today's price is the best one, by the Lerner rule.

    Sales understate it where competitors passed on the same costs, or where prices followed demand. `margin` is a share
    of the price net of VAT, and NaN where the cost is unknown.
    """
    return np.asarray(np.maximum(elasticity + 1 / np.fmax(margin, -1 / _STEEPEST_IMPLIED), 0))


def move_limits(elasticity: Floats, error: Floats, margin: Floats, tested: Floats) -> tuple[Floats, Floats]:
    """The largest rise and the largest cut of each product, as shares of its price.

    No grocer stays where every rise would pay. The nearer the fit comes to saying so, the more a rise allows for the
    hidden sensitivity. A product without an elasticity gets the smallest limit.
    """
    suspected = suspicion(elasticity, error, tested) * hidden_sensitivity(elasticity, margin)
    rise, cut = (np.fmax(_UNITS_AT_RISK / risk, _SMALLEST_LIMIT) for risk in (np.hypot(error, suspected), error))
    return np.minimum(rise, _LARGEST_LIMIT), np.minimum(cut, _LARGEST_LIMIT)
