"""Lasting steps of a regular price: the plainest evidence there is, and so the check on the regression.

A price held for four weeks, moved by 3% to 35%, and held for four more. The change in units over the change in price is
an elasticity, once it is net of what would have happened anyway. Two comparisons say what that is:

- The region's unchanged products. A region's steps give each product an estimate, and their scatter around the fit
  shows how far prices were set with an eye on demand.
- The stores that kept the product's price. They had the same demand for it, so that fault is gone too. The fit and the
  step test of `priceopt backtest` find these steps by the same code.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from priceopt.arrays import Floats, Integers
from priceopt.demand.groups import ratio
from priceopt.demand.history.deals import regular_prices
from priceopt.demand.history.rows import Rows
from priceopt.demand.model.priors import LEAST_STEP_SCATTER, STEP_SCATTER, STEP_SCATTER_SD
from priceopt.demand.model.tree import Likelihood
from priceopt.kernels import kernel, subroutine

STEP_WEEKS, _MIN_STEP_WEEKS = 4, 2
"""The weeks for which a price must hold on each side of a step, and how many of them must be free of deals."""
_MIN_STEP, _MAX_STEP, _STEADY = 0.03, 0.35, 0.015
"""In logs: the range of a step, and how far a price may waver while it holds."""
_STEP_ERROR = 0.35
"""Of the elasticity that one step gives, however many units were sold."""
_SURE_SDS = 1.645
_USUAL_SHOCK, _LEAST_SHOCK, _PSEUDO_WEEKS = 0.07, 0.015, 2
"""The standard deviation of how much busier a week is than the one before. It is measured, and the usual one counts for
as many weeks without noise."""
_GROUP_SHOCK = 0.04
"""The standard deviation of what chance does to all the stores that take one step together."""


class StepSums(NamedTuple):
    """Sums over each product's steps, as (products,). A step gives the elasticity `e`, with the variance `v` by chance.

    `w` is the precision of its squared error, and `p` that of `e` itself.
    """

    weight: Floats
    response: Floats
    """Of `w * e`."""
    squares: Floats
    """Of `w * (e ** 2 - v)`."""
    precision: Floats
    weighted: Floats
    """Of `p * e`."""
    by_cost: Floats
    """Of `p`, over the steps that followed a cost."""


class StoreSteps(NamedTuple):
    """One region's, store by store."""

    steps: Floats
    """As (5, steps): product, week, change in log price, change in log units, and the variance of that by chance."""
    held: Floats
    """As (3, products, weeks), over the stores whose price held: sums of 1, the change in log units, and its square."""

    def sums(self) -> Floats:
        """As (6, products, weeks): `held`, then sums over the steps of x, x * x and x * y. Those of regions add up."""
        product, week, price, units, _ = self.steps
        cell, shape = (product * self.held.shape[2] + week).astype(np.int64), self.held.shape[1:]
        stepped = [np.bincount(cell, price * term, self.held[0].size).reshape(shape) for term in (1, price, units)]
        return np.array([*self.held, *stepped], dtype=np.float32)


def common_changes(series: Floats, precision: Floats, steady: np.ndarray) -> tuple[Floats, Floats]:
    """For each product, a chained index of the others whose price was `steady` from one week to the next.

    `series` is log units less what the model explains, as (products, weeks). Where few products are steady, the index
    follows them only in part. Also gives the variance that this leaves unknown of each week's change.
    """
    both = precision[:, 1:] * precision[:, :-1]
    weight = steady * ratio(both, precision[:, 1:] + precision[:, :-1] + both * _USUAL_SHOCK**2)
    weighted = weight * np.diff(series)
    weights, total = weight.sum(axis=0), weighted.sum(axis=0)
    trust = (weights / (weights + _USUAL_SHOCK**-2)) ** 2
    excess = (trust * ratio(total**2 - weights, weights**2)).sum() + _PSEUDO_WEEKS * _USUAL_SHOCK**2
    weights += 1 / max(excess / (trust.sum() + _PSEUDO_WEEKS), _LEAST_SHOCK**2)
    index = np.zeros(series.shape)
    np.cumsum((total - weighted) / (weights - weight), axis=1, out=index[:, 1:])
    return index, 1 / weights


