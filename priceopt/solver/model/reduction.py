"""Problem reduction: fix the decided products, and split the others into connected components, called clusters."""

from dataclasses import dataclass, replace
from typing import NamedTuple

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
        """An answer to the whole model, from one to the reduced model."""
        whole = self.fixed.copy()
        whole[self.members] = x
        return whole


class _Components(NamedTuple):
    """What the search for connected components writes. Each array has room for the whole model."""

    fixed: Floats
    """The change of each decided product, and 0 for the others, shape (n,)."""
    position: Codes
    """Of each product among the `members`, shape (n,)."""
    members: Integers
    starts: Integers
    indptr: KernelIndices
    """With `indices` and `data`: the links among the members, by their positions, in compressed rows."""
    indices: KernelIndices
    data: Floats


def reduce_model(model: Model, box: Floats) -> ReducedModel:
    """Substitute the prices that `box` decides: they move into the linear term, the right-hand sides and the offset."""
    size, links = model.size, len(model.graph.data)
    found = _Components(
        fixed=np.empty(size),
        position=np.empty(size, np.int32),
        members=np.empty(size, np.int64),
        starts=np.empty(size + 1, np.int64),
        indptr=np.empty(size + 1, np.uint32),
        indices=np.empty(links, np.uint32),
        data=np.empty(links),
    )
    count, clusters = _connected_components(model.graph, box, found)
    fixed, members, links = found.fixed, found.members[:count], int(found.indptr[count])
    used = model.weights * fixed
    inner = Model(
        graph=Graph(
            products=model.graph.products.take(members),
            rungs=model.graph.rungs,
            indptr=found.indptr[: count + 1],
            indices=found.indices[:links],
            data=found.data[:links],
        ),
        g=model.field(fixed)[members],
        box=box.take(members, axis=0),
        stated=model.stated.take(members, axis=0),
        budget=model.budget - int(model.tags @ (fixed != 0)),
        weights=model.weights.take(members, axis=1),
        at_most=model.at_most - used.sum(axis=1),
        margin=model.margin + ROUNDING * np.abs(used).sum(axis=1),
        offset=model.value(fixed),
    )
    if model.local is not None:
        inner = replace(inner, local=model.local.among(members, fixed, *inner.extent))
    return ReducedModel(inner, members, found.starts[: clusters + 1], fixed)


_DECIDED, _WAITING = -2, -1


@kernel
def _connected_components(graph: Graph, box: Floats, found: _Components) -> tuple[int, int]:
    """List the undecided products breadth first, and copy their links. Return the numbers of them and of clusters."""
    fixed, position, members, starts, indptr, indices, data = found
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
