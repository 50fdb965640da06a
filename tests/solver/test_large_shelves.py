"""Problems too large to enumerate: what must be proven of them, and what a low work limit must still find."""

import itertools

import numpy as np
import pytest
from scipy.sparse import csr_array, vstack

from benchmarks.families import grocery, in_cents, wines, with_gaps_and_caps
from priceopt.solver import Limit, LocalLimits, Problem, solve
from priceopt.solver.exact.substitutes import bounds_by_tags
from priceopt.solver.local.blocks import box_within
from priceopt.solver.model.quadratic import contains
from priceopt.solver.model.reduction import reduce_model
from priceopt.solver.work import Work
from tests.solver.enumeration import best_by_tags, new_prices
from tests.solver.random_problems import crowded
from tests.solver.test_local_limits import KINDS, cases


def keeps_rows(arguments, solution):
    local = arguments["local_limits"]
    return (local.weights @ (solution.prices - arguments["baseline"]) <= local.at_most + 1e-9).all()


def category_caps(arguments, count):
    baseline = arguments["baseline"]
    units, category = arguments["intercept"] - arguments["slopes"] @ baseline, np.arange(len(baseline)) % count
    return [Limit(weights, 0.005 * weights @ baseline) for weights in units * (category == np.arange(count)[:, None])]


@pytest.mark.parametrize("endings", [50, None])
def test_a_store_with_gaps_and_caps_is_proven_and_its_starts_are_close(endings):
    arguments = with_gaps_and_caps(in_cents(grocery(1500, 0), endings=endings), 0, caps=10, cap=0.01)
    exact, quick = solve(Problem(**arguments), starts=1), solve(Problem(**arguments), "gpa", starts=2)
    assert keeps_rows(arguments, exact)
    assert keeps_rows(arguments, quick)
    assert exact.gap <= 1e-4
    assert 0.97 * exact.uplift < quick.uplift <= exact.bound - exact.baseline_profit


@pytest.mark.parametrize("seed", range(4))
def test_a_few_rows_give_the_same_optimum_as_limits_and_as_local_limits(seed):
    arguments = in_cents(grocery(40, seed, share=0.3), endings=[10, 50][seed % 2])
    local = with_gaps_and_caps(arguments, seed, caps=1)["local_limits"]
    free = solve(Problem(**arguments)).prices - arguments["baseline"]
    rows = np.flatnonzero(local.weights @ free > local.at_most)[-3:]
    weights, at_most = local.weights[rows].toarray(), local.at_most[rows]
    ours = solve(Problem(**arguments, local_limits=LocalLimits(weights, at_most)), starts=1)
    theirs = solve(Problem(**arguments, limits=map(Limit, weights, at_most)), starts=1)
    assert (len(rows) > 0, ours.status, theirs.status) == (True, "optimal", "optimal")
    assert ours.uplift == pytest.approx(theirs.uplift, rel=2e-6)


def test_reduced_cost_fixing_keeps_every_answer_within_its_slack():
    narrowed = 0
    for each in cases(KINDS[0], 30) + cases(KINDS[-1], 30):
        model, baseline = each.problem()._model, each.arguments["baseline"]
        if model.local is None:
            continue
        forced = each.arguments["forced"]
        choices = [new_prices(each.arguments, i)[0] + [baseline[i]] * (not forced[i]) for i in range(model.size)]
        answers = [x for x in np.array(list(itertools.product(*choices))) - baseline if model.keeps_local_limits(x)]
        values, slack = np.array([model.value(x) for x in answers]), [0.01, 0.3, 2.0][each.seed % 3]
        box = box_within(model, model.local, (answers[values.argmin()], None), slack, Work(np.inf))
        near = values < values.min() + slack
        assert all(contains(box, x) for x in itertools.compress(answers, near)), each.seed
        narrowed += not np.array_equal(box, model.box)
    assert narrowed > 20


def test_a_bound_on_whole_cents_is_above_the_optimum_on_fewer_prices():
    """Long ladders make conflicts between gaps that are too large to settle at once."""
    for seed in range(2):
        fine = with_gaps_and_caps(in_cents(grocery(300, seed, share=0.5)), seed, caps=0)
        coarse, solution = (solve(Problem(**fine | {"step": step}), starts=1, work_limit=300) for step in (2, 1))
        assert keeps_rows(fine, solution)
        assert solution.gap <= 1e-4
        assert coarse.uplift <= solution.uplift <= 1.01 * coarse.uplift