def step_sums(series: Floats, weight: Floats, regular: Floats, cost: Floats, noise: Floats) -> StepSums:
    """`series` is log units less all effects but the regular price's, and has the variance `noise / weight`.

    `cost` is the part of the regular price that followed costs. All but `noise` are (products, weeks). Weeks without a
    step show how much larger the variance is over eight weeks.
    """
    sums = np.zeros((8, len(series)))
    series, weight, regular, cost = map(np.ascontiguousarray, (series, weight, regular, cost))
    _sum_steps(series, weight, regular, cost, noise, sums)
    total, response, squares, chance, *of_estimate, placebo = sums
    calibration = noise / np.maximum(placebo, noise / 2)
    return StepSums(total, response, squares - chance * placebo, *(each * calibration for each in of_estimate))


def step_scatter(regions: Sequence[tuple[StepSums, Floats, Floats]]) -> float:
    """How far steps lie from the fit beyond chance, from each region's steps, fitted elasticities and their errors.

    The fit has seen the step, so with `P` its variance, each `(e - fitted) ** 2 - v + P` estimates the square.
    """
    weight = np.concatenate([steps.weight for steps, _, _ in regions])
    excess = np.concatenate(
        [steps.squares - 2 * fit * steps.response + (fit**2 + error**2) * steps.weight for steps, fit, error in regions]
    )
    if not weight.any():
        return STEP_SCATTER
    measured = excess.sum() / weight.sum()
    # Real errors have heavier tails than normal ones, which the scatter between products shows.
    # Where few products have steps, that scatter is no guide, and one of them must not set the error for all.
    scatter = max(((excess - measured * weight) ** 2).sum(), ((measured * weight) ** 2).sum())
    variance = max(1 / weight.sum(), scatter / weight.sum() ** 2)
    trust = STEP_SCATTER_SD**2 / (STEP_SCATTER_SD**2 + variance)
    shrunk = STEP_SCATTER**2 + (measured - STEP_SCATTER**2) * trust
    return float(np.sqrt(max(shrunk, measured - _SURE_SDS * np.sqrt(variance), LEAST_STEP_SCATTER**2)))


def store_steps(rows: Rows) -> StoreSteps:
    """A week without sales or with a deal that has no flag spoils its side of a step: it may be a stock-out."""
    order, edges = rows.series
    price, promo = np.log(rows.price[order]), rows.promo[order]
    if rows.regular_price is None:
        regular = regular_prices(price, promo, edges)
    else:
        stated = np.log(rows.regular_price[order])
        known = np.isfinite(stated)
        regular = np.where(known, stated, regular_prices(np.where(known, stated, price), promo * ~known, edges))
    units = rows.units[order]
    off_price = np.abs(price - regular) > _STEADY
    # 1 is an ordinary week, 0 a promotion that is passed over, and NaN spoils a side.
    counts = np.where(promo > 0, 0.0, np.where(off_price | (units == 0), np.nan, 1.0))
    values = np.array([counts, regular, price, np.log(np.where(units > 0, units, 1))])
    steps, held = np.empty((len(order), 7)), np.zeros((3, *rows.shape))
    found = _find_steps(values, rows.product[order], rows.week[order], edges, np.empty((7, rows.shape[1])), steps, held)
    product, week, step, change, spread, squares, placebos = steps[:found].T
    # Where the price held, the change in units is chance. The region's other series stand in for a lack of those.
    usual = ratio(held[2].sum(), held[0].sum()) * STEP_WEEKS / 2
    return StoreSteps(np.array([product, week, step, change, spread * (squares + usual) / (placebos + 1)]), held)


def store_likelihood(sums: Floats) -> Likelihood:
    """Of each product's elasticity, from the whole chain's `StoreSteps.sums`: least squares net of the other stores."""
    count, total, squares, x, xx, xy = sums.astype(np.float64)
    freedom = np.maximum(count - 1, 0).sum(axis=1)
    noise = ratio(np.maximum(squares - ratio(total**2, count), 0).sum(axis=1), freedom)[:, None]
    variance = noise * (xx + ratio(x**2, count)) + (_GROUP_SHOCK * x) ** 2 + (_STEP_ERROR * xx) ** 2
    weight = ratio(xx, variance) * (count > 0) * (freedom >= STEP_WEEKS)[:, None]
    return Likelihood.of_estimates((weight * xx).sum(axis=1), (weight * (xy - x * ratio(total, count))).sum(axis=1))


