"""What a pilot's control stores say of the elasticities: the other stores against them, before it and during it.

Both groups have the same weeks, competitors and promotions, so the difference in differences of their log units is the
effect of the prices that only one group got. That measures the elasticity with no bias but chance.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np
import pyarrow as pa

from priceopt.arrays import Flags, Floats, Integers
from priceopt.demand.groups import ratio
from priceopt.demand.history.rows import Rows, in_weeks
from priceopt.demand.history.series import History
from priceopt.demand.history.weekly_sales import Dispersion
from priceopt.demand.model.regressors import PRICE, RIVALS, Market, among_rivals
from priceopt.demand.model.tree import Likelihood

_WEEKS_BEFORE = 26
"""The weeks without controls that a pilot is compared with."""
_STORE_SHOCK = 0.04
"""The standard deviation of how much busier one store becomes than another, for reasons other than price."""
_DESIGN_EFFECT = 1.5
"""Flavours of one line share their price and their luck."""
_HUBER, _REWEIGHTINGS = 3.0, 3
"""A product that is more standard deviations out, as if one group had dropped it, pulls no harder than one this far."""


@dataclass(frozen=True)
class Comparison:
    """The treated stores less the controls, during a pilot less before it. Arrays follow a region's products."""

    price: Floats
    units: Floats
    """Both in logs."""
    count: Floats
    """The Poisson count that would be as precise as `units`; 0 where a product cannot be compared."""
    shock: float
    """The variance of what chance adds to `units` for all products alike."""
    share: Floats
    nest: Integers


def compare(sales: pa.Table, history: History, market: Market) -> list[Comparison]:
    """One for each spell of weeks with the same control stores. `sales` are those of the `history`."""
    if not history.control.any():
        return []
    piloted, found = np.asarray(history.control.any(axis=0)), []
    first = max(int(piloted.argmax()) - _WEEKS_BEFORE, 0)
    start, weeks = history.first_week + first, history.weeks - first
    rows = Rows.of(in_weeks(sales, start, weeks), history.stores, history.skus, start, weeks)
    reporting, control = rows.reporting(), history.control[:, first:]
    quiet, marked = np.flatnonzero(~piloted[first:]), np.flatnonzero(piloted[first:])
    for _, spell in groupby(marked, lambda week: control[:, week].tobytes()):
        during = np.array(list(spell))
        before = quiet[quiet < during[0]][-_WEEKS_BEFORE:]
        if len(before):
            found.append(_compare(rows, reporting, control[:, during[0]], (before, during), history, market))
    return found


def _compare(
    rows: Rows, reporting: Flags, is_control: Flags, spans: tuple[Integers, Integers], history: History, market: Market
) -> Comparison:
    weight, weeks = history.store_weight * (rows.by_store() > 0), np.concatenate(spans)
    row_weight, groups = weight.take(rows.pair), (~is_control, is_control)
    units, weights, prices = (
        np.array([rows.weekly(values * group[rows.store])[:, weeks] for group in groups])
        for values in (rows.units, row_weight, row_weight * np.log(rows.price))
    )
    # A store that reported and has no row for a product sold none of it.
    exposure = np.array([np.einsum("si,st->it", weight[group], reporting[group][:, weeks] * 1.0) for group in groups])
    of_history = weeks + history.weeks - rows.shape[1]
    usable = (exposure > 0).all(axis=0) & ~history.offer.deal[:, of_history] & (history.exposure[:, of_history] > 0)
    rate = ratio(units.sum(axis=0), exposure.sum(axis=0)) * usable
    gap, priced = np.subtract(*ratio(prices, weights)), rate * (weights > 0).all(axis=0)

    in_span = np.repeat(np.eye(2), [len(span) for span in spans], axis=1)
    sold, expected = (np.einsum("git,pt->gpi", table, in_span) for table in (units * usable, exposure * rate))
    gaps, weighed = (np.einsum("it,pt->pi", table, in_span) for table in (gap * priced, priced))
    price = ratio(gaps, weighed, np.nan)
    known = (sold > 0).all(axis=(0, 1)) & np.isfinite(price).all(axis=0)
    treated, controls = np.log(np.where(known, ratio(sold, expected), 1))
    return Comparison(
        price=np.where(known, price[1] - price[0], 0),
        units=treated[1] - controls[1] - treated[0] + controls[0],
        count=known / (1 / np.where(known, expected, 1)).sum(axis=(0, 1)),
        shock=_STORE_SHOCK**2 * sum(1 / max(int(group.sum()), 1) for group in groups),
        share=market.share,
        nest=market.nest,
    )


def pilot_likelihood(
    comparisons: Sequence[tuple[Integers, Comparison]], coefficients: Floats, category: Integers
) -> Likelihood:
    """Of each listed product's elasticity, and of the shock to all units in standard deviations.

    Each comparison comes with its products' rows. Their shocks are independent, and one unknown stands for their mean.
    """
    total = Likelihood(np.zeros((len(category), 2, 2)), np.zeros((len(category), 2)))
    for row, found in comparisons:
        if not found.price.any():
            continue
        # The rise of the rivals' prices counts as a cut of the product's own, as far as the diversion goes.
        elasticity = coefficients[row, PRICE]
        rivals = among_rivals((elasticity * found.price)[:, None], found.share, category[row], found.nest)[:, 0]
        price = found.price - coefficients[row, RIVALS] * rivals / elasticity
        weight = _weights(found, elasticity * price)
        design = np.column_stack([price, np.full(len(row), np.sqrt(found.shock / len(comparisons)))])
        total.information[row] += np.einsum("i,ij,ik->ijk", weight, design, design)
        total.score[row] += (weight * found.units)[:, None] * design
    return total


def _weights(found: Comparison, predicted: Floats) -> Floats:
    """Each product's precision, from the scatter around a line through the predicted changes in units."""
    known, weight = found.count > 0, found.count
    design = np.column_stack([predicted, np.ones(len(predicted))])
    for _ in range(_REWEIGHTINGS):
        root = np.sqrt(weight)
        residual = found.units - design @ np.linalg.lstsq(design * root[:, None], found.units * root)[0]
        weight = 1 / Dispersion.estimate(residual[known] ** 2, found.count[known]).relative_variance(found.count)
        weight *= _HUBER / np.maximum(np.abs(residual) * np.sqrt(weight), _HUBER)
    return weight / _DESIGN_EFFECT
