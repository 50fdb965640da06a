"""The step test: how units moved after real, lasting steps of a store's regular price, beside what a fit foresaw."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa
from numpy.lib.stride_tricks import sliding_window_view

from priceopt.arrays import Flags, Floats
from priceopt.demand.evidence import grade
from priceopt.demand.fitting import FittedRegion, SalesSource, fit_chain
from priceopt.demand.groups import distinct, group_sums, positions, ratio
from priceopt.demand.history import MAX_WEEKS
from priceopt.demand.model_error import MAX_STEP, MIN_STEP, MIN_STEP_WEEKS, STEADY, STEP_WEEKS
from priceopt.demand.offers import Offer
from priceopt.demand.outlook import NINETY_PERCENT
from priceopt.demand.regressors import PRICE
from priceopt.demand.rows import Rows, in_weeks, numbered_week, week_number
from priceopt.inputs import ControlPeriod
from priceopt.parallel import ParallelMap
from priceopt.weeks import Week

STEPS = pa.schema(
    [
        ("grade", pa.string()),  # "priced" is strong and fair together.
        ("net_of", pa.string()),
        ("steps", pa.int64()),
        ("slope", pa.float64()),  # Of the actual change in log units on the predicted one. 1 is right.
        ("standard_error", pa.float64()),  # Null if all the steps are of one product and week.
        ("covered", pa.float64()),  # The share of steps within the 90% interval of the elasticity and of chance.
    ]
)
_GRADES = {"strong": ["strong"], "fair": ["fair"], "priced": ["strong", "fair"], "held": ["weak", "none"]}
_FIRST_FIT, _FIT_EVERY, _MOST_FITS = 26, 13, 8
"""In weeks, and the most fits that a test may cost."""
_MOST_PRODUCTS = 2000
"""A sample of this size has steps enough, and keeps the tables by product and week small."""
_MIN_STEPS = 30
"""With fewer steps that other stores did not take, the unchanged products are the comparison instead."""


@dataclass(frozen=True)
class _Region:
    steps: Floats
    """As (5, steps): product, week, change in log price, change in log units, and the variance of that by chance."""
    unchanged: Floats
    """As (2, products, weeks): the number of stores whose price held, and the sum of their changes in log units."""


def step_test(
    sources: Mapping[str, SalesSource],
    products: pa.Table,
    span: tuple[Week, Week],
    parallel_map: ParallelMap,
    country: str | None = None,
    controls: Sequence[ControlPeriod] = (),
    fitted_on: Mapping[str, SalesSource] | None = None,
) -> pa.Table:
    """A STEPS row for each grade that has any steps. `span` is the first and the last week of the sales.

    With `fitted_on`, the same steps judge fits of other sales, such as these without a column.
    """
    skus = distinct(products["sku"])
    skus = skus[:: math.ceil(len(skus) / _MOST_PRODUCTS)]
    weeks = min(week_number(span[1]) - week_number(span[0]) + 1, MAX_WEEKS)
    if weeks < _FIRST_FIT + STEP_WEEKS:
        return STEPS.empty_table()
    first, names = week_number(span[1]) + 1 - weeks, sorted(sources)
    regions = parallel_map("Notice price steps", partial(_find, skus, first, weeks), [sources[name] for name in names])
    region = np.repeat(np.arange(len(regions)), [each.steps.shape[1] for each in regions])
    product, week, step, change, noise = np.hstack([each.steps for each in regions])
    product, week = product.astype(np.int64), week.astype(np.int64)

    net_of, (others, total) = "stores", np.sum([each.unchanged[:, product, week] for each in regions], axis=0)
    if np.count_nonzero(others[week >= _FIRST_FIT]) < _MIN_STEPS:
        net_of, (others, total) = (
            "products",
            np.array([each.unchanged.sum(axis=1) for each in regions])[region, :, week].T,
        )
    tested = (week >= _FIRST_FIT) & (others > 0)
    actual, noise = change - ratio(total, others), noise * (1 + ratio(np.ones(len(others)), others))

    every = max(_FIT_EVERY, math.ceil((weeks - _FIRST_FIT) / _MOST_FITS))
    origin = week - (week - _FIRST_FIT) % every
    elasticity, error, grades = np.zeros(len(week)), np.zeros(len(week)), np.full(len(week), "", dtype=object)
    for start in np.unique(origin[tested]):
        before = numbered_week(first + start)
        fits = fit_chain(fitted_on or sources, products, before, partial(_known, skus), parallel_map, country, controls)
        for number, name in enumerate(names):
            if fit := fits[name]:
                here = tested & (origin == start) & (region == number)
                elasticity[here], error[here], grades[here] = (column[product[here]] for column in fit)

    predicted = elasticity * step
    covered = np.abs(actual - predicted) <= NINETY_PERCENT * np.sqrt((error * step) ** 2 + noise)
    event = product * weeks + week
    rows = [
        {"grade": name, "net_of": f"unchanged {net_of}", "covered": covered[among].mean()}
        | _slope(predicted[among], actual[among], event[among])
        for name, members in _GRADES.items()
        if (among := np.isin(grades, members)).any()
    ]
    return pa.Table.from_pylist(rows, STEPS)


def _slope(predicted: Floats, actual: Floats, event: np.ndarray) -> dict[str, float | None]:
    """Least squares through the origin. Stores that took one step together count as one cluster in its error."""
    slope = float((predicted * actual).sum() / (predicted**2).sum())
    scores = group_sums(predicted * (actual - slope * predicted), np.unique(event, return_inverse=True)[1])
    error = None
    if len(scores) > 1:
        error = float(np.sqrt((scores**2).sum() * len(scores) / (len(scores) - 1)) / (predicted**2).sum())
    return {"steps": len(actual), "slope": slope, "standard_error": error}


def _known(skus: pa.Array, fitted: FittedRegion) -> tuple[np.ndarray, ...]:
    """The elasticity, standard error and grade of each of `skus`; an empty grade where the fit lacks the product."""
    if not (fit := fitted.fit):
        return ()
    row, estimate = positions(skus, fit.history.skus), fit.estimate
    return estimate.coefficients[row, PRICE], estimate.standard_error[row], np.append(grade(fit)[0], "")[row]


def _find(skus: pa.Array, first: int, weeks: int, source: SalesSource) -> _Region:
    sales = in_weeks(source.read()[0], first, weeks)
    sales = sales.filter(positions(sales["sku"], skus) >= 0)
    stores = distinct(sales["store"])
    store = positions(sales["store"], stores)
    steps, unchanged = [np.empty((5, 0))], np.zeros((2, len(skus), weeks))
    for number in range(len(stores)):
        rows = Rows.of(sales.filter(store == number), stores.slice(number, 1), skus, first, weeks)
        step, change, spread, valid = _windows(rows)
        held = valid & (np.abs(step) <= STEADY)
        unchanged[:, :, STEP_WEEKS : weeks - STEP_WEEKS + 1] += held, change * held
        # Where the price held, the change in units is chance. The store's other products stand in for a lack of those.
        squares, count = (change**2 / spread * held).sum(axis=1), held.sum(axis=1)
        noise = (squares + ratio(squares.sum(), count.sum())) / (count + 1)
        at = np.nonzero(valid & (np.abs(step) >= MIN_STEP) & (np.abs(step) <= MAX_STEP))
        steps.append(np.array([at[0], at[1] + STEP_WEEKS, step[at], change[at], noise[at[0]] * spread[at]]))
    return _Region(np.hstack(steps), unchanged)


def _windows(rows: Rows) -> tuple[Floats, Floats, Floats, Flags]:
    """One store's weeks from STEP_WEEKS on, each as the start of the second of two windows.

    Gives the changes in log price and in log units, the sum of one over the weeks compared in each window, and whether
    both windows held one price off promotion. A week without sales spoils its window: it may be a stock-out.
    """
    offer, units = Offer.of(rows, np.ones(len(rows.units)), rows.weekly()), rows.weekly(rows.units)
    plain = (offer.promo == 0) & (np.abs(offer.log_price - offer.regular) <= STEADY)

    def window(table: np.ndarray) -> np.ndarray:
        return sliding_window_view(table, STEP_WEEKS, axis=1)

    count = window(plain).sum(axis=2)
    valid = (count >= MIN_STEP_WEEKS) & (np.ptp(window(offer.regular), axis=2) <= STEADY)
    unflagged_deal = (offer.promo == 0) & (np.abs(offer.discount) > STEADY)
    valid &= ~window(unflagged_deal | (plain & (units == 0))).any(axis=2)
    price, sold = (
        ratio(window(np.where(plain, table, 0)).sum(axis=2), count)
        for table in (offer.log_price, np.log(np.where(units > 0, units, 1)))
    )
    before, after, spread = np.s_[:, :-STEP_WEEKS], np.s_[:, STEP_WEEKS:], 1 / np.maximum(count, 1)
    return (
        price[after] - price[before],
        sold[after] - sold[before],
        spread[after] + spread[before],
        valid[after] & valid[before],
    )
