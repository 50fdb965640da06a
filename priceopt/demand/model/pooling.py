"""What the whole chain's sales say, in a size that does not grow with the regions, and each region's share of it.

The regression's coefficients lie on a tree of chain, category, product and region. Their posterior serves the forecast,
and settles the seasons, deals and rivals. With those integrated out, what is left of each product's likelihood is the
`Evidence` about its elasticity.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pyarrow as pa

from priceopt.arrays import Flags, Floats, Integers
from priceopt.demand.groups import ratio
from priceopt.demand.history.availability import MIN_ELASTICITY
from priceopt.demand.history.series import MAX_WEEKS
from priceopt.demand.model import priors
from priceopt.demand.model.forecast import Estimate
from priceopt.demand.model.pilots import Comparison, pilot_likelihood
from priceopt.demand.model.posterior import BY_COSTS, BY_STEPS, Evidence, Local, Posterior, below_zero
from priceopt.demand.model.priors import PRIOR_MEAN, PRIOR_SD_WEIGHT, PRIOR_SDS
from priceopt.demand.model.regression import RegionEvidence
from priceopt.demand.model.regressors import COST_MOVE, DISCOUNT, INFLATION, OWN_MOVE, PRICE, REGRESSORS, RIVALS, TREND
from priceopt.demand.model.steps import step_scatter, store_likelihood
from priceopt.demand.model.substitution import substitution_exponent
from priceopt.demand.model.tree import Layer, Likelihood, Normal, climb, descend, estimated_variances

MAX_OWN_ERROR = 4.0
"""Past this, a product's own sales fit almost any elasticity."""
_MAX_DIVERSION = 0.9
"""Of the sales that a dearer product loses, some always leave the category."""
_SAMPLED_REGIONS = 16
"""The regions whose weekly residuals are compared."""
_WEEK_NUMBERS = 2**20
"""More than any week's number, so that a product and a week make one key."""
_SAMPLE_PRODUCTS, _SAMPLE_SERIES = 600, 2400
"""Enough to estimate the variances, so that this step costs the same for any chain."""
_SAMPLE_RUN = 10
_VARIANCE_STEPS = 8
_COMPARED_PRODUCTS = 500
"""The sample whose steps are compared between stores. It takes tables by product and week."""


def compared_stride(products: int) -> int:
    """Every so many of the listed products have their steps compared between stores."""
    return math.ceil(products / _COMPARED_PRODUCTS)


@dataclass(frozen=True)
class Regressed:
    """One region's own evidence."""

    product: Integers
    """Positions in the chain's products."""
    sampled: Flags
    first_week: int
    evidence: RegionEvidence
    store_steps: Floats | None = None
    """`StoreSteps.sums` of the chain's compared products. None in a chain of one store."""
    comparisons: Sequence[Comparison] = ()


@dataclass
class Tally:
    """The summed evidence of some regions. Arrays follow the listed products."""

    likelihood: Likelihood
    """What the regions say of each product in the whole chain."""
    sums: Floats
    """As (products, 6), over regions: 1, the precision of its own elasticity, whether that is implausible, and its
    steps' `precision`, `weighted` and `by_cost`."""
    store_steps: Floats
    """The last axis is the week's number modulo MAX_WEEKS."""
    own_shock: Floats
    comparisons: list[tuple[Integers, Comparison]]

    @classmethod
    def empty(cls, products: int) -> Self:
        nothing = Likelihood(np.zeros((products, REGRESSORS, REGRESSORS)), np.zeros((products, REGRESSORS)))
        compared = math.ceil(products / compared_stride(products))
        return cls(nothing, np.zeros((products, 6)), np.zeros((6, compared, MAX_WEEKS)), np.zeros(2), [])

    def add(self, region: Regressed, variance: Floats) -> None:
        row, found = region.product, region.evidence
        message = found.likelihood.marginalised(variance[-1])
        self.likelihood.information[row] += message.information
        self.likelihood.score[row] += message.score
        columns = np.ones(len(row)), found.own_precision, found.implausible != 0, *found.steps[-3:]
        self.sums[row] += np.column_stack(columns)
        if region.store_steps is not None:
            weeks = (region.first_week + np.arange(region.store_steps.shape[2])) % MAX_WEEKS
            self.store_steps[:, :, weeks] += region.store_steps
        self.own_shock += found.own_shock
        self.comparisons += [(row, each) for each in region.comparisons]

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*(mine + theirs for mine, theirs in zip(vars(self).values(), vars(other).values(), strict=True)))


@dataclass(frozen=True)
class Survey:
    """What a sample of the regions settles for all of them."""

    variance: Floats
    """Of the coefficients, as (levels, REGRESSORS)."""
    region_correlation: float
    substitution_exponent: float

    @classmethod
    def of(cls, regions: Sequence[Regressed], category: Integers) -> Self:
        sold = np.unique(np.concatenate([region.product for region in regions]))
        likelihoods = [(np.searchsorted(sold, region.product), region.evidence.likelihood) for region in regions]
        return cls(
            estimate_variances(likelihoods, category[sold]),
            _region_correlation(regions),
            substitution_exponent(region.evidence.substitution for region in regions),
        )


