"""Branch and bound inside each cluster of undecided products, tightening the bounds again at every node."""

import numpy as np

from priceopt.arrays import Floats, Integers
from priceopt.kernels import kernel, subroutine
from priceopt.solver.exact.bound_tightening import field_range, tighten, width
from priceopt.solver.exact.node_bounds import node_gap
from priceopt.solver.exact.search_state import CONVEXITY, MEASURED, SearchTask, Workspace
from priceopt.solver.exact.symmetry import break_symmetry
from priceopt.solver.model.best_response import adjacent_moves, continuous, coordinate_descent, value_of
from priceopt.solver.model.layout import HIGH, LOW, STAY, Graph

_MIN_SHARE = 0.125
"""Any cluster may use this share of the work that is left, because most of the others need almost none."""
_DESCENT_PRECISION = 1e-20
"""A node's answer is the centre of its bound, which closes only if that answer is stationary."""
_ROUNDING = 1e-14
"""A gap below this share of a cluster's value is rounding."""
_OWN_WEIGHT, _DIRECTION_WEIGHT = 0.01, 8
"""In the branching score: a product's own range breaks ties, and a choice of direction removes most of a gap."""
_CONVEX, _CONVEX_WEIGHT = -1e-9, 1e-9
"""Continuous prices of a convex node are branched on last: the bound is exact once only they are left."""
_SPLIT_POINT = 0.499
"""Just off the middle of a range, so that the split seldom lands on a move, which both children would then hold."""


@kernel
def search_clusters(task: SearchTask, workspace: Workspace, allowance: float) -> float:
    """Minimise the Lagrangian on each cluster into the task's tables, and return the work done."""
    spent = 0.0
    for cluster in range(len(task.errors)):
        first, last = task.starts[cluster], task.starts[cluster + 1]
        share = max((last - first) / (len(task.g) - first), _MIN_SHARE)
        spent += _search(task, workspace, cluster, share * (allowance - spent))
    return spent


@subroutine
def _search(task: SearchTask, workspace: Workspace, cluster: int, allowance: float) -> float:
    """Depth-first branch and bound on one cluster. Return the work done.

    Each node is tightened, gives an answer by coordinate descent, and is bounded. A node that is dropped with a gap,
    for lack of work or within the tolerance, enters that gap in `task.errors`.
    """
    graph, node, stack = task.graph, workspace.node, workspace.stack
    first, last = task.starts[cluster], task.starts[cluster + 1]
    size, entries = last - first, task.value_starts[cluster + 1] - task.value_starts[cluster]
    _copy(task.domain, first, stack, to=0, rows=size)
    stack[size, CONVEXITY], stack[size, MEASURED] = task.convexities[cluster], np.inf
    top, spent, best = size + 1, 0.0, np.inf
    while top > 0:
        top -= size + 1
        _copy(stack, top, node, to=first, rows=size)
        affordable = _keep_within_tags(task, node, first, last, entries)
        if not (affordable and break_symmetry(graph, task.twins, node, first, last)):
            continue
        feasible, work = tighten(
            graph, task.g, task.domain, node, first, last, task.condition, workspace.marks, root=False
        )
        spent += work
        if not feasible:
            continue
        spent += coordinate_descent(
            graph,
            task.g,
            node,
            workspace.y,
            first,
            last,
            charge=task.condition.min_charge,
            precision=_DESCENT_PRECISION,
            fixed_support=False,
        )
        best = min(best, _record(task, workspace.y, cluster))
        tolerance = task.tolerance * size + _ROUNDING * abs(best)
        undecided = _number_undecided(node, workspace.place, first, last)
        gap, effort = node_gap(
            task, workspace, cluster, note=top + size, undecided=undecided, best=best, tolerance=tolerance
        )
        spent += effort
        if gap <= tolerance or undecided == 0 or spent > allowance or top + 2 * (size + 1) > len(stack):
            task.errors[cluster] = max(task.errors[cluster], gap)
            continue
        _copy(node, first, stack, to=top, rows=size)
        _copy(stack, top, stack, to=top + size + 1, rows=size + 1)
        i = _branching_product(task, node, first, last, stack[top + size, CONVEXITY])
        _split(graph, i, workspace.y[i], stack, later=top + i - first, sooner=top + size + 1 + i - first)
        top += 2 * (size + 1)
    return spent


