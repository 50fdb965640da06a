"""What shoppers keep the same when they turn to a rival: the money that they spend, or the number of packs.

A product's weight among its rivals is its revenue over `price ** exponent`. At an exponent of 0, the revenue that a
product loses is what its rivals share, as where a large carton gives way to two small ones. At 1 its units are, as in a
logit model. That decides whether a rise on a cheap product sends its buyers to more margin, so it is measured: one
exponent for the chain, by a Gauss-Newton step from 0 on the residuals of the regression.
"""

import math
from collections.abc import Iterable
from dataclasses import fields, replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from priceopt.arrays import Floats
from priceopt.demand.groups import group_sums, ratio
from priceopt.demand.model.regressors import LAGGED_DISCOUNT, RIVALS, Market, rivals_loss
from priceopt.demand.model.residuals import Residuals

_PRIOR_MEAN, _PRIOR_SD = 0.7, 0.4
"""Models of choice keep the packs, and packs of very different sizes keep the money."""
_MAX_PRICE_RATIO = 3.0
"""To the category's mean price. Further out a product is another kind of thing, and no pack replaces one of it."""
_SAMPLED_PRODUCTS = 1000
_WINDOW = 25
"""In weeks: that of the moving rate which the residuals are measured from."""
_DESIGN_EFFECT = 2.0
"""A category's products share their rivals and their weather."""


def substitution_sums(market: Market, regressors: Floats, coefficients: Floats, residuals: Residuals) -> Floats:
    """Weighted cross products (3, 4) of a product's own effect, its rivals' loss, and what an exponent of 1 adds to it.

    The last column is against the residuals, with the fitted effect of the rivals put back.
    """
    # The sample is of whole categories, so that every product in it has its rivals. Having none ranks last.
    rank = np.unique(-market.category, return_inverse=True)[1]
    rows = np.flatnonzero(rank % math.ceil(len(rank) / _SAMPLED_PRODUCTS) == 0)
    sample = Market(*(np.asarray(getattr(market, each.name))[rows] for each in fields(Market)[:-1]))
    regressors, fitted = regressors[:, rows], coefficients[rows]
    own = np.einsum("ik,kit->it", fitted[:, :LAGGED_DISCOUNT], regressors[:LAGGED_DISCOUNT])
    added = rivals_loss(reweighted(sample, 1.0), regressors, fitted) - regressors[RIVALS]
    terms = np.array([own, regressors[RIVALS], added])
    terms -= uniform_filter1d(terms, _WINDOW, axis=2)
    response = residuals.winsorised[rows] + coefficients[rows, RIVALS, None] * terms[1]
    weight = residuals.weight[rows] / residuals.noise[rows, None] / _DESIGN_EFFECT
    return np.array([[np.einsum("it,it->", left, right) for right in (*terms, response)] for left in terms * weight])


def substitution_exponent(regions: Iterable[Floats]) -> float:
    """The posterior mean, from each region's `substitution_sums`. Without diversion the sales cannot show it."""
    sums = np.sum(list(regions), axis=0)
    covariance = np.linalg.inv(sums[:, :-1] + np.eye(len(sums)))
    _, diversion, added = covariance @ sums[:, -1]
    diversion = max(diversion, 0)
    precision = diversion**2 / covariance[-1, -1] + _PRIOR_SD**-2
    mean = (diversion * added / covariance[-1, -1] + _PRIOR_MEAN / _PRIOR_SD**2) / precision
    return round(float(np.clip(mean, 0, 1)), 2)


def reweighted(market: Market, exponent: float) -> Market:
    """From a market whose shares are of revenue."""
    category, price = market.category, np.exp(market.usual)
    against_mean = price * group_sums(market.share / price, category)[category]
    factor = np.clip(against_mean, 1 / _MAX_PRICE_RATIO, _MAX_PRICE_RATIO) ** -exponent
    factor = ratio(factor, group_sums(market.share * factor, category)[category], 1.0)
    return replace(market, share=market.share * factor, share_factor=factor)
