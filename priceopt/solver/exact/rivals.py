"""A bound for a shelf of near-identical rivals, of which only some can change.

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
from priceopt.solver.work import Cost, Work

LARGEST_SHELF = 1000
"""Its links are held in a dense matrix."""
_COUNT_COST = Cost(calls=1, per_item=50)
"""For each product, in bounding one number of tags."""


def bounds_by_tags(reduced: ReducedModel, cluster: int, most: int, work: Work) -> Floats:
    """Lower bounds on a cluster's value when it uses exactly 0, 1, ... `most` tags."""
    box, others = reduced.model.box.copy(), np.ones(reduced.model.size, np.bool_)
    others[reduced.starts[cluster] : reduced.starts[cluster + 1]] = False
    hold(box, others)
    box[others, STAY] = 0.0
    shelf = reduce_model(reduced.model, box).model
    links, moves = np.abs(shelf.coupling().toarray()), shelf.step(np.zeros(shelf.size), shelf.g, shelf.own)[0]
    bounds = np.append(0.0, np.full(most, -np.inf))
    # The first scales are exact for links of rank one, and the second for the moves that are best alone.
    for scales in (links.sum(axis=1), 1 / np.maximum(np.abs(moves), np.sqrt(TINY))):
        scales = np.maximum(scales, np.sqrt(TINY))
        strongest = np.cumsum(np.sort(links * scales[:, None] / scales, axis=1)[:, ::-1], axis=1)
        for tags in range(1, most + 1):
            partners = min(tags // int(shelf.tags.min()), shelf.size) - 1
            curvature = shelf.own - strongest[:, partners - 1] if partners > 0 else shelf.own
            bounds[tags] = max(bounds[tags], _least_sum(shelf, curvature, tags))
        work.spend(most * _COUNT_COST.steps(shelf.size))
    return bounds


def _least_sum(shelf: Model, curvature: Floats, tags: int) -> float:
    """The least cost of so many tags for independent products, if a product could change in part."""
    vertex = -shelf.g / np.where(curvature > 0, curvature, np.inf)
    ends = np.where(movable(shelf.box), shelf.box[:, [LOW, HIGH]].T, 0.0)
    moves = np.vstack([*shelf.bracket(vertex, vertex), ends])
    costs = (moves * (shelf.g + 0.5 * curvature * moves)).min(axis=0) / shelf.tags + shelf.tag_cost
    order = np.lexsort((costs, shelf.box[:, STAY] == 0))  # The prices that must change come first.
    taken = np.diff(np.minimum(np.cumsum(shelf.tags[order]), tags), prepend=0)
    return float(taken @ costs[order])