@subroutine
def _copy(source: Floats, start: int, target: Floats, to: int, rows: int) -> None:
    """`target[to : to + rows] = source[start : start + rows]` for boxes, without a temporary array."""
    for row in range(rows):
        for column in range(3):
            target[to + row, column] = source[start + row, column]


@subroutine
def _keep_within_tags(task: SearchTask, node: Floats, first: int, last: int, entries: int) -> bool:
    """Hold the products for which the cluster has no tags left. Return whether its certain changes fit."""
    if not task.counted:
        return True
    room = entries - 1
    for i in range(first, last):
        if node[i, STAY] > 0:
            room -= task.graph.products[i].tags
    for i in range(first, last):
        if node[i, STAY] == 0 and task.graph.products[i].tags > room:
            node[i, LOW], node[i, HIGH] = np.inf, -np.inf
    return room >= 0


@subroutine
def _record(task: SearchTask, y: Floats, cluster: int) -> float:
    """Enter `y` in the cluster's table if it is the best with its number of tags, and return its value."""
    first, last = task.starts[cluster], task.starts[cluster + 1]
    value, tags = value_of(task.graph, task.g, y, first, last)
    value += task.condition.min_charge * tags
    tags = tags if task.counted else 0
    entry = task.value_starts[cluster] + tags
    if entry < task.value_starts[cluster + 1] and value < task.values[entry]:
        task.values[entry] = value
        for i in range(first, last):
            task.answers[task.answer_starts[cluster] + tags * (last - first) + i - first] = y[i]
    return value


@subroutine
def _number_undecided(node: Floats, place: Integers, first: int, last: int) -> int:
    """Number the undecided products from 0 in `place` (n,), with -1 for the others. Return how many there are."""
    count = 0
    for i in range(first, last):
        place[i] = -1
        if width(node, i) > 0:
            place[i] = count
            count += 1
    return count


@subroutine
def _branching_product(task: SearchTask, node: Floats, first: int, last: int, convexity: float) -> int:
    """The product whose range, times that of its field, is widest. A choice of direction counts more."""
    chosen, highest = first, -1.0
    for i in range(first, last):
        product, extent = task.graph.products[i], width(node, i)
        if extent == 0:
            continue
        least, greatest, _ = field_range(task.graph, task.g, node, i)
        score = extent * (greatest - least + _OWN_WEIGHT * product.own * extent)
        if node[i, STAY] == 0 or node[i, LOW] < 0 < node[i, HIGH]:
            score *= _DIRECTION_WEIGHT
        elif continuous(product) and convexity > _CONVEX:
            score *= _CONVEX_WEIGHT
        if score > highest:
            chosen, highest = i, score
    return chosen


@subroutine
def _split(graph: Graph, i: int, y: float, stack: Floats, later: int, sooner: int) -> None:
    """Share product `i`'s prices between two equal rows of the stack. The part that holds `y` is searched sooner."""
    low, high = stack[later, LOW], stack[later, HIGH]
    if stack[later, STAY] == 0:
        kept, changed = (sooner, later) if y == 0 else (later, sooner)
        stack[kept, LOW], stack[kept, HIGH], stack[changed, STAY] = np.inf, -np.inf, np.inf
        return
    middle = 0.0 if low < 0 < high else low + _SPLIT_POINT * (high - low)
    below, above = adjacent_moves(graph.products[i], graph.rungs, middle)
    left, right = (sooner, later) if y <= below else (later, sooner)
    stack[left, HIGH], stack[right, LOW] = below, above
