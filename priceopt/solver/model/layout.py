"""The arrays that every kernel takes, and the notation of the whole solver.

With n products, the solver minimises `f(x) = x'Sx / 2 + g'x`, plus the cost of the tags, over the price changes
`x = prices - baseline`. A *move* is an allowed `x[i]` other than zero, and an *answer* is a whole vector `x`.

With the other prices fixed, a product minimises `own * x**2 / 2 + h * x`. Here `own` is its entry on the diagonal of S,
and `h = g + coupling @ x` is its local *field*, where `coupling` is the rest of S. The minimiser is its *best
response*, and its *gain* is what a move earns over keeping the price.

The *rows* are the tag budget and then the m linear limits. The *Lagrangian* is the objective plus
`multipliers @ (use of each row - its right-hand side)`.

These names have one shape everywhere:

    x, g, field      (n,)
    box              (n, 3), with the columns LOW, HIGH and STAY
    multipliers      (1 + m,), as has anything else that is given for each row
    first, last      a range of products, with `last` left out
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array, csr_array

from priceopt.arrays import Floats, KernelIndices

PRODUCT = np.dtype(
    [
        ("own", np.float64),  # The diagonal of S.
        ("down", np.float64),  # No move lies strictly between down and up. Both are 0 for a ladder.
        ("up", np.float64),
        ("step", np.float64),  # Moves are its multiples; 0 where they are continuous or on a ladder.
        ("tags", np.int64),
        ("tag_cost", np.float64),  # For each of its tags.
        ("first", np.int32),  # The product's ladder is rungs[first:last].
        ("last", np.int32),
    ],
    align=True,
)
Product: TypeAlias = Any
"""One PRODUCT record."""

# A box has a row for each product. Its moves are those from LOW to HIGH, which are moves themselves; there are none
# if LOW is +inf and HIGH is -inf. STAY is 0 if the price may stay and +inf if not. So x always lies between
# min(LOW, STAY) and max(HIGH, -STAY).
LOW, HIGH, STAY = 0, 1, 2


class Compressed(NamedTuple):
    """A sparse matrix: row i has the columns `indices[indptr[i]:indptr[i + 1]]`, and its values are in `data`."""

    indptr: KernelIndices
    indices: KernelIndices
    data: Floats


def compressed(matrix: csr_array | csc_array) -> Compressed:
    """With unsigned indices, which a kernel need not check for a negative sign."""
    indptr, indices = (part.astype(np.int32, copy=False).view(np.uint32) for part in (matrix.indptr, matrix.indices))
    return Compressed(indptr, indices, matrix.data)


class Graph(NamedTuple):
    """The products, and the off-diagonal part of S in compressed rows."""

    products: NDArray[np.void]
    """PRODUCT records, shape (n,)."""
    rungs: Floats
    """The moves of all ladders, end to end, each in rising order."""
    indptr: KernelIndices
    """Shape (n + 1,). With `indices` and `data`, as in a Compressed matrix."""
    indices: KernelIndices
    data: Floats


class OptimalityCondition(NamedTuple):
    """A necessary condition on the answers sought: how far each price can be from its best response."""

    min_charge: float
    """The charge for a tag, on top of each product's `tag_cost`, lies between this and `max_charge`."""
    max_charge: float
    slack: float
    """Changing a kept price, or keeping a changed one, improves the Lagrangian by at most this."""
    move_slack: float
    """Exchanging one move for another improves it by at most this."""
    min_gain: float
    """A change gains at least this for each tag beyond its `tag_cost`, whatever the slack."""

    @classmethod
    def minimisers(cls, min_charge: float, max_charge: float) -> "OptimalityCondition":
        """Holds for every minimiser of the Lagrangian, at any charge between the two."""
        return cls(float(min_charge), float(max_charge), slack=0.0, move_slack=0.0, min_gain=-np.inf)
