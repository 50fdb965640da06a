"""The plain models that a backtest sets beside the fitted one. Each fits a series alone, by least squares."""

import numpy as np

from priceopt.arrays import Flags, Floats
from priceopt.demand.groups import ratio
from priceopt.demand.history import Offer

BASELINES = ("mean", "linear", "log-log")


def baseline_forecasts(units: Floats, past: Offer, coming: Offer) -> list[Floats]:
    """For each of BASELINES, by product and coming week. `units` are per store, and NaN in a week without a row."""
    seen = ~np.isnan(units)
    prices = np.exp(past.log_price), np.exp(coming.log_price)
    promos = past.promo, coming.promo
    linear = _least_squares(units, seen, [prices, promos])
    logs = _least_squares(np.log1p(units), seen, [(past.log_price, coming.log_price), promos])
    mean = np.broadcast_to(_mean(units, seen), linear.shape)
    return [mean, np.maximum(linear, 0), np.expm1(np.clip(logs, 0, 50))]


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
