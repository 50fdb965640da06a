"""Symmetry breaking. *Twins* are products that can trade places without changing the problem.

Any answer can be sorted among them, so a search need only try sorted answers.
"""

import numpy as np

from priceopt.arrays import Floats, Integers
from priceopt.kernels import kernel, subroutine
from priceopt.solver.model.best_response import adjacent_moves
from priceopt.solver.model.layout import HIGH, LOW, STAY, Graph
from priceopt.solver.model.quadratic import Model

NO_TWIN = -1
_LOOK_BACK = 64
"""Candidates compared with each product, which keeps the time linear. A missed twin only slows the search."""
_COMPARED_BITS = 43
"""The g of identical products are sums of the same terms in different orders, so the last ten bits are dropped. What
that ignores is within the padding of the bound tightening."""


def find_twins(model: Model) -> Integers:
    """For each product, an earlier one that it can trade places with, or NO_TWIN. Together they form chains."""
    twins = np.full(model.size, NO_TWIN)
    if model.local is not None:
        return twins
    order = np.argsort(model.own, kind="stable")
    fraction, exponent = np.frexp(model.g)
    g = np.ldexp(np.rint(fraction * 2.0**_COMPARED_BITS), exponent - _COMPARED_BITS)
    _chain_twins(model.graph, g, model.stated, model.weights, order, row=np.zeros(model.size), twins=twins)
    return twins


@kernel
def _chain_twins(
    graph: Graph, g: Floats, box: Floats, weights: Floats, order: Integers, row: Floats, twins: Integers
) -> None:
    """Set `twins[i]` to the nearest product before i in `order` with the same g, weights, moves and row of S.

    `order` (n,) sorts the products by `own`. `weights` has shape (m, n), and `row` (n,) is scratch and all zeros.
    """
    for place in range(len(order)):
        i = order[place]
        for earlier in range(place - 1, max(place - _LOOK_BACK, 0) - 1, -1):
            j = order[earlier]
            if graph.products[j].own != graph.products[i].own:
                break
            same = g[i] == g[j]
            for limit in range(len(weights)):
                same = same and weights[limit, i] == weights[limit, j]
            if same and _same_moves(graph, box, i, j) and _same_links(graph, row, i, j):
                twins[i] = j
                break


@subroutine
def _same_moves(graph: Graph, box: Floats, i: int, j: int) -> bool:
    """Whether two products have the same tags, tag cost and allowed moves."""
    one, other = graph.products[i], graph.products[j]
    if one.tags != other.tags or one.tag_cost != other.tag_cost or one.up != other.up or one.step != other.step:
        return False
    if one.last - one.first != other.last - other.first:
        return False
    for rung in range(one.last - one.first):
        if graph.rungs[one.first + rung] != graph.rungs[other.first + rung]:
            return False
    return bool(box[i, LOW] == box[j, LOW] and box[i, HIGH] == box[j, HIGH] and box[i, STAY] == box[j, STAY])


@subroutine
def _same_links(graph: Graph, row: Floats, i: int, j: int) -> bool:
    """Whether `S[i, k] == S[j, k]` for every third product k. `row` (n,) is all zeros before and after."""
    if graph.indptr[i + 1] - graph.indptr[i] != graph.indptr[j + 1] - graph.indptr[j]:
        return False
    for entry in range(graph.indptr[i], graph.indptr[i + 1]):
        row[graph.indices[entry]] = graph.data[entry]
    same = True
    for entry in range(graph.indptr[j], graph.indptr[j + 1]):
        same = same and (graph.indices[entry] == i or row[graph.indices[entry]] == graph.data[entry])
    for entry in range(graph.indptr[i], graph.indptr[i + 1]):
        row[graph.indices[entry]] = 0.0
    return same


@subroutine
def break_symmetry(graph: Graph, twins: Integers, box: Floats, first: int, last: int) -> bool:
    """Shrink a range of the box to `x[i] <= x[twins[i]]`. Return whether any answer is left."""
    for place in range(2 * (last - first)):
        # Ceilings pass down the chains, and then floors pass back up.
        forward = place < last - first
        later = first + place if forward else 2 * last - first - place - 1
        if twins[later] < first:
            continue
        source, i = (twins[later], later) if forward else (later, twins[later])
        side, sign = (HIGH, 1.0) if forward else (LOW, -1.0)
        end = max(sign * box[source, side], -box[source, STAY])
        if end < 0:
            box[i, STAY] = np.inf
        if box[i, LOW] > box[i, HIGH] or sign * box[i, HIGH - side] > end:
            box[i, LOW], box[i, HIGH] = np.inf, -np.inf
            if box[i, STAY] > 0:
                return False
        elif sign * box[i, side] > end:
            below, above = adjacent_moves(graph.products[i], graph.rungs, sign * end)
            box[i, side] = below if forward else above
    return True


@kernel
def break_all_symmetry(graph: Graph, twins: Integers, box: Floats) -> bool:
    """`break_symmetry` on a whole box, for calls from Python. `twins` has shape (n,)."""
    return break_symmetry(graph, twins, box, 0, len(twins))
