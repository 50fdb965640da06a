"""What a Problem accepts and refuses, and its edge cases."""

import pickle

import numpy as np
import pytest
from scipy import sparse

from benchmarks.families import grocery
from priceopt.solver import InfeasibleError, Limit, Problem, UnboundedError, solve

METHODS = ["exact", "gpa", "paper"]


def three(**changes):
    """Three separate products at 2.00, whose best prices are 6.50, 3.00 and 1.50."""
    arguments = {"intercept": [120, 50, 20], "slopes": 10 * np.eye(3), "cost": 1, "baseline": [2, 2, 2]}
    return Problem(**arguments | {"max_changes": 3} | changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"cost": [1, np.nan, 1]}, "cost of product 1 is nan"),
        ({"baseline": [2, 2, np.inf]}, "baseline of product 2 is inf"),
        ({"upper": [3, np.nan, 3]}, "upper of product 1 is nan"),
        ({"intercept": [1, 2]}, r"intercept has shape \(2,\).*3 products"),
        ({"intercept": ["a", "b", "c"]}, "intercept must hold real numbers"),
        ({"cost": [1j, 1, 1]}, "cost must hold real numbers"),
        ({"baseline": np.ones((3, 1))}, r"baseline has shape \(3, 1\)"),
        ({"slopes": np.eye(4)}, r"slopes has shape \(4, 4\)"),
        ({"slopes": [[1, 0, 0], [0, 1, np.nan], [0, 0, 1]]}, "slopes of product 1 against the price of product 2"),
        ({"slopes": np.diag([1, 1, 0])}, "own slope of product 2 is 0"),
        ({"slopes": np.diag([1, -2, 1])}, "own slope of product 1 is -2"),
        ({"min_change": [0, -1, 0]}, "min_change of product 1"),
        ({"lower": [1, 1, 5], "upper": 4}, "lower of product 2 is 5"),
        ({"step": -1}, "step of product 0"),
        ({"tags": [1, 1.5, 1]}, "tags of product 1"),
        ({"forced": [0, 2, 0]}, "forced of product 1"),
        ({"max_changes": -1}, "max_changes is -1"),
        ({"max_changes": 1.5}, "max_changes is 1.5"),
        ({"tag_cost": -1}, "tag_cost is -1"),
        ({"tag_cost": [0, -1, 0]}, "tag_cost of product 1 is -1"),
        ({"tag_cost": [0, 0, np.nan]}, "tag_cost of product 2 is nan"),
        ({"tag_cost": [1, 2]}, r"tag_cost has shape \(2,\)"),
        ({"ladders": [None]}, "ladders has 1 entries"),
        ({"ladders": [None, [np.nan], None]}, "ladder of product 1"),
        ({"limits": [Limit([1, np.nan, 1], 0, "index")]}, "limit 'index', the weight of product 1"),
        ({"limits": [Limit(1, np.nan)]}, "at_most of limit 0"),
    ],
)
def test_bad_arguments_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        three(**changes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "best"}, "method is 'best'"),
        ({"starts": 0}, "starts is 0"),
        ({"start": [1, 2]}, "start has shape"),
        ({"start": [1, 2, np.nan]}, "start of product 2"),
        ({"work_limit": -1}, "work_limit is -1"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        solve(three(), **options)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("changes", "prices"),
    [
        ({"max_changes": 0}, [2, 2, 2]),
        ({"max_changes": 1}, [6.5, 2, 2]),
        ({"max_changes": 10**30}, [6.5, 3, 1.5]),
        ({"upper": 2}, [2, 2, 1.5]),
        ({"lower": 2}, [6.5, 3, 2]),
        ({"min_change": 0.5, "lower": 1.7, "upper": 2.3}, [2, 2, 2]),
        ({"lower": 3.5}, [6.5, 3.5, 2]),
        ({"lower": 3.5, "forced": True}, [6.5, 3.5, 3.5]),
        ({"step": 0.8}, [6.8, 2.8, 1.2]),
        ({"ladders": [[9.99, 5.99, 2], [], None]}, [5.99, 2, 1.5]),
        ({"ladders": [[], None, None], "slopes": np.diag([0, 10, 10])}, [2, 3, 1.5]),
        ({"tags": [4, 1, 1]}, [2, 3, 1.5]),
        ({"tag_cost": 3}, [6.5, 3, 2]),
        ({"tag_cost": [0, 11, 2]}, [6.5, 2, 1.5]),
        ({"tag_cost": [200, 0, 0], "max_changes": 1}, [2, 3, 2]),
        ({"tag_cost": [0, 6, 0], "tags": [1, 2, 1], "max_changes": 4}, [6.5, 2, 1.5]),
    ],
)
def test_edge_cases(method, changes, prices):
    assert solve(three(**changes), method).prices == pytest.approx(prices)


@pytest.mark.parametrize("method", METHODS)
def test_one_product_and_none(method):
    assert solve(Problem([120], [[10]], [1], [2], 1, upper=2.2), method).prices.tolist() == [2.2]
    assert solve(Problem([], np.zeros((0, 0)), [], [], 0), method).prices.size == 0


