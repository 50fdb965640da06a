"""The answer, the bound and the status against enumeration.

The seeds are a quick sample. `PRICEOPT_FUZZ=100` runs a hundred times as many.
"""

import os
from functools import cache

import numpy as np
import pytest

from priceopt.solver import InfeasibleError, Problem, Trial, prove, solve
from tests.solver.enumeration import best_uplift
from tests.solver.random_problems import assert_sound, awkward, crowded

FUZZ = int(os.environ.get("PRICEOPT_FUZZ", "1"))


@cache
def enumerated(family, seed, limits=0, **options):
    """Enumeration takes longer than solving, and several tests draw the same problems."""
    arguments = family(seed, limits=limits, **options)
    return arguments, best_uplift(arguments)


def feasible_problems(count, family=awkward, limits=0, **options):
    for seed in range(count * FUZZ):
        arguments, best = enumerated(family, seed, limits, **options)
        if best == -np.inf:
            with pytest.raises(InfeasibleError):
                solve(Problem(**arguments), starts=1)
        else:
            yield seed, arguments, best


@pytest.mark.parametrize(("limits", "count", "largest"), [(0, 300, 6), (1, 60, 5), (2, 40, 5)])
def test_the_exact_method_proves_the_enumerated_optimum(limits, count, largest):
    moved = 0
    for seed, arguments, best in feasible_problems(count, limits=limits, largest=largest):
        solution = solve(Problem(**arguments), starts=1)
        assert solution.status == "optimal", seed
        assert_sound(arguments, solution, best)
        moved += solution.uplift != 0
    assert moved > count / 3


@pytest.mark.parametrize(("limits", "count", "width"), [(0, 60, 1), (1, 15, 2), (1, 15, 1000)])
def test_crowded_ladders_are_proven_however_narrow_the_listing(limits, count, width, monkeypatch):
    """A narrow listing leaves the work to branching, as it is left on large problems."""
    monkeypatch.setattr("priceopt.solver.parameters.Enumeration.width", width)
    monkeypatch.setattr("priceopt.solver.parameters.Enumeration.answers", 30 * width)
    for seed, arguments, best in feasible_problems(count, crowded, limits=limits):
        problem = Problem(**arguments)
        solution = prove(problem, [Trial("nothing", problem.baseline, 0.0)])
        assert solution.status == "optimal", seed
        assert_sound(arguments, solution, best)


def test_the_proof_needs_no_good_start(monkeypatch):
    monkeypatch.setattr(
        "priceopt.solver.exact.cluster_search._SYMMETRY_MIN_SIZE", 0
    )  # Sort twins even in the smallest clusters.
    for seed, arguments, best in feasible_problems(150, largest=6):
        problem = Problem(**arguments)
        solution = prove(problem, [Trial("nothing", problem.baseline, 0.0)])
        assert solution.status == "optimal", seed
        assert_sound(arguments, solution, best)


@pytest.mark.parametrize(("limits", "count"), [(0, 100), (1, 40)])
def test_the_bound_is_valid_wherever_the_work_runs_out(limits, count):
    statuses = set()
    for seed, arguments, best in feasible_problems(count, limits=limits, largest=6):
        solution = solve(Problem(**arguments), starts=1, work_limit=[0, 0.1, 0.4, 1][seed % 4])
        assert_sound(arguments, solution, best)
        assert np.isfinite(solution.bound)
        statuses.add(solution.status)
    assert statuses == {"optimal", "work_limit"}


@pytest.mark.parametrize(("method", "limits"), [("gpa", 0), ("gpa", 1), ("paper", 0)])
def test_the_heuristics_keep_every_rule_and_claim_no_more_than_they_know(method, limits):
    for _, arguments, best in feasible_problems(50, limits=limits, largest=5):
        assert_sound(arguments, solve(Problem(**arguments), method, starts=2), best)


@pytest.mark.filterwarnings("error")
def test_branching_on_prices_without_bounds_before_any_answer_is_known():
    with pytest.raises(InfeasibleError):
        solve(Problem(**awkward(512, limits=2, largest=5)), starts=1)


def test_identical_prices_with_one_sided_bounds_keep_a_valid_bound():
    """Their box is made finite one product at a time, so it is not the same for all of them."""
    slopes, baseline = 1.158 * np.eye(7) - 0.158, np.full(7, 5.5)
    arguments = {"intercept": 1 + slopes @ baseline, "slopes": slopes, "cost": baseline, "baseline": baseline}
    arguments |= {"max_changes": 5, "lower": 4.5}
    solution = prove(Problem(**arguments), [Trial("nothing", baseline, 0.0)])
    assert solution.status == "optimal"
    assert_sound(arguments, solution, best_uplift(arguments))


def with_tag_costs(family):
    """Few distinct costs, on the scale of the gains, so that some identical products differ in nothing else."""

    def draw(seed, **options):
        arguments = family(seed, **options)
        scale = max(abs(best_uplift(arguments | {"limits": [], "forced": None})), 1e-9)
        shares = np.random.default_rng(seed).choice([0, 0.03, 0.2], len(arguments["baseline"]))
        return arguments | {"tag_cost": scale * shares}

    return draw


@pytest.mark.parametrize(
    ("family", "options", "count"),
    [
        (awkward, {"largest": 5}, 80),
        (awkward, {"largest": 4, "limits": 1}, 20),
        (crowded, {}, 30),
        (crowded, {"limits": 1}, 8),
    ],
)
def test_each_product_may_have_its_own_tag_cost(family, options, count, monkeypatch):
    monkeypatch.setattr("priceopt.solver.exact.cluster_search._SYMMETRY_MIN_SIZE", 0)
    for seed, arguments, best in feasible_problems(count, with_tag_costs(family), **options):
        problem = Problem(**arguments)
        solution = prove(problem, [Trial("nothing", problem.baseline, 0.0)])
        assert solution.status == "optimal", seed
        assert_sound(arguments, solution, best)
        assert_sound(arguments, solve(problem, starts=1, work_limit=0.1), best)
        if not problem.limits:
            assert_sound(arguments, solve(problem, "paper", starts=1), best)
