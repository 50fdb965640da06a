"""How units and earnings answer to the lines' moves. Moves are in minor units; earnings are weekly, net of VAT."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, diags_array

from priceopt.arrays import Floats, Indices
from priceopt.demand import Demand
from priceopt.rules.constraints import Constraints, Label, least_moves
from priceopt.rules.evaluation import UnitEarnings, felt_shares, unit_earnings
from priceopt.rules.shelf.lines import Line, WarningKind
from priceopt.rules.shelf.terms import Cause
from priceopt.shelf import ShelfState

_ROUNDING = 1e-10
"""Units below zero by no more than this share of the terms in their sum count as zero."""
_UNITS_FLOOR = Label("demand", "the floor of zero under every product's expected units")


@dataclass(frozen=True, eq=False)
class Response:
    units: Floats
    """At the current prices; never negative."""
    slopes: csr_array
    """Products by products: the units lost when a price rises by one minor unit."""
    follows: csr_array
    """Products by lines: how far a price moves when its line moves by one."""

    @property
    def owners(self) -> Indices:
        """Each product's line."""
        return np.asarray(self.follows.indices)

    @cached_property
    def by_line(self) -> csr_array:
        """Products by lines: the units lost when a line moves by one."""
        return self.slopes @ self.follows

    def units_after(self, moves: Floats) -> Floats:
        return np.asarray(self.units - self.by_line @ moves)

    def negative_rows(self, moves: Floats) -> Indices:
        size = self.units + abs(self.by_line) @ np.abs(moves)
        return np.flatnonzero(self.units_after(moves) < -_ROUNDING * size)

    def floors(self) -> Constraints:
        """The rows that keep each product's units from falling below zero."""
        return Constraints(self.by_line, self.units, (_UNITS_FLOOR,) * len(self.units))


@dataclass(frozen=True, eq=False)
class Objective:
    """The rise in what is maximised is `moves @ (linear - quadratic @ moves)`."""

    linear: Floats
    quadratic: csr_array


def objective(response: Response, earned: UnitEarnings) -> Objective:
    by_line, gather = response.by_line, response.follows.T
    linear = gather @ (earned.rate * response.units) - by_line.T @ earned.now
    return Objective(linear, csr_array(gather @ diags_array(earned.rate) @ by_line))


def respond(state: ShelfState, demand: Demand, lines: Sequence[Line]) -> tuple[Response, list[Line]]:
    """The response, and the lines less the freedom that it cannot judge. Their least moves leave no units negative."""
    slopes = csr_array(demand.slopes / state.settings.money.scale)
    response, lines = _without_unsold(Response(demand.units, slopes, _follows(lines)), list(lines))
    curvature = objective(response, unit_earnings(state, 1.0)).quadratic.diagonal()  # Of revenue, so no cost counts.
    cause = Cause("demand", "the demand model does not have its sales fall as its price rises")
    for index in np.flatnonzero(curvature <= 0):
        lines[index] = lines[index].at_least_move(cause)
    return response, lines


def _follows(lines: Sequence[Line]) -> csr_array:
    """Members move as their line does, except those that start from another price and join it at its one choice."""
    size = sum(len(line.rows) for line in lines)
    owners, shares = [0] * size, [1.0] * size
    for index, line in enumerate(lines):
        for row, member in zip(line.rows, line.members, strict=True):
            owners[row] = index
            if member.price != line.price and line.forced:
                shares[row] = (line.choices.lowest - member.price) / (line.choices.lowest - line.price)
    return csr_array((shares, owners, np.arange(size + 1)), shape=(size, len(lines)))


def _without_unsold(response: Response, lines: list[Line]) -> tuple[Response, list[Line]]:
    """Where even the least moves take a product's units below zero, let them fall to zero and no further.

    The changes to blame are fixed at their least, and the product's slopes are replaced by theirs, scaled down. A rise
    past the price at which nothing sells sends no more to its substitutes.
    """
    moves = least_moves(lines)
    rows = np.union1d(response.negative_rows(moves), np.flatnonzero(response.units < 0))
    if not rows.size:
        return response, lines
    units = np.maximum(response.units, 0)
    changes = response.follows @ moves
    felt = felt_shares(units, response.slopes @ changes, changes)
    own = diags_array(response.slopes.diagonal())
    response = replace(response, slopes=csr_array(own + (response.slopes - own) @ diags_array(felt)))
    rows = np.union1d(rows, response.negative_rows(moves))
    unsold = np.isin(np.arange(len(units)), rows)
    blamed = csr_array(diags_array(unsold * 1.0) @ response.slopes)
    blamed.data *= blamed.data * changes[blamed.indices] > 0
    losses = blamed @ changes
    blamed = diags_array(np.divide(units, losses, out=np.zeros_like(units), where=losses > 0)) @ blamed
    blamed.eliminate_zeros()

    owners, cause = response.owners, Cause("demand", "the demand model expects no sales of it")
    for index in np.unique(owners[np.union1d(rows, blamed.indices)]):
        lines[index] = lines[index].at_least_move(cause)
    for row in rows.tolist():
        lines[owners[row]] = lines[owners[row]].noted(WarningKind.UNSOLD, "expected units fall to zero", row)
    return Response(units, csr_array(diags_array(1.0 - unsold) @ response.slopes + blamed), response.follows), lines
