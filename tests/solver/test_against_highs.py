"""Shops too large to enumerate, against HiGHS on a mixed-integer programme that shares no code with the solver.

`PRICEOPT_FUZZ=10` runs ten times the seeds.
"""

import itertools

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_array, csr_array, hstack, triu, vstack

from benchmarks.families import grocery, in_cents, with_gaps_and_caps
from priceopt.solver import Limit, LocalLimits, Problem, prove, quick_solve, run_start, solve
from tests.solver.enumeration import allowed, new_prices
from tests.solver.test_exactness import FUZZ

PRODUCTS = 36


def shop(kind, seed):
    arguments = in_cents(grocery(PRODUCTS, seed, share=0.3, rivals=1), endings=50, index_cap=0.005)
    key_items = arguments["limits"][0].weights * (np.arange(PRODUCTS) % 8 == 0)
    if kind == "two limits":
        arguments["limits"].append(Limit(key_items, 0))
    if kind in ("price gaps and caps", "key items"):
        arguments = with_gaps_and_caps(arguments, seed, caps=3, cap=0.01)
    if kind == "key items":
        local = arguments["local_limits"]
        weights = vstack([local.weights, csr_array([key_items])])
        arguments["local_limits"] = LocalLimits(weights, np.append(local.at_most, 0))
    return arguments


def highs_uplift(arguments):
    """A binary for each product and price, and for each cross term a variable for each pair of prices."""
    baseline, slopes = arguments["baseline"], arguments["slopes"]
    choices = [np.array([baseline[i], *new_prices(arguments, i)[0]]) - baseline[i] for i in range(PRODUCTS)]
    moves, owners = np.concatenate(choices), np.repeat(np.arange(PRODUCTS), [len(each) for each in choices])
    marginal = arguments["intercept"] - slopes @ baseline - slopes.T @ (baseline - arguments["cost"])
    costs = list(moves * (slopes.diagonal()[owners] * moves - marginal[owners]))

    # The pairs that hold one price of a product add up to that price's binary.
    entries, row, links = [], itertools.count(), triu(slopes + slopes.T, 1).tocoo()
    for i, j, slope in zip(links.row, links.col, links.data, strict=True):
        rows = {binary: next(row) for binary in np.flatnonzero((owners == i) | (owners == j))}
        entries += [(place, binary, -1) for binary, place in rows.items()]
        for one, other in itertools.product(np.flatnonzero(owners == i), np.flatnonzero(owners == j)):
            entries += [(rows[one], len(costs), 1), (rows[other], len(costs), 1)]
            costs.append(slope * moves[one] * moves[other])
    places, columns, values = zip(*entries, strict=True)

    def on_binaries(weights, low, high):
        padding = csr_array((weights.shape[0], len(costs) - len(moves)))
        return LinearConstraint(hstack([csr_array(weights), padding]), low, high)

    limits = [(np.atleast_2d(limit.weights), limit.at_most) for limit in arguments["limits"]]
    if local := arguments.get("local_limits"):
        limits.append((local.weights.toarray(), local.at_most))
    constraints = [
        LinearConstraint(coo_array((values, (places, columns))), 0, 0),
        on_binaries(1.0 * (owners == np.arange(PRODUCTS)[:, None]), 1, 1),
        on_binaries(1.0 * (moves[None] != 0), 0, arguments["max_changes"]),
        *(on_binaries(weights[:, owners] * moves, -np.inf, at_most) for weights, at_most in limits),
    ]
    binary = np.arange(len(costs)) < len(moves)
    result = milp(costs, constraints=constraints, integrality=binary, bounds=Bounds(0, 1), options={"mip_rel_gap": 0})
    assert result.success
    return -result.fun


@pytest.mark.parametrize("kind", ["one limit", "two limits", "price gaps and caps", "key items"])
def test_highs_finds_the_proven_optimum_and_nothing_above_any_bound(kind):
    for seed in range(2 * FUZZ):
        arguments = shop(kind, seed)
        problem, best = Problem(**arguments), highs_uplift(arguments)
        exact, weekly = solve(problem, starts=1, work_limit=5000), prove(problem, [run_start(problem, 0)])
        assert (exact.status, exact.uplift) == ("optimal", pytest.approx(best, rel=2e-6)), seed
        assert weekly.gap <= 1e-3, seed
        for solution in (exact, weekly, solve(problem, starts=1, work_limit=20), quick_solve(problem, None)):
            assert allowed(arguments, solution.prices), seed
            assert solution.uplift - 1e-6 <= best <= solution.bound - solution.baseline_profit + 1e-6, seed
