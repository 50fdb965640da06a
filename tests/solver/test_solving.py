"""Problems of a store's size, ties, starts and the fan-out."""

import os
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

from benchmarks.families import chain, grocery, in_cents, paper
from benchmarks.solver_instances import instances
from priceopt.solver import Limit, Problem, Trial, prove, quick_solve, run_start, solve
from tests.solver.enumeration import best_by_tags

INSTANCES = os.environ.get("PRICEOPT_INSTANCES")


def profit(arguments, prices):
    return (prices - arguments["cost"]) @ (arguments["intercept"] - arguments["slopes"] @ prices)


def identical(slopes, max_changes, **rules):
    baseline = np.full(slopes.shape[0], 3.0)
    arguments = {"intercept": 5 + slopes @ baseline, "slopes": slopes, "cost": baseline - 1, "baseline": baseline}
    return arguments | {"max_changes": max_changes, "min_change": 0.1} | rules


@pytest.mark.parametrize(
    "arguments",
    [
        paper(10_000, 1),
        paper(10_000, 2, min_change=0.5, upper=(5, 10)),
        grocery(8000, 3),
        grocery(2000, 4, rivals=25, diversion=(0.7, 1.5)),
        chain(4000, 5),
        in_cents(grocery(4000, 6), endings=50),
        in_cents(grocery(4000, 7), index_cap=0.005),
    ],
    ids=["paper", "bounded", "grocery", "indefinite", "chain", "endings", "index cap"],
)
def test_a_store_is_proven(arguments):
    problem = Problem(**arguments)
    solution = solve(problem)
    moves = (solution.prices - problem.baseline)[solution.prices != problem.baseline]
    assert solution.status == "optimal"
    assert solution.profit == pytest.approx(profit(arguments, solution.prices), rel=1e-12)
    assert solution.gap == pytest.approx((solution.bound - solution.profit) / solution.uplift, abs=1e-10)
    assert len(moves) == problem.max_changes
    assert np.abs(moves).min() >= arguments["min_change"] - 1e-12
    assert ((problem.lower <= solution.prices) & (solution.prices <= problem.upper)).all()
    assert all(limit.weights @ (solution.prices - problem.baseline) <= limit.at_most for limit in problem.limits)
    assert 0.99 * solution.uplift < solve(problem, "gpa").uplift <= solution.uplift * (1 + 1e-12)


@pytest.mark.skipif(not INSTANCES, reason="PRICEOPT_INSTANCES names no folder of instances")
def test_known_optima():
    for name, arguments, optimum in instances(Path(INSTANCES)):
        solution = solve(Problem(**arguments))
        assert solution.status == "optimal", name
        assert solution.profit == pytest.approx(optimum, abs=1e-6 * solution.uplift), name


def test_separate_blocks_agree_with_enumeration_and_a_plain_knapsack():
    blocks = [
        grocery(4, seed, share=1, diversion=(0.5, 1.2)) | {"tags": 1 + (seed + np.arange(4)) % 3} for seed in range(40)
    ]
    best = np.zeros(61)
    for block in blocks:
        table = best_by_tags(block | {"max_changes": 9})
        best = np.array([max(best[k - t] + table[t] for t in range(min(k, 9) + 1)) for k in range(61)])
    vectors = {
        name: np.concatenate([b[name] for b in blocks])
        for name in ("intercept", "cost", "baseline", "lower", "upper", "tags")
    }
    problem = Problem(slopes=sparse.block_diag([b["slopes"] for b in blocks]), max_changes=0, min_change=0.1, **vectors)
    for budget in range(1, 61, 3):
        solution = solve(problem.with_budget(budget), starts=1)
        assert (solution.status, solution.uplift) == ("optimal", pytest.approx(best[budget], rel=1e-8))


@pytest.mark.parametrize(
    ("arguments", "uplift"),
    [
        (identical(sparse.eye_array(5000), 301), 301 * 4),
        (identical(sparse.eye_array(5000), 301, tags=2), 150 * 4),
        # A pair earns 18 together and one of it 5.0625 alone, so no price of a tag asks for an odd number.
        (identical(sparse.kron(sparse.eye_array(2000), [[1, -0.5], [-0.5, 1]]), 301), 150 * 20.25 + 5.0625),
        (identical(1.01 * np.eye(51) - 0.01, 21), 21 * 4.5**2 / (4 * 0.8)),
    ],
    ids=["alone", "two tags each", "pairs", "all linked"],
)
def test_identical_products_do_not_blow_up(arguments, uplift):
    solution = solve(Problem(**arguments), work_limit=200)
    assert (solution.status, solution.uplift) == ("optimal", pytest.approx(uplift))


def test_strong_effects_of_both_signs_need_no_bounds_if_profit_is_concave():
    generator = np.random.default_rng(0)
    links = sparse.random_array((400, 400), density=0.02, rng=generator, data_sampler=generator.standard_normal)
    links = sparse.triu(links, 1) + sparse.triu(links, 1).T
    slopes = sparse.eye_array(400) - 0.8 * links / np.linalg.eigvalsh(links.toarray())[0]
    pull = generator.normal(size=400)
    solution = solve(Problem(pull, slopes, 0, np.zeros(400), 400), starts=1)
    assert solution.status == "optimal"
    assert solution.prices == pytest.approx(np.linalg.solve(2 * slopes.toarray(), pull), abs=1e-4)


