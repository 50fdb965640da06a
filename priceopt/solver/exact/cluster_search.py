"""Branch and bound inside each cluster of undecided products, squeezing again at every node."""

from typing import NamedTuple

import numpy as np

from priceopt.arrays import Floats, Integers
from priceopt.kernels import kernel, subroutine
from priceopt.solver.exact.bound_tightening import Marks, field_range, tighten, width
from priceopt.solver.exact.node_bounds import bound_by_tags, convexity_of
from priceopt.solver.exact.symmetry import break_symmetry
from priceopt.solver.model.best_response import adjacent_moves, continuous, coordinate_descent, links, value_of
from priceopt.solver.model.layout import HIGH, LOW, STAY, Graph, OptimalityCondition

_CONVEXITY, _MEASURED = 0, 1
_ATTEMPTS = 8
_DAMPING = 2


class SearchTask(NamedTuple):
    """The clusters to search, and the tables that receive each one's best answer for each number of tags."""

    graph: Graph
    g: Floats
    domain: Floats
    starts: Integers
    twins: Integers
    convexities: Floats
    """Of each cluster; NaN where it is left to the search."""
    condition: OptimalityCondition
    counted: bool
    """If not, a cluster has one entry, for any number of tags."""
    price: float
    """A cluster wastes this for each tag that it uses less than `wanted`, since no other can use it."""
    wanted: Integers
    tolerance: float
    """For each product."""
    value_starts: Integers
    values: Floats
    """Of the charged objective; +inf at first."""
    answer_starts: Integers
    answers: Floats
    losses: Floats
    """By how much an answer that was passed over may beat its entry."""


class Workspace(NamedTuple):
    node: Floats
    y: Floats
    centre: Floats
    aim: Floats
    marks: Marks
    place: Integers
    stack: Floats
    """The boxes that wait, each followed by a note: its convexity and the size at which that was measured."""
    dense: Floats
    bounds: Floats
    best_bounds: Floats


@kernel
def search_clusters(task: SearchTask, workspace: Workspace, allowance: float) -> float:
    """Fill the task's tables, and return the work done."""
    spent = 0.0
    for cluster in range(len(task.losses)):
        first, last = task.starts[cluster], task.starts[cluster + 1]
        share = max((last - first) / (len(task.g) - first), 0.125)
        spent += _search(task, workspace, cluster, share * (allowance - spent))
    return spent


@subroutine
def _search(task: SearchTask, workspace: Workspace, cluster: int, allowance: float) -> float:
    graph, node, stack = task.graph, workspace.node, workspace.stack
    first, last = task.starts[cluster], task.starts[cluster + 1]
    size, entries = last - first, task.value_starts[cluster + 1] - task.value_starts[cluster]
    _copy(task.domain, first, stack, 0, size)
    stack[size, _CONVEXITY], stack[size, _MEASURED] = task.convexities[cluster], np.inf
    top, spent, best = size + 1, 0.0, np.inf
    while top > 0:
        top -= size + 1
        _copy(stack, top, node, first, size)
        affordable = _keep_within_tags(task, node, first, last, entries)
        if not (affordable and break_symmetry(graph, task.twins, node, first, last)):
            continue
        alive, work = tighten(graph, task.g, task.domain, node, first, last, task.condition, workspace.marks, False)
        spent += work
        if not alive:
            continue
        spent += coordinate_descent(graph, task.g, node, workspace.y, first, last, task.condition.cheapest, 1e-20)
        best = min(best, _record(task, workspace.y, cluster))
        tolerance = task.tolerance * size + 1e-14 * abs(best)
        undecided = _number_undecided(node, workspace.place, first, last)
        shortfall, effort = _node_gap(task, workspace, cluster, top + size, undecided, best, tolerance)
        spent += effort
        if shortfall <= tolerance or undecided == 0 or spent > allowance or top + 2 * (size + 1) > len(stack):
            task.losses[cluster] = max(task.losses[cluster], shortfall)
            continue
        _copy(node, first, stack, top, size)
        _copy(stack, top, stack, top + size + 1, size + 1)
        i = _branching_product(task, node, first, last, stack[top + size, _CONVEXITY])
        _split(graph, i, workspace.y[i], stack, top + i - first, top + size + 1 + i - first)
        top += 2 * (size + 1)
    return spent


@subroutine
def _copy(source: Floats, start: int, target: Floats, to: int, rows: int) -> None:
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
    value += task.condition.cheapest * tags
    tags = tags if task.counted else 0
    entry = task.value_starts[cluster] + tags
    if entry < task.value_starts[cluster + 1] and value < task.values[entry]:
        task.values[entry] = value
        for i in range(first, last):
            task.answers[task.answer_starts[cluster] + tags * (last - first) + i - first] = y[i]
    return value


@subroutine
def _node_gap(
    task: SearchTask, workspace: Workspace, cluster: int, note: int, undecided: int, best: float, tolerance: float
) -> tuple[float, float]:
    """By how much the node may still improve an entry that matters, and the work of finding out."""
    graph, stack, centre = task.graph, workspace.stack, workspace.centre
    start, first, last = task.value_starts[cluster], task.starts[cluster], task.starts[cluster + 1]
    bounds = workspace.bounds[: task.value_starts[cluster + 1] - start]
    sweep = (last - first) * (30 + len(bounds)) + 2 * links(graph, first, last)
    spent, convexity, shortfall = 0.0, np.nan, np.inf
    for i in range(first, last):
        centre[i] = workspace.y[i]
    for attempt in range(_ATTEMPTS):
        bound_by_tags(
            graph,
            task.g,
            workspace.node,
            centre,
            first,
            last,
            task.condition.cheapest,
            convexity,
            task.counted,
            bounds,
            workspace.aim,
        )
        spent, shortfall = spent + sweep, 0.0
        for tags in range(len(bounds)):
            workspace.best_bounds[tags] = max(workspace.best_bounds[tags], bounds[tags]) if attempt else bounds[tags]
            useful = best + task.condition.slack - task.price * max(task.wanted[cluster] - tags, 0)
            shortfall = max(shortfall, min(task.values[start + tags], useful) - workspace.best_bounds[tags])
        if shortfall <= tolerance:
            break
        if attempt == 0:
            # Convexity only grows as products are decided, so a node inherits it until its size has fallen somewhat.
            if 3 < undecided <= min(len(workspace.dense), 0.8 * stack[note, _MEASURED]):
                stack[note, _CONVEXITY] = convexity_of(graph, workspace.place, first, last, undecided, workspace.dense)
                stack[note, _MEASURED] = undecided
                spent += undecided * undecided * undecided / 4
            convexity = stack[note, _CONVEXITY]
        elif convexity > 0:  # A Frank-Wolfe step towards the centre that gives the perspective bound.
            for i in range(first, last):
                centre[i] += (workspace.aim[i] - centre[i]) / (attempt + _DAMPING)
        if not convexity > (0 if attempt else -np.inf):
            break
    return shortfall, spent


@subroutine
def _number_undecided(node: Floats, place: Integers, first: int, last: int) -> int:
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
        score = extent * (greatest - least + 0.01 * product.own * extent)
        if node[i, STAY] == 0 or node[i, LOW] < 0 < node[i, HIGH]:
            score *= 8
        elif continuous(product) and convexity > -1e-9:
            score *= 1e-9  # The bound is exact once only such prices are left.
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
    middle = 0.0 if low < 0 < high else low + 0.499 * (high - low)
    below, above = adjacent_moves(graph.products[i], graph.rungs, middle)
    left, right = (sooner, later) if y <= below else (later, sooner)
    stack[left, HIGH], stack[right, LOW] = below, above
