"""What a change must earn to be worth more than the noise in the fit. See docs/year.md."""

from dataclasses import replace

import numpy as np

from priceopt.arrays import Flags, Floats
from priceopt.demand.groups import ratio
from priceopt.demand.linear import Demand, shelf_margins, shelf_prices
from priceopt.inputs import RegionInputs

_FIRST_CHANGE = 0.25
"""Half a standard error. Each later change needs more, so that a price does not follow every new estimate or season."""


def response_error(demand: Demand) -> Floats:
    """The elasticity's standard error with the diversion's, since what the rivals gain earns about the same margin."""
    by_diversion = demand.elasticity * demand.uncertainty.diversion_error if demand.uncertainty else 0
    return np.asarray(np.hypot(demand.standard_error, by_diversion))


def with_hurdles(
    demand: Demand,
    inputs: RegionInputs,
    changes: Floats | int = 0,
    raised: Flags | bool = False,
    error: Floats | None = None,
) -> Demand:
    """`changes` counts those that priceopt chose in the last year, and `raised` marks the rises that it may take back.

    A move by the share d earns revenue * ((1 + elasticity * margin) * d + elasticity * d ** 2). An error s in the
    elasticity adds s * margin to the first term. At a price that is right, the best move then seems to earn
    revenue * (s * margin) ** 2 / (4 |elasticity|). The hurdle is that for each earlier change. Taking back a rise that
    went too far has none. s is `error`, or else the demand's own `response_error`.
    """
    net = 1 / (1 + np.asarray(inputs.shelf["vat_rate"]))
    price, margin = shelf_prices(inputs) * net, np.nan_to_num(shelf_margins(inputs))
    too_dear = demand.units * net < demand.slopes.T @ (margin * price)
    error = response_error(demand) if error is None else error
    noise = ratio(demand.units * price * (error * np.clip(margin, 0, 1)) ** 2, -4 * demand.elasticity)
    hurdle = np.maximum(np.nan_to_num(noise), 0) * np.maximum(changes, _FIRST_CHANGE) * ~(raised & too_dear)
    return replace(demand, hurdle=hurdle)
