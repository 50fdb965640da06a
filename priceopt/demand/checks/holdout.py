"""Each model's forecast of one region's held-out weeks."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from priceopt.arrays import Flags, Floats, Integers
from priceopt.demand.groups import distinct, pick, positions, ratio
from priceopt.demand.history.offers import Offer
from priceopt.demand.history.rows import Rows, in_weeks
from priceopt.demand.history.series import History
from priceopt.demand.model.forecast import Fit
from priceopt.demand.model.level import filter_level
from priceopt.demand.model.regressors import MIN_PRICE_RANGE

MODELS = ("priceopt", "mean", "linear", "log-log")
"""After the first come the plain models that a backtest sets beside it. Each fits a series alone, by least squares."""
_MAX_GROWTH = 10
"""No plain forecast is more than this many times the series' best week."""
_STOCK_PERSISTENCE = 0.9
"""Of a shelf's being full or empty, from one week to the next."""


class Holdout(NamedTuple):
    """Tables are (products of the fit, held-out weeks), and a list has one for each of MODELS."""

    per_store: list[Floats]
    """The units in a store that has a row."""
    totals: list[Floats]
    """The region's units, as a plan uses them: a store also counts where its missing row stands for 0."""
    actual_totals: Floats


def forecast_holdout(fit: Fit, sales: pa.Table, start: int, weeks: int) -> Holdout:
    """No forecast looks at the units of the held-out weeks."""
    history, stores = fit.history, distinct(sales["store"])
    sales = sales.filter(positions(sales["sku"], history.skus) >= 0)
    past, coming = (
        Rows.of(in_weeks(sales, first, count), stores, history.skus, first, count)
        for first, count in ((history.first_week, history.weeks), (start, weeks))
    )
    # A store that opens in the held-out weeks is taken to be an average one.
    store_weight = pick(history.store_weight, positions(stores, history.stores), 1.0)
    weight = store_weight.take(coming.pair)
    exposure = coming.weekly(weight)
    offer = Offer.of(coming, weight, exposure)
    rate = fit.forecast(start, offer).rate * _availability(history, start + np.arange(weeks))
    reports, units = past.weekly(), past.weekly(past.units)

    fitted = rate * ratio(exposure, coming.weekly())
    if (gappy := history.presence < 1).any():
        tables = rate, fit.past_rate(), history.units, reports * (history.exposure > 0), history.presence[:, None]
        fitted[gappy] = _zero_truncated_mean(*(table[gappy] for table in tables))
    per_store = [fitted, *baseline_forecasts(ratio(units, reports, np.nan), history.offer, offer)]

    slow, counted = history.implied_zeros, coming.weekly()
    stocked = pick(history.stocked.astype(np.float64), positions(stores, history.stores))[:, slow]
    reports[slow] = np.maximum(reports[slow], (history.listed[slow] > 0) * (stocked.T @ past.reporting()))
    counted[slow] = np.maximum(counted[slow], stocked.T @ coming.reporting())
    exposure[slow] = np.maximum(exposure[slow], (stocked * store_weight[:, slow]).T @ coming.reporting())
    whole = history.offer.then(offer)
    priced = np.where(np.isnan(whole.log_price), whole.regular, whole.log_price)
    before, after = Offer(priced[:, :-weeks], history.offer.promo), Offer(priced[:, -weeks:], offer.promo)
    totals = [
        rate * exposure,
        *(counted * each for each in baseline_forecasts(ratio(units, reports, np.nan), before, after)),
    ]
    return Holdout(per_store, totals, coming.weekly(coming.units))


def _availability(history: History, weeks: Integers) -> Floats:
    """The share of each product's stores expected to have stock, as (products, weeks).

    The fit is of demand, while the held-out sales have their stock-outs. The share goes from that of the last week
    to its usual level.
    """
    # The weeks before a product's first sale are its launch.
    launched = np.logical_or.accumulate(history.exposure > 0, axis=1) & (history.listed > 0)
    share, ahead = ratio(history.exposure, history.listed), weeks - history.first_week - history.weeks
    usual = np.clip(1 + filter_level(share - 1, launched.astype(np.float64)).ahead(ahead), 0, 1)
    return np.asarray(usual + launched[:, -1:] * (share[:, -1:] - usual) * _STOCK_PERSISTENCE ** (ahead + 1))


def _zero_truncated_mean(rate: Floats, past_rate: Floats, units: Floats, reports: Floats, presence: Floats) -> Floats:
    """Where a week without sales has no row, a higher rate mostly means more rows, and only partly more in each.

    Units in a row follow a power of the rate. If purchases come at random, that power is near the square of the share
    of weeks that have a row. Larger baskets at lower prices add to it, by an amount that the region's past shows.
    """

    def mean(table: Floats) -> Floats:
        return ratio((reports * table).sum(axis=1), reports.sum(axis=1))[:, None]

    log_rate, usual = np.log(past_rate), mean(ratio(units, reports))
    centre = mean(log_rate)
    swing, by_chance = log_rate - centre, presence**2
    room, unexplained = (1 - by_chance) * swing, ratio(units, usual) - reports * (1 + by_chance * swing)
    by_baskets = np.clip(ratio((room * unexplained).sum(), (reports * room**2).sum() + 1), 0, 1)
    power = by_chance + (1 - by_chance) * by_baskets
    # However slow the product has become, a row holds something.
    coming = np.maximum(rate / np.exp(centre), 1 - presence + 1e-3) ** power
    return np.asarray(usual * coming / mean(np.exp(power * swing)))


def baseline_forecasts(units: Floats, past: Offer, coming: Offer) -> list[Floats]:
    """For each plain model, by product and coming week. `units` are per store, and NaN in a week without a row."""
    seen = ~np.isnan(units)
    # A slope from prices a cent apart is noise, and would be followed far.
    moved = np.fmax.reduce(past.log_price, axis=1) - np.fmin.reduce(past.log_price, axis=1) >= MIN_PRICE_RANGE
    log_prices = past.log_price * moved[:, None], coming.log_price * moved[:, None]
    prices = np.exp(log_prices[0]), np.exp(log_prices[1])
    promos = past.promo, coming.promo
    linear = _least_squares(units, seen, [prices, promos])
    logs = _least_squares(np.log1p(units), seen, [log_prices, promos])
    mean = np.broadcast_to(_mean(units, seen), linear.shape)
    most = _MAX_GROWTH * np.where(seen, units, 0).max(axis=1, keepdims=True)
    return [mean, np.clip(linear, 0, most), np.expm1(np.clip(logs, 0, np.log1p(most)))]


def _mean(table: Floats, seen: Flags) -> Floats:
    return ratio(np.where(seen, table, 0).sum(axis=1), seen.sum(axis=1))[:, None]


def _least_squares(target: Floats, seen: Flags, regressors: list[tuple[Floats, Floats]]) -> Floats:
    """Each regressor has its past and its coming values."""
    past = np.array([np.where(seen, before - _mean(before, seen), 0) for before, _ in regressors])
    coming = np.array([after - _mean(before, seen) for before, after in regressors])
    # The ridge only gives a coefficient of 0 to a regressor that never varied.
    gram = np.einsum("jit,kit->ijk", past, past) + 1e-9 * np.eye(len(past))
    moments = np.einsum("jit,it->ij", past, np.where(seen, target - _mean(target, seen), 0))
    slopes = np.linalg.solve(gram, moments[:, :, None])[:, :, 0]
    return np.asarray(_mean(target, seen) + np.einsum("ij,jit->it", slopes, coming))
