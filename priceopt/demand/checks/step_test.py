"""The step test: how units moved after real, lasting steps of a store's regular price, beside what a fit foresaw."""

import math
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pyarrow as pa

from priceopt.arrays import Floats
from priceopt.demand.groups import distinct, group_sums, positions, ratio
from priceopt.demand.history.rows import Rows, in_weeks, numbered_week, week_number
from priceopt.demand.history.series import MAX_WEEKS
from priceopt.demand.model.fitting import FittedRegion, SalesSource, fit_chain
from priceopt.demand.model.grades import grade
from priceopt.demand.model.posterior import NINETY_PERCENT
from priceopt.demand.model.steps import STEP_WEEKS, StoreSteps, store_steps
from priceopt.inputs import ControlPeriod
from priceopt.parallel import ParallelMap
from priceopt.weeks import Week

STEPS = pa.schema(
    [
        ("grade", pa.string()),  # "priced" is strong and fair together. "surest third" goes by the standard error.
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
    regions = parallel_map("Finding price steps", partial(_find, skus, first, weeks), [sources[name] for name in names])
    region = np.repeat(np.arange(len(regions)), [each.steps.shape[1] for each in regions])
    product, week, step, change, noise = np.hstack([each.steps for each in regions])
    product, week = product.astype(np.int64), week.astype(np.int64)

    net_of, (others, total) = "stores", np.sum([each.held[:2, product, week] for each in regions], axis=0)
    if np.count_nonzero(others[week >= _FIRST_FIT]) < _MIN_STEPS:
        net_of, (others, total) = (
            "products",
            np.array([each.held[:2].sum(axis=1) for each in regions])[region, :, week].T,
        )
    tested = (week >= _FIRST_FIT) & (others > 0)
    actual, noise = change - ratio(total, others), noise * (1 + ratio(np.ones(len(others)), others))

    every = max(_FIT_EVERY, math.ceil((weeks - _FIRST_FIT) / _MOST_FITS))
    origin = week - (week - _FIRST_FIT) % every
    elasticity, error, grades = np.zeros(len(week)), np.zeros(len(week)), np.full(len(week), "", dtype=object)
    for start in np.unique(origin[tested]):
        before = numbered_week(first + start)
        known = partial(_known, skus)
        fits, _ = fit_chain(fitted_on or sources, products, before, known, parallel_map, country, controls)
        for number, name in enumerate(names):
            if fit := fits[name]:
                here = tested & (origin == start) & (region == number)
                elasticity[here], error[here], grades[here] = (column[product[here]] for column in fit)

    predicted = elasticity * step
    covered = np.abs(actual - predicted) <= NINETY_PERCENT * np.sqrt((error * step) ** 2 + noise)
    event = product * weeks + week
    judged = grades != ""
    groups = {name: np.isin(grades, members) for name, members in _GRADES.items()} | {"all": judged}
    if judged.any():
        groups["surest third"] = judged & (error <= np.quantile(error[judged], 1 / 3))
    rows = [
        {"grade": name, "net_of": f"unchanged {net_of}", "covered": covered[among].mean()}
        | _slope(predicted[among], actual[among], event[among])
        for name, among in groups.items()
        if among.any()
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
    row, belief = positions(skus, fit.history.skus), fit.estimate.belief
    return belief.elasticity[row], belief.standard_error[row], np.append(grade(fit)[0], "")[row]


def _find(skus: pa.Array, first: int, weeks: int, source: SalesSource) -> StoreSteps:
    sales = in_weeks(source.read()[0], first, weeks)
    sales = sales.filter(positions(sales["sku"], skus) >= 0)
    return store_steps(Rows.of(sales, distinct(sales["store"]), skus, first, weeks))