@kernel
def _sum_steps(series: Floats, weight: Floats, regular: Floats, cost: Floats, noise: Floats, sums: Floats) -> None:
    """Fill `sums` (8, products): `w`, `w * e`, `w * e ** 2`, `w * v / noise`, those of `p`, and a placebo's noise."""
    for i in range(series.shape[0]):
        # The noise of single weeks counts as one more placebo, for a price that is never left alone.
        placebos, squares = 1, noise[i]
        for t in range(STEP_WEEKS, series.shape[1] - STEP_WEEKS + 1):
            step = regular[i, t] - regular[i, t - 1]
            if not (_MIN_STEP <= abs(step) <= _MAX_STEP or (t % 2 == 0 and abs(step) < _STEADY)):
                continue
            before, weight_before = _side(series[i], weight[i], regular[i], t - STEP_WEEKS)
            after, weight_after = _side(series[i], weight[i], regular[i], t)
            if weight_before == 0 or weight_after == 0:
                continue
            spread = 1 / weight_before + 1 / weight_after
            if abs(step) < _STEADY:
                placebos, squares = placebos + 1, squares + (after - before) ** 2 / spread
                continue
            response, chance = (after - before) / step, spread / step**2
            precision = 1 / (chance * noise[i] + _STEP_ERROR**2)
            for k, value in enumerate((1.0, response, response * response, chance)):
                sums[k, i] += 0.5 * precision**2 * value
            sums[4, i] += precision
            sums[5, i] += precision * response
            sums[6, i] += precision * (cost[i, t] != cost[i, t - 1])
        sums[7, i] = squares / placebos


@subroutine
def _side(series: Floats, weight: Floats, regular: Floats, first: int) -> tuple[float, float]:
    """The mean of the weeks from `first`, and their weight: 0 unless the price held and enough are known."""
    total, weights, known = 0.0, 0.0, 0
    for t in range(first, first + STEP_WEEKS):
        if abs(regular[t] - regular[first]) > _STEADY:
            return 0.0, 0.0
        total, weights, known = total + weight[t] * series[t], weights + weight[t], known + (weight[t] > 0)
    return (total / weights, weights) if known >= _MIN_STEP_WEEKS else (0.0, 0.0)


@kernel
def _find_steps(
    values: Floats, product: Integers, week: Integers, edges: Integers, scratch: Floats, steps: Floats, held: Floats
) -> int:
    """Fill `held` and the first rows of `steps`, and say how many those are.

    `values` (4, rows) has what each row counts for, and its log regular price, price and units. The first four rows of
    `scratch` (7, weeks) are these by week. The rest are the count, mean price and mean units of each side.
    """
    found = 0
    for i in range(len(edges) - 1):
        row, first, last = edges[i], week[edges[i]], week[edges[i + 1] - 1]
        start, end = max(first - STEP_WEEKS, 0), min(last + STEP_WEEKS, scratch.shape[1] - 1)
        for t in range(start, end + 1):
            present = row < edges[i + 1] and week[row] == t
            row += present
            for k in range(4):
                scratch[k, t] = values[k, max(row - 1, edges[i])] if present or k == 1 else 0.0
        for t in range(start, end - STEP_WEEKS + 2):
            count, price, units, lowest, highest = 0.0, 0.0, 0.0, np.inf, -np.inf
            for j in range(t, t + STEP_WEEKS):
                count += scratch[0, j]
                price += scratch[0, j] * scratch[2, j]
                units += scratch[0, j] * scratch[3, j]
                lowest, highest = min(lowest, scratch[1, j]), max(highest, scratch[1, j])
            scratch[4, t] = count if count >= _MIN_STEP_WEEKS and highest - lowest <= _STEADY else 0.0
            scratch[5, t], scratch[6, t] = price / count, units / count
        earlier, placebos, squares = found, 0, 0.0
        for t in range(start + STEP_WEEKS, end - STEP_WEEKS + 2):
            before = t - STEP_WEEKS
            if scratch[4, before] == 0 or scratch[4, t] == 0:
                continue
            step, change = scratch[5, t] - scratch[5, before], scratch[6, t] - scratch[6, before]
            spread = 1 / scratch[4, before] + 1 / scratch[4, t]
            if abs(step) <= _STEADY:
                placebos, squares = placebos + 1, squares + change**2 / spread
                for k, value in enumerate((1.0, change, change * change)):
                    held[k, product[edges[i]], t] += value
            elif _MIN_STEP <= abs(step) <= _MAX_STEP and found < len(steps):
                for k, value in enumerate((float(product[edges[i]]), float(t), step, change, spread)):
                    steps[found, k] = value
                found += 1
        for j in range(earlier, found):
            steps[j, 5], steps[j, 6] = squares, placebos
    return found
