"""What else each line could have done, with every other price at its new value."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from priceopt.arrays import Floats
from priceopt.rules.constraints import Constraints, Label, least_moves
from priceopt.rules.formulation import Formulation

TIE = 1e-9
"""Gains that differ by less than this, in money a week, are equal."""
_ROUNDING = 1e-7
"""In minor units: a move that a row allows to within this is allowed."""


class Barrier(NamedTuple):
    label: Label
    pressing: bool
    """The least moves break it, so it asks for changes."""


class Alternatives(NamedTuple):
    """Gains are over staying, before the cost of the tags."""

    price: int
    gain: float
    ideal: float
    """The price that would earn most without any rule."""
    best: int
    """The choice that earns most."""
    best_gain: float
    better: int
    """That choice, or the current price if the change would not pay for its tags."""
    barrier: Barrier | None
    """The gap or guard that keeps the line from a better price than it has."""
    needed_by: Barrier | None
    """The gap or guard that would break if the change were taken back. An enforced one comes first."""


def line_alternatives(formulation: Formulation, moves: Floats) -> Iterator[Alternatives]:
    quadratic, rows = formulation.objective.quadratic, formulation.constraints
    own = quadratic.diagonal()
    pull = formulation.objective.linear - quadratic @ moves - quadratic.T @ moves + 2 * own * moves
    room = _Room(rows, moves, least_moves(formulation.lines))
    columns = (moves.astype(np.int64).tolist(), pull.tolist(), own.tolist(), formulation.hurdles.tolist())
    for index, (line, move, slope, curve, hurdle) in enumerate(zip(formulation.lines, *columns, strict=True)):
        price, gain = line.price + move, move * (slope - curve * move)
        ideal = line.price + slope / (2 * curve) if curve > 0 else price
        best = line.choices.nearest(ideal) if line.choices else price
        reach = best - line.price
        best_gain, charge = reach * (slope - curve * reach), formulation.tag_cost * line.tags + hurdle
        better, earns = (0, 0.0) if best_gain <= charge and not line.forced else (reach, best_gain - charge)
        barrier = room.barrier(index, better - move) if earns > gain - charge * (move != 0) + TIE else None
        needed_by = room.barrier(index, -move, enforced_first=True) if move else None
        yield Alternatives(price, gain, ideal, best, best_gain, line.price + better, barrier, needed_by)


class _Room:
    """How much each row can still carry."""

    def __init__(self, rows: Constraints, moves: Floats, least: Floats) -> None:
        by_line = rows.weights.tocsc()
        self._starts, self._rows, self._weights = (
            by_line.indptr.tolist(),
            by_line.indices.tolist(),
            by_line.data.tolist(),
        )
        self._left = np.maximum(rows.at_most - rows.loads(moves), 0).tolist()
        self._labels, self._pressing = rows.labels, rows.exceeded_by(rows.loads(least)).tolist()

    def barrier(self, line: int, step: int, *, enforced_first: bool = False) -> Barrier | None:
        """The row that a further step of this line alone would break first."""
        entries = range(self._starts[line], self._starts[line + 1])
        broken = [
            (not (enforced_first and self._labels[row].enforced), reach, row)
            for entry in entries
            if (weight := self._weights[entry]) * step > 0
            and (reach := self._left[row := self._rows[entry]] / abs(weight)) + _ROUNDING < abs(step)
        ]
        if not broken:
            return None
        row = min(broken)[2]
        return Barrier(self._labels[row], self._pressing[row])
