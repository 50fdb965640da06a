"""Compiled Kalman filters for a level that moves.

A series is the sum of a random walk (the drift), an autoregression (the swing) and noise. A week's weight is the
inverse of its noise variance, and a week of weight 0 is skipped. A *motion* is the three numbers that say how the level
moves: the variances of a week's step in the drift and in the swing, in units of the noise, and the share of the swing
that lasts into the next week. See Durbin and Koopman, *Time Series Analysis by State Space Methods*, section 6.2.
"""

from itertools import product

import numpy as np

from priceopt.arrays import Floats
from priceopt.kernels import kernel, subroutine

_SWINGS = ((0.0, 0.0), (0.2, 0.7), (0.1, 0.93), (2.0, 0.85))
MOTIONS = np.array([(drift, *swing) for drift, swing in product((1e-4, 3e-3, 0.03, 0.3), _SWINGS)])
"""From a level that stands still to one that is mostly last week's sales."""

_UNKNOWN = 1e7
"""The variance of the level before the first week."""
_BATCH = 64
"""Products whose weeks fit the processor's cache together."""
_COUNT = len(MOTIONS)
# Where each figure starts in one flat array. Fixed offsets prove to the compiler that it may vectorise over motions.
_DRIFT, _SWING, _SQUARES, _LOG_SPREAD, _P, _Q, _R, _SPREAD, _END = range(0, 9 * _COUNT, _COUNT)
_DRIFT_STEPS, _SWING_STEPS, _LASTING = np.ascontiguousarray(MOTIONS.T)


def cross_products(drivers: Floats, calendar: Floats, response: Floats, weight: Floats, motion: Floats) -> Floats:
    """Each product's generalised cross products of its drivers, the calendar's and, in the last place, the response."""
    drivers, calendar, response, weight, motion = map(
        np.ascontiguousarray, (drivers, calendar, response, weight, motion)
    )
    columns = len(drivers) + len(calendar) + 1
    sums, buffers = np.empty((len(response), columns, columns)), np.empty((2, _BATCH, response.shape[1], columns))
    for first in range(0, len(response), _BATCH):
        surprises, weighted = buffers[:, : len(response) - first]
        _gather(drivers, calendar, response, first, surprises)
        _take_out_level(surprises, weight[first:], motion[first:], np.empty((2, columns)), weighted)
        # Matrices this small are never split among BLAS threads.
        np.matmul(weighted.transpose(0, 2, 1), surprises, out=sums[first : first + _BATCH])
    return sums


def try_motions(series: Floats, weight: Floats) -> Floats:
    """Filter every product under each of the MOTIONS, and give five tables by product and motion.

    They are the drift and the swing in the week after the last, the weighted sum of squared surprises, the log
    determinant of their variances, and the variance of the level in that week.
    """
    figures = np.empty((5, len(series), _COUNT))
    _try_motions(np.ascontiguousarray(series), np.ascontiguousarray(weight), np.empty(_END), figures)
    return figures


@subroutine
def _advance(
    drift: float, both: float, swing: float, weight: float, drift_step: float, swing_step: float, lasting: float
) -> tuple[float, float, float, float, float, float]:
    """From the level's covariance before a week: the week's precision, the two gains and the next covariance."""
    precision = weight / (1 + weight * (drift + 2 * both + swing))
    drift_gain, swing_gain = (drift + both) * precision, (both + swing) * precision
    return (
        precision,
        drift_gain,
        swing_gain,
        drift - drift_gain * (drift + both) + drift_step,
        (both - drift_gain * (both + swing)) * lasting,
        (swing - swing_gain * (both + swing)) * lasting * lasting + swing_step,
    )


@kernel
def _gather(drivers: Floats, calendar: Floats, response: Floats, first: int, columns: Floats) -> None:
    for i in range(columns.shape[0]):
        for k in range(drivers.shape[0]):
            for t in range(columns.shape[1]):
                columns[i, t, k] = drivers[k, first + i, t]
        for k in range(calendar.shape[0]):
            for t in range(columns.shape[1]):
                columns[i, t, drivers.shape[0] + k] = calendar[k, t]
        for t in range(columns.shape[1]):
            columns[i, t, -1] = response[first + i, t]


@kernel
def _take_out_level(columns: Floats, weight: Floats, motion: Floats, state: Floats, weighted: Floats) -> None:
    """Replace each product's columns by their independent surprises, and also write these over their variances."""
    for i in range(columns.shape[0]):
        drift_step, swing_step, lasting = motion[i, 0], motion[i, 1], motion[i, 2]
        p, q, r = _UNKNOWN, 0.0, swing_step / (1 - lasting * lasting)
        for k in range(columns.shape[2]):
            state[0, k] = state[1, k] = 0.0
        for t in range(columns.shape[1]):
            precision, drift_gain, swing_gain, p, q, r = _advance(
                p, q, r, weight[i, t], drift_step, swing_step, lasting
            )
            for k in range(columns.shape[2]):
                drift, swing = state[0, k], state[1, k]
                surprise = columns[i, t, k] - drift - swing
                state[0, k], state[1, k] = drift + drift_gain * surprise, (swing + swing_gain * surprise) * lasting
                columns[i, t, k], weighted[i, t, k] = surprise, precision * surprise


@kernel
def _try_motions(series: Floats, weight: Floats, state: Floats, out: Floats) -> None:
    weeks = series.shape[1]
    for i in range(series.shape[0]):
        for place in range(_END):
            state[place] = 0.0
        for m in range(_COUNT):
            state[_P + m], state[_R + m], state[_SPREAD + m] = _UNKNOWN, _SWING_STEPS[m] / (1 - _LASTING[m] ** 2), 1.0
        for t in range(weeks):
            _observe(series[i, t], weight[i, t], state)
            # Logarithms are dear, so the product is taken for as many weeks as cannot overflow it.
            if t % 64 == 63 or t == weeks - 1:
                for m in range(_COUNT):
                    state[_LOG_SPREAD + m] += np.log(state[_SPREAD + m])
                    state[_SPREAD + m] = 1.0
        for m in range(_COUNT):
            for figure in range(4):
                out[figure, i, m] = state[figure * _COUNT + m]
            out[4, i, m] = state[_P + m] + 2 * state[_Q + m] + state[_R + m]


@subroutine
def _observe(seen: float, weight: float, state: Floats) -> None:
    for m in range(_COUNT):
        p, q, r = state[_P + m], state[_Q + m], state[_R + m]
        state[_SPREAD + m] *= 1 + weight * (p + 2 * q + r)
        precision, drift_gain, swing_gain, state[_P + m], state[_Q + m], state[_R + m] = _advance(
            p, q, r, weight, _DRIFT_STEPS[m], _SWING_STEPS[m], _LASTING[m]
        )
        surprise = seen - state[_DRIFT + m] - state[_SWING + m]
        state[_SQUARES + m] += precision * surprise * surprise
        state[_DRIFT + m] += drift_gain * surprise
        state[_SWING + m] = (state[_SWING + m] + swing_gain * surprise) * _LASTING[m]
