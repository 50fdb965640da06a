"""The model's own error: how far the response to a lasting step is from the fit, beyond what chance explains.

Each step of a regular price gives an elasticity `e` of its own, from the four weeks on either side. Weeks without a
step show the variance `v` that chance gives to such a figure. With `P` the variance of the fitted elasticity, which has
seen the step, each `(e - fitted) ** 2 - v + P` estimates the variance of the model's error.

A price that was set with an eye on demand shows up here. Such errors lean one way, so they are not averaged away.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from priceopt.arrays import Floats
from priceopt.kernels import kernel, subroutine

STEP_WEEKS, MIN_STEP_WEEKS = 4, 2
"""The weeks for which a price must hold on each side of a step, and how many of them must be free of deals."""
MIN_STEP, MAX_STEP, STEADY = 0.03, 0.35, 0.015
"""In logs: the range of a step, and how far a price may waver while it holds."""
_PRIOR_ERROR, _PRIOR_SD = 0.35, 0.2
"""The error where no steps show it, about a fifth of a usual elasticity, and the standard deviation of its square."""
_SURE_SDS = 1.645
_LEAST_ERROR = 0.2
"""Steps that agree with the fit may share its bias, so they never prove the model exact."""


class StepSums(NamedTuple):
    """Sums over each product's steps, as (products,). A step's weight `w` is the precision of its squared error."""

    weight: Floats
    response: Floats
    """Of `w * e`."""
    squares: Floats
    """Of `w * (e ** 2 - v)`."""


def step_sums(residual: Floats, weight: Floats, regular: Floats, noise: Floats, elasticity: Floats) -> StepSums:
    """`residual` is log units less the effect of a model with this `elasticity`, and has variance `noise / weight`.

    The first three are (products, weeks), and the others (products,).
    """
    sums = np.zeros((len(StepSums._fields) + 2, len(residual)))
    residual, weight, regular, elasticity = map(np.ascontiguousarray, (residual, weight, regular, elasticity))
    _sum_steps(residual, weight, regular, noise, elasticity, sums)
    total, response, squares, chance, placebo = sums
    return StepSums(total, response, squares - chance * placebo)


def model_error(regions: Sequence[tuple[StepSums, Floats, Floats]]) -> float:
    """A standard deviation of the elasticity, from each region's steps, fitted elasticities and their errors."""
    weight = np.concatenate([steps.weight for steps, _, _ in regions])
    excess = np.concatenate(
        [steps.squares - 2 * fit * steps.response + (fit**2 + error**2) * steps.weight for steps, fit, error in regions]
    )
    if not weight.any():
        return _PRIOR_ERROR
    measured = excess.sum() / weight.sum()
    # Real errors have heavier tails than normal ones, which the scatter between products shows.
    # Where few products have steps, that scatter is no guide, and one of them must not set the error for all.
    scatter = max(((excess - measured * weight) ** 2).sum(), ((measured * weight) ** 2).sum())
    variance = max(1 / weight.sum(), scatter / weight.sum() ** 2)
    trust = _PRIOR_SD**2 / (_PRIOR_SD**2 + variance)
    shrunk = _PRIOR_ERROR**2 + (measured - _PRIOR_ERROR**2) * trust
    return float(np.sqrt(max(shrunk, measured - _SURE_SDS * np.sqrt(variance), _LEAST_ERROR**2)))


@kernel
def _sum_steps(
    residual: Floats, weight: Floats, regular: Floats, noise: Floats, elasticity: Floats, sums: Floats
) -> None:
    """Fill `sums` (5, products): over steps `w`, `w * e`, `w * e ** 2` and `w * v / noise`, then a placebo's noise."""
    for i in range(residual.shape[0]):
        # The noise of single weeks counts as one more placebo, for a price that is never left alone.
        placebos, squares = 1, noise[i]
        for t in range(STEP_WEEKS, residual.shape[1] - STEP_WEEKS + 1):
            step = regular[i, t] - regular[i, t - 1]
            if not (MIN_STEP <= abs(step) <= MAX_STEP or (t % 2 == 0 and abs(step) < STEADY)):
                continue
            before, weight_before = _side(residual[i], weight[i], regular[i], t - STEP_WEEKS)
            after, weight_after = _side(residual[i], weight[i], regular[i], t)
            if weight_before == 0 or weight_after == 0:
                continue
            spread = 1 / weight_before + 1 / weight_after
            if abs(step) < STEADY:
                placebos, squares = placebos + 1, squares + (after - before) ** 2 / spread
                continue
            response, chance = elasticity[i] + (after - before) / step, spread / step**2
            precision = 0.5 / (chance * noise[i] + _PRIOR_ERROR**2) ** 2
            for k, value in enumerate((1.0, response, response * response, chance)):
                sums[k, i] += precision * value
        sums[4, i] = squares / placebos


@subroutine
def _side(residual: Floats, weight: Floats, regular: Floats, first: int) -> tuple[float, float]:
    """The mean residual of the weeks from `first`, and their weight: 0 unless the price held and enough are known."""
    total, weights, known = 0.0, 0.0, 0
    for t in range(first, first + STEP_WEEKS):
        if abs(regular[t] - regular[first]) > STEADY:
            return 0.0, 0.0
        total, weights, known = total + weight[t] * residual[t], weights + weight[t], known + (weight[t] > 0)
    return (total / weights, weights) if known >= MIN_STEP_WEEKS else (0.0, 0.0)
