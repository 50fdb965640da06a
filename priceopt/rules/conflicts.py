"""Gaps and pressing guards that cannot all be kept: which are, and how far the others give way."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array

from priceopt.arrays import Floats, Indices
from priceopt.rules.constraints import Constraints, Label, least_moves, move_range
from priceopt.rules.problems import as_problem
from priceopt.rules.response import Objective
from priceopt.rules.shelf.lines import Line
from priceopt.rules.shelf.terms import Bound
from priceopt.solver import InfeasibleError, Problem, solve

_CURVE = 1e-9
"""The solver wants a curved objective. A curve of this share of the slope changes no ranking of plans by their load."""
_CURVE_OF_OTHERS = 1e-3
"""The curve of a line that carries no weight, as a share of the steepest."""


class Miss(NamedTuple):
    """A row that gave way."""

    label: Label
    wanted: float
    reached: float
    """As loads. For a gap, which is kept whole or not at all, `reached` means nothing."""


class Resolution(NamedTuple):
    lines: Sequence[Line]
    constraints: Constraints
    """Some plan keeps them all."""
    misses: tuple[Miss, ...]
    known: Floats
    """The moves of such a plan."""


def resolve(lines: Sequence[Line], firm: Constraints, wanted: Constraints, max_changes: int) -> Resolution:
    """Add each of the `wanted` rows, in their order, as far as the earlier ones leave room.

    The lines' least moves must keep the `firm` rows. While a cap gives way, none of its products rises by choice.
    """
    stopped: set[int] = set()
    while True:
        search = _Search(lines, firm, wanted, max_changes, least_moves(lines))
        search.add(np.arange(len(wanted)))
        caps = [row for row, miss in search.missed.items() if not (miss.label.skus or miss.label.is_floor)]
        guards = [row for row in caps if row not in stopped]
        if not guards:
            return Resolution(lines, search.kept, tuple(search.missed.values()), search.known)
        stopped.update(guards)
        lines = _without_rises(lines, wanted.take(guards), search)


def _without_rises(lines: Sequence[Line], guards: Constraints, search: "_Search") -> list[Line]:
    """Gaps outrank guards, so where one asks for changes, the lines of gaps keep the rises of the known plan."""
    lines, rises = list(lines), np.zeros(len(lines))
    if any(label.skus for label in search.wanted.labels):
        linked = search.kept.where([bool(label.skus) for label in search.kept.labels]).weights.indices
        rises[linked] = np.maximum(search.known[linked], 0)
    for row, label in enumerate(guards.labels):
        every_product = label.regional and label.rule != "max_competitor_index"
        weights = guards.weights[[row]]
        for index in range(len(lines)) if every_product else weights.indices[weights.data > 0].tolist():
            line = lines[index]
            if not line.forced and line.high.price > (ceiling := line.price + int(rises[index])):
                lines[index] = line.capped(Bound(ceiling, label.rule))
    return lines


@dataclass
class _Search:
    """Lexicographic feasibility by bisection: few solves where most rows can be kept."""

    lines: Sequence[Line]
    kept: Constraints
    wanted: Constraints
    max_changes: int
    known: Floats
    """Moves that keep `kept`."""
    missed: dict[int, Miss] = field(default_factory=dict)

    def add(self, rows: Indices) -> None:
        group = self.wanted.take(rows)
        if not group.exceeded_by(group.loads(self.known)).any():
            self.kept += group.widened_to(self.known)
        elif len(rows) == 1 and not group.labels[0].skus:
            self._add_guard(int(rows[0]), group)
        elif (moves := self._keeping(group)) is not None:
            self.kept, self.known = self.kept + group, moves
        elif len(rows) == 1:
            self.missed[int(rows[0])] = Miss(group.labels[0], float(group.at_most[0]), np.inf)
        else:
            for half in np.array_split(rows, 2):
                self.add(half)

    def _add_guard(self, row: int, guard: Constraints) -> None:
        """Find the moves that load it least. If those break it too, it moves to their load."""
        if guard.loads(self.known)[0] > guard.load_range(*move_range(self.lines))[0][0]:
            problem = self._unloading(guard, self.kept)
            self.known = np.rint(
                solve(problem, start=problem.baseline + self.known, starts=0).prices - problem.baseline
            )
        if guard.exceeded_by(load := guard.loads(self.known))[0]:
            self.missed[row] = Miss(guard.labels[0], float(guard.at_most[0]), float(load[0]))
        self.kept += guard.widened_to(self.known)

    def _keeping(self, group: Constraints) -> Floats | None:
        """Any moves that keep the group and all that is kept already."""
        if group.exceeded_by(group.load_range(*move_range(self.lines))[0]).any():
            return None
        problem = self._unloading(group.where(group.exceeded_by(group.loads(self.known))), self.kept + group)
        try:
            try:
                solution = solve(problem, "gpa", starts=1)
            except InfeasibleError:  # A heuristic's failure proves nothing.
                solution = solve(problem, starts=1)
        except InfeasibleError:
            return None
        return np.rint(solution.prices - problem.baseline)

    def _unloading(self, rows: Constraints, constraints: Constraints) -> Problem:
        """The problem of loading these rows least, each scaled to its largest weight."""
        weights = rows.weights.T @ (1 / abs(rows.weights).max(axis=1).toarray().ravel())
        steepest = np.abs(weights).max() or 1.0
        curve = _CURVE * (np.abs(weights) + _CURVE_OF_OTHERS * steepest) / [line.price for line in self.lines]
        objective = Objective(-weights, csr_array(diags_array(curve)))
        return as_problem(self.lines, objective, self.max_changes, 0.0, constraints)
