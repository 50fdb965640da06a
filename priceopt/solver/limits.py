"""The linear limits that a caller can put on the changes, and their place in the model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, vstack

from priceopt.arrays import Floats, Integers
from priceopt.solver.arguments import amount, matrix, require, vector
from priceopt.solver.model.layout import HIGH, LOW
from priceopt.solver.model.local_rows import LocalRows, are_gaps, breakable, find_blocks
from priceopt.solver.model.quadratic import ROUNDING, Model, movable

MOST_LIMITS = 8
"""With more, a multiplier for each converges too slowly, and they are kept as local limits."""
_PRICE_ROUNDING = 2e-16
"""`prices - baseline` is known only to the last place of the prices, so a limit forgives that much."""
_LOCAL_ROUNDING = 1e-14
"""A local limit forgives this share of its terms at the highest prices. It is less than 0.5 up to terms of 5e13."""


@dataclass(frozen=True, eq=False)
class Limit:
    """The constraint `weights @ (prices - baseline) <= at_most`.

    Attributes:
        weights: One for each product, or one for all. For a lower limit, negate them and `at_most`.
        at_most: The right-hand side. If it is negative, some price has to change.
        name: Used in error messages.

    Examples:
        The two prices may rise by 1.00 in all:

        >>> from priceopt import Limit, Problem, solve
        >>> cap = Limit(weights=[1, 1], at_most=1.00, name="index")
        >>> problem = Problem([60, 50], [[10, 0], [0, 10]], 1, [2, 2], max_changes=2, step=0.25, limits=[cap])
        >>> solve(problem).prices.tolist()
        [2.75, 2.25]
    """

    weights: ArrayLike
    at_most: float
    name: str = ""


@dataclass(frozen=True, eq=False)
class LocalLimits:
    """Any number of constraints `weights @ (prices - baseline) <= at_most`, each on a few products or one category.

    They need finite `lower` and `upper` bounds, and are solved best on steps or ladders.

    Attributes:
        weights: Shape (rows, n), dense or SciPy sparse.
        at_most: One for each row, or one for all.

    Examples:
        The own label, at 2.00 today, must stay 0.50 below the brand, at 3.00:

        >>> from priceopt.solver import LocalLimits, Problem, solve
        >>> shelf = dict(intercept=[70, 50], slopes=[[10, 0], [0, 10]], cost=1, baseline=[2, 3], max_changes=2)
        >>> gap = LocalLimits(weights=[[1, -1]], at_most=0.50)
        >>> solve(Problem(**shelf, lower=1, upper=5, step=0.25, local_limits=gap)).prices.tolist()
        [3.25, 3.75]
    """

    weights: Any
    at_most: ArrayLike


def checked_limit(limit: Limit, index: int, size: int) -> Limit:
    name = f"limit {limit.name or index!r}"
    weights = vector(f"in {name}, the weight", limit.weights, size)
    return Limit(weights, amount(f"at_most of {name}", limit.at_most, signed=True), limit.name)


def checked_local_limits(limits: LocalLimits, size: int) -> LocalLimits:
    weights = matrix("in local_limits, the weight", limits.weights, size, square=False)
    return LocalLimits(weights, vector("in local_limits, at_most", limits.at_most, weights.shape[0], of="row"))


def undominated(limits: Sequence[Limit]) -> Integers:
    """The numbers of the tightest limit with each set of weights. A weekly and a yearly cap often share theirs."""
    tightest: dict[bytes, int] = {}
    for number in sorted(range(len(limits)), key=lambda number: limits[number].at_most):
        tightest.setdefault(np.asarray(limits[number].weights).tobytes(), number)
    return np.array(sorted(tightest.values()), np.int64)


def limit_rows(limits: Sequence[Limit], baseline: Floats) -> tuple[Floats, Floats, Floats]:
    """A model's `weights`, `at_most` and `margin`."""
    weights = np.array([limit.weights for limit in limits], np.float64).reshape(len(limits), len(baseline))
    at_most = np.array([limit.at_most for limit in limits], np.float64)
    return weights, at_most, ROUNDING * np.abs(at_most) + _PRICE_ROUNDING * np.abs(weights * baseline).sum(axis=1)


def stacked(limits: Sequence[Limit], local: LocalLimits | None) -> LocalLimits:
    """The limits as local ones, followed by those that are local already."""
    parts = [LocalLimits(csr_array(np.atleast_2d(limit.weights)), [limit.at_most]) for limit in limits]
    parts += [] if local is None else [local]
    weights = csr_array(vstack([part.weights for part in parts], format="csr"))
    return LocalLimits(weights, np.concatenate([part.at_most for part in parts]))


def with_local_limits(model: Model, baseline: Floats, limits: LocalLimits) -> tuple[Model, Integers]:
    """The model with these rows, and their numbers: first of those added to its limits, and then of its local rows.

    Rows that cannot break are dropped. The few that belong to no block get a multiplier like any limit.
    """
    require(np.isfinite(model.reach), "the largest move", model.reach, "finite: local_limits need lower and upper")
    weights, at_most, free = limits.weights.copy(), np.asarray(limits.at_most), movable(model.box)
    margin = _LOCAL_ROUNDING * (np.abs(at_most) + abs(weights) @ (np.abs(baseline) + model.reach))
    weights.data *= free[weights.indices]
    weights.eliminate_zeros()
    cuts, rises = np.minimum(model.box[:, LOW], 0), np.maximum(model.box[:, HIGH], 0)
    live, empty = breakable(weights, at_most + margin, cuts, rises), np.diff(weights.indptr) == 0
    rows, outside = np.flatnonzero(live & ~empty), np.flatnonzero(live & empty)[:1]  # One shows that nothing fits.
    if rows.size:
        labels, wide = find_blocks(model.coupling(), free, weights[rows])
        rows, outside = rows[~wide], np.append(outside, rows[wide])
    if rows.size:
        products = model.graph.products
        gaps = are_gaps(weights[rows], (products["step"] > 0) | (products["first"] < products["last"]))
        rows = rows[np.lexsort((labels[weights.indices[weights.indptr[rows]]], ~gaps))]
        model = replace(model, local=LocalRows(weights[rows], at_most[rows], margin[rows], int(gaps.sum()), labels))
    model = replace(
        model,
        weights=np.vstack([model.weights, weights[outside].toarray()]),
        at_most=np.append(model.at_most, at_most[outside]),
        margin=np.append(model.margin, margin[outside]),
    )
    return model, np.append(outside, rows)
