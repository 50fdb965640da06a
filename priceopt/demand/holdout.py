"""Each model's forecast of one region's held-out weeks, in units per reporting store."""

import numpy as np
import pyarrow as pa

from priceopt.arrays import Floats
from priceopt.demand.baselines import BASELINES, baseline_forecasts
from priceopt.demand.forecast import Fit
from priceopt.demand.groups import distinct, pick, positions, ratio
from priceopt.demand.history import Offer
from priceopt.demand.rows import Rows, in_weeks

MODELS = ("priceopt", *BASELINES)


def forecast_holdout(fit: Fit, sales: pa.Table, start: int, weeks: int) -> list[Floats]:
    """For each of MODELS, by product of the fit and held-out week. The units of those weeks are not looked at."""
    history, stores = fit.history, distinct(sales["store"])
    sales = sales.filter(positions(sales["sku"], history.skus) >= 0)
    past, coming = (
        Rows.of(in_weeks(sales, first, count), stores, history.skus, first, count)
        for first, count in ((history.first_week, history.weeks), (start, weeks))
    )
    # A store that opens in the held-out weeks is taken to be an average one.
    weight = pick(history.store_weight, positions(stores, history.stores), 1.0).take(coming.pair)
    exposure = coming.weekly(weight)
    offer = Offer.of(coming, weight, exposure)
    rate, reports = fit.forecast(start, offer)[0], past.weekly()

    fitted = rate * ratio(exposure, coming.weekly())
    if (gappy := history.presence < 1).any():
        tables = rate, fit.past_rate(), history.units, reports * (history.exposure > 0), history.presence[:, None]
        fitted[gappy] = _zero_truncated_mean(*(table[gappy] for table in tables))
    return [fitted, *baseline_forecasts(ratio(past.weekly(past.units), reports, np.nan), history.offer, offer)]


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
