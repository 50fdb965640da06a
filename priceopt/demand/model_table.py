"""A region's fit as a table with a row for each product, which is all that pricing needs of it."""

import numpy as np
import pyarrow as pa

from priceopt.demand.deals import PROMOTED
from priceopt.demand.evidence import grade
from priceopt.demand.forecast import Fit, Forecast
from priceopt.demand.groups import ratio
from priceopt.demand.history import RECENT_WEEKS
from priceopt.demand.offers import Offer
from priceopt.demand.regressors import DEAL, DISCOUNT, INFLATION, NO_CATEGORY, PRICE, PROMO, RIVALS, calendar_regressors
from priceopt.demand.rows import week_number
from priceopt.weeks import Week

RECENT_FIT_WEEKS = 65
"""A year of published prices, and a quarter before them to compare with."""

MODEL = pa.schema(
    [
        ("sku", pa.string()),
        ("elasticity", pa.float64()),
        ("standard_error", pa.float64()),
        ("evidence", pa.string()),
        ("shortfall", pa.string()),  # Null where the evidence is enough.
        ("diversion", pa.float64()),  # The rise in its units when its rivals lose a share of the category's revenue.
        ("promo_lift", pa.float64()),  # What a promotion adds without a price cut: 0.2 is 20%.
        ("usual_price", pa.float64()),
        ("units", pa.float64()),  # In the model's week, at the usual prices without promotion, in all current stores.
        ("lowest_price", pa.float64()),
        ("highest_price", pa.float64()),
        ("category", pa.int64()),
        ("share", pa.float64()),
        ("shared_error", pa.float64()),
        ("diversion_error", pa.float64()),
        ("units_error", pa.float64()),
        # Format 2 added the rest.
        ("model_error", pa.float64()),  # The part of the standard error that more sales would not remove.
        ("tested", pa.float64()),  # How far control stores have settled the size of the response, from 0 to 1.
        ("nest", pa.int64()),
        ("share_factor", pa.float64()),  # `share` over its share of the category's revenue.
        # For the weeks before the model's, oldest first. The log units expected at the level of the forecast, if the
        # week's price was a regular one; NaN if it was flagged as a promotion or says nothing of demand.
        ("recent_fit", pa.list_(pa.float32())),
        ("recent_deal", pa.list_(pa.bool_())),  # Whether the price looked like a deal.
    ]
)


def tabulate(fit: Fit, week: Week) -> pa.Table:
    market, estimate, coefficients = fit.market, fit.estimate, fit.estimate.coefficients
    usual = market.usual[:, None]
    # Where shoppers pay a mix of prices, an ordinary week has some of it.
    ordinary = ~fit.history.offer.deal & (fit.history.exposure > 0)
    mix = ratio((fit.history.offer.discount * ordinary).sum(axis=1), ordinary.sum(axis=1))[:, None]
    forecast = fit.forecast(week_number(week), Offer(usual + mix, np.zeros_like(usual), usual))
    evidence, shortfall = grade(fit)
    gone = fit.history.cleared | ~fit.history.exposure[:, -RECENT_WEEKS:].any(axis=1)
    recent_fit, recent_deal = _recent_weeks(fit, forecast, week)
    columns = {
        "sku": fit.history.skus,
        "elasticity": coefficients[:, PRICE],
        "standard_error": estimate.standard_error,
        "evidence": evidence,
        "shortfall": pa.array(shortfall, mask=shortfall == ""),
        "diversion": coefficients[:, RIVALS] * (market.category != NO_CATEGORY),
        "promo_lift": pa.array(np.expm1(coefficients[:, PROMO]), mask=~fit.history.offer.promo.any(axis=1)),
        "usual_price": np.exp(market.usual),
        "units": forecast.rate[:, 0] * fit.history.current_exposure * ~gone,
        "lowest_price": np.exp(market.lowest),
        "highest_price": np.exp(market.highest),
        "category": market.category,
        "share": market.share,
        "shared_error": estimate.shared_error,
        "diversion_error": estimate.diversion_error,
        "units_error": forecast.error,
        "model_error": estimate.model_error,
        "tested": np.full(len(usual), estimate.tested),
        "nest": market.nest,
        "share_factor": np.broadcast_to(market.share_factor, market.share.shape),
        "recent_fit": recent_fit,
        "recent_deal": recent_deal,
    }
    return pa.table(columns, schema=MODEL)


def _recent_weeks(fit: Fit, forecast: Forecast, week: Week) -> tuple[pa.Array, pa.Array]:
    """The last two columns of MODEL."""
    history, coefficients = fit.history, fit.estimate.coefficients
    column = week_number(week) - history.first_week + np.arange(-RECENT_FIT_WEEKS, 0)
    tables = forecast.past, history.offer.promo, history.offer.discount, history.offer.deal
    expected, promo, discount, deal = (table.take(column, axis=1, mode="clip") for table in tables)
    known = (column >= 0) & (column < history.weeks) & (expected > 0) & (promo <= PROMOTED)
    by_deal = coefficients[:, DEAL, None] * deal * (1 - promo) + coefficients[:, DISCOUNT, None] * discount
    # The price index follows priceopt's own changes too, and must not explain away what they did.
    index = calendar_regressors(history, fit.market.category, column)[-1]
    by_inflation = coefficients[:, INFLATION, None] * (index - index[-1])
    # Two decimals let Parquet's dictionary store an entry in about a byte.
    logs = np.round(np.log(np.where(known, expected, np.nan)) - by_deal - by_inflation, 2).astype(np.float32)
    offsets = np.arange(len(logs) + 1, dtype=np.int32) * RECENT_FIT_WEEKS
    return pa.ListArray.from_arrays(offsets, logs.ravel()), pa.ListArray.from_arrays(
        offsets, np.logical_and(deal, known).ravel()
    )