@dataclass(frozen=True)
class Coefficients:
    """The posterior of the regression's coefficients. Rows are the listed products."""

    products: Normal
    categories: Normal
    variance: Floats
    repeated: Floats
    """What is added to the variance of each elasticity because regions are not independent."""

    @classmethod
    def of(cls, messages: Likelihood, category: Integers, variance: Floats, repeats: Floats) -> Self:
        """From each product's summed messages. Regions that run one leaflet partly make `repeats` of one experiment."""
        layers = _climb(messages, category, variance)
        *_, categories, products = descend(layers, PRIOR_MEAN)
        between = variance[2, PRICE]
        from_data = between * layers[-1].message.information[:, PRICE, PRICE]
        # Repeats multiply the variance from sampling, until the product is as uncertain as its category left it.
        return cls(products, categories, variance, between * from_data * np.minimum(repeats * (1 - from_data), 1))

    def in_region(self, row: Integers, likelihood: Likelihood) -> tuple[Normal, Floats, Local]:
        """From its products' rows and their likelihoods: the posterior, and its elasticity's error and `Local`."""
        leaf = Layer(likelihood.marginalised(self.variance[-1]), row, self.variance[-1])
        posterior = leaf.posterior(self.products)
        variance = posterior.covariance[:, PRICE, PRICE] + self.repeated[row]
        weight = 1 - leaf.variance[PRICE] * leaf.message.information[:, PRICE, PRICE]
        offset = posterior.mean[:, PRICE] - weight * self.products.mean[row, PRICE]
        return posterior, np.sqrt(variance), Local(weight, offset, weight * leaf.variance[PRICE] + self.repeated[row])


@dataclass(frozen=True)
class Chain:
    """All that a region needs of the others."""

    coefficients: Coefficients
    own_precision: Floats
    posterior: Posterior
    substitution_exponent: float

    @classmethod
    def of(cls, tally: Tally, survey: Survey, surveyed: Sequence[Regressed], products: pa.Table) -> Self:
        """`products` come from `numbered_groups`."""
        nodes = np.array([products[name] for name in ("category", "brand", "line")])
        regions, own_precision = tally.sums.T[:2]
        repeats = survey.region_correlation * np.maximum(regions - 1, 0)
        pooled = Coefficients.of(tally.likelihood, nodes[0], survey.variance, repeats)
        fits = [pooled.in_region(region.product, region.evidence.likelihood) for region in surveyed]
        pairs = zip(surveyed, fits, strict=True)
        scatter = step_scatter([(each.evidence.steps, fit.mean[:, PRICE], error) for each, (fit, error, _) in pairs])
        posterior = Posterior.of(_evidence(products["sku"], tally, pooled, nodes, scatter))
        return cls(pooled, own_precision, posterior, survey.substitution_exponent)

    def estimate(self, region: Regressed) -> Estimate:
        posterior, error, local = self.coefficients.in_region(region.product, region.evidence.likelihood)
        return Estimate(
            _plausible(posterior, error),
            sampling_error=error,
            diversion_error=np.sqrt(posterior.covariance[:, RIVALS, RIVALS]),
            own_error=1 / np.sqrt(np.maximum(self.own_precision[region.product], 1e-6)),
            contrary=_contrary(posterior, region.evidence.implausible),
            local=local,
            belief=self.posterior.belief(region.product, local),
            substitution_exponent=self.substitution_exponent,
        )


def _evidence(skus: pa.ChunkedArray, tally: Tally, pooled: Coefficients, nodes: Integers, scatter: float) -> Evidence:
    """Gather each kind of evidence, in the order of the posterior's measurements."""
    category, count = nodes[0], nodes.shape[1]
    regions, own_precision, implausible, step_precision, step_weighted, by_cost = tally.sums.T
    error = np.sqrt(pooled.products.covariance[:, PRICE, PRICE])
    coefficients = _plausible(pooled.products, error)
    around = pooled.categories.variance[category] + pooled.variance[2]
    regression = tally.likelihood.of_some(
        [PRICE, DISCOUNT, COST_MOVE, OWN_MOVE], pooled.categories.mean[category], around
    )
    steps = Likelihood.of_estimates(step_precision, step_weighted).marginalised(np.array([priors.STEP_NOISE**2]))
    stores = store_likelihood(tally.store_steps).summed(np.arange(0, count, compared_stride(count)), count)
    pilot = pilot_likelihood(tally.comparisons, coefficients, category)

    # What makes some of a category's products look contrary also bends the others, by less than shows.
    telling = own_precision >= MAX_OWN_ERROR**-2
    contrary = _contrary(pooled.products, implausible > regions / 2) & telling
    share = (np.bincount(category, contrary) / np.maximum(np.bincount(category, telling), 1))[category]
    likelihood = Likelihood.joined([regression, steps, stores, pilot])
    # The steps that followed a cost show what such moves add, too.
    mixing = np.tile(np.eye(likelihood.score.shape[1]), (count, 1, 1))
    mixing[:, BY_STEPS, BY_COSTS] = ratio(by_cost, step_precision)
    return Evidence(
        skus,
        likelihood.through(mixing),
        nodes,
        fitted=coefficients[:, PRICE],
        fitted_error=error,
        cost_gap=coefficients[:, COST_MOVE],
        scatter=np.hypot(scatter, PRIOR_MEAN[PRICE] * share),
        own_shock=np.full(count, ratio(*tally.own_shock)),
    )


