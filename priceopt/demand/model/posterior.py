"""One posterior for every listed product's elasticity, from all the kinds of evidence.

The kinds form a ladder. Each rung is free of one more of the faults that a history can have, so it sees one more term
of the elasticity. With each unknown times its loading, and `h = HISTORY + MARGIN + DEARNESS - LUCK`:

    the regression on regular prices    h
    the regression on deals             h + DEAL_GAP
    moves that follow a cost            h + COST_BIAS, and CONFOUNDED if they look steeper than the other moves
    lasting steps                       h + MISREAD
    steps that other stores left out    h + MISREAD + CONFOUNDED + LUCK + STORE_BIAS
    priceopt's own changes              elasticity + OWN_BIAS
    a pilot                             elasticity, with PILOT_SHOCK on the units

    elasticity = h + MISREAD + CONFOUNDED + LUCK + SCALE + HIDDEN

A term that no evidence sees stays at 0, and its prior is then part of the standard error. `priors` describes the
unknowns, which lie on a tree of chain, category, brand, line and product.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa
from scipy.special import erfcx, ndtr

from priceopt.arrays import Floats, Integers
from priceopt.demand.groups import group_means, group_sums, ratio
from priceopt.demand.history.availability import MIN_ELASTICITY
from priceopt.demand.model import priors
from priceopt.demand.model.priors import (
    CONFOUNDED,
    DEAL_GAP,
    DEARNESS,
    HEAVY_TAILED,
    HISTORY,
    LUCK,
    MARGIN,
    MISREAD,
    SCALE,
    UNKNOWN_MEAN,
    UNKNOWN_SDS,
)
from priceopt.demand.model.tree import Layer, Likelihood, climb, combination, descend, estimated_variances
from priceopt.errors import Notice

BY_REGULAR, BY_DEALS, BY_COSTS, BY_OWN_CHANGES, BY_STEPS, BY_STORES, BY_PILOT, BY_PILOT_SHOCK = range(8)
"""What a product's sales measure. The second to the fourth are what the regression adds to the first."""
NINETY_PERCENT = 1.645
_MAX_ELASTICITY = -0.01
"""The solver needs every slope to fall."""
_WIDE_START = 30.0
"""The search for a heavy-tailed unknown starts at this multiple of its scale, so that it finds a value far out."""
_DEAREST = 0.7
"""In logs. A product that is further from its category's mean price is another kind of thing."""
_EM_STEPS = 8
_UNKNOWN_VARIANCE = 1e12
_NOTABLE, _CLEAR_SDS = 0.25, 2.5
"""A warning tells of evidence that differs from the history by this share, and by so many standard errors."""


@dataclass(frozen=True)
class Evidence:
    """All that a chain's sales say of its elasticities. Rows are the listed products, in the order of their SKUs."""

    skus: pa.ChunkedArray
    likelihood: Likelihood
    """Of the eight measurements, over all regions."""
    nodes: Integers
    """As (3, products): the numbers of the product's category, brand and line."""
    fitted: Floats
    """The regression's pooled elasticity. It only sets the size of the terms that are shares of the elasticity."""
    fitted_error: Floats
    cost_gap: Floats
    """What the regression adds to it for a move that follows a cost."""
    scatter: Floats
    """How far lasting steps, and the products that look contrary, show the regression to be off."""
    own_shock: Floats
    """The error that the weeks' shocks give to all own changes alike."""

    @cached_property
    def parents(self) -> list[Integers]:
        return tree_of(self.nodes)

    def without_own_changes(self) -> "Evidence":
        unknown = _UNKNOWN_VARIANCE * (np.arange(BY_PILOT_SHOCK + 1) == BY_OWN_CHANGES)
        return replace(self, likelihood=self.likelihood.marginalised(unknown))


class Local(NamedTuple):
    """How one region's `h` lies around its product's: `weight * h + offset`, give or take `variance`."""

    weight: Floats
    offset: Floats
    variance: Floats


