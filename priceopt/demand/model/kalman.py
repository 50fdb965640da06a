"""Compiled Kalman filters for a level that moves.

The state space model of a series `y` is a random walk (the drift), an AR(1) process and noise:

    y[t] = drift[t] + ar[t] + noise[t]              var(noise[t]) = 1 / weight[t]
    drift[t + 1] = drift[t] + step                  var(step) = drift_variance
    ar[t + 1] = persistence * ar[t] + shock         var(shock) = ar_variance

Variances are in units of the noise, whose scale the caller estimates. A week of weight 0 is skipped. See Durbin and
Koopman, *Time Series Analysis by State Space Methods*: section 4.3 for the filter, and 6.2 for regression effects.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from priceopt.arrays import Floats
from priceopt.kernels import kernel, subroutine


class LevelModel(NamedTuple):
    """The parameters of the state space model. An array of models has these three columns."""

    drift_variance: float
    ar_variance: float
    persistence: float


class Filtered(NamedTuple):
    """What the filter knows after the last week. Each table is (products, LEVEL_MODELS)."""

    drift: Floats
    ar: Floats
    """With `drift`, the predicted state of the week after the last."""
    squares: Floats
    """The sum of the squared innovations over their variances."""
    log_determinant: Floats
    """The sum of the logs of the innovations' variances, each times its week's weight."""
    variance: Floats
    """Of the predicted level, `drift + ar`."""


class _Covariance(NamedTuple):
    """Of the predicted state."""

    drift: float
    cross: float
    ar: float


_DRIFT_VARIANCES = (1e-4, 3e-3, 0.03, 0.3)
_AR_PROCESSES = ((0.0, 0.0), (0.2, 0.7), (0.1, 0.93), (2.0, 0.85))
"""Variance and persistence: none, one that fades in weeks, one that fades in months, and one larger than the noise."""
LEVEL_MODELS = np.array([LevelModel(drift, *ar) for drift, ar in product(_DRIFT_VARIANCES, _AR_PROCESSES)])
"""From a level that stands still to one that is mostly last week's sales."""

_DIFFUSE = 1e7
"""The variance of the drift before the first week, which stands for knowing nothing."""
_BATCH = 64
"""Products whose weeks fit the processor's cache together."""
_LANES = 8
"""Columns of zeros pad a table to a multiple of this, which fills the processor's vector registers."""
_INTERLEAVED = 4
"""Products that are filtered side by side, as each week of one must wait for the week before."""
_WEEKS_PER_LOG = 64
"""Logarithms are dear, so variances are first multiplied for as many weeks as cannot overflow."""
_COUNT = len(LEVEL_MODELS)
# Where each figure starts in one flat array. Fixed offsets prove to the compiler that it may vectorise over models.
_DRIFT, _AR, _SQUARES, _LOG_DET, _VAR_DRIFT, _VAR_CROSS, _VAR_AR, _DET, _END = range(0, 9 * _COUNT, _COUNT)
_DRIFT_VARIANCE, _AR_VARIANCE, _PERSISTENCE = np.ascontiguousarray(LEVEL_MODELS.T)


def cross_products(regressors: Floats, calendar: Floats, response: Floats, weight: Floats, model: Floats) -> Floats:
    """Each product's `Z' inv(V) Z` for generalised least squares, as (products, k + c + 1, k + c + 1).

    The columns of `Z` are the `regressors` (k, products, weeks), the `calendar` (c, weeks) and, last, the `response`
    (products, weeks). `V` is the covariance of a series with this `weight` (products, weeks) and `model` (products, 3).
    """
    regressors, calendar, response, weight, model = map(
        np.ascontiguousarray, (regressors, calendar, response, weight, model)
    )
    columns = len(regressors) + len(calendar) + 1
    padded = columns + -columns % _LANES
    sums, buffers = np.empty((len(response), padded, padded)), np.zeros((2, _BATCH, response.shape[1], padded))
    for first in range(0, len(response), _BATCH):
        innovations, weighted = buffers[:, : len(response) - first]
        _gather(regressors, calendar, response, first, innovations)
        _whiten(innovations, weight[first:], model[first:], np.empty((2, padded)), weighted)
        # Matrices this small are never split among BLAS threads.
        np.matmul(weighted.transpose(0, 2, 1), innovations, out=sums[first : first + _BATCH])
    return sums[:, :columns, :columns]


