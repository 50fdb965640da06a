"""How units and earnings answer to the lines' moves. Moves are in minor units; earnings are weekly, net of VAT."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array

from priceopt.arrays import Floats, Indices
from priceopt.demand import Demand
from priceopt.inputs.schemas import RegionInputs
from priceopt.rules.lines import Line, WarningKind
from priceopt.rules.terms import Cause
from priceopt.solver import Limit

_ROUNDING = 1e-10
"""Units below zero by no more than this share of the terms in their sum count as zero."""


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

    def floors(self, rows: Indices) -> list[Limit]:
        """The limits that keep these products' units from falling below zero."""
        return [Limit(*pair, "demand") for pair in zip(self.by_line[rows].toarray(), self.units[rows], strict=True)]

    def leeway(self, moves: Floats) -> tuple[Floats, Floats]:
        """How much further each line alone can move, down and up, before some product's units fall below zero."""
        links = self.by_line.tocoo()
        left = np.maximum(self.units_after(moves), 0)[links.row]
        down, up = np.full((2, len(moves)), np.inf)
        for room, harmful in ((down, links.data < 0), (up, links.data > 0)):
            np.minimum.at(room, links.col[harmful], left[harmful] / np.abs(links.data[harmful]))
        return down, up


class Margins(NamedTuple):
    """What one unit of each product earns now, and how much more for each minor unit on its price."""

    now: Floats
    rate: Floats


@dataclass(frozen=True, eq=False)
class Objective:
    """The rise in what is maximised is `moves @ (linear - quadratic @ moves)`."""

    linear: Floats
    quadratic: csr_array


def margins(inputs: RegionInputs, revenue_weight: float) -> Margins:
    """A weight of 0 gives profit, and 1 gives revenue. A product without a cost makes no profit at any price."""
    shelf = inputs.shelf
    rate = 1 / (inputs.settings.money.scale * (1 + shelf["vat_rate"].to_numpy()))
    cost = shelf["unit_cost"].to_numpy()
    rate = np.where(np.isnan(cost), revenue_weight * rate, rate)
    return Margins(rate * shelf["price"].to_numpy() - (1 - revenue_weight) * np.nan_to_num(cost), rate)


def objective(response: Response, earned: Margins) -> Objective:
    by_line, gather = response.by_line, response.follows.T
    linear = gather @ (earned.rate * response.units) - by_line.T @ earned.now
    return Objective(linear, csr_array(gather @ diags_array(earned.rate) @ by_line))


def least_moves(lines: Sequence[Line]) -> Floats:
    """The plan that does only what it must."""
    return np.array([line.least_move for line in lines], np.float64)


def respond(inputs: RegionInputs, demand: Demand, lines: Sequence[Line]) -> tuple[Response, list[Line]]:
    """The response, and the lines less the freedom that it cannot judge. Their least moves leave no units negative."""
    slopes = csr_array(demand.slopes / inputs.settings.money.scale)
    response, lines = _without_unsold(Response(demand.units, slopes, _follows(lines)), list(lines))
    curvature = objective(response, margins(inputs, 1.0)).quadratic.diagonal()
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

    The changes to blame are fixed at their least, and the product's slopes are replaced by theirs, scaled down.
    """
    moves = least_moves(lines)
    rows = np.union1d(response.negative_rows(moves), np.flatnonzero(response.units < 0))
    if not rows.size:
        return response, lines
    units, unsold = np.maximum(response.units, 0), np.isin(np.arange(len(response.units)), rows)
    changes = response.follows @ moves
    blamed = csr_array(diags_array(unsold * 1.0) @ response.slopes)
    blamed.data *= blamed.data * changes[blamed.indices] > 0
    losses = blamed @ changes
    blamed = diags_array(np.divide(units, losses, out=np.zeros_like(units), where=losses > 0)) @ blamed
    blamed.eliminate_zeros()

    owners, cause = response.owners, Cause("demand", "the demand model expects no sales of it")
    for index in np.unique(owners[np.union1d(rows, blamed.indices)]):
        lines[index] = lines[index].at_least_move(cause)
    for index in np.unique(owners[rows]):
        lines[index] = lines[index].noted(WarningKind.UNSOLD, "expected units fall to zero")
    return Response(units, csr_array(diags_array(1.0 - unsold) @ response.slopes + blamed), response.follows), lines
