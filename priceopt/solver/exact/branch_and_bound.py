"""The exact method with linear limits: branch and bound, with the Lagrangian bound at every node."""

import heapq
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from priceopt.arrays import Floats
from priceopt.optimality import OPTIMAL_GAP
from priceopt.solver.exact.branching import split
from priceopt.solver.exact.dual import DualSolution, maximise_bound, multiplier_scales, rounded_mixture
from priceopt.solver.exact.enumeration import solve_by_enumeration
from priceopt.solver.exact.lagrangian import DualPoint, Proof, relax, tightened_box
from priceopt.solver.exact.symmetry import break_all_symmetry, find_twins
from priceopt.solver.heuristics.beam import RowPenalties
from priceopt.solver.heuristics.repair import repaired
from priceopt.solver.model.layout import STAY, OptimalityCondition
from priceopt.solver.model.quadratic import Model, contains, hold
from priceopt.solver.model.reduction import reduce_model
from priceopt.solver.work import CALL_STEPS, Work

_SMALL = 30
"""Up to this many products the search goes on to the optimum itself, not only to a gap that counts as optimal."""
_ENUMERATION_WIDTH = 20_000
_STORED_ROWS = 4_000_000
"""Beyond this many rows of waiting boxes, the search goes depth first."""


@dataclass(frozen=True, eq=False)
class _Node:
    bound: float
    box: Floats
    multipliers: Floats
    points: Sequence[DualPoint]


@dataclass
class _Incumbent:
    x: Floats
    value: float
    precision: float

    @property
    def cutoff(self) -> float:
        return self.value - self.precision * abs(self.value) if self.value < np.inf else np.inf

    def offer(self, model: Model, x: Floats | None) -> None:
        if x is not None and model.is_feasible(x) and (value := model.value(x)) < self.value:
            self.x, self.value = x, value


def solve_dual(
    model: Model,
    guess: Floats,
    units: Floats,
    precision: float,
    work: Work,
    known: Sequence[DualPoint] = (),
    cutoff: float = np.inf,
) -> DualSolution:
    """Maximise the bound over the multipliers of the budget and the limits."""
    tolerance = 0.01 * precision * abs(cutoff) if cutoff < np.inf else 0.0
    radius = 0.03 * guess + 1e-3 * units

    def minimise(multipliers: Floats) -> DualPoint:
        return relax(model, multipliers, tolerance, work)

    return maximise_bound(model, minimise, guess, radius, 0.1 * precision, work, known, cutoff)


def prove_within_limits(
    model: Model, x: Floats | None, guess: Floats, work: Work, *, any_answer: bool = False
) -> Proof:
    """Improve on `x`, if there is one. With `any_answer`, stop at the first that fits."""
    best = _Incumbent(np.zeros(model.size), np.inf, 1e-9 if model.size <= _SMALL else 0.9 * OPTIMAL_GAP)
    best.offer(model, x)
    model, units = _restricted(model, model.box), multiplier_scales(model)
    root = solve_dual(model, guess, units, 0.1 * best.precision, work, cutoff=best.cutoff)
    penalties, bound = RowPenalties(root.best.multipliers, units), root.bound
    if bound < best.cutoff:
        best.offer(model, repaired(model, rounded_mixture(model, root), penalties, 500, 0.1 * OPTIMAL_GAP, work))
    if bound < best.cutoff and not work.exhausted and not (any_answer and best.value < np.inf):
        reduced = reduce_model(model, _reduced_cost_fixing(model, root.best, best.cutoff, work))
        inner = replace(best, x=np.zeros(reduced.model.size))
        bound = min(_Tree(reduced.model, units, inner, work).run(root, any_answer), best.cutoff)
        if inner.value < best.value:
            best.offer(model, reduced.expand(inner.x))
    return Proof(best.x, best.value, min(bound, best.value), penalties.multipliers)


