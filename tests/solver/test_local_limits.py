"""Local limits against a list of every price vector, on small discrete problems.

The contract is `weights @ (prices - baseline) <= at_most`, row by row. `PRICEOPT_FUZZ=20` runs twenty times the seeds.
"""

import itertools
import os
import pickle
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pytest
from scipy.sparse import csr_array

from priceopt.solver import (
    InfeasibleError,
    Limit,
    LocalLimits,
    Problem,
    Solution,
    frontier,
    prove,
    run_start,
    share_budget,
    solve,
)
from tests.solver.enumeration import new_prices
from tests.solver.random_problems import assert_sound

FUZZ = int(os.environ.get("PRICEOPT_FUZZ", "1"))
KINDS = ["gaps", "caps", "units", "gaps caps units"]
ROUNDING = 1e-9
"""Prices are quarters, so a row is met exactly or missed by far more than this."""


@dataclass(frozen=True)
class Case:
    seed: int
    arguments: dict[str, Any]
    weights: np.ndarray
    at_most: np.ndarray
    best: float
    """The greatest uplift; -inf if no prices are allowed."""
    best_without_rows: float
    best_by_budget: list[float]

    def problem(self) -> Problem:
        return Problem(**self.arguments, local_limits=LocalLimits(csr_array(self.weights), self.at_most))

    def check(self, solution: Solution) -> None:
        moves = solution.prices - self.arguments["baseline"]
        assert (self.weights @ moves <= self.at_most + ROUNDING).all(), self.seed
        assert solution.profit == pytest.approx(profit(self.arguments, solution.prices[None])[0]), self.seed
        assert_sound(self.arguments, solution, self.best)


def shelf(generator: np.random.Generator, category: np.ndarray) -> dict[str, Any]:
    """Cross effects of either sign, mostly inside a category. Some products are identical."""
    n = len(category)
    kind = generator.integers(0, 2, n) if generator.random() < 0.2 else np.arange(n)

    def draw(low: float, high: float) -> np.ndarray:
        return generator.uniform(low, high, n)[kind]

    signs = generator.choice([(-1, 0), (0, 1), (-1, 1)])
    links = generator.uniform(*signs, (n, n))[np.ix_(kind, kind)] * generator.choice([0, 0.2, 0.5, 1.2])
    links *= (category[:, None] == category) | (generator.random((n, n)) < generator.choice([0, 0, 0.2]))
    size = draw(1, 3)
    slopes = np.where(np.eye(n), 1, links) * np.outer(size, size)
    baseline = np.round(4 * draw(3, 5)) / 4
    ladders = [
        price + generator.choice([-1, -0.75, -0.25, 0.25, 0.5, 1], generator.integers(4), replace=False)
        for price in baseline
    ]
    tags = generator.integers(1, generator.choice([2, 4]), n)
    arguments = {
        "intercept": slopes @ baseline + size**2 * draw(0.1, 3),
        "slopes": slopes,
        "cost": baseline - draw(0, 1.5),
        "baseline": baseline,
        "max_changes": int(generator.integers(1, tags.sum() + 2)),
        "min_change": generator.choice([0, 0.5]),
        "lower": baseline - generator.choice([0.5, 1]),
        "upper": baseline + 1,
        "step": 0.5,
        "ladders": [
            ladder if on else None
            for ladder, on in zip(ladders, generator.random(n) < generator.choice([0, 0.5, 1]), strict=True)
        ],
        "tags": tags,
        "forced": generator.random(n) < generator.choice([0, 0, 0.25]),
        "tag_cost": [0.0, 0.25, generator.uniform(0, 1, n)][generator.integers(3)],
    }
    if generator.random() < 0.3:
        arguments["limits"] = [Limit(draw(0.5, 2), generator.choice([-0.25, 0, 1]))]
    return arguments


def gaps(generator, arguments, category):
    """`prices[i] <= ratio * prices[j]`. Today's prices may just meet a row, or break it. Some pairs span categories."""
    baseline, n = arguments["baseline"], len(category)
    for _ in range(generator.integers(1, n + 1)):
        i, j = generator.choice(n, 2, replace=False)
        if category[i] == category[j] or generator.random() < 0.2:
            ratio = baseline[i] / baseline[j] * generator.choice([0.95, 1, 1, 1.05])
            yield np.eye(n)[i] - ratio * np.eye(n)[j], ratio * baseline[j] - baseline[i]


def caps(generator, arguments, category):
    """The rise of each category's price index, weighted by today's units."""
    units = arguments["intercept"] - arguments["slopes"] @ arguments["baseline"]
    for each in np.unique(category):
        weights = units * (category == each)
        yield weights, weights @ arguments["baseline"] * generator.choice([-0.02, 0, 0, 0.02, 0.05])


def units(_generator, arguments, _category):
    """No product sells fewer than no units."""
    yield from zip(
        arguments["slopes"], arguments["intercept"] - arguments["slopes"] @ arguments["baseline"], strict=True
    )


def profit(arguments: dict[str, Any], prices: np.ndarray) -> np.ndarray:
    sold = arguments["intercept"] - prices @ arguments["slopes"].T
    labour = (prices != arguments["baseline"]) @ (arguments["tag_cost"] * arguments["tags"])
    return ((prices - arguments["cost"]) * sold).sum(axis=1) - labour


