"""All that the model believes before it has seen any sales.

Every unknown is normal at each level of a tree: the chain's value lies around a fixed mean, a category's around the
chain's, and so on down. The numbers after the mean are the standard deviations of those deviations.
"""

import numpy as np

# The coefficients of the regression, in the order of `regressors`. The deviations below the chain are estimated.
_COEFFICIENTS = np.array(
    [
        # Mean, chain, category, product, region.
        [-1.8, 1.0, 0.5, 0.6, 0.3],  # PRICE
        [0.0, 0.4, 0.2, 0.2, 0.1],  # COST_MOVE
        [0.0, 2.0, 0.4, 0.5, 0.1],  # OWN_MOVE. Wide, so that a history that misleads does not hold it back.
        [0.2, 2.0, 0.2, 0.2, 0.1],  # PROMO. Wide open for the chain, so that deals cannot pass for the regular price.
        [0.0, 2.0, 0.2, 0.2, 0.1],  # DEAL
        [0.0, 3.0, 0.7, 1.0, 0.15],  # DISCOUNT
        [0.0, 1.0, 0.3, 0.3, 0.15],  # PROMO_DISCOUNT
        [0.0, 0.8, 0.15, 0.15, 0.05],  # LAGGED_DISCOUNT
        [0.25, 0.25, 0.1, 0.12, 0.05],  # RIVALS
        *[[0.0, 0.1, 0.08, 0.06, 0.03]] * 2,  # The yearly wave.
        *[[0.0, 0.05, 0.04, 0.03, 0.02]] * 2,  # The half-yearly wave.
        [0.0, 0.1, 0.1, 0.25, 0.1],  # TREND
        [1.0, 2.0, 0.5, 0.5, 0.3],  # INFLATION. Where shoppers see real prices, it is minus the elasticity.
    ]
)
PRIOR_MEAN = _COEFFICIENTS[:, 0].copy()
PRIOR_SDS = _COEFFICIENTS[:, 1:].T.copy()
"""As (levels, coefficients)."""
PRIOR_VARIANCE = (PRIOR_SDS**2).sum(axis=0)
"""Of one product in one region."""
DIVERSION_ERROR = 0.2
"""The error in a category's diversion that no amount of sales removes, as its products are not equally close rivals.

Taken for a real difference between categories, it would draw the price rises to where it happens to be highest.
"""
PRIOR_SD_WEIGHT = 3
"""Where a standard deviation is estimated, the one given here counts for as many well-measured members."""

# The unknowns of the elasticity's posterior. `posterior` says how each enters it, and which evidence sees it.
HISTORY, DEAL_GAP, MARGIN, DEARNESS, MISREAD, CONFOUNDED, LUCK, SCALE, HIDDEN = range(9)
COST_BIAS, STORE_BIAS, OWN_BIAS, PILOT_SHOCK = range(9, 13)
_UNKNOWNS = np.array(
    [
        # Mean, chain, category, brand, line, product. Below the chain, the first two rows are estimated.
        [-1.8, 1.0, 0.5, 0.3, 0.35, 0.35],  # HISTORY: the response to the history's regular prices.
        [0.0, 10.0, 0.7, 0.5, 0.6, 0.6],  # DEAL_GAP: what a deal adds. Deals can rank products, but set no level.
        [0.5, 0.3, 0.0, 0.0, 0.0, 0.0],  # MARGIN: 1 if today's margins follow the elasticities fully, 0 if not at all.
        [-0.4, 0.8, 0.0, 0.0, 0.0, 0.0],  # DEARNESS, for each unit of log price over the category's mean.
        [0.0, 0.05, 0.025, 0.0, 0.0, 0.025],  # MISREAD, as a share of the elasticity: deals taken for regular prices.
        [0.0, 0.7, 0.1, 0.0, 0.0, 0.1],  # CONFOUNDED, in units of the steps' scatter: prices that followed demand.
        [0.0, 0.0, 0.7, 0.3, 0.0, 0.5],  # LUCK, in the same units: what else happened when a group's prices moved.
        [0.0, 0.06, 0.03, 0.0, 0.0, 0.03],  # SCALE, as a share of the elasticity: what no history shows.
        [0.0, 0.95, 0.2, 0.0, 0.0, 0.2],  # HIDDEN, in units of what an inelastic fit may hide.
        [0.0, 0.3, 0.15, 0.0, 0.0, 0.15],  # COST_BIAS: competitors pass on the same costs.
        [0.0, 0.2, 0.15, 0.0, 0.0, 0.4],  # STORE_BIAS: a store moves several rivals at once.
        [0.0, 0.05, 0.25, 0.0, 0.0, 0.3],  # OWN_BIAS: a category's weather. The weeks' shocks are added to the chain's.
        [0.0, 1.0, 0.0, 0.0, 0.0, 0.0],  # PILOT_SHOCK, in standard deviations: how busy the two groups happened to be.
    ]
)
UNKNOWN_MEAN = _UNKNOWNS[:, 0].copy()
UNKNOWN_SDS = _UNKNOWNS[:, 1:].T.copy()
"""As (levels, unknowns)."""
HEAVY_TAILED = [MISREAD, CONFOUNDED, SCALE, COST_BIAS]
FREEDOM = np.array([1, 3])
"""These are Student t for the chain and for a category, with so many degrees of freedom. Clear evidence of a better
kind then overrules the history, however far from it that lies."""
SPILL = np.array([0.0, 0.15, 0.0, 0.0, 0.2])
"""A history that is far off for the chain is not equally far off for each product. At each level, this share of the
chain's value of a heavy-tailed unknown is added to the standard deviation."""
STEP_NOISE = 0.8
"""Added to the error of a product's steps, whose weeks the regression has seen too. So they say little of one product,
and together much of the chain."""
STEP_SCATTER, STEP_SCATTER_SD, LEAST_STEP_SCATTER = 0.25, 0.2, 0.15
"""How far the responses to lasting steps lie from the fit, beyond chance, where there are none to show it; the standard
deviation of its square; and its floor, since steps that agree with the fit may share its bias."""
THINNEST_MARGIN = 1 / 6
"""A thinner one is more likely that of a loss leader than the best price for so steep a curve."""
LEAST_UNEXPLAINED = 0.1
"""The share of the usual variance between elasticities that no buyer's margins explain."""