class Belief(NamedTuple):
    """The posterior of some products' elasticities in one region."""

    elasticity: Floats
    standard_error: Floats
    chain_error: Floats
    category_error: Floats
    """The parts of the standard error that all products have in common, and that those of a category have besides."""
    hidden_error: Floats
    """The part that is there because the history looks inelastic, as far as no better evidence has removed it."""


@dataclass(frozen=True)
class Posterior:
    evidence: Evidence
    layers: list[Layer]
    history: Floats
    gap: Floats
    """Both are (products, unknowns): the loadings of `h`, and of the elasticity less `h`."""

    @classmethod
    def of(cls, evidence: Evidence, margin: Floats | None = None, price: Floats | None = None) -> Self:
        """With each listed product's usual margin and price. Where one is NaN, that of its groups stands in."""
        history, gap = _loadings(evidence, margin, price)
        likelihood = evidence.likelihood.through(_measurements(history, gap, evidence.cost_gap.mean() < 0))
        sds = _estimated_sds(evidence, history)
        variances = sds**2
        for _ in range(2):  # The second climb knows how far off the history is for the chain.
            below = climb(likelihood, evidence.parents[2:], variances[2:])
            of_categories = below[0].message.summed(below[0].parent, len(evidence.parents[1]))
            top = _heavy_tailed_top(of_categories, evidence.parents[:2], sds)
            variances = _spilt(sds, top[0].deviations(UNKNOWN_MEAN[None])[0])
        return cls(evidence, top + below, history, gap)

    def belief(self, rows: Integers, local: Local) -> Belief:
        weights = local.weight[:, None] * self.history[rows] + self.gap[rows]
        mean, parts = combination(self.layers, UNKNOWN_MEAN, rows, weights)
        error = np.sqrt(parts.sum(axis=0) + local.variance)
        hidden = self.gap[rows, priors.HIDDEN] * np.sqrt(self._chain()[1][priors.HIDDEN, priors.HIDDEN])
        by_chance = np.sqrt(local.weight**2 * self.evidence.fitted_error[rows] ** 2 + local.variance)
        elasticity = below_zero(mean + local.offset, np.minimum(error, by_chance))
        return Belief(elasticity, error, np.sqrt(parts[0]), np.sqrt(parts[1]), np.abs(hidden))

    def notices(self) -> tuple[Notice, ...]:
        """Where better evidence has clearly overruled the history, for the chain as a whole."""
        information = self.evidence.likelihood.information
        if not information.any():
            return ()
        before = self
        if information[:, BY_OWN_CHANGES].any():
            before = self.of(self.evidence.without_own_changes())
        history, gap, error = before._average()
        other = "a pilot's prices" if information[:, BY_PILOT].any() else "lasting steps of the regular prices"
        found = _contradiction("better evidence corrects the fit", other, history, gap, error)
        if before is not self:
            later, later_gap, error = self._average()
            change = later + later_gap - history - gap
            found += _contradiction("history misleads", "the published price changes", history + gap, change, error)
        return found

    def _average(self) -> tuple[float, float, float]:
        """For an average product of the chain: `h`, what better evidence adds to it, and the standard error of that."""
        mean, covariance = self._chain()
        sold = self.evidence.likelihood.information.any(axis=(1, 2))
        gap = self.gap[sold].mean(axis=0) * (self.layers[0].message.information[0].diagonal() > 0)
        return self.history[sold].mean(axis=0) @ mean, gap @ mean, np.sqrt(gap @ covariance @ gap)

    def _chain(self) -> tuple[Floats, Floats]:
        chain = descend(self.layers[:1], UNKNOWN_MEAN)[-1]
        return chain.mean[0], chain.covariance[0]


def _contradiction(kind: str, evidence: str, expected: float, change: float, error: float) -> tuple[Notice, ...]:
    """A warning, if the evidence has clearly added much to the `expected` elasticity or taken much from it."""
    expected = min(expected, _MAX_ELASTICITY)
    factor, reach = 1 + change / expected, NINETY_PERCENT * error / -expected
    if abs(factor - 1) < _NOTABLE or abs(change) < _CLEAR_SDS * error:
        return ()
    lowest, factor, highest = np.maximum([factor - reach, factor, factor + reach], 0)
    message = (
        f"shoppers have answered {evidence} {factor:.1f} times as strongly as the rest of the sales history suggests "
        f"(90% interval {lowest:.1f} to {highest:.1f}), and plans go by that"
    )
    return (Notice(kind, message, "warning"),)


