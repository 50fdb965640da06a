"""From the sales to the units and slopes that the solver needs.

`history` turns rows of sales into weekly series, `model` fits them, and `stored` keeps the fit. `tangent` then makes a
region's `Demand` at this week's prices, unless the region has `supplied` its own, and `outlook` says how sure a plan's
uplift is. `checks` sets what was predicted beside what happened.
"""

from priceopt.demand.checks.backtest import Backtest, backtest
from priceopt.demand.checks.review import Review, review
from priceopt.demand.linear import Demand
from priceopt.demand.outlook import Outlook, assess
from priceopt.demand.stored import ModelRef, estimates, fit_models
from priceopt.demand.tangent import region_demand

__all__ = [
    "Backtest",
    "Demand",
    "ModelRef",
    "Outlook",
    "Review",
    "assess",
    "backtest",
    "estimates",
    "fit_models",
    "region_demand",
    "review",
]
