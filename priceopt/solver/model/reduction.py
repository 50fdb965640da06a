"""Problem reduction: fix the decided products, and split the others into connected components, called clusters."""

from dataclasses import dataclass

import numpy as np

from priceopt.arrays import Codes, Floats, Integers, KernelIndices
from priceopt.kernels import kernel
from priceopt.solver.model.layout import HIGH, LOW, STAY, Graph
from priceopt.solver.model.quadratic import ROUNDING, Model


@dataclass(frozen=True, eq=False)
class ReducedModel:
    """The products that a box leaves undecided, as a model of their own, sorted into independent clusters."""

    model: Model
    members: Integers
    starts: Integers
    """Cluster c is products `starts[c]` up to `starts[c + 1]` of the model."""
    fixed: Floats

    def expand(self, x: Floats) -> Floats:
        whole = self.fixed.copy()
        whole[self.members] = x
        return whole


def reduce_model(model: Model, box: Floats) -> ReducedModel:
    size, links = model.size, len(model.graph.data)
    fixed, members, starts = np.empty(size), np.empty(size, np.int64), np.empty(size + 1, np.int64)
    indptr, indices, data = np.empty(size + 1, np.uint32), np.empty(links, np.uint32), np.empty(links)
    count, clusters = _connected_components(
        model.graph, box, fixed, np.empty(size, np.int32), members, starts, indptr, indices, data
    )
    members, links = members[:count], int(indptr[count])
    field, used = model.field(fixed), model.weights * fixed
    inner = Model(
        Graph(
            model.graph.products.take(members), model.graph.rungs, indptr[: count + 1], indices[:links], data[:links]
        ),
        field[members],
        box.take(members, axis=0),
        model.stated.take(members, axis=0),
        model.tag_cost,
        model.budget - int(model.tags @ (fixed != 0)),
        model.weights.take(members, axis=1),
        model.at_most - used.sum(axis=1),
        model.margin + ROUNDING * np.abs(used).sum(axis=1),
        model.value(fixed),
    )
    return ReducedModel(inner, members, starts[: clusters + 1], fixed)


_DECIDED, _WAITING = -2, -1


@kernel
def _connected_components(
    graph: Graph,
    box: Floats,
    fixed: Floats,
    position: Codes,
    members: Integers,
    starts: Integers,
    indptr: KernelIndices,
    indices: KernelIndices,
    data: Floats,
) -> tuple[int, int]:
    """List the undecided products breadth first, and copy the links among them."""
    for i in range(len(fixed)):
        left, right = min(box[i, LOW], box[i, STAY]), max(box[i, HIGH], -box[i, STAY])
        fixed[i] = left if left == right else 0.0
        position[i] = _DECIDED if left == right else _WAITING
    count = clusters = done = links = 0
    indptr[0] = starts[0] = 0
    for seed in range(len(fixed)):
        if position[seed] != _WAITING:
            continue
        position[seed], members[count] = count, seed
        count += 1
        while done < count:
            i = members[done]
            for entry in range(graph.indptr[i], graph.indptr[i + 1]):
                j = graph.indices[entry]
                if position[j] == _WAITING:
                    position[j], members[count] = count, j
                    count += 1
                if position[j] != _DECIDED:
                    indices[links], data[links] = position[j], graph.data[entry]
                    links += 1
            done += 1
            indptr[done] = links
        clusters += 1
        starts[clusters] = count
    return count, clusters
