"""The arrays that the kernels for local limits take. Kernels allocate nothing, so their caller provides them all.

Here a product's *values* are its moves and, if its price may stay, 0. A box is a pair of vectors of values, and holds
every value between them. model/local_rows.py defines blocks, gaps and caps.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from priceopt.arrays import Floats, Integers
from priceopt.solver.model.layout import Compressed
from priceopt.solver.model.master import Master

Record: TypeAlias = Any
Records: TypeAlias = Any
"""An array of records. Indexing it with the name of a field gives that field as a vector."""


def _record(floats: list[str], integers: list[str]) -> np.dtype[np.void]:
    return np.dtype([(name, np.float64) for name in floats] + [(name, np.int64) for name in integers], align=True)


ITEM = _record(
    [
        *("own", "down", "up", "step"),  # With `first` and `last`, as in a PRODUCT.
        *("lowest", "highest", "stay"),  # Its row of the model's box.
        *("block_g", "charge"),  # The linear term and the cost of a change, with the budget and the limits priced in.
        *("root_low", "root_high", "node_low", "node_high"),  # The boxes of the block's search, and of one node.
        *("best", "mean", "changed"),  # The block's best answer; a mixture's mean, and its share that is not 0.
        *("g", "low", "high", "y"),  # The linear term with the caps priced in too, a box, and the minimiser in it.
        *("least_field", "greatest_field", "outer_field"),  # Over that box, and from outside the product's cluster.
        *("field", "response", "bottom", "top"),  # A joint response, its fields, and a box that holds it.
        *("floor", "ceiling"),  # A box that holds every response within a slack of it.
        *("trial", "trial_low", "trial_high", "hull_low", "hull_high"),  # A conflict's node, and its leaves so far.
    ],
    ["first", "last", "cluster_mark", "conflict_mark"],
)
"""A product, and everything that the search notes about it. One array keeps the kernels quick to compile."""
CAP = _record(
    [
        *("at_most", "margin"),
        "scale",  # A typical size for its multiplier.
        "guess",  # Of its multiplier. The search leaves the best one of the block's root here.
        *("multiplier", "stride", "direction"),  # The present multiplier, and the last step to it.
        "centre",  # The multiplier that gave the node's highest bound.
        "excess",  # At the answer `y`.
    ],
    ["turns", "in_play"],  # How often the direction has changed, and whether the search has seen the cap bind.
)
BLOCK = _record(
    [
        "tolerance",  # How far its answer may be from its bound.
        "ceiling",  # No answer has so high a value.
        "slack",  # If it is finite, the root box is left holding every answer within this of the best one.
        "mixed",  # The value of the root's best mixture; NaN if its best answer is as good.
        "value",  # Of its best answer; +inf if none was found.
        "bound",  # +inf if it has no answer.
    ],
    ["first", "last", "first_gap", "last_gap", "first_cap", "last_cap"],
)
NODE = _record(["low", "high", "bound", "slack"], ["box", "product"])
"""It narrows one product's range in a stored box, tightened to that slack. Once visited, its bound is +inf."""
COLUMN = _record(["value", "share"], ["usable"])
"""A minimiser met in a block's search, its share in the best mixture, and whether it lies in the node's box."""

ALL, FREE, UNDECIDED, CLUSTER, CONFLICT = range(5)
"""The rows of a search space's lists."""
WORK, MARK, STALLED, POOLED = range(4)
"""The counters: the steps done, the last mark given out, whether a propagation was given up, the columns met."""


class SearchSpace(NamedTuple):
    """The n products with their links and gaps, and room to minimise over them."""

    items: Records
    rungs: Floats
    coupling: Compressed
    gaps: Records
    gap_starts: Integers
    """Product i is one end of the gaps `gap_numbers[gap_starts[i]:gap_starts[i + 1]]`."""
    gap_numbers: Integers
    members: Integers
    """Lists of products, shape (5, n). The first has all of them, sorted by block."""
    gap_ids: Integers
    """Lists of the gaps among those products, shape (5, gaps)."""
    stacks: Floats
    """The boxes that wait in the search of a cluster and of a conflict, shape (2, any)."""
    counters: Integers


class Caps(NamedTuple):
    """The caps, sorted by block."""

    states: Records
    rows: Compressed
    columns: Compressed


class Pool(NamedTuple):
    """The latest minimisers of one block's search."""

    columns: Records
    answers: Floats
    """Shape (columns, products), in the order of the products that are searched."""
    excesses: Floats
    """Shape (columns, caps of the block)."""


class TreeSpace(NamedTuple):
    """Room for one block's branch and bound."""

    nodes: Records
    boxes: Floats
    """The boxes of the nodes that were split, end to end."""
    pool: Pool
    master: Master