def filter_level_models(series: Floats, weight: Floats) -> Filtered:
    """Filter every product under each of the LEVEL_MODELS. Both arguments are (products, weeks)."""
    start = np.zeros(_END)
    start[_VAR_DRIFT:_VAR_CROSS], start[_VAR_AR:_DET], start[_DET:] = _DIFFUSE, _AR_VARIANCE / (1 - _PERSISTENCE**2), 1
    states = np.tile(start, (len(series), 1))
    _filter_all(np.ascontiguousarray(series), np.ascontiguousarray(weight), states)
    drift, ar, squares, log_determinant, var_drift, var_cross, var_ar, _ = np.hsplit(states, _END // _COUNT)
    return Filtered(drift.copy(), ar.copy(), squares, log_determinant, var_drift + 2 * var_cross + var_ar)


@subroutine
def _riccati_step(before: _Covariance, weight: float, model: LevelModel) -> tuple[float, float, float, _Covariance]:
    """The inverse of the innovation's variance, the Kalman gains of the drift and the AR, and the next covariance."""
    drift, cross, ar = before
    precision = weight / (1 + weight * (drift + 2 * cross + ar))
    drift_gain, ar_gain = (drift + cross) * precision, (cross + ar) * precision
    after = _Covariance(
        drift - drift_gain * (drift + cross) + model.drift_variance,
        (cross - drift_gain * (cross + ar)) * model.persistence,
        (ar - ar_gain * (cross + ar)) * model.persistence * model.persistence + model.ar_variance,
    )
    return precision, drift_gain, ar_gain, after


@kernel
def _gather(regressors: Floats, calendar: Floats, response: Floats, first: int, columns: Floats) -> None:
    """Copy `Z` of the products from `first` on into the start of `columns` (batch, weeks, n)."""
    for i in range(columns.shape[0]):
        for k in range(regressors.shape[0]):
            for t in range(columns.shape[1]):
                columns[i, t, k] = regressors[k, first + i, t]
        for k in range(calendar.shape[0]):
            for t in range(columns.shape[1]):
                columns[i, t, regressors.shape[0] + k] = calendar[k, t]
        for t in range(columns.shape[1]):
            columns[i, t, regressors.shape[0] + calendar.shape[0]] = response[first + i, t]


@kernel
def _whiten(columns: Floats, weight: Floats, models: Floats, state: Floats, weighted: Floats) -> None:
    """Replace `columns` (batch, weeks, n) by their innovations, and write these over their variances to `weighted`.

    The gains do not depend on the data, so one pass filters all of a product's columns. `state` (2, n) is scratch.
    """
    for i in range(columns.shape[0]):
        model = LevelModel(models[i, 0], models[i, 1], models[i, 2])
        covariance = _Covariance(_DIFFUSE, 0.0, model.ar_variance / (1 - model.persistence * model.persistence))
        for k in range(columns.shape[2]):
            state[0, k] = state[1, k] = 0.0
        for t in range(columns.shape[1]):
            precision, drift_gain, ar_gain, covariance = _riccati_step(covariance, weight[i, t], model)
            for k in range(columns.shape[2]):
                drift, ar = state[0, k], state[1, k]
                innovation = columns[i, t, k] - drift - ar
                state[0, k] = drift + drift_gain * innovation
                state[1, k] = (ar + ar_gain * innovation) * model.persistence
                columns[i, t, k], weighted[i, t, k] = innovation, precision * innovation


@kernel
def _filter_all(series: Floats, weight: Floats, states: Floats) -> None:
    """Take each product's row of `states` (products, _END) from before the first week to after the last."""
    products, weeks = series.shape
    for first in range(0, products, _INTERLEAVED):
        for t in range(weeks):
            for i in range(first, min(first + _INTERLEAVED, products)):
                state = states[i]
                _update(series[i, t], weight[i, t], state)
                if (t + 1) % _WEEKS_PER_LOG == 0 or t == weeks - 1:
                    for m in range(_COUNT):
                        state[_LOG_DET + m] += np.log(state[_DET + m])
                        state[_DET + m] = 1.0


@subroutine
def _update(observed: float, weight: float, state: Floats) -> None:
    """One week of the filter, under every model."""
    for m in range(_COUNT):
        before = _Covariance(state[_VAR_DRIFT + m], state[_VAR_CROSS + m], state[_VAR_AR + m])
        state[_DET + m] *= 1 + weight * (before.drift + 2 * before.cross + before.ar)
        model = LevelModel(_DRIFT_VARIANCE[m], _AR_VARIANCE[m], _PERSISTENCE[m])
        precision, drift_gain, ar_gain, after = _riccati_step(before, weight, model)
        state[_VAR_DRIFT + m], state[_VAR_CROSS + m], state[_VAR_AR + m] = after
        innovation = observed - state[_DRIFT + m] - state[_AR + m]
        state[_SQUARES + m] += precision * innovation * innovation
        state[_DRIFT + m] += drift_gain * innovation
        state[_AR + m] = (state[_AR + m] + ar_gain * innovation) * model.persistence
