"""Products that sell for only a part of the year, such as sun cream and mulled wine.

The model's yearly waves are too gentle for them, and it takes their empty months for a stock-out or for the end. So
these go by last year's weeks alone.
"""

import numpy as np

from priceopt.arrays import Floats
from priceopt.demand.groups import ratio
from priceopt.demand.history.series import History

HORIZON = 26
"""The most weeks to come that count."""
_YEAR, _LATELY = 52, 4
_OFF_SEASON = 0.4
"""The share of a product's mean week below which it is out of season."""
_CLEAR_SDS = 4
"""Of a Poisson count, so that a slow product's quiet weeks are no season."""


def coming_season(history: History, week: int) -> Floats:
    """For the products that are out of season, the mean units of the next 1, 2, ... weeks from this numbered one.

    A product is out of season if it sold little lately, and as little a year ago, when it had been on sale before.
    The result is (products, HORIZON): 0 where those weeks are out of season too, and NaN for every other product.
    """
    coming = np.full((len(history.skus), HORIZON), np.nan)
    a_year_ago = week - history.first_week - _YEAR
    if history.weeks <= _YEAR + _LATELY or not 0 <= a_year_ago <= history.weeks - HORIZON:
        return coming
    units = history.rows.weekly(history.rows.units)
    ordinary = np.broadcast_to(units.any(axis=0), units.shape) & ~history.offer.deal

    def sums(weeks: slice) -> tuple[Floats, Floats]:
        return (units[:, weeks] * ordinary[:, weeks]).sum(axis=1), ordinary[:, weeks].sum(axis=1)

    usual = ratio(*sums(slice(-_YEAR, None)))
    is_off = units[:, : -_YEAR - _LATELY].any(axis=1)
    for sold, weeks in sums(slice(-_LATELY, None)), sums(slice(-_YEAR - _LATELY, -_YEAR)):
        is_off &= sold < _OFF_SEASON * usual * weeks
    is_off &= 2 * _LATELY * usual > _CLEAR_SDS**2

    weeks_then = np.ix_(np.flatnonzero(is_off), a_year_ago + np.arange(HORIZON))
    mean = ratio((units * ordinary)[weeks_then].cumsum(axis=1), ordinary[weeks_then].cumsum(axis=1))
    coming[is_off] = mean * (mean >= _OFF_SEASON * usual[is_off, None])
    return coming
