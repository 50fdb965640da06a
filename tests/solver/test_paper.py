"""The published algorithm does what the paper proves."""

import itertools

import numpy as np
import pytest

from benchmarks.families import grocery
from benchmarks.families import paper as paper_family
from priceopt.solver import Limit, Problem, solve
from priceopt.solver.heuristics import paper
from priceopt.solver.heuristics.gpa import projected_step
from tests.solver.enumeration import best_uplift


def substitutes(seed, n=6):
    """A problem under the paper's assumptions (A1) to (A3)."""
    generator = np.random.default_rng(seed)
    slopes = np.diag(generator.uniform(4, 10, n)) - generator.uniform(0, 3 / n, (n, n))
    cost, delta = generator.uniform(1, 3, n), generator.uniform(0.1, 1, n)
    intercept = np.maximum(slopes @ cost, 0) + generator.uniform(0.01, 20, n)
    arguments = {"intercept": intercept, "slopes": slopes, "cost": cost, "min_change": delta}
    return arguments | {
        "baseline": cost + delta + generator.uniform(0, 3, n),
        "max_changes": int(generator.integers(1, n)),
    }


@pytest.mark.parametrize("bounded", [False, True])
def test_the_projection_is_the_closest_allowed_point(bounded):
    generator = np.random.default_rng(0)
    for _ in range(40):
        q, zero = np.round(generator.normal(size=4), 1), np.zeros(4)
        # This problem's uplift is the fall in the squared distance to q.
        arguments = {"intercept": 2 * q, "slopes": np.eye(4), "cost": zero, "baseline": zero}
        arguments |= {"max_changes": int(generator.integers(5)), "min_change": generator.choice([0, 0.4, 1], 4)}
        if bounded:
            arguments |= {"lower": -generator.uniform(0, 2, 4), "upper": generator.uniform(0, 2, 4)}
        model = Problem(**arguments)._stated
        x = projected_step(model, zero, model.g, np.full(4, 2.0))
        assert q @ q - (x - q) @ (x - q) == pytest.approx(best_uplift(arguments), abs=1e-12)


@pytest.mark.parametrize("upper", [None, (5, 10)])
def test_every_step_descends_and_the_steps_end_at_a_stationary_point(upper):
    arguments = paper_family(300, 0, upper=upper)
    model = Problem(**arguments)._stated
    largest = np.linalg.eigvalsh((arguments["slopes"] + arguments["slopes"].T).toarray())[-1]
    assert largest < paper.lipschitz(model) < 1.01 * largest
    lipschitz = 1.5 * largest
    start = paper.published_start(model, arguments["baseline"], 1, 0, lipschitz)
    path = [start, *paper.iterates(model, start, lipschitz)]
    assert len(path) > 5
    for x, after in itertools.pairwise(path):
        assert model.value(x) - model.value(after) >= (lipschitz - largest) / 2 * (after - x) @ (after - x) - 1e-9
    assert np.array_equal(np.sign(path[-2]), np.sign(path[-1]))
    end = paper.converge(model, start, lipschitz)
    assert not paper.is_stationary(model, start, lipschitz)
    assert paper.is_stationary(model, end, lipschitz)
    assert projected_step(model, end, model.field(end), np.full(300, lipschitz)) == pytest.approx(end, abs=1e-7)


@pytest.mark.parametrize("a", [0, 0.5, 0.99])
def test_the_two_product_example(a):
    """(0, 0.5) is a local optimum, but not stationary."""
    problem = Problem([6, 1], [[1, -a], [0, 1]], 0, [0, 0], 1, 0.5)
    model, local = problem._stated, np.array([0, 0.5])
    assert model.polished(local) == pytest.approx(local)
    assert not paper.is_stationary(model, local, 3.0)
    assert projected_step(model, local, model.field(local), np.full(2, 3.0)) == pytest.approx([2 + a / 6, 0])
    assert solve(problem, "paper", start=local, starts=0).prices == pytest.approx([3, 0])


@pytest.mark.parametrize("seed", range(15))
def test_the_optimum_is_stationary_and_profitable_and_within_the_performance_bound(seed):
    arguments = substitutes(seed)
    problem = Problem(**arguments)
    best, published = solve(problem), solve(problem, "paper")
    assert paper.is_stationary(problem._stated, best.prices - problem.baseline, paper.lipschitz(problem._stated))
    assert (best.prices >= arguments["cost"]).all()
    assert published.profit - 1e-9 <= best.profit <= published.bound < np.inf


def test_without_a_minimum_change_a_spare_tag_proves_the_optimum():
    arguments = substitutes(0) | {"min_change": 0, "max_changes": 7}
    solution = solve(Problem(**arguments), "paper")
    slopes = arguments["slopes"]
    free = np.linalg.solve(slopes + slopes.T, arguments["intercept"] + slopes.T @ arguments["cost"])
    assert (solution.status, solution.prices) == ("optimal", pytest.approx(free))
    assert (free >= arguments["cost"]).all()


def test_one_step_length_leaves_the_slow_sellers_of_a_store_unmoved():
    problem = Problem(**grocery(1000, 0, min_change=0.5))
    assert solve(problem, "paper", starts=1).uplift < 0.7 * solve(problem, "gpa", starts=1).uplift


def test_it_takes_no_limits():
    with pytest.raises(ValueError, match="takes no limits"):
        solve(Problem(**substitutes(0), limits=[Limit(1, 0)]), "paper")