@cache
def case(kinds: str, seed: int) -> Case:
    generator = np.random.default_rng([seed, KINDS.index(kinds)])
    category = generator.integers(0, generator.integers(1, 4), generator.integers(2, 7))
    arguments = shelf(generator, category)
    baseline, n = arguments["baseline"], len(category)
    if "units" in kinds:  # Only a slow seller with a poor margin is priced out of its sales.
        sold = arguments["intercept"] - arguments["slopes"] @ baseline
        arguments["intercept"] -= sold * generator.choice([0, 0.8], n)
        arguments["cost"] += generator.choice([0, 2], n)
    rows = [
        row for kind in (gaps, caps, units) if kind.__name__ in kinds for row in kind(generator, arguments, category)
    ]
    weights, at_most = np.reshape([row for row, _ in rows], (-1, n)), np.array([end for _, end in rows])

    choices = [new_prices(arguments, i)[0] + [baseline[i]] * (not arguments["forced"][i]) for i in range(n)]
    prices = np.stack(np.meshgrid(*choices), axis=-1).reshape(-1, n)
    moves, uplifts = prices - baseline, profit(arguments, prices) - profit(arguments, baseline[None])
    allowed = (moves != 0) @ arguments["tags"] <= arguments["max_changes"]
    for limit in arguments.get("limits", ()):
        allowed &= moves @ limit.weights <= limit.at_most + ROUNDING
    within_rows = (moves @ weights.T <= at_most + ROUNDING).all(axis=1)
    best, without = (float(uplifts[kept].max(initial=-np.inf)) for kept in (allowed & within_rows, allowed))
    tags, budgets = (moves != 0) @ arguments["tags"], range(arguments["max_changes"] + 1)
    by_budget = [float(uplifts[allowed & within_rows & (tags <= budget)].max(initial=-np.inf)) for budget in budgets]
    return Case(seed, arguments, weights, at_most, best, without, by_budget)


def cases(kinds: str, count: int, *, feasible: bool = True) -> list[Case]:
    drawn = (case(kinds, seed) for seed in range(count * FUZZ))
    return [each for each in drawn if (each.best > -np.inf) == feasible]


@pytest.mark.parametrize("kinds", KINDS)
def test_the_exact_method_proves_the_enumerated_optimum(kinds):
    drawn = cases(kinds, 30)
    assert sum(each.best < each.best_without_rows for each in drawn) > len(drawn) / 4, "the rows must often bind"
    for each in drawn:
        solution = solve(each.problem(), starts=1)
        each.check(solution)
        assert (solution.status, solution.uplift) == ("optimal", pytest.approx(each.best, abs=1e-9)), each.seed


@pytest.mark.parametrize("kinds", KINDS)
def test_the_rows_hold_and_the_bound_is_valid_wherever_the_work_runs_out(kinds):
    for each in cases(kinds, 15):
        each.check(solve(each.problem(), starts=1, work_limit=[0, 0.01, 0.3][each.seed % 3]))


@pytest.mark.parametrize("kinds", KINDS)
def test_the_heuristic_keeps_the_rows(kinds):
    for each in cases(kinds, 15):
        each.check(solve(each.problem(), "gpa", starts=2))


@pytest.mark.parametrize("method", ["exact", "gpa"])
def test_rows_that_no_prices_meet_are_an_error(method):
    drawn = [each for kinds in KINDS for each in cases(kinds, 30, feasible=False)]
    assert sum(each.best_without_rows > -np.inf for each in drawn) >= 3, "the rows alone must cause some"
    for each in drawn:
        with pytest.raises(InfeasibleError):
            solve(each.problem(), method, starts=1)


def test_starts_run_on_a_copy_and_a_given_start_need_not_keep_the_rows():
    for each in cases(KINDS[-1], 15):
        problem = each.problem()
        each.check(prove(problem, [run_start(pickle.loads(pickle.dumps(problem)), 1)]))
        each.check(solve(problem, "gpa", start=solve(Problem(**each.arguments)).prices, starts=0))
        assert solve(problem, "gpa", start=solve(problem).prices, starts=0).uplift == pytest.approx(each.best)


def test_the_frontier_has_the_enumerated_optimum_of_every_budget():
    for each in cases(KINDS[-1], 10):
        points = frontier(each.problem(), range(len(each.best_by_budget)))
        expected = {budget: best for budget, best in enumerate(each.best_by_budget) if best > -np.inf}
        assert {point.max_changes: point.uplift for point in points} == pytest.approx(expected, abs=1e-9), each.seed


def test_a_shared_budget_is_split_as_enumeration_would():
    drawn = cases(KINDS[-1], 20)
    for one, other in itertools.pairwise(drawn):
        total = (one.arguments["max_changes"] + other.arguments["max_changes"] + 1) // 2
        values = np.add.outer(one.best_by_budget, other.best_by_budget)
        best = values[np.add.outer(*map(np.arange, values.shape)) <= total].max()
        problems = [one.problem(), other.problem()]
        if best == -np.inf:
            with pytest.raises(InfeasibleError):
                share_budget(problems, total)
            continue
        split = share_budget(problems, total)
        assert values[split.budgets] == pytest.approx(best, abs=1e-9), one.seed
        assert split.bound - sum(problem.baseline_profit for problem in problems) >= best - 1e-9
