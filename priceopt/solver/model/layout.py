"""The arrays that every kernel takes.

A *move* is a price change `x = p - p0` other than zero. With the other prices fixed, a product minimises
`own * x**2 / 2 + h * x`, where its *field* is `h = g + coupling @ x`. Its *gain* is what a move earns over staying.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from priceopt.arrays import Floats, KernelIndices

PRODUCT = np.dtype(
    [
        ("own", np.float64),  # The diagonal of S.
        ("down", np.float64),  # No move lies strictly between down and up. Both are 0 for a ladder.
        ("up", np.float64),
        ("step", np.float64),  # Moves are its multiples; 0 where they are continuous or on a ladder.
        ("tags", np.int64),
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


class Graph(NamedTuple):
    """The products, and the off-diagonal part of S in compressed rows."""

    products: NDArray[np.void]
    rungs: Floats
    indptr: KernelIndices
    indices: KernelIndices
    data: Floats


class OptimalityCondition(NamedTuple):
    """What is known of the answers sought: how far each price can be from its best response."""

    cheapest: float
    """The charge for a tag lies between this and `dearest`."""
    dearest: float
    slack: float
    """Changing a kept price, or keeping a changed one, improves the charged objective by at most this."""
    drift: float
    """Exchanging one move for another improves it by at most this."""
    floor: float
    """A change gains at least this for each tag, whatever the slack."""

    @classmethod
    def minimisers(cls, cheapest: float, dearest: float) -> "OptimalityCondition":
        """Holds for every minimiser of the charged objective, at any charge between the two."""
        return cls(float(cheapest), float(dearest), 0.0, 0.0, -np.inf)