def test_a_cap_across_the_categories_does_not_join_their_blocks():
    arguments = with_gaps_and_caps(in_cents(grocery(600, 0), endings=10), 0, caps=20)
    local, key_items = arguments["local_limits"], csr_array([np.arange(600) % 40 == 0], dtype=float)
    arguments["local_limits"] = LocalLimits(vstack([local.weights, key_items]), np.append(local.at_most, 0))
    problem = Problem(**arguments)
    assert np.bincount(problem._model.local.labels).max() < 150
    solution = solve(problem, "gpa", starts=1)
    assert keeps_rows(arguments, solution)
    assert solution.limit_values == ()


def test_a_cap_on_a_few_key_items_of_a_large_store_is_kept_in_their_blocks():
    """As a limit with a multiplier, so lumpy a row would leave a wide duality gap."""
    arguments = with_gaps_and_caps(in_cents(grocery(3000, 0), endings=50, index_cap=0.005), 0, caps=0)
    local, units = arguments["local_limits"], arguments["limits"][0].weights
    key_items = csr_array([units * (units >= np.sort(units)[-8])])
    arguments["local_limits"] = LocalLimits(vstack([local.weights, key_items]), np.append(local.at_most, 0))
    problem = Problem(**arguments)
    solution = solve(problem, starts=1)
    assert len(problem._model.at_most) == 1
    assert keeps_rows(arguments, solution)
    assert solution.gap <= 1e-4


def test_gaps_hold_on_continuous_prices():
    gap = LocalLimits([[1, -1]], 0.5)
    solution = solve(Problem([70, 50], 10 * np.eye(2), 1, [2, 3], 2, lower=1, upper=5, local_limits=gap))
    assert solution.prices == pytest.approx([3.25, 3.75], abs=1e-3)
    assert solution.prices[0] <= solution.prices[1] - 0.5 + 1e-12
    assert solution.gap < 1e-4


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"local_limits": LocalLimits([[1, 1, 1]], 0)}, r"shape \(1, 3\); 2 products need shape \(rows, 2\)"),
        ({"local_limits": LocalLimits([[1, np.nan]], 0)}, "row 0 against the price of product 1 is nan"),
        ({"local_limits": LocalLimits([[1, 1]], [0, 0])}, "one for each of the 1 rows"),
        ({"local_limits": LocalLimits([[1, 1]], np.inf)}, "at_most of row 0 is inf"),
        ({"local_limits": LocalLimits([[1, 1]], 0), "upper": None}, "local_limits need lower and upper"),
    ],
)
def test_bad_local_limits_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        Problem([70, 50], 10 * np.eye(2), 1, [2, 3], 2, **{"lower": 1, "upper": 5} | changes)


@pytest.mark.parametrize("changes", [{"step": 0.01}, {"lower": None, "upper": None}], ids=["cents", "unbounded"])
def test_many_limits_and_no_work_still_give_a_good_answer(changes):
    arguments = grocery(150, 0) | changes
    limits = category_caps(arguments, 12)
    solution = solve(Problem(**arguments, limits=limits), starts=1000, work_limit=0)
    pooled = Limit(sum(limit.weights for limit in limits), sum(limit.at_most for limit in limits))
    assert all(limit.weights @ (solution.prices - arguments["baseline"]) <= limit.at_most + 1e-9 for limit in limits)
    assert solution.uplift > 0.5 * solve(Problem(**arguments, limits=[pooled]), "gpa", starts=1).uplift
    assert (len(solution.starts), len(solution.limit_values)) == (1, 12)
    assert max(solution.limit_values) > 0


@pytest.mark.parametrize("tags", [10, 30])
def test_near_identical_substitutes_are_bounded_closely(tags):
    assert solve(Problem(**wines(60, 0, max_changes=tags)), starts=1, work_limit=30).gap < 1e-3


def test_the_bound_for_substitutes_is_never_above_the_enumerated_optimum():
    tested = 0
    for seed in range(12):
        arguments = crowded(seed)
        model, budget = Problem(**arguments)._model, arguments["max_changes"]
        reduced = reduce_model(model, model.box)
        if len(reduced.starts) == 2:
            best, tested = best_by_tags(arguments), tested + 1
            ceilings = np.maximum.accumulate(-bounds_by_tags(reduced, 0, budget, Work(np.inf)))
            assert (ceilings >= best - 1e-9 * np.abs(best)).all(), seed
    assert tested > 8
