"""What the whole chain's sales say, in a size that does not grow with the regions, and each region's share of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from priceopt.arrays import Flags, Floats, Integers
from priceopt.demand.availability import MIN_ELASTICITY
from priceopt.demand.controls import Comparison, control_factors
from priceopt.demand.evidence import contrary_error
from priceopt.demand.factors import Factors
from priceopt.demand.forecast import Estimate, estimate
from priceopt.demand.groups import group_means, group_sums, ratio
from priceopt.demand.likelihood import Likelihood
from priceopt.demand.model_error import model_error
from priceopt.demand.regression import RegionEvidence
from priceopt.demand.regressors import DISCOUNT, PRICE
from priceopt.demand.shrinkage import Pool, estimate_variances, message
from priceopt.demand.substitution import substitution_exponent

_SAMPLED_REGIONS = 16
"""The regions whose weekly residuals are compared."""
_WEEK_NUMBERS = 2**20
"""More than any week's number, so that a product and a week make one key."""
_HISTORY_ERROR = 0.25
"""A pilot that measures the response to within this share says as much as the history."""


@dataclass(frozen=True)
class Regressed:
    """One region's own evidence."""

    product: Integers
    """Positions in the chain's products."""
    sampled: Flags
    first_week: int
    evidence: RegionEvidence
    comparisons: list[Comparison]


@dataclass(frozen=True)
class Tally:
    """The summed evidence of some regions. Arrays follow `product`, which leaves out products without sales."""

    product: Integers
    likelihood: Likelihood
    own_precision: Floats
    regions: Floats
    comparisons: list[tuple[Integers, Comparison]]

    @classmethod
    def of(cls, region: Regressed, variance: Floats) -> Self:
        product, found = region.product, region.evidence
        comparisons = [(product, each) for each in region.comparisons]
        return cls(
            product, message(found.likelihood, variance), found.own_precision, np.ones(len(product)), comparisons
        )

    def __add__(self, other: "Tally") -> "Tally":
        product = np.union1d(self.product, other.product)
        mine, theirs = (
            [each.likelihood.information, each.likelihood.score, each.own_precision, each.regions]
            if np.array_equal(each.product, product)
            else each._spread_over(product)
            for each in (self, other)
        )
        information, score, own_precision, regions = map(np.add, mine, theirs)
        comparisons = self.comparisons + other.comparisons
        return Tally(product, Likelihood(information, score), own_precision, regions, comparisons)

    def _spread_over(self, product: Integers) -> list[Floats]:
        tables = self.likelihood.information, self.likelihood.score, self.own_precision, self.regions
        return [group_sums(table, np.searchsorted(product, self.product), len(product)) for table in tables]


@dataclass(frozen=True)
class Survey:
    """What a sample of the regions settles for all of them."""

    variance: Floats
    """Of the coefficients, at each level of the hierarchy."""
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
class Chain:
    """The posterior of every product that has sales. Arrays follow `product`."""

    product: Integers
    category: Integers
    own_precision: Floats
    pool: Pool
    substitution_exponent: float
    control_factors: Factors | None

    @classmethod
    def of(cls, tally: Tally, survey: Survey, category: Integers) -> Self:
        """`category` is that of all the chain's products."""
        category = category[tally.product]
        repeats = survey.region_correlation * (tally.regions - 1)
        pool = Pool.of(tally.likelihood, category, survey.variance, repeats)
        factors = None
        if tally.comparisons:
            comparisons = [(np.searchsorted(tally.product, product), each) for product, each in tally.comparisons]
            coefficients = estimate(pool.products, tally.own_precision, np.zeros(len(category))).coefficients
            factors = control_factors(comparisons, coefficients, category)
        return cls(tally.product, category, tally.own_precision, pool, survey.substitution_exponent, factors)

    def from_history(self, region: Regressed) -> Estimate:
        """A region's estimate if the model is right."""
        row, found = np.searchsorted(self.product, region.product), region.evidence
        return estimate(self.pool.posterior(row, found.likelihood), self.own_precision[row], found.implausible)

    def completed(self, fit: Estimate, product: Integers, error: float) -> Estimate:
        """An estimate `from_history`, with the model's `error` and with what the control stores have shown."""
        category = self.category[np.searchsorted(self.product, product)]
        errors = np.hypot(error, contrary_error(fit, category))
        fit = replace(fit, model_error=errors, substitution_exponent=self.substitution_exponent)
        return _corrected(fit, self.control_factors, category) if self.control_factors else fit


def step_error(regions: Sequence[Regressed], fits: Sequence[Estimate]) -> float:
    """The model's own error, from these regions' steps of price and their estimates `from_history`."""
    pairs = zip(regions, fits, strict=True)
    return model_error([(each.evidence.steps, fit.coefficients[:, PRICE], fit.sampling_error) for each, fit in pairs])


def _corrected(fit: Estimate, factors: Factors, category: Integers) -> Estimate:
    """The pilot's measure of the response, and its error, take the place of the history's as far as it is sure."""
    before = fit.coefficients[:, PRICE]
    typical, after = group_means(before, category), np.maximum(factors.corrected(before, category), MIN_ELASTICITY)
    coefficients = fit.coefficients.copy()
    # Deals were measured as a whole, and keep their effect.
    coefficients[:, PRICE], coefficients[:, DISCOUNT] = after, coefficients[:, DISCOUNT] + before - after
    tested, spread = max(1 - (factors.chain_error / _HISTORY_ERROR) ** 2, 0), factors.on_errors(category)
    return replace(
        fit,
        coefficients=coefficients,
        sampling_error=fit.sampling_error * spread,
        shared_error=fit.shared_error * spread,
        model_error=np.sqrt((fit.model_error * spread) ** 2 + tested * (typical * factors.chain_error) ** 2),
        tested=tested,
    )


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
