"""What a pilot's control stores say of the elasticities: the other stores against them, before it and during it.

Both groups have the same weeks, competitors and promotions, so the difference in differences of their log units is the
effect of the prices that only one group got. Its ratio to the fitted effect corrects the elasticities.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np
import pyarrow as pa

from priceopt.arrays import Flags, Floats, Integers
from priceopt.demand.factors import Evidence, Factors, posterior
from priceopt.demand.groups import distinct, group_sums, positions, ratio
from priceopt.demand.history import History, control_weeks
from priceopt.demand.regressors import PRICE, RIVALS, Market, among_rivals
from priceopt.demand.rows import Rows, in_weeks, week_numbers
from priceopt.demand.weekly_sales import Dispersion
from priceopt.inputs import ControlPeriod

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


def without_controls(sales: pa.Table, controls: Sequence[ControlPeriod]) -> pa.Table:
    """A region's SALES without the control stores' weeks. A week in which only controls report is kept."""
    if not controls or not sales.num_rows:
        return sales
    stores, week = distinct(sales["store"]), week_numbers(sales)
    first, store = int(week.min()), positions(sales["store"], stores)
    reporting = np.zeros((len(stores), week.max() - first + 1), dtype=np.bool_)
    reporting[store, week - first] = True
    return sales.filter(~control_weeks(controls, stores, first, reporting)[store, week - first])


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


def control_factors(
    comparisons: Sequence[tuple[Integers, Comparison]], coefficients: Floats, category: Integers
) -> Factors | None:
    """Actual over fitted response; None if no price differed. Each comparison comes with its products' rows."""
    if not any(found.price.any() for _, found in comparisons):
        return None
    factors = Factors(1.0, 0.0, np.ones(category.max() + 1))
    for _ in range(_REWEIGHTINGS):
        parts = [_evidence(found, coefficients[row], category[row], factors.category) for row, found in comparisons]
        factors = posterior(sum(parts[1:], parts[0]))
    return factors


def _evidence(found: Comparison, coefficients: Floats, category: Integers, factor: Floats) -> Evidence:
    """Weighted least squares around each category's `factor`, with the common shock integrated out."""
    own = (coefficients[:, PRICE] * found.price)[:, None]
    response = own[:, 0] - coefficients[:, RIVALS] * among_rivals(own, found.share, category, found.nest)[:, 0]
    residual, known = found.units - factor[category] * response, found.count > 0
    centred = residual - ratio((found.count * residual).sum(), found.count.sum())
    weight = 1 / Dispersion.estimate(centred[known] ** 2, found.count[known]).relative_variance(found.count)
    weight *= _HUBER / np.maximum(np.abs(centred) * np.sqrt(weight), _HUBER) / _DESIGN_EFFECT
    x, xx, xy = (group_sums(weight * response * term, category, len(factor)) for term in (1.0, response, residual))
    shrink = 1 / (1 / found.shock + weight.sum())
    # `Evidence` holds the shock as one loading for each category, which must be of one sign.
    shared = np.abs(x) * shrink * x.sum() ** 2 / max(np.abs(x).sum(), 1e-12)
    return Evidence.around(factor, xy - shrink * x * (weight * residual).sum(), xx, np.minimum(shared, xx))
