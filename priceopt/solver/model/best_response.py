"""Kernels for one product's best response to the others' prices. layout.py has the notation and the shapes."""

import numpy as np

from priceopt.arrays import Floats
from priceopt.kernels import kernel, subroutine
from priceopt.solver.model.layout import HIGH, LOW, STAY, Graph, Product

_MAX_SWEEPS = 500
"""Coordinate descent crawls where S is nearly singular. Stopping early leaves an allowed answer."""
_STEPS_PER_RESPONSE = 4
"""The work charged for one best response, besides reading the product's links."""


@subroutine
def continuous(product: Product) -> bool:
    """Whether the product has neither a step nor a ladder."""
    return bool(product.step == 0 and product.first == product.last)


@subroutine
def adjacent_moves(product: Product, rungs: Floats, x: float) -> tuple[float, float]:
    """The closest moves at or below and at or above `x`, which must lie between two moves."""
    if product.down < x < product.up:
        return product.down, product.up
    if product.step > 0:
        count = np.rint(x / product.step)
        move = count * product.step
        return (count - 1) * product.step if move > x else move, (count + 1) * product.step if move < x else move
    if product.first == product.last:
        return x, x
    below, above = np.int64(product.first), product.last - 1
    while above - below > 1:
        middle = (below + above) >> 1
        if rungs[middle] <= x:
            below = middle
        else:
            above = middle
    return rungs[above if rungs[above] <= x else below], rungs[below if rungs[below] >= x else above]


@subroutine
def nearest_move(product: Product, rungs: Floats, target: float, low: float, high: float) -> float:
    """The move from `low` to `high` that is closest to `target`."""
    if target <= low:
        return low
    if target >= high:
        return high
    below, above = adjacent_moves(product, rungs, target)
    return below if target - below <= above - target else above


@subroutine
def gain(own: float, field: float, move: float) -> float:
    """`-(own * move**2 / 2 + field * move)`: by how much a move lowers the objective, against keeping the price."""
    return -move * (0.5 * own * move + field)


@subroutine
def change_cost(product: Product, charge: float) -> float:
    """`(tag_cost + charge) * tags`: what any move of the product pays when each tag is charged for as well."""
    return float((product.tag_cost + charge) * product.tags)


@subroutine
def links(graph: Graph, first: int, last: int) -> int:
    """The number of off-diagonal entries of S in a range of rows."""
    return int(np.int64(graph.indptr[last] - graph.indptr[first]))


@subroutine
def field_at(graph: Graph, g: Floats, x: Floats, i: int) -> float:
    """`h[i] = g[i] + sum of S[i, j] * x[j]` over the other products j."""
    field: float = g[i]
    for entry in range(graph.indptr[i], graph.indptr[i + 1]):
        field += graph.data[entry] * x[graph.indices[entry]]
    return field


@subroutine
def coordinate_descent(
    graph: Graph,
    g: Floats,
    box: Floats,
    x: Floats,
    first: int,
    last: int,
    charge: float,
    precision: float,
    fixed_support: bool,
) -> int:
    """Cyclic coordinate descent on a range of `x`, in place. Return the work done.

    Each product takes the move nearest to `-h / own`, or keeps its price if that move gains no more than its change
    cost. With `fixed_support`, the changed products stay changed and the others stay put. It stops when a sweep's
    changes d have `sum(own * d**2) <= precision * sum(own * x**2)`.
    """
    sweeps = 0
    while sweeps < _MAX_SWEEPS:
        sweeps += 1
        progress = size = 0.0
        for i in range(first, last):
            if box[i, LOW] > box[i, HIGH] or (fixed_support and x[i] == 0):
                x[i] = 0.0
                continue
            product = graph.products[i]
            field = field_at(graph, g, x, i)
            move = nearest_move(product, graph.rungs, -field / product.own, box[i, LOW], box[i, HIGH])
            if (
                not fixed_support
                and box[i, STAY] == 0
                and gain(product.own, field, move) <= change_cost(product, charge)
            ):
                move = 0.0
            progress += product.own * (move - x[i]) ** 2
            size += product.own * move * move
            x[i] = move
        if progress <= precision * size:
            break
    return sweeps * (_STEPS_PER_RESPONSE * (last - first) + links(graph, first, last))


@kernel
def polish(graph: Graph, g: Floats, box: Floats, x: Floats, precision: float) -> int:
    """Minimise f in place over the moves of the products that `x` changes, and return the work done."""
    return coordinate_descent(
        graph, g, box, x, first=0, last=len(x), charge=0.0, precision=precision, fixed_support=True
    )


@subroutine
def value_of(graph: Graph, g: Floats, x: Floats, first: int, last: int) -> tuple[float, int]:
    """The objective and the tags used, over a range of products with no links to the others.

    The objective is `sum(x * (own * x + h + g)) / 2` plus the cost of those tags.
    """
    value, tags = 0.0, 0
    for i in range(first, last):
        if x[i] != 0:
            product = graph.products[i]
            value += 0.5 * x[i] * (product.own * x[i] + field_at(graph, g, x, i) + g[i])
            value += change_cost(product, 0.0)
            tags += product.tags
    return value, tags


@kernel
def objective(graph: Graph, g: Floats, x: Floats) -> float:
    """`f(x)` plus the cost of the tags used."""
    return value_of(graph, g, x, 0, len(x))[0]


@kernel
def add_coupling(graph: Graph, x: Floats, field: Floats) -> None:
    """Add `coupling @ x` to `field`, reading only the rows of changed products."""
    for i in range(len(x)):
        if x[i] != 0:
            for entry in range(graph.indptr[i], graph.indptr[i + 1]):
                field[graph.indices[entry]] += graph.data[entry] * x[i]


@kernel
def step_each(
    graph: Graph, box: Floats, x: Floats, field: Floats, metric: Floats, moves: Floats, gains: Floats
) -> None:
    """Take a gradient step of length `1 / metric`, and give each product's closest move and its gain for each tag.

    `moves[i]` is nearest to `x[i] - (own * x[i] + field[i]) / metric[i]`. The gain is the paper's Delta times `metric /
    2`, net of the cost of the tags. With `metric = own` the moves are the best responses. `metric` and the outputs
    `moves` and `gains` have shape (n,).
    """
    for i in range(len(x)):
        if box[i, LOW] > box[i, HIGH]:
            moves[i], gains[i] = 0.0, -np.inf
            continue
        product = graph.products[i]
        slope = field[i] + (product.own - metric[i]) * x[i]
        moves[i] = nearest_move(product, graph.rungs, -slope / metric[i], box[i, LOW], box[i, HIGH])
        gains[i] = gain(metric[i], slope, moves[i]) / product.tags + box[i, STAY] - product.tag_cost


@kernel
def bracket_each(graph: Graph, box: Floats, down: Floats, up: Floats) -> None:
    """Round `down` (n,) down and `up` (n,) up to moves, or to the box's end, in place. A held product gets 0."""
    for i in range(len(down)):
        low, high = box[i, LOW], box[i, HIGH]
        if low > high:
            down[i] = up[i] = 0.0
        else:
            down[i] = adjacent_moves(graph.products[i], graph.rungs, min(max(down[i], low), high))[0]
            up[i] = adjacent_moves(graph.products[i], graph.rungs, min(max(up[i], low), high))[1]
