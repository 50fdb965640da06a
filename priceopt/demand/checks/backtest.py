"""Fit without the last weeks, and score the forecasts of those weeks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from priceopt.arrays import Floats
from priceopt.demand.checks.holdout import MODELS, forecast_holdout
from priceopt.demand.checks.step_test import STEPS, step_test
from priceopt.demand.groups import distinct, group_sums, pick, positions, ratio
from priceopt.demand.history.rows import Rows, in_weeks, numbered_week, week_number
from priceopt.demand.history.series import MAX_WEEKS
from priceopt.demand.model.fitting import FittedRegion, SalesSource, fit_chain
from priceopt.errors import InputError, Notice
from priceopt.inputs import ControlPeriod, load_sales, read_control_stores, read_products, read_settings
from priceopt.parallel import ParallelMap, serial_map
from priceopt.storage import Root
from priceopt.weeks import Week


@dataclass(frozen=True)
class Backtest:
    """Units are per reporting store: a week's total over the number of stores that have a row for the product."""

    scores: pa.Table
    """Model, WAPE (summed absolute error over summed units) and bias (summed error over summed units).

    `region_wape` and `region_bias` score what a plan uses: a region's weekly units, with the zeros that have no row.
    """
    predictions: pa.Table
    """Region, SKU, week, units and predicted units, in that order of sorting."""
    notices: tuple[Notice, ...] = ()
    steps: pa.Table = field(default_factory=STEPS.empty_table)
    """The step test by grade, over all the sales: how units followed lasting steps of a regular price."""


def backtest(root: Root, holdout_weeks: int, parallel_map: ParallelMap = serial_map) -> Backtest:
    """Forecast the last weeks from the earlier ones, given their prices, promotions and reporting stores."""
    settings = read_settings(root, missing_ok=True)
    products = read_products(root, settings)
    sales = load_sales(root, products, settings, parallel_map, store=False)
    first, last = sales.weeks
    most = min(week_number(last) - week_number(first), MAX_WEEKS)
    if not 1 <= holdout_weeks <= most:
        advice = f"hold out from 1 to {most} weeks" if most else "a backtest needs two weeks or more"
        raise InputError(Notice("bad holdout", f"the sales run from {first} to {last}: {advice}"))
    sources = {region: sales.region(region) for region in sales.regions}
    start, country = last + (1 - holdout_weeks), settings.demand.country
    controls = read_control_stores(root, settings).periods
    result = score_holdout(sources, products.table, start, holdout_weeks, parallel_map, country, controls)
    steps = step_test(sources, products.table, sales.weeks, parallel_map, country, controls)
    return replace(result, steps=steps, notices=(*products.notices, *sales.notices, *result.notices))


def score_holdout(
    sources: Mapping[str, SalesSource],
    products: pa.Table,
    start: Week,
    weeks: int,
    parallel_map: ParallelMap = serial_map,
    country: str | None = None,
    controls: Sequence[ControlPeriod] = (),
) -> Backtest:
    """The backtest of the weeks from `start`; any later sales are ignored."""
    predict = partial(_predict, week_number(start), weeks)
    regions = fit_chain(sources, products, start, predict, parallel_map, country, controls)[0].values()
    table = pa.concat_tables([region.rows for region in regions])
    sold, errors = np.sum([region.sold for region in regions]), np.sum([region.errors for region in regions], axis=0)
    table = table.append_column("category", products["category"].take(pc.index_in(table["sku"], products["sku"])))
    units = np.asarray(table["units"])
    if not units.any():
        raise InputError(Notice("bad holdout", f"nothing was sold from {start} on: hold out more weeks"))
    forecasts = [_fill_new_products(table, model) for model in MODELS]
    scores = {
        "model": MODELS,
        "wape": [np.abs(forecast - units).sum() / units.sum() for forecast in forecasts],
        "bias": [forecast.sum() / units.sum() - 1 for forecast in forecasts],
        "region_wape": pa.array(ratio(errors[0], sold, np.nan), from_pandas=True),
        "region_bias": pa.array(ratio(errors[1], sold, np.nan), from_pandas=True),
    }
    predictions = table.select(["region", "sku", "week", "units"]).append_column("predicted_units", [forecasts[0]])
    return Backtest(pa.table(scores), predictions, tuple(notice for region in regions for notice in region.notices))


class _Predicted(NamedTuple):
    rows: pa.Table
    """A row for each held-out product and week, with a column for each model; null for a product without history."""
    sold: float
    errors: Floats
    """The absolute and the signed errors of the region's weekly units, summed, as (2, MODELS)."""
    notices: tuple[Notice, ...]


def _predict(start: int, weeks: int, fitted: FittedRegion) -> _Predicted:
    held_out = in_weeks(fitted.sales, start, weeks)
    skus = distinct(held_out["sku"])
    rows = Rows.of(held_out, distinct(held_out["store"]), skus, start, weeks)
    product, week = np.nonzero(rows.weekly())
    names = pa.array([str(numbered_week(start + offset)) for offset in range(weeks)])
    columns = {
        "region": pa.repeat(fitted.region, len(product)),
        "sku": skus.take(product),
        "week": names.take(week),
        "units": ratio(rows.weekly(rows.units), rows.weekly())[product, week],
    }
    forecasts = np.full((len(MODELS), len(product)), np.nan)
    sold, errors = 0.0, np.zeros((2, len(MODELS)))
    if fit := fitted.fit:
        known = positions(skus, fit.history.skus)
        holdout = forecast_holdout(fit, fitted.sales, start, weeks)
        forecasts = np.array([pick(table, known, np.nan)[product, week] for table in holdout.per_store])
        missed = np.array(holdout.totals) - holdout.actual_totals
        sold, errors = holdout.actual_totals.sum(), np.array([np.abs(missed), missed]).sum(axis=(2, 3))
    columns |= {model: pa.array(values, from_pandas=True) for model, values in zip(MODELS, forecasts, strict=True)}
    return _Predicted(pa.table(columns), sold, errors, fitted.notices)


def _fill_new_products(table: pa.Table, model: str) -> Floats:
    """A product without history in a region gets the forecasts of its other regions, its category or the chain."""
    forecast = np.array(table[model], dtype=np.float64)
    known = ~np.isnan(forecast)
    typical = np.zeros(len(forecast)) + (np.median(forecast[known]) if known.any() else 0)
    for column in ("category", "sku"):
        group = positions(table[column], distinct(table[column])) + 1
        total, count = (group_sums(values, group)[group] for values in (np.where(known, forecast, 0), known * 1.0))
        typical = np.where(count > 0, ratio(total, count), typical)
    return np.where(known, forecast, typical)
