"""What a change must earn to be worth more than the noise in the fit. See docs/year.md."""

from dataclasses import replace

import numpy as np

from priceopt.arrays import Flags, Floats
from priceopt.demand.groups import ratio
from priceopt.demand.linear import Demand, shelf_margins, shelf_prices
from priceopt.inputs import RegionInputs

_FIRST_CHANGE, _LATER_CHANGE = 0.5, 1.0
"""In standard errors of the elasticity. A price that was set on one estimate must not follow each of the next."""


def with_hurdles(
    demand: Demand, inputs: RegionInputs, changed: Flags | bool = False, raised: Flags | bool = False
) -> Demand:
    """`changed` marks the prices that priceopt chose in the last year, and `raised` the rises that it may take back.

    A move by the share d earns revenue * ((1 + elasticity * margin) * d + elasticity * d ** 2). An error s in the
    elasticity adds s * margin to the first term. At a price that is right, the best move then seems to earn
    revenue * (s * margin) ** 2 / (4 |elasticity|), which is the hurdle. Taking back a rise that went too far has none.
    """
    net = 1 / (1 + np.asarray(inputs.shelf["vat_rate"]))
    price, margin = shelf_prices(inputs) * net, np.nan_to_num(shelf_margins(inputs))
    too_dear = demand.units * net < demand.slopes.T @ (margin * price)
    error: Floats = demand.standard_error * np.where(changed, _LATER_CHANGE, _FIRST_CHANGE) * ~(raised & too_dear)
    hurdle = ratio(demand.units * price * (error * np.clip(margin, 0, 1)) ** 2, -4 * demand.elasticity)
    return replace(demand, hurdle=np.maximum(np.nan_to_num(hurdle), 0))
