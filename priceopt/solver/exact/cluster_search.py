"""Branch and bound inside each cluster of undecided products, tightening the bounds again at every node.

A node has a lower bound on the Lagrangian for each number of tags.
About any point `y` the objective is exactly `f(y) + slope'd + d'Sd / 2`. Replacing S by a diagonal that is no larger
over the box leaves one small problem for each product. Two diagonals are used:

- *Diagonal dominance.* A harmful cross term `|s_ij d_i d_j|` is split between its two products in proportion to how far
  each can go. This needs no convexity and is tight in a small box.
- *Convexity.* `S - c diag(S)` is positive semidefinite for the least eigenvalue `c` of S scaled to a unit diagonal.

Kernels allocate nothing. The shapes of their arrays are for n products in c clusters, of which the largest has s.
"""

import math
from typing import NamedTuple

import numpy as np

from priceopt.arrays import Floats, Integers
from priceopt.kernels import kernel, subroutine
from priceopt.solver.exact.bound_tightening import Marks, field_range, tighten, width
from priceopt.solver.exact.symmetry import NO_TWIN, break_symmetry, find_twins
from priceopt.solver.model.best_response import (
    adjacent_moves,
    change_cost,
    continuous,
    coordinate_descent,
    field_at,
    links,
    value_of,
)
from priceopt.solver.model.layout import HIGH, LOW, STAY, Graph, OptimalityCondition, Product
from priceopt.solver.model.reduction import ReducedModel
from priceopt.solver.model.spectrum import lowest_eigenpair
from priceopt.solver.work import Work

CONVEXITY, MEASURED = 0, 1
"""The columns of a waiting box's note: its convexity, and the number of undecided products when that was measured."""
_SYMMETRY_MIN_SIZE = 6
"""A cluster this small is searched sooner than its twins are found."""
_LARGEST_DENSE = 300
"""The search factorises up to this many products. The cost is cubic, so larger clusters use Lanczos iteration."""
_DEPTH_PER_PRODUCT, _STACK_ROWS = 60, 4_000_000
"""The stack has room to halve every range down to rounding, but takes at most about 100 MB."""
_LANCZOS_ITERATIONS, _LANCZOS_VECTORS = 300, 20
"""What a least eigenvalue is taken to need, for the work that it is charged."""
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
_ATTEMPTS, _DAMPING = 8, 2
"""Bounds tried at a node before it is split. Frank-Wolfe step k has the usual length `1 / (k + 2)`."""
_MIN_FACTORISED = 4
"""Fewer undecided products are branched on sooner than their convexity is measured."""
_REMEASURE = 0.8
"""Convexity is measured again when the undecided products have fallen to this share, as it costs their cube."""
_FIRST_SHIFT = -1e-11
"""Whether S is convex matters most, so that is tried first, with room for a singular S."""
_LEAST_CONVEXITY, _BISECTIONS = -2.0, 7
"""The bisection's range and length. A lower convexity gives a useless bound, and a finer one adds little."""
_CHOLESKY_ERROR = 1e-13
"""Taken off a convexity, since a factorisation can succeed by rounding."""
_STEPS_PER_PRODUCT, _STEPS_PER_LINK, _CUBE_PER_STEP = 30, 2, 4
"""The work charged for a bound, and for measuring convexity."""


class SearchTask(NamedTuple):
    """The clusters to search, and the tables that receive each one's best answer for each number of tags."""

    graph: Graph
    g: Floats
    domain: Floats
    """The box to search, shape (n, 3)."""
    starts: Integers
    """The first product of each cluster, shape (c + 1,)."""
    twins: Integers
    """From `find_twins`, shape (n,)."""
    convexities: Floats
    """A lower bound on each cluster's scaled eigenvalues, shape (c,); -inf where none is known."""
    condition: OptimalityCondition
    counted: bool
    """If not, a cluster has one entry, for any number of tags."""
    wanted: Integers
    """Shape (c,). A cluster wastes the charge for each tag that it uses less than this, as no other can use it."""
    tolerance: float
    """For each product."""
    value_starts: Integers
    """Shape (c + 1,). Cluster k with t tags has the entry `values[value_starts[k] + t]`."""
    values: Floats
    """Of the Lagrangian; +inf at first."""
    answer_starts: Integers
    """Shape (c + 1,). That entry's moves begin at `answers[answer_starts[k] + t * size of the cluster]`."""
    answers: Floats
    errors: Floats
    """By how much an answer that was passed over may beat its entry, shape (c,)."""