def _restricted(model: Model, box: Floats) -> Model:
    """The model on a box, less the moves for which the certain changes leave too few tags."""
    box, free = box.copy(), box[:, STAY] == 0
    hold(box, free & (model.tags > model.budget - model.tags @ ~free))
    return replace(model, box=box, stated=box)


def _reduced_cost_fixing(model: Model, point: DualPoint, ceiling: float, work: Work) -> Floats:
    """The part of the box that can beat `ceiling`: there, no one change improves the charged objective by the gap."""
    if ceiling == np.inf:
        return model.box
    charge, gap = float(model.tag_cost + point.multipliers[0]), float(ceiling - point.bound)
    return tightened_box(
        model, model.linear_term(point.multipliers), OptimalityCondition(charge, charge, gap, gap, -np.inf), work
    )


@dataclass
class _Tree:
    model: Model
    units: Floats
    best: _Incumbent
    work: Work
    spent_on_extras: float = 0.0
    """Repair and listing are dear and may fail, so they get half of the work."""

    def run(self, root: DualSolution, any_answer: bool) -> float:
        """Dive from the open node of least bound, again and again. Return the least bound of those left open."""
        twins, serial, start = find_twins(self.model), itertools.count(), self.work.spent
        dive = [_Node(root.bound, self.model.box, root.best.multipliers, ())]
        waiting: list[tuple[float, int, _Node]] = []
        stuck = np.inf
        while (dive or waiting) and not self.work.exhausted and not (any_answer and self.best.value < np.inf):
            node = dive.pop() if dive else heapq.heappop(waiting)[2]
            if node.bound >= self.best.cutoff:
                continue
            bound, children = self._visit(node, extras=2 * self.spent_on_extras <= self.work.spent - start)
            stuck = min(stuck, bound)
            for rank, child in enumerate(c for c in children if break_all_symmetry(self.model.graph, twins, c.box)):
                if rank == 0 or len(waiting) * self.model.size > _STORED_ROWS:
                    dive.append(child)
                else:
                    heapq.heappush(waiting, (child.bound, next(serial), child))
        return min([stuck, self.best.cutoff, *(node.bound for node in dive), *(bound for bound, _, _ in waiting)])

    def _visit(self, node: _Node, extras: bool) -> tuple[float, list[_Node]]:
        """The node's children, and its bound if it can be neither closed nor split."""
        model, best, work = _restricted(self.model, node.box), self.best, self.work
        known = [point for point in node.points if contains(model.box, point.x)]
        dual = solve_dual(model, node.multipliers, self.units, best.precision, work, known, best.cutoff)
        work.spend(4 * CALL_STEPS + 30 * model.size)
        for point in dual.points:
            if point.value < best.value and (point.excess <= 0).all():
                best.offer(model, point.x)
        bound = max(node.bound, dual.bound)
        if bound < best.cutoff:
            best.offer(model, rounded_mixture(model, dual))
        if bound < best.cutoff and extras:
            before = work.spent
            bound = max(bound, self._finish(model, dual))
            self.spent_on_extras += work.spent - before
        if bound >= best.cutoff:
            return np.inf, []
        boxes = split(model, dual, _reduced_cost_fixing(model, dual.best, best.cutoff, work))
        if boxes is None:
            return bound, []
        return np.inf, [_Node(bound, box, dual.best.multipliers, dual.mixed()[0]) for box in boxes]

    def _finish(self, model: Model, dual: DualSolution) -> float:
        """Try to settle a node without branching, and return a bound on it."""
        best, penalties = self.best, RowPenalties(dual.best.multipliers, self.units)
        box = _reduced_cost_fixing(model, dual.best, best.cutoff, self.work)
        x, bound = solve_by_enumeration(model, box, penalties, best.cutoff, _ENUMERATION_WIDTH, self.work)
        if x is None and model.size > _SMALL:
            x = repaired(model, rounded_mixture(model, dual), penalties, 200, 0.1 * OPTIMAL_GAP, self.work)
        best.offer(model, x)
        return bound
