"""The local limits, sorted into the parts of the problem that they tie together.

A *gap* is a row that holds one price on a ladder or on steps at or above a rising line in another such price. Every
other row is called a *cap*. A *block* is a set of products that shares no cross effect and no row with any other.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components

from priceopt.arrays import Flags, Floats, Integers

GAP = np.dtype([("lesser", np.int64), ("greater", np.int64), ("ratio", np.float64), ("offset", np.float64)], align=True)
"""The row `x[greater] >= ratio * x[lesser] + offset`, with a positive ratio."""
_MOST_WIDE, _THIN, _MOST = 6, 0.25, 0.5
"""At most this many rows are wide: those on less than this share of the products that they would join, or on most."""
_LARGE_SPAN = 0.4
"""A thin row must join this share of the products. A cap on a few key items is too lumpy for a multiplier alone."""
_MANY_PARTS, _FEW_EACH = 8, 3
"""A thin row must also join many parts, or have few products in each. Otherwise it is a category with stray links."""


@dataclass(frozen=True, eq=False)
class LocalRows:
    """`weights @ x <= at_most`. No row is empty. The gaps come first, and both gaps and caps are sorted by block."""

    weights: csr_array
    at_most: Floats
    margin: Floats
    """The excess in each row that is only rounding."""
    gap_count: int
    labels: Integers
    """The block of each product, shape (n,)."""

    @cached_property
    def block_count(self) -> int:
        return int(self.labels.max()) + 1

    @cached_property
    def homes(self) -> Integers:
        """The block of each row."""
        return np.asarray(self.labels[self.weights.indices[self.weights.indptr[:-1]]])

    @cached_property
    def gaps(self) -> NDArray[np.void]:
        """GAP records. They take half of the margin, so that what they accept is accepted by `room` too."""
        count = self.gap_count
        products, weights = (part[: 2 * count].reshape(-1, 2) for part in (self.weights.indices, self.weights.data))
        gaps, rows, divisor = np.empty(count, GAP), np.arange(count), weights.min(axis=1)
        gaps["lesser"], gaps["greater"] = products[rows, weights.argmax(axis=1)], products[rows, weights.argmin(axis=1)]
        gaps["ratio"] = -weights.max(axis=1) / divisor
        gaps["offset"] = (self.at_most + 0.5 * self.margin)[:count] / divisor
        return gaps

    @cached_property
    def cap_weights(self) -> csr_array:
        return self.weights[self.gap_count :]

    def among(self, members: Integers, fixed: Floats, low: Floats, high: Floats) -> "LocalRows | None":
        """The rows on some products that can still break in their range, when the others are `fixed`; None if none can.

        Those with no entry left are dropped too, so the caller must ask whether they `hold_without` the members.
        """
        weights, at_most = self.weights[:, members], self.at_most - self.weights @ fixed
        rows = np.flatnonzero(breakable(weights, at_most + self.margin, low, high) & (np.diff(weights.indptr) > 0))
        if not rows.size:
            return None
        gaps = (rows < self.gap_count) & (np.diff(weights.indptr)[rows] == 2)
        labels = np.unique(self.labels[members], return_inverse=True)[1]
        rows = rows[np.lexsort((self.homes[rows], ~gaps))]
        return LocalRows(weights[rows], at_most[rows], self.margin[rows], int(gaps.sum()), labels)

    def hold_without(self, members: Integers, fixed: Floats) -> bool:
        """Whether the `fixed` prices keep the rows in which none of the members has an entry."""
        return bool((self.room(fixed)[np.diff(self.weights[:, members].indptr) == 0] >= 0).all())

    def room(self, x: Floats) -> Floats:
        """What `x` leaves of each row. It is negative only where the row is broken."""
        return np.asarray(self.at_most + self.margin - self.weights @ x)

    def broken_blocks(self, x: Floats) -> Flags:
        """For each block, whether `x` breaks one of its rows."""
        return np.bincount(self.homes[self.room(x) < 0], minlength=self.block_count) > 0

    def by_block(self, values: Floats) -> Floats:
        """Sum a value of each product over each block."""
        return np.asarray(np.bincount(self.labels, values, self.block_count), np.float64)

    def free_range(self, x: Floats) -> tuple[Floats, Floats]:
        """The lowest and the highest that each entry of `x` may be while all the others stay as they are."""
        weights, down, up = self.weights, np.full(len(x), -np.inf), np.full(len(x), np.inf)
        room = np.maximum(self.room(x) - 0.5 * self.margin, 0)
        reach, rising = np.repeat(room, np.diff(weights.indptr)) / weights.data, weights.data > 0
        np.minimum.at(up, weights.indices[rising], reach[rising])
        np.maximum.at(down, weights.indices[~rising], reach[~rising])
        return x + down, x + up

    def compatible(self, x: Floats, products: Integers, distances: Floats) -> Flags:
        """Of some changes to `x`, earlier ones first, a set whose every subset keeps the rows."""
        loads = self.weights[:, products]
        rows = np.flatnonzero(np.diff(loads.indptr))
        added = np.maximum(loads[rows].toarray() * distances, 0)
        return np.asarray(~((added > 0) & (added.cumsum(axis=1) > self.room(x)[rows, None])).any(axis=0))


def breakable(weights: csr_array, at_most: Floats, low: Floats, high: Floats) -> Flags:
    """The rows that some `x` from `low` to `high` breaks."""
    return np.asarray(0.5 * (weights @ (high + low) + abs(weights) @ (high - low)) > at_most)


def are_gaps(weights: csr_array, discrete: Flags) -> Flags:
    """For each row, which is not empty. `discrete` marks the products that have steps or a ladder."""
    ends = np.array([weights.indptr[:-1], weights.indptr[1:] - 1])
    opposed = (np.diff(weights.indptr) == 2) & (np.sign(weights.data[ends]).sum(axis=0) == 0)
    return np.asarray(opposed & discrete[weights.indices[ends]].all(axis=0))


def find_blocks(coupling: csr_array, free: Flags, weights: csr_array) -> tuple[Integers, Flags]:
    """The block of each product, and the *wide* rows, which are left out because they would join many blocks.

    A cap on the key items of all categories is such a row. A multiplier serves it better than one huge block. Only
    the products that are `free` to move pass on a cross effect.
    """
    lengths, labels = np.diff(weights.indptr), np.cumsum(~free) - 1
    labels[free] = np.count_nonzero(~free) + connected_components(coupling[free][:, free], directed=False)[1]
    labels = joined(labels, weights[lengths <= 2])
    touched = csr_array((abs(weights) @ _membership(labels)).astype(np.bool_))
    spans = touched @ np.bincount(labels)
    coverage = lengths / spans
    parts = np.diff(touched.indptr)
    scattered = (coverage < _THIN) & (spans > _LARGE_SPAN * np.count_nonzero(free))
    scattered &= (parts >= _MANY_PARTS) | (lengths <= _FEW_EACH * parts)
    wide = (parts > 1) & (scattered | (lengths > _MOST * np.count_nonzero(free)))
    wide[np.flatnonzero(wide)[np.argsort(coverage[wide], kind="stable")[_MOST_WIDE:]]] = False
    return joined(labels, weights[~wide]), wide


def _membership(labels: Integers) -> csr_array:
    return csr_array((np.ones(len(labels)), labels, np.arange(len(labels) + 1)))


def joined(labels: Integers, rows: csr_array) -> Integers:
    """New labels, equal wherever a row has both."""
    firsts, count = np.repeat(rows.indices[rows.indptr[:-1]], np.diff(rows.indptr)), int(labels.max()) + 1
    links = coo_array((np.ones(rows.nnz), (labels[firsts], labels[rows.indices])), shape=(count, count))
    return np.asarray(connected_components(links, directed=False)[1], np.int64)[labels]
