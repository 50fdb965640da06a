"""How sure the expected uplift is."""

from dataclasses import dataclass

import numpy as np

from priceopt.arrays import Floats
from priceopt.demand.groups import group_sums, ratio
from priceopt.demand.linear import Demand, Uncertainty
from priceopt.demand.model.posterior import NINETY_PERCENT
from priceopt.demand.model.regressors import among_rivals

_WEEK_ERROR = 0.05
"""The share by which a whole region's week may be busier or quieter than expected."""


@dataclass(frozen=True)
class Outlook:
    """Of the weekly profit uplift, in major units, net of VAT."""

    interval: tuple[float, float] | None
    """Holds the true uplift with about 90% probability. None for a supplied model."""
    curve_uplift: float | None
    """With constant elasticities in place of their tangent. None for a supplied linear model."""
    if_a_third: float | None = None
    if_twice: float | None = None
    """The uplift if shoppers are a third as sensitive to price as the model says, or twice as sensitive."""


def assess(
    demand: Demand, old: Floats, new: Floats, unit_cost: Floats, vat_rate: Floats, deposit: Floats | float = 0.0
) -> Outlook:
    """Prices are in major units with VAT and `deposit`. A product whose cost is NaN adds no profit."""
    margin_before, margin = (np.nan_to_num((price - deposit) / (1 + vat_rate) - unit_cost) for price in (old, new))
    before, move = demand.units * margin_before, np.log(new / old)
    # No product loses more than all its sales.
    if_a_third, if_twice = (
        float((np.maximum(demand.units - times * (demand.slopes @ (new - old)), 0) * margin - before).sum())
        for times in (1 / 3, 2)
    )
    if demand.source == "supplied":
        return Outlook(None, None, if_a_third, if_twice)
    on_curve = demand.units * np.exp(-ratio(demand.slopes @ (old * move), demand.units)) * margin
    curve = float((on_curve - before).sum())
    if demand.uncertainty is None:
        return Outlook(None, curve, if_a_third, if_twice)

    on_tangent = (demand.units - demand.slopes @ (new - old)) * margin
    tangent = float((on_tangent - before).sum())
    variance = _variance(demand, demand.uncertainty, move, demand.units * margin, on_tangent - before)
    reach = NINETY_PERCENT * float(np.sqrt(variance))
    # The sales cannot tell which of the two shapes is right, so the interval covers both.
    return Outlook((min(tangent, curve) - reach, max(tangent, curve) + reach), curve, if_a_third, if_twice)


def _variance(demand: Demand, uncertainty: Uncertainty, move: Floats, stake: Floats, gain: Floats) -> float:
    """By the delta method. `stake` is each product's current units at its new margin."""
    elasticity, error = np.nan_to_num(demand.elasticity), np.nan_to_num(demand.standard_error)
    by_elasticity = stake * move
    by_rivals = (
        stake
        * among_rivals((elasticity * move)[:, None], uncertainty.share, uncertainty.category, uncertainty.nest)[:, 0]
    )
    own_variance = np.maximum(error**2 - uncertainty.shared_error**2 - uncertainty.model_error**2, 0)
    parts = (
        (by_elasticity**2 * own_variance).sum(),
        (group_sums(by_elasticity * uncertainty.shared_error, uncertainty.category) ** 2).sum(),
        (group_sums(by_rivals * uncertainty.diversion_error, uncertainty.category) ** 2).sum(),
        ((gain * uncertainty.units_error) ** 2).sum(),
        (_WEEK_ERROR * gain.sum()) ** 2,
        (by_elasticity * uncertainty.model_error).sum() ** 2,
    )
    return float(sum(parts))
