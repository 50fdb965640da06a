"""The recursions, against the dense linear algebra that they stand for."""

import numpy as np
import pytest
from scipy.linalg import block_diag

from priceopt.demand import shrinkage
from priceopt.demand.kalman import LEVEL_MODELS, cross_products, filter_level_models
from priceopt.demand.likelihood import Likelihood
from priceopt.demand.regressors import REGRESSORS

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


def test_pooling_gives_the_posterior_of_the_whole_tree(rng, monkeypatch):
    widths = rng.uniform(0.1, 1, (3, REGRESSORS))
    monkeypatch.setattr(shrinkage, "_MISSPECIFICATION_SD", 0)
    category = np.array([0, 2, 2, 0])
    regions = [(product, random_likelihood(rng, len(product))) for product in (np.arange(4), np.array([1, 3]))]
    first, second = (shrinkage.message(found, widths**2).summed(product, 4) for product, found in regions)
    summed = Likelihood(first.information + second.information, first.score + second.score)
    pool = shrinkage.Pool.of(summed, category, widths**2, repeats=np.zeros(4))
    posteriors = [pool.posterior(*region) for region in regions]

    product = np.concatenate([product for product, _ in regions])
    groups = (product * 0, category[product], product, np.arange(len(product)))
    prior = sum(
        np.kron(group[:, None] == group, np.diag(width**2))
        for group, width in zip(groups, (shrinkage._CHAIN_SD, *widths), strict=True)
    )
    information = block_diag(*(block for _, found in regions for block in found.information))
    score = np.concatenate([found.score.ravel() for _, found in regions])
    covariance = np.linalg.inv(np.linalg.inv(prior) + information)
    mean = covariance @ (score + np.linalg.solve(prior, np.tile(shrinkage.PRIOR_MEAN, len(product))))
    assert np.concatenate([posterior.mean.ravel() for posterior in posteriors]) == pytest.approx(mean)
    variances = [np.einsum("ijj->ij", posterior.covariance).ravel() for posterior in posteriors]
    assert np.concatenate(variances) == pytest.approx(covariance.diagonal())


def test_the_widths_of_the_priors_come_from_the_data(rng):
    category, truth = np.arange(2000) // 20, np.array([1.2, 0.3, 0.6])
    centre = shrinkage.PRIOR_MEAN + rng.normal(0, truth[0], (100, REGRESSORS))[category]
    centre += rng.normal(0, truth[1], centre.shape)
    precision = np.tile(100 * np.eye(REGRESSORS), (2000, 1, 1))
    noise = np.hypot(truth[2], 0.1)
    regions = [(np.arange(2000), Likelihood(precision, 100 * rng.normal(centre, noise))) for _ in range(4)]
    widths = np.sqrt(shrinkage.estimate_variances(regions, category))
    assert widths.mean(axis=1) == pytest.approx(truth, rel=0.15)
