"""The recursions, against the dense linear algebra that they stand for."""

import numpy as np
import pytest
from scipy.linalg import block_diag

from priceopt.demand.history.weekly_sales import Dispersion
from priceopt.demand.model.kalman import LEVEL_MODELS, cross_products, filter_level_models
from priceopt.demand.model.pooling import estimate_variances
from priceopt.demand.model.posterior import tree_of
from priceopt.demand.model.priors import PRIOR_MEAN
from priceopt.demand.model.regressors import REGRESSORS
from priceopt.demand.model.tree import Likelihood, climb, combination, descend

WEEKS = 70


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def level_covariance(model, weeks):
    drift_variance, ar_variance, persistence = model
    week = np.arange(weeks)
    ar = ar_variance / (1 - persistence**2) * persistence ** np.abs(week[:, None] - week)
    return 1e7 + drift_variance * np.minimum.outer(week, week) + ar


def weights(rng, products):
    return rng.uniform(0.2, 3, (products, WEEKS)) * (rng.random((products, WEEKS)) < 0.8)


def random_likelihood(rng, rows):
    design = rng.normal(size=(rows, 6, REGRESSORS))
    return Likelihood(design.transpose(0, 2, 1) @ design, np.einsum("itk,it->ik", design, rng.normal(size=(rows, 6))))


def test_cross_products_are_those_of_generalised_least_squares(rng):
    products = 70
    regressors, calendar = rng.normal(size=(3, products, WEEKS)), rng.normal(size=(2, WEEKS))
    response, weight = rng.normal(size=(products, WEEKS)), weights(rng, products)
    model = LEVEL_MODELS[np.arange(products) % len(LEVEL_MODELS)]
    found = cross_products(regressors, calendar, response, weight, model)
    for i, seen in enumerate(weight > 0):
        columns = np.vstack([regressors[:, i], calendar, response[i]])[:, seen]
        covariance = level_covariance(model[i], WEEKS)[np.ix_(seen, seen)] + np.diag(1 / weight[i, seen])
        assert found[i] == pytest.approx(columns @ np.linalg.solve(covariance, columns.T), abs=1e-4)


def test_the_filter_gives_the_conditional_normal_distribution(rng):
    series, weight = rng.normal(5, 1, (1, WEEKS)), weights(rng, 1)
    drift, ar, squares, log_determinant, variance = np.array(filter_level_models(series, weight))[:, 0]
    seen = np.flatnonzero(weight[0])
    for m, model in enumerate(LEVEL_MODELS):
        joint, values = level_covariance(model, WEEKS + 1), series[0, seen]
        covariance = joint[np.ix_(seen, seen)] + np.diag(1 / weight[0, seen])
        gain = np.linalg.solve(covariance, joint[seen, -1])
        assert drift[m] + ar[m] == pytest.approx(gain @ values, abs=1e-5)
        assert variance[m] == pytest.approx(joint[-1, -1] - gain @ joint[seen, -1], abs=1e-5)
        assert squares[m] == pytest.approx(values @ np.linalg.solve(covariance, values), rel=1e-5)
        assert log_determinant[m] == pytest.approx(np.linalg.slogdet(covariance * weight[0, seen])[1], abs=1e-4)


def test_the_mode_solves_the_penalised_normal_equations(rng):
    likelihood, mean, variance = random_likelihood(rng, 5), rng.normal(size=REGRESSORS), rng.lognormal(0, 3, REGRESSORS)
    system, pull = likelihood.information + np.diag(1 / variance), likelihood.score + mean / variance
    assert likelihood.mode(mean, variance) == pytest.approx(np.linalg.solve(system, pull[:, :, None])[:, :, 0])


def test_some_unknowns_have_the_likelihood_that_leaves_their_posterior_as_it_is(rng):
    likelihood, mean, variance = random_likelihood(rng, 5), rng.normal(size=REGRESSORS), rng.lognormal(0, 1, REGRESSORS)
    kept = [4, 1]
    found = likelihood.of_some(kept, mean, variance).mode(mean[kept], variance[kept])
    assert found == pytest.approx(likelihood.mode(mean, variance)[:, kept])


def test_a_tree_gives_the_posterior_of_the_joint_normal_distribution(rng):
    nodes = np.array([[0, 2, 2, 0, 2, 2], [0, 1, 1, 2, 1, 3], [0, 1, 1, 2, 3, 4]])
    variances, likelihood = rng.uniform(0.01, 1, (5, REGRESSORS)), random_likelihood(rng, 6)
    layers = climb(likelihood, tree_of(nodes), variances)

    levels = zip((np.zeros(6), *nodes, np.arange(6)), variances, strict=True)
    prior = sum(np.kron(group[:, None] == group, np.diag(variance)) for group, variance in levels)
    covariance = np.linalg.inv(np.linalg.inv(prior) + block_diag(*likelihood.information))
    mean = covariance @ (likelihood.score.ravel() + np.linalg.solve(prior, np.tile(PRIOR_MEAN, 6)))
    products = descend(layers, PRIOR_MEAN)[-1]
    assert products.mean.ravel() == pytest.approx(mean)
    assert products.variance.ravel() == pytest.approx(covariance.diagonal())

    weights = rng.normal(size=(6, REGRESSORS))
    total, parts = combination(layers, PRIOR_MEAN, np.arange(6), weights)
    joint = block_diag(*weights) @ covariance @ block_diag(*weights).T
    assert total == pytest.approx(block_diag(*weights) @ mean)
    assert parts.sum(axis=0) == pytest.approx(joint.diagonal())


def test_the_widths_of_the_priors_come_from_the_data(rng):
    category, truth = np.arange(2000) // 20, np.array([1.2, 0.3, 0.6])
    centre = PRIOR_MEAN + rng.normal(0, truth[0], (100, REGRESSORS))[category]
    centre += rng.normal(0, truth[1], centre.shape)
    precision = np.tile(100 * np.eye(REGRESSORS), (2000, 1, 1))
    noise = np.hypot(truth[2], 0.1)
    regions = [(np.arange(2000), Likelihood(precision, 100 * rng.normal(centre, noise))) for _ in range(4)]
    widths = np.sqrt(estimate_variances(regions, category))[1:]
    assert widths.mean(axis=1) == pytest.approx(truth, rel=0.15)


def test_dispersion_tells_counting_noise_from_the_rest():
    rng = np.random.default_rng(0)
    mean = rng.lognormal(3, 1.2, 20_000)
    units = rng.poisson(mean * rng.gamma(25, 1 / 25, len(mean)))
    assert Dispersion.estimate((units / mean - 1) ** 2, mean) == pytest.approx((1, 0.04), rel=0.15)
