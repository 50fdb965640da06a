"""How far a product's elasticity can be trusted, and why a price is held."""

import numpy as np

from priceopt.arrays import Flags, Floats, Strings
from priceopt.demand.history.availability import sells_slowly
from priceopt.demand.history.series import History
from priceopt.demand.model.forecast import Fit
from priceopt.demand.model.pooling import MAX_OWN_ERROR
from priceopt.demand.model.regressors import MIN_PRICE_RANGE, repriced

MIN_WEEKS, _MIN_SELLING_WEEKS, _DORMANT_WEEKS = 8, 6, 8
_STRONG_ERROR, _STRONG_SHARE = 0.4, 0.15
_FAIR_ERROR, _FAIR_SHARE = 1.0, 0.35
"""The largest standard error of each grade: this much, or this share of the elasticity if that is more."""

ENDINGS = {
    "cleared": "it was marked down and has run out",
    "dormant": f"it has not sold for {_DORMANT_WEEKS} weeks or more",
}
"""Why a product no longer sells. These hold it under every setting, and say nothing against its past evidence."""
SHORTFALLS = {
    "new": f"it is new, with fewer than {MIN_WEEKS} weeks of sales",
    "barely sold": f"it has sold in fewer than {_MIN_SELLING_WEEKS} weeks",
    "slow": "it sells less than one unit a week",
    "never repriced": f"its regular price has never changed by {MIN_PRICE_RANGE:.0%} or more and stayed there",
    "contrary": "its sales rose with its price, or fell by more than price can explain",
    "unclear": "its sales do not show the effect of its price apart from promotions and chance",
}
"""What can be wrong with a product's evidence, in the order of checking. The keys are stored in models."""
_BORROWING = ("new", "never repriced", "unclear")
"""The shortfalls that the category's evidence can make up for."""


def grade(fit: Fit) -> tuple[Strings, Strings]:
    """Each product's grade of evidence, and its shortfall or an empty string."""
    history, estimate = fit.history, fit.estimate
    elasticity, error = estimate.belief.elasticity, estimate.belief.standard_error
    faults = {
        "new": np.count_nonzero(history.exposure, axis=1) < MIN_WEEKS,
        "barely sold": np.count_nonzero(history.units, axis=1) < _MIN_SELLING_WEEKS,
        "slow": sells_slowly(history.units[:, -52:], history.exposure[:, -52:]),
        "never repriced": ~repriced(history),
        "contrary": estimate.contrary,
        "unclear": (estimate.own_error > MAX_OWN_ERROR) | ~_usable(elasticity, estimate.sampling_error),
    }
    shortfall = np.select([faults[name] for name in SHORTFALLS], list(SHORTFALLS), "")
    precise = error <= np.maximum(_STRONG_ERROR, -_STRONG_SHARE * elasticity)
    sound = np.where(precise & (estimate.own_error <= _FAIR_ERROR) & (elasticity < -1), "strong", "fair")
    return np.select([shortfall == "", shortfall == "never repriced"], [sound, "none"], "weak"), shortfall


def ending(history: History) -> Strings:
    """Each product's key of ENDINGS, or an empty string."""
    dormant = ~history.units[:, -_DORMANT_WEEKS:].any(axis=1) & (history.weeks >= _DORMANT_WEEKS)
    return np.select([history.cleared, dormant], list(ENDINGS), "")


def can_borrow(shortfall: Strings, elasticity: Floats, shared_error: Floats) -> Flags:
    """Where the category has evidence to lend, which an assumption is not."""
    return np.isin(shortfall, _BORROWING) & _usable(elasticity, shared_error)


def _usable(elasticity: Floats, error: Floats) -> Flags:
    return error <= np.maximum(_FAIR_ERROR, -_FAIR_SHARE * elasticity)