@pytest.mark.parametrize("changes", [{"max_changes": 0}, {"baseline": [6.5, 3, 1.5]}, {"ladders": [[], [], []]}])
@pytest.mark.parametrize("limits", [[], [Limit([1, 2, 3], 0)]])
def test_nothing_to_gain_is_optimal(changes, limits):
    solution = solve(three(**changes, limits=limits))
    assert (solution.uplift, solution.gap, solution.status) == (0, 0, "optimal")
    assert solution.bound == solution.profit == solution.baseline_profit


@pytest.mark.parametrize(
    ("old", "new", "rule"),
    [(1.99, 2.09, {"ladders": [[2.09]]}), (1.99, 2.09, {"upper": 2.09}), (1.99, 2.09, {"upper": 2.09, "step": 0.01})],
)
def test_rounding_loses_no_price(old, new, rule):
    assert new - old < 0.10
    assert solve(Problem([120], [[10]], [1], [old], 1, 0.10, **rule)).prices.tolist() == [new]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"forced": True, "max_changes": 2}, "need 3 tags"),
        ({"forced": [0, 1, 0], "ladders": [None, [], None]}, "product 1 is forced"),
        ({"lower": 1.9, "limits": [Limit(1, -1)]}, "no allowed prices meet the limits"),
        ({"max_changes": 0, "limits": [Limit(1, -1)]}, "no allowed prices meet the limits"),
    ],
)
def test_no_answer(changes, message):
    with pytest.raises(InfeasibleError, match=message):
        solve(three(**changes))


@pytest.mark.parametrize("method", METHODS)
def test_runaway_cross_effects_need_bounds_or_a_budget_of_one(method):
    slopes = [[10, 0, 0], [0, 10, -30], [0, 0, 10]]
    with pytest.raises(UnboundedError, match=r"product [12]"):
        solve(three(slopes=slopes), method)
    assert solve(three(slopes=slopes, lower=1, upper=9), method).prices == pytest.approx([6.5, 9, 9])
    assert solve(three(slopes=slopes, max_changes=1), method).prices == pytest.approx([6.5, 2, 2])


@pytest.mark.parametrize("form", [sparse.csr_matrix, sparse.csc_array, sparse.coo_array, sparse.lil_array, np.array])
def test_any_matrix_format_gives_the_same_prices(form):
    arguments = grocery(60, 0)
    other = Problem(**arguments | {"slopes": form(arguments["slopes"].toarray())})
    assert np.array_equal(solve(other).prices, solve(Problem(**arguments)).prices)


def test_the_callers_arrays_are_neither_changed_nor_kept():
    slopes = sparse.csr_array(([-1.0, 4, 6, 10, 10], [1, 0, 0, 1, 2], [0, 3, 4, 5]))  # Unsorted, with a repeat.
    baseline = np.full(3, 2.0)
    problem = three(slopes=slopes, baseline=baseline)
    expected = solve(problem).prices
    assert (slopes.data.tolist(), slopes.indices.tolist()) == ([-1, 4, 6, 10, 10], [1, 0, 0, 1, 2])
    assert baseline.tolist() == [2, 2, 2]
    baseline[:] = slopes.data[:] = 7
    assert np.array_equal(solve(problem.with_budget(3)).prices, expected)


def test_a_problem_crosses_the_wire_in_read_only_buffers():
    problem, buffers = Problem(**grocery(60, 0)), []
    expected = solve(problem)
    message = pickle.dumps(problem, protocol=5, buffer_callback=buffers.append)
    received = pickle.loads(message, buffers=[bytes(buffer.raw()) for buffer in buffers])
    assert np.array_equal(pickle.loads(pickle.dumps(solve(received))).prices, expected.prices)


@pytest.mark.parametrize("name", ["max_changes", "upper", "ladders", "tag_cost", "limits", "baseline_profit"])
def test_a_change_that_would_be_ignored_is_refused(name):
    for problem in (three(), three().with_budget(3), pickle.loads(pickle.dumps(three()))):
        with pytest.raises(AttributeError, match=f"{name} of a Problem cannot be changed; (use|make)"):
            setattr(problem, name, 1)
        with pytest.raises(AttributeError, match="cannot be changed"):
            delattr(problem, name)
        assert solve(problem).prices == pytest.approx([6.5, 3, 1.5])


def test_a_caller_may_keep_attributes_of_its_own_on_a_problem():
    problem = three()
    problem.store = "North"
    smaller = problem.with_budget(1)
    assert (smaller.store, smaller.max_changes, problem.max_changes) == ("North", 1, 3)


def test_one_tag_cost_stays_a_float_and_several_are_an_array():
    for one in (2, np.float32(2), np.array(2.0), np.array([2.0])):
        assert type(three(tag_cost=one).tag_cost) is float
    assert three(tag_cost=[1, 2, 3]).tag_cost.tolist() == [1, 2, 3]
