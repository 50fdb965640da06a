"""The arrays of the search in clusters. Kernels allocate nothing, so their caller provides them all.

The shapes are for n products in c clusters, of which the largest has s products.
"""

from typing import NamedTuple

from priceopt.arrays import Floats, Integers
from priceopt.solver.exact.bound_tightening import Marks
from priceopt.solver.model.layout import Graph, OptimalityCondition

CONVEXITY, MEASURED = 0, 1
"""The columns of a waiting box's note: its convexity, and the number of undecided products when that was measured."""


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