@pytest.mark.parametrize("index_cap", [None, 0.005])
def test_solve_is_the_proof_of_its_starts_in_any_order(index_cap):
    arguments = in_cents(grocery(600, 0), index_cap=index_cap)
    trials = [run_start(Problem(**arguments), index, 7) for index in reversed(range(5))][::-1]
    fanned, whole = prove(Problem(**arguments), trials, 300), solve(Problem(**arguments), seed=7, work_limit=300)
    assert np.array_equal(fanned.prices, whole.prices)
    assert (fanned.profit, fanned.bound, fanned.starts) == (whole.profit, whole.bound, whole.starts)
    assert [start.name for start in whole.starts] == ["baseline", "random 1", "random 2", "random 3", "long step"]


def test_the_weekly_proof_settles_for_a_small_gap_unless_it_is_given_a_work_limit(monkeypatch):
    monkeypatch.setattr("priceopt.solver.parameters.Settling.weekly_steps", 0)
    monkeypatch.setattr("priceopt.solver.parameters.Enumeration.products", 0)
    problem = Problem(**in_cents(grocery(600, 2), endings=50, index_cap=0.005))
    trials = [run_start(problem, 0)]
    assert 1e-6 < prove(problem, trials).gap <= 1e-4
    assert prove(problem, trials, work_limit=5000).status == "optimal"


def test_a_quick_solve_of_a_large_store_has_three_digits_and_never_loses_to_its_start():
    problem = Problem(**in_cents(grocery(2000, 0), endings=10, index_cap=0.005))
    quick, exact = quick_solve(problem, None), solve(problem, starts=1, work_limit=50)
    assert exact.gap < 1e-4
    assert quick.uplift == pytest.approx(exact.uplift, rel=1e-3)
    assert quick_solve(problem, exact.prices).uplift >= exact.uplift


def test_a_trial_is_not_taken_on_trust():
    problem = Problem(**grocery(50, 0))
    solution = prove(problem, [Trial("every price up", 1.2 * problem.baseline, 1e9)])
    assert solution.uplift == pytest.approx(solve(problem).uplift)


@pytest.mark.parametrize("method", ["gpa", "paper"])
def test_an_explicit_start_is_never_made_worse(method):
    problem = Problem(**grocery(1500, 0))
    best = solve(problem)
    solution = solve(problem, method, start=best.prices, starts=0)
    assert [start.name for start in solution.starts] == ["given"]
    assert solution.uplift == pytest.approx(best.uplift, rel=1e-12)
    assert (solution.status, solution.bound, solution.gap) == ("feasible", np.inf, np.inf)
    overspent = solve(problem, method, start=1.5 * problem.baseline, starts=0)
    assert np.count_nonzero(overspent.prices != problem.baseline) <= problem.max_changes


def test_the_multipliers_are_what_more_room_would_earn():
    arguments = grocery(3000, 0)
    units = arguments["intercept"] - arguments["slopes"] @ arguments["baseline"]

    def solved(tags, room):
        return solve(Problem(**arguments | {"max_changes": tags}, limits=[Limit(units, room)]), starts=1, work_limit=50)

    base = solved(400, 2000)
    assert base.tag_value == pytest.approx((solved(410, 2000).uplift - solved(390, 2000).uplift) / 20, rel=0.05)
    assert base.limit_values[0] == pytest.approx((solved(400, 2100).uplift - solved(400, 1900).uplift) / 200, rel=0.05)
    assert solved(400, 1e9).limit_values == (0,)


def test_of_limits_with_the_same_weights_only_the_tightest_has_a_value():
    arguments = in_cents(grocery(100, 0), endings=50, index_cap=0.005)
    cap = arguments["limits"][0]
    alone = solve(Problem(**arguments), starts=1)
    both = solve(Problem(**arguments | {"limits": [Limit(cap.weights, 2 * cap.at_most), cap]}), starts=1)
    assert np.array_equal(both.prices, alone.prices)
    assert both.limit_values == (0, *alone.limit_values)
    assert alone.limit_values[0] > 0


def test_a_limit_that_one_answer_alone_meets():
    arguments = in_cents(grocery(300, 0, share=1), endings=10)
    lowest = np.array(
        [
            min([p, *(r for r in rungs if 0.8 * p <= r <= p - 10)])
            for p, rungs in zip(arguments["baseline"], arguments["ladders"], strict=True)
        ]
    )
    limit = Limit(1, (lowest - arguments["baseline"]).sum())
    assert np.array_equal(solve(Problem(**arguments | {"limits": [limit]}), starts=1).prices, lowest)


@pytest.mark.parametrize("link", [-1e-8, -1e-9, 1e-9, -1e-11])
def test_identical_products_with_faint_links_keep_a_valid_bound(link):
    slopes = (1 - link) * np.eye(12) + link
    problem = Problem(**identical(slopes, 9))
    solution = prove(problem, [Trial("nothing", problem.baseline, 0.0)], work_limit=100)
    assert (solution.status, solution.uplift) == ("optimal", pytest.approx(9 * 4))