class Workspace(NamedTuple):
    """Scratch arrays. They have shape (n,) unless another is given."""

    node: Floats
    """The box being searched, shape (n, 3)."""
    y: Floats
    """The node's answer."""
    centre: Floats
    """The point about which the objective is expanded for a bound."""
    minimiser: Floats
    """Of the last bound."""
    marks: Marks
    place: Integers
    """Each undecided product's row in `dense`."""
    stack: Floats
    """The boxes that wait, each followed by a row with its note, shape (depth * (s + 1), 3)."""
    dense: Floats
    """A square matrix for Cholesky factors."""
    bounds: Floats
    """The last bound for each number of tags, as long as the longest table."""
    best_bounds: Floats
    """The highest of those at this node."""


def solve_clusters(
    reduced: ReducedModel,
    condition: OptimalityCondition,
    *,
    tolerance: float,
    allowance: float,
    work: Work,
    most: Integers | None = None,
    wanted: Integers | None = None,
) -> SearchTask:
    """Each cluster's best answer or, given the `most` tags that each may use, its best for each number of tags."""
    model, sizes = reduced.model, np.diff(reduced.starts)
    entries = np.ones_like(sizes) if most is None else most + 1
    largest, widest = int(sizes.max(initial=0)), int(entries.max(initial=0))
    value_starts, answer_starts = _starts(entries), _starts(entries * sizes)
    task = SearchTask(
        graph=model.graph,
        g=model.g,
        domain=model.box,
        starts=reduced.starts,
        twins=find_twins(model) if largest > _SYMMETRY_MIN_SIZE else np.full(model.size, NO_TWIN),
        convexities=_convexities(reduced, allowance, work),
        condition=condition,
        counted=most is not None,
        wanted=np.zeros_like(sizes) if wanted is None else wanted,
        tolerance=tolerance / max(model.size, 1),
        value_starts=value_starts,
        values=np.full(value_starts[-1], np.inf),
        answer_starts=answer_starts,
        answers=np.zeros(answer_starts[-1]),
        errors=np.zeros(len(sizes)),
    )
    depth = max(min(_DEPTH_PER_PRODUCT * largest, _STACK_ROWS // (largest + 1)), 2)
    workspace = Workspace(
        node=np.empty((model.size, 3)),
        y=np.zeros(model.size),
        centre=np.empty(model.size),
        minimiser=np.empty(model.size),
        marks=np.empty(model.size, np.uint8),
        place=np.empty(model.size, np.int64),
        stack=np.empty((depth * (largest + 1), 3)),
        dense=np.empty((min(largest, _LARGEST_DENSE),) * 2),
        bounds=np.empty(widest),
        best_bounds=np.empty(widest),
    )
    work.spend(_search_clusters(task, workspace, float(allowance)))
    return task


def _convexities(reduced: ReducedModel, allowance: float, work: Work) -> Floats:
    """The least scaled eigenvalue of each cluster that is too large for the search to factorise."""
    convexities = np.full(len(reduced.starts) - 1, -np.inf)
    for cluster in np.flatnonzero(np.diff(reduced.starts) > _LARGEST_DENSE):
        members = np.arange(reduced.starts[cluster], reduced.starts[cluster + 1])
        scaled = reduced.model.scaled(members)
        if (effort := _LANCZOS_ITERATIONS * (scaled.nnz + _LANCZOS_VECTORS * len(members))) < allowance:
            convexities[cluster] = lowest_eigenpair(scaled)[0]
            work.spend(effort)
    return convexities


def _starts(lengths: Integers) -> Integers:
    starts = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=starts[1:])
    return starts


@kernel
def _search_clusters(task: SearchTask, workspace: Workspace, allowance: float) -> float:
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
        gap, effort = _node_gap(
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


class _Parabola(NamedTuple):
    """Through the origin, with a curvature of either sign that is `cut` to the left and `rise` to the right."""

    slope: float
    cut: float
    rise: float


@subroutine
def _node_gap(
    task: SearchTask, workspace: Workspace, cluster: int, note: int, undecided: int, best: float, tolerance: float
) -> tuple[float, float]:
    """By how much the node may still improve an entry that matters, and the work of finding out.

    The bound by diagonal dominance comes first, and then those by convexity. `note` is the row of the stack with the
    node's convexity, and `best` is the cluster's least value so far.
    """
    graph, stack, centre = task.graph, workspace.stack, workspace.centre
    start, first, last = task.value_starts[cluster], task.starts[cluster], task.starts[cluster + 1]
    bounds = workspace.bounds[: task.value_starts[cluster + 1] - start]
    sweep = (last - first) * (_STEPS_PER_PRODUCT + len(bounds)) + _STEPS_PER_LINK * links(graph, first, last)
    spent, convexity, gap = 0.0, -np.inf, np.inf
    for i in range(first, last):
        centre[i] = workspace.y[i]
    for attempt in range(_ATTEMPTS):
        _bound_by_tags(task, workspace, cluster, bounds, by_dominance=attempt == 0, convexity=convexity)
        spent, gap = spent + sweep, 0.0
        for tags in range(len(bounds)):
            workspace.best_bounds[tags] = max(workspace.best_bounds[tags], bounds[tags]) if attempt else bounds[tags]
            cutoff = best + task.condition.slack - task.condition.min_charge * max(task.wanted[cluster] - tags, 0)
            gap = max(gap, min(task.values[start + tags], cutoff) - workspace.best_bounds[tags])
        if gap <= tolerance:
            break
        if attempt == 0:
            # Convexity only grows as products are decided, so a node inherits it until its size has fallen somewhat.
            if _MIN_FACTORISED <= undecided <= min(len(workspace.dense), _REMEASURE * stack[note, MEASURED]):
                stack[note, CONVEXITY] = _convexity_of(graph, workspace.place, first, last, undecided, workspace.dense)
                stack[note, MEASURED] = undecided
                spent += undecided * undecided * undecided / _CUBE_PER_STEP
            convexity = stack[note, CONVEXITY]
        elif convexity > 0:  # A Frank-Wolfe step towards the centre that gives the perspective bound.
            for i in range(first, last):
                centre[i] += (workspace.minimiser[i] - centre[i]) / (attempt + _DAMPING)
        if not convexity > (0 if attempt else -np.inf):
            break
    return gap, spent


@subroutine
def _height(parabola: _Parabola, distance: float) -> float:
    """`slope * d + curvature * d**2 / 2` at the signed distance d."""
    return distance * (parabola.slope + 0.5 * (parabola.rise if distance > 0 else parabola.cut) * distance)


@subroutine
def _best_move(
    product: Product, rungs: Floats, low: float, high: float, y: float, parabola: _Parabola
) -> tuple[float, float]:
    """The move from `low` to `high` that minimises a parabola about `y`, and its value: near a vertex or at an end."""
    slope, cut, rise = parabola
    best, least = low, np.inf
    for option in range(4):
        if option == 0:
            target = min(y - slope / cut, y) if cut > 0 else y
        elif option == 1:
            target = max(y - slope / rise, y) if rise > 0 else y
        else:
            target = low if option == 2 else high
        for move in adjacent_moves(product, rungs, min(max(target, low), high)):
            cost = _height(parabola, move - y)
            if cost < least:
                best, least = move, cost
    return best, least


@subroutine
def _bound_by_tags(
    task: SearchTask, workspace: Workspace, cluster: int, bounds: Floats, by_dominance: bool, convexity: float
) -> None:
    """Fill `bounds[t]` for the node's answers that use `t` tags, or only `bounds[0]` if tags are not counted.

    The diagonal is that of diagonal dominance, or else `convexity * diag(S)`. The products' separate minima are summed
    by a dynamic programme over the tags. `workspace.minimiser` receives the bound's minimiser, whatever its tags.
    """
    graph, g, box, y, minimiser = task.graph, task.g, workspace.node, workspace.centre, workspace.minimiser
    first, last = task.starts[cluster], task.starts[cluster + 1]
    for tags in range(len(bounds)):
        bounds[tags] = np.inf
    bounds[0] = constant = 0.0
    for i in range(first, last):
        product, field = graph.products[i], field_at(graph, g, y, i)
        low, high = box[i, LOW], box[i, HIGH]
        constant += 0.5 * y[i] * (product.own * y[i] + field + g[i])
        cut = rise = convexity * product.own
        if by_dominance:
            least, greatest, _ = field_range(graph, g, box, i)
            left, right = y[i] - min(low, box[i, STAY]), max(high, -box[i, STAY]) - y[i]
            cut = product.own - (greatest - field) / left if left > 0 else product.own
            rise = product.own - (field - least) / right if right > 0 else product.own
        parabola = _Parabola(product.own * y[i] + field, cut, rise)
        kept, minimiser[i] = _height(parabola, -y[i]) + box[i, STAY], 0.0
        if low > high:
            constant += kept
            continue
        move, changed = _best_move(product, graph.rungs, low, high, y[i], parabola)
        changed += change_cost(product, task.condition.min_charge)
        if changed < kept:
            minimiser[i] = move
        used = product.tags if task.counted else 0
        for tags in range(len(bounds) - 1, -1, -1):
            bounds[tags] = min(bounds[tags] + kept, bounds[tags - used] + changed if tags >= used else np.inf)
    for tags in range(len(bounds)):
        bounds[tags] += constant


@subroutine
def _convexity_of(graph: Graph, place: Integers, first: int, last: int, size: int, dense: Floats) -> float:
    """A lower bound on the scaled eigenvalues of S on the `size` products that have a `place`; -inf if none is found.

    It bisects on the largest c for which `S - c * diag(S)` is positive definite. `dense` is at least (size, size).
    """
    proven, low, high = -np.inf, _LEAST_CONVEXITY, 1.0
    trial = _FIRST_SHIFT
    for _ in range(_BISECTIONS):
        if _factorises(graph, place, first, last, size, dense, shift=trial):
            proven = low = trial
        else:
            high = trial
        trial = 0.5 * (low + high)
    return proven - _CHOLESKY_ERROR


@subroutine
def _factorises(graph: Graph, place: Integers, first: int, last: int, size: int, dense: Floats, shift: float) -> bool:
    """Whether `S - shift * diag(S)` has a Cholesky factor, which is built row by row in `dense`."""
    for i in range(first, last):
        row = place[i]
        if row < 0:
            continue
        for column in range(size):
            dense[row, column] = 0.0
        for entry in range(graph.indptr[i], graph.indptr[i + 1]):
            if place[graph.indices[entry]] >= 0:
                dense[row, place[graph.indices[entry]]] = graph.data[entry]
        dense[row, row] = (1 - shift) * graph.products[i].own
        for column in range(row + 1):
            rest = dense[row, column]
            for inner in range(column):
                rest -= dense[row, inner] * dense[column, inner]
            if column == row and not rest > 0:
                return False
            dense[row, column] = math.sqrt(rest) if column == row else rest / dense[column, column]
    return True