def _contrary(posterior: Normal, implausible: Floats | Flags) -> Flags:
    mean = posterior.mean[:, PRICE]
    return np.asarray((implausible != 0) | (mean >= 0) | (mean < MIN_ELASTICITY))


def _plausible(posterior: Normal, error: Floats) -> Floats:
    """The mean, given that demand falls with a product's own price and not with its rivals' prices."""
    mean, with_price = posterior.mean[:, PRICE], posterior.covariance[:, :, PRICE]
    coefficients = posterior.mean + with_price * ((below_zero(mean, error) - mean) / with_price[:, PRICE])[:, None]
    coefficients[:, RIVALS] = np.clip(coefficients[:, RIVALS], 0, _MAX_DIVERSION)
    # The trend was there to keep a slow change from being put down to price. Trends seldom last,
    # so the level takes over from here.
    coefficients[:, TREND] = 0
    # Inflation makes a price look lower, never higher.
    coefficients[:, INFLATION] = np.maximum(coefficients[:, INFLATION], 0)
    return np.asarray(coefficients)


def _climb(messages: Likelihood, category: Integers, variance: Floats) -> list[Layer]:
    """The layers of the chain, the categories and the products."""
    products = Layer(messages.marginalised(variance[2]), category, variance[2])
    misspecification = (np.arange(REGRESSORS) == RIVALS) * priors.DIVERSION_ERROR**2
    of_categories = products.message.summed(category).marginalised(misspecification)
    parents = [np.zeros(size, dtype=np.int64) for size in (1, len(of_categories.score))]
    return [*climb(of_categories, parents, variance[:2]), products]


def estimate_variances(regions: Sequence[tuple[Integers, Likelihood]], category: Integers) -> Floats:
    """As (levels, REGRESSORS). A region gives its products' positions in `category`, and their likelihoods."""
    product, likelihood, category = _sample(regions, category)
    variance: Floats = PRIOR_SDS**2
    for _ in range(_VARIANCE_STEPS):
        leaf = Layer(likelihood.marginalised(variance[-1]), product, variance[-1])
        layers = _climb(leaf.message.summed(product, len(category)), category, variance)
        variance = estimated_variances([*layers, leaf], descend(layers, PRIOR_MEAN), PRIOR_SDS, PRIOR_SD_WEIGHT)
    return variance


def _sample(
    regions: Sequence[tuple[Integers, Likelihood]], category: Integers
) -> tuple[Integers, Likelihood, Integers]:
    """Enough series to settle the variances. Products come in runs, so that they have company in their category."""
    rank = np.argsort(np.argsort(category, kind="stable"))
    chosen = rank // _SAMPLE_RUN % math.ceil(len(category) / _SAMPLE_PRODUCTS) == 0
    stride = math.ceil(sum(chosen[product].sum() for product, _ in regions) / _SAMPLE_SERIES)
    parts = [(product[chosen[product]], found[np.flatnonzero(chosen[product])]) for product, found in regions[::stride]]
    likelihood = Likelihood(
        np.concatenate([found.information for _, found in parts]), np.concatenate([found.score for _, found in parts])
    )
    renumbered = (np.cumsum(chosen) - 1)[np.concatenate([product for product, _ in parts])]
    return renumbered, likelihood, np.unique(category[chosen], return_inverse=True)[1]


def _region_correlation(regions: Sequence[Regressed]) -> float:
    """The intraclass correlation of the score residuals, between the regions that share a product and a week."""
    keys, scores = [], []
    for region in regions[:: math.ceil(len(regions) / _SAMPLED_REGIONS)]:
        weeks = region.first_week + np.arange(region.evidence.score_residuals.shape[1])
        keys.append((region.product[region.sampled, None] * _WEEK_NUMBERS + weeks).ravel())
        scores.append(region.evidence.score_residuals.ravel())
    cell, score = np.unique(np.concatenate(keys), return_inverse=True)[1], np.concatenate(scores)
    count, total, squares = (np.bincount(cell, values) for values in (None, score, score**2))
    return float(np.clip(ratio((total**2 - squares).sum(), ((count - 1) * squares).sum()), 0, 1))
