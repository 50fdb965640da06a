"""A bound for a cluster of near-identical substitutes, of which only some can change.

Their search cannot end, as very many sets of changes are almost equally good. But with k changes, each has only k - 1
partners. For any positive scales r, `|x_i x_j| <= (x_i**2 r_i / r_j + x_j**2 r_j / r_i) / 2`, so each product's
strongest k - 1 links can be taken off its own curvature. That leaves one small problem for each product, and loses
little where `r * x` is about the same for all the products that change.
"""

import numpy as np

from priceopt.arrays import Floats
from priceopt.solver.model.layout import HIGH, LOW, STAY
from priceopt.solver.model.quadratic import TINY, Model, hold, movable
from priceopt.solver.model.reduction import ReducedModel, reduce_model
from priceopt.solver.work import Work

LARGEST_CLUSTER = 1000
"""Its links are held in a dense matrix."""


def bounds_by_tags(reduced: ReducedModel, cluster: int, most: int, work: Work) -> Floats:
    """Lower bounds on a cluster's value when it uses exactly 0, 1, ... `most` tags."""
    box, others = reduced.model.box.copy(), np.ones(reduced.model.size, np.bool_)
    others[reduced.starts[cluster] : reduced.starts[cluster + 1]] = False
    hold(box, others)
    box[others, STAY] = 0.0
    inner = reduce_model(reduced.model, box).model
    links, moves = np.abs(inner.coupling().toarray()), inner.step(np.zeros(inner.size), inner.g, inner.own)[0]
    bounds = np.append(0.0, np.full(most, -np.inf))
    # The first scales are exact for links of rank one, and the second for the moves that are best alone.
    for scales in (links.sum(axis=1), 1 / np.maximum(np.abs(moves), np.sqrt(TINY))):
        scales = np.maximum(scales, np.sqrt(TINY))
        strongest = np.cumsum(np.sort(links * scales[:, None] / scales, axis=1)[:, ::-1], axis=1)
        for tags in range(1, most + 1):
            partners = min(tags // int(inner.tags.min()), inner.size) - 1
            curvature = inner.own - strongest[:, partners - 1] if partners > 0 else inner.own
            bounds[tags] = max(bounds[tags], _least_sum(inner, curvature, tags))
        work.spend(50 * most * inner.size, calls=most)
    return bounds


def _least_sum(inner: Model, curvature: Floats, tags: int) -> float:
    """The least cost of so many tags for independent products, if a product could change in part."""
    vertex = -inner.g / np.where(curvature > 0, curvature, np.inf)
    ends = np.where(movable(inner.box), inner.box[:, [LOW, HIGH]].T, 0.0)
    moves = np.vstack([*inner.bracket(vertex, vertex), ends])
    costs = (moves * (inner.g + 0.5 * curvature * moves)).min(axis=0) / inner.tags + inner.tag_cost
    order = np.lexsort((costs, inner.box[:, STAY] == 0))  # The prices that must change come first.
    taken = np.diff(np.minimum(np.cumsum(inner.tags[order]), tags), prepend=0)
    return float(taken @ costs[order])