def tree_of(nodes: Integers) -> list[Integers]:
    """Each member's parent, from the chain down to the products. A line lies in one brand, and that in one category."""
    parents = [nodes[-1]]
    for upper, lower in zip(nodes[-2::-1], nodes[:0:-1], strict=True):
        parents.insert(0, np.zeros(lower.max() + 1, dtype=np.int64))
        parents[0][lower] = upper
    return [np.zeros(1, dtype=np.int64), np.zeros(nodes[0].max() + 1, dtype=np.int64), *parents]


def below_zero(mean: Floats, error: Floats) -> Floats:
    """The mean of a normal distribution cut off at zero, since demand falls with price. erfcx is exact in the tails."""
    truncated = mean - error * np.sqrt(2 / np.pi) / erfcx(mean / error / np.sqrt(2))
    return np.asarray(np.clip(truncated, MIN_ELASTICITY, _MAX_ELASTICITY))


def _loadings(evidence: Evidence, margin: Floats | None, price: Floats | None) -> tuple[Floats, Floats]:
    fitted = evidence.fitted
    history, gap = np.zeros((2, len(fitted), len(UNKNOWN_MEAN)))
    history[:, HISTORY] = 1
    # A history that hid much of the response is only half a guide to who responds most.
    typical = fitted[evidence.likelihood.information.any(axis=(1, 2))]
    gap[:, MISREAD] = gap[:, SCALE] = (fitted + (typical.mean() if len(typical) else fitted)) / 2
    gap[:, CONFOUNDED] = gap[:, LUCK] = evidence.scatter
    history[:, LUCK] = -evidence.scatter
    if price is not None and np.isfinite(price).any():
        log_price = _filled(np.log(price), evidence.nodes)
        history[:, DEARNESS] = np.clip(log_price - group_means(log_price, evidence.nodes[0]), -_DEAREST, _DEAREST)
    if margin is not None and np.isfinite(margin).any():
        # By the Lerner rule, the elasticity at which this margin is the best one.
        implied = _filled(-1 / np.maximum(margin, priors.THINNEST_MARGIN), evidence.nodes)
        history[:, MARGIN] = implied - UNKNOWN_MEAN[HISTORY]
        # Above -1 every rise would pay without end, and no grocer stays there. More often the history hides the truth.
        inelastic = ndtr((fitted + 1) / np.hypot(evidence.fitted_error, evidence.scatter))
        gap[:, priors.HIDDEN] = inelastic * np.minimum(implied.mean() - fitted, 0)
    return history, gap


def _filled(values: Floats, nodes: Integers) -> Floats:
    """In place of NaN, the mean of the product's line, or else of its brand, its category or the chain."""
    known = np.isfinite(values)
    for group in *nodes[::-1], np.zeros_like(nodes[0]):
        mean = ratio(group_sums(np.where(known, values, 0), group), group_sums(known * 1.0, group), np.nan)
        values = np.where(np.isnan(values), mean[group], values)
    return values


def _measurements(history: Floats, gap: Floats, costs_steeper: bool) -> Floats:
    """The ladder as (products, measurements, unknowns)."""
    ladder = np.zeros((len(history), BY_PILOT_SHOCK + 1, history.shape[1]))
    ladder[:, [BY_REGULAR, BY_STEPS, BY_STORES, BY_PILOT]] = history[:, None]
    ladder[:, [BY_OWN_CHANGES, BY_PILOT]] += gap[:, None]
    ladder[:, [BY_STEPS, BY_STORES], MISREAD] = gap[:, MISREAD, None]
    ladder[:, BY_STORES, [CONFOUNDED, LUCK]] += gap[:, [CONFOUNDED, LUCK]]
    # Competitors who share a cost and buyers who follow demand both flatten the response. So the flatter kind errs.
    ladder[:, BY_COSTS, CONFOUNDED] = gap[:, CONFOUNDED] * costs_steeper
    for measurement, bias in (
        (BY_DEALS, DEAL_GAP),
        (BY_COSTS, priors.COST_BIAS),
        (BY_STORES, priors.STORE_BIAS),
        (BY_OWN_CHANGES, priors.OWN_BIAS),
        (BY_PILOT_SHOCK, priors.PILOT_SHOCK),
    ):
        ladder[:, measurement, bias] = 1
    return ladder


