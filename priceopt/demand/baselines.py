"""The plain models that a backtest sets beside the fitted one. Each fits a series alone, by least squares."""

import numpy as np

from priceopt.arrays import Flags, Floats
from priceopt.demand.groups import ratio
from priceopt.demand.offers import Offer
from priceopt.demand.regressors import MIN_PRICE_RANGE

BASELINES = ("mean", "linear", "log-log")
_MAX_GROWTH = 10
"""No forecast is more than this many times the series' best week."""


def baseline_forecasts(units: Floats, past: Offer, coming: Offer) -> list[Floats]:
    """For each of BASELINES, by product and coming week. `units` are per store, and NaN in a week without a row."""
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
