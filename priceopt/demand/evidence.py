"""How far a product's elasticity can be trusted, and why a price is held."""

import numpy as np

from priceopt.arrays import Flags, Floats, Strings
from priceopt.demand.forecast import Fit
from priceopt.demand.regressors import MIN_PRICE_RANGE, PRICE

_MIN_WEEKS, _MIN_SELLING_WEEKS, _DORMANT_WEEKS = 8, 6, 13
_MAX_OWN_ERROR = 4.0
"""Past this, the product's own sales fit almost any elasticity."""
_STRONG_ERROR, _STRONG_SHARE = 0.3, 0.15
_FAIR_ERROR, _FAIR_SHARE = 1.0, 0.35
"""The largest standard error of each grade: this much, or this share of the elasticity if that is more."""

SHORTFALLS = {
    "dormant": f"it has not sold for {_DORMANT_WEEKS} weeks or more",
    "new": f"it is new, with fewer than {_MIN_WEEKS} weeks of sales",
    "barely sold": f"it has sold in fewer than {_MIN_SELLING_WEEKS} weeks",
    "never repriced": f"its price has never changed by {MIN_PRICE_RANGE:.0%} or more",
    "contrary": "its sales rose with its price, or fell by more than price can explain",
    "unclear": "its sales do not show the effect of its price apart from promotions and chance",
}
"""What can be wrong with a product's evidence, in the order of checking. The keys are stored in models."""
_BORROWING = ("new", "barely sold", "never repriced", "unclear")
"""The shortfalls that the category's evidence can make up for."""


def grade(fit: Fit) -> tuple[Strings, Strings]:
    """Each product's grade of evidence, and its shortfall or an empty string."""
    history, estimate = fit.history, fit.estimate
    elasticity, error = estimate.coefficients[:, PRICE], estimate.standard_error
    faults = {
        "dormant": ~history.units[:, -_DORMANT_WEEKS:].any(axis=1) & (history.weeks >= _DORMANT_WEEKS),
        "new": np.count_nonzero(history.exposure, axis=1) < _MIN_WEEKS,
        "barely sold": np.count_nonzero(history.units, axis=1) < _MIN_SELLING_WEEKS,
        "never repriced": ~fit.market.repriced,
        "contrary": estimate.contrary,
        "unclear": (estimate.own_error > _MAX_OWN_ERROR) | ~_usable(elasticity, error),
    }
    shortfall = np.select([faults[name] for name in SHORTFALLS], list(SHORTFALLS), "")
    sound = np.where(error <= np.maximum(_STRONG_ERROR, -_STRONG_SHARE * elasticity), "strong", "fair")
    return np.select([shortfall == "", shortfall == "never repriced"], [sound, "none"], "weak"), shortfall


def can_borrow(shortfall: Strings, elasticity: Floats, shared_error: Floats) -> Flags:
    """Where the category has evidence to lend, which an assumption is not."""
    return np.isin(shortfall, _BORROWING) & _usable(elasticity, shared_error)


def _usable(elasticity: Floats, error: Floats) -> Flags:
    return error <= np.maximum(_FAIR_ERROR, -_FAIR_SHARE * elasticity)