def _estimated_sds(evidence: Evidence, history: Floats) -> Floats:
    """Of the priors, as (levels, unknowns), with how much the groups differ at regular prices and in deals.

    What the margins explain of those differences is no longer open. So where buyers have set the margins well, a
    product's own noisy sales count for less against its margin, and its price is disturbed less.
    """
    unknowns = [HISTORY, DEAL_GAP, MARGIN, DEARNESS, LUCK]
    loading = np.repeat(history[:, None, unknowns], 2, axis=1)
    loading[:, BY_DEALS] = np.equal(unknowns, DEAL_GAP)
    others = np.full(BY_PILOT_SHOCK + 1, _UNKNOWN_VARIANCE)
    others[BY_COSTS] = np.linalg.norm(UNKNOWN_SDS[:, priors.COST_BIAS]) ** 2
    likelihood = evidence.likelihood.of_some([BY_REGULAR, BY_DEALS], np.zeros(len(others)), others).through(loading)
    sds, usual = UNKNOWN_SDS.copy(), UNKNOWN_SDS[:, unknowns]
    variances = usual**2
    for _ in range(_EM_STEPS):
        layers = climb(likelihood, evidence.parents, variances)
        above = descend(layers[:-1], UNKNOWN_MEAN[unknowns])
        explained = (above[1].mean[0, unknowns.index(MARGIN)] * history[:, MARGIN]).var()
        left = max(1 - explained / (sds[1:, HISTORY] ** 2).sum(), priors.LEAST_UNEXPLAINED)
        usual[1:, HISTORY] = sds[1:, HISTORY] * np.sqrt(left)
        variances[:, :2] = estimated_variances(layers, above, usual, priors.PRIOR_SD_WEIGHT)[:, :2]
    sds[:, :2] = np.sqrt(variances[:, :2])
    sds[0, priors.OWN_BIAS] = np.hypot(sds[0, priors.OWN_BIAS], evidence.own_shock[0])
    return sds


def _spilt(sds: Floats, chain: Floats) -> Floats:
    """The variances as (levels, unknowns), given the chain's deviations."""
    variances = sds**2
    variances[:, HEAVY_TAILED] += np.outer(priors.SPILL, chain[HEAVY_TAILED]) ** 2
    return variances


def _heavy_tailed_top(of_categories: Likelihood, parents: list[Integers], sds: Floats) -> list[Layer]:
    """The chain's layer and the categories'. A t prior is a normal one whose variance is found by EM."""
    variances = [np.tile(sd**2, (len(parent), 1)) for sd, parent in zip(sds, parents, strict=False)]
    variances[0][:, HEAVY_TAILED] *= _WIDE_START**2
    variances[1][:, SCALE] *= _WIDE_START**2
    for _ in range(_EM_STEPS):
        layers = climb(of_categories, parents, variances)
        above = descend(layers[:1], UNKNOWN_MEAN)
        scales = _spilt(sds, above[1].mean[0] - UNKNOWN_MEAN)
        for layer, parent, variance, scale, freedom in zip(
            layers, above, variances, scales, priors.FREEDOM, strict=False
        ):
            # Solved for the part that no evidence has seen, so that such a variance returns to its scale at once.
            updated = (freedom * scale + layer.deviations(parent.mean) ** 2) / (freedom + layer.determined(parent))
            variance[:, HEAVY_TAILED] = updated[:, HEAVY_TAILED]
    return climb(of_categories, parents, variances)
