"""The exact method with linear limits: branch and bound, with the Lagrangian bound at every node."""

import heapq
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from priceopt.arrays import Floats
from priceopt.optimality import OPTIMAL_GAP
from priceopt.solver.exact.branching import split
from priceopt.solver.exact.dual import (
    FINER,
    DualSolution,
    fitted,
    multiplier_scales,
    rounded_mixture,
    solve_dual,
)
from priceopt.solver.exact.enumeration import solve_by_enumeration
from priceopt.solver.exact.incumbent import CLOSE_GAP, SMALL, Incumbent, accepted_gap
from priceopt.solver.exact.lagrangian import DualPoint, Proof, dual_point, tightened_box
from priceopt.solver.exact.quasi_newton import Curvature
from priceopt.solver.exact.symmetry import break_all_symmetry, find_twins
from priceopt.solver.heuristics.beam import RowPenalties
from priceopt.solver.local.blocks import box_within
from priceopt.solver.model.layout import STAY, OptimalityCondition
from priceopt.solver.model.quadratic import Model, hold
from priceopt.solver.model.reduction import reduce_model
from priceopt.solver.work import Cost, Work

_REPAIR_GAP = FINER * OPTIMAL_GAP
_NODE_SHARE = 0.1
"""Under local limits, a node is solved to this share of the gap that is left."""
_ROOT_WIDTH, _NODE_WIDTH = 500, 200
"""Of the repair's beam: wider at the root, where a good answer shrinks the whole tree."""
_ENUMERATION_WIDTH = 20_000
"""This beam closes a node only if it drops no promising state, so it is far wider."""
_STORED_ROWS = 4_000_000
"""Beyond this many rows of waiting boxes, about 100 MB, the search goes depth first."""
_NODE_COST = Cost(calls=4, per_item=30)
"""For each product of a node, besides its relaxations."""


@dataclass(frozen=True, eq=False)
class _Node:
    bound: float
    box: Floats
    multipliers: Floats
    points: Sequence[DualPoint]
    solved_to: float = np.inf
    """The precision with which this very box was solved before."""


def prove_within_limits(
    model: Model,
    x: Floats | None,
    guess: Floats,
    work: Work,
    *,
    known: Sequence[DualPoint] = (),
    curvature: Curvature | None = None,
    any_answer: bool = False,
) -> Proof:
    """Improve on `x`, if there is one. With `any_answer`, stop at the first feasible one."""
    best = Incumbent(model, work, np.zeros(model.size))
    best.offer(model, x)
    model, scales = _restricted(model, model.box), multiplier_scales(model)
    root = _solve_root(model, best, guess, scales, known, curvature)
    bound = root.bound
    if bound < best.enough and not work.exhausted and not (any_answer and best.value < np.inf):
        reduced = reduce_model(model, _reduced_cost_fixing(model, root.best, best.cutoff, work))
        inner, bound = replace(best, x=np.zeros(reduced.model.size)), best.cutoff
        if model.local is None or model.local.hold_without(reduced.members, reduced.fixed):
            bound = min(_Tree(reduced.model, scales, inner, work).run(root, any_answer), best.cutoff)
        if inner.value < best.value:
            best.offer(model, reduced.expand(inner.x))
    return Proof(best.x, best.value, min(bound, best.value), root.best.multipliers)


def _solve_root(
    model: Model,
    best: Incumbent,
    guess: Floats,
    scales: Floats,
    known: Sequence[DualPoint],
    curvature: Curvature | None,
) -> DualSolution:
    """Maximise the bound, and offer the answers that it leads to."""
    work, start, fitting = best.work, best.work.spent, 0.0

    def closes(dual: DualSolution, last: bool = False) -> bool:
        """Searching blocks can cost more than fitting an answer, so that is tried along the way, with half the work."""
        nonlocal fitting
        if dual.bound < best.enough and (last or 2 * fitting <= work.spent - start):
            before, penalties = work.spent, RowPenalties(dual.best.multipliers, scales)
            precision = max(_REPAIR_GAP, FINER * accepted_gap(model, work))
            width = _ROOT_WIDTH if model.local is None else _NODE_WIDTH
            for found in fitted(model, dual, penalties, width=width, precision=precision, work=work):
                best.offer(model, found)
                if dual.bound >= best.enough:
                    break
            fitting += work.spent - before
        return dual.bound >= best.enough

    if model.local is None:
        root = solve_dual(model, guess, scales, precision=FINER * best.precision, work=work, cutoff=best.cutoff)
    else:
        known = [*known, dual_point(model, guess, best.x, np.inf)] if best.value < np.inf else known
        root = solve_dual(
            model,
            guess,
            scales,
            precision=CLOSE_GAP,
            work=work,
            known=known,
            cutoff=best.cutoff,
            closes=closes,
            curvature=curvature,
        )
    closes(root, last=True)
    return root


def _restricted(model: Model, box: Floats) -> Model:
    """The model on a box, less the moves for which the certain changes leave too few tags."""
    box, free = box.copy(), box[:, STAY] == 0
    hold(box, free & (model.tags > model.budget - model.tags @ ~free))
    return replace(model, box=box, stated=box)


def _reduced_cost_fixing(model: Model, point: DualPoint, ceiling: float, work: Work) -> Floats:
    """The part of the box that can beat `ceiling`: there, no one change improves the Lagrangian by the gap."""
    if ceiling == np.inf:
        return model.box
    charge, gap = float(point.multipliers[0]), float(ceiling - point.bound)
    if model.local is not None:
        return box_within(model.priced(point.multipliers), model.local, (point.x, point.cap_multipliers), gap, work)
    condition = OptimalityCondition(charge, charge, slack=gap, move_slack=gap, min_gain=-np.inf)
    return tightened_box(model, model.linear_term(point.multipliers), condition, work)


def _least_bound(dive: Sequence[_Node], waiting: Sequence[tuple[float, int, _Node]]) -> float:
    return min([np.inf, *(node.bound for node in dive), *(bound for bound, _, _ in waiting[:1])])


@dataclass
class _Tree:
    model: Model
    scales: Floats
    best: Incumbent
    work: Work
    spent_on_heuristics: float = 0.0
    """Repair and enumeration are costly and may fail, so they get half of the work."""

    def run(self, root: DualSolution, any_answer: bool) -> float:
        """Dive from the open node of least bound, again and again. Return the least bound of those left open."""
        twins, serial, start = find_twins(self.model), itertools.count(), self.work.spent
        dive = [_Node(root.bound, self.model.box, root.best.multipliers, ())]
        waiting: list[tuple[float, int, _Node]] = []
        unsplit_bound = np.inf
        while not self.work.exhausted and not (any_answer and self.best.value < np.inf):
            if _least_bound(dive, waiting) >= self.best.enough:
                break
            node = dive.pop() if dive else heapq.heappop(waiting)[2]
            if node.bound >= self.best.cutoff:
                continue
            bound, children = self._visit(node, try_heuristics=2 * self.spent_on_heuristics <= self.work.spent - start)
            unsplit_bound = min(unsplit_bound, bound)
            for rank, child in enumerate(c for c in children if break_all_symmetry(self.model.graph, twins, c.box)):
                if rank == 0 or len(waiting) * self.model.size > _STORED_ROWS:
                    dive.append(child)
                else:
                    heapq.heappush(waiting, (child.bound, next(serial), child))
        return min(unsplit_bound, self.best.cutoff, _least_bound(dive, waiting))

    def _visit(self, node: _Node, try_heuristics: bool) -> tuple[float, list[_Node]]:
        """The node's children, and its bound if it can be neither closed nor split."""
        model, best, work = _restricted(self.model, node.box), self.best, self.work
        known, precision = node.points, best.precision
        if model.local is not None:
            left = (best.value - node.bound) / abs(best.value) if 0 < abs(best.value) < np.inf else 0.0
            precision = max(_NODE_SHARE * min(left, node.solved_to, CLOSE_GAP / _NODE_SHARE), _NODE_SHARE * precision)
        dual = solve_dual(
            model, node.multipliers, self.scales, precision=precision, work=work, known=known, cutoff=best.cutoff
        )
        work.spend(_NODE_COST.steps(model.size))
        for point in dual.points:
            if point.value < best.value and (point.excess <= 0).all():
                best.offer(model, point.x)
        bound = max(node.bound, dual.bound)
        if bound < best.cutoff:
            best.offer(model, rounded_mixture(model, dual))
        if bound < best.cutoff and try_heuristics:
            before = work.spent
            bound = max(bound, self._finish(model, dual))
            self.spent_on_heuristics += work.spent - before
        if bound >= best.cutoff:
            return np.inf, []
        boxes = split(model, dual, _reduced_cost_fixing(model, dual.best, best.cutoff, work))
        if boxes is None and precision > best.precision:
            return np.inf, [_Node(bound, model.box, dual.best.multipliers, dual.mixed()[0], solved_to=precision)]
        if boxes is None:
            return bound, []
        return np.inf, [_Node(bound, box, dual.best.multipliers, dual.mixed()[0]) for box in boxes]

    def _finish(self, model: Model, dual: DualSolution) -> float:
        """Try to settle a node without branching, and return a bound on it."""
        best, penalties = self.best, RowPenalties(dual.best.multipliers, self.scales)
        x, bound = None, -np.inf
        if model.local is None:
            box = _reduced_cost_fixing(model, dual.best, best.cutoff, self.work)
            x, bound = solve_by_enumeration(
                model, box, penalties, ceiling=best.cutoff, width=_ENUMERATION_WIDTH, work=self.work
            )
        if x is None and model.size > SMALL:
            for found in fitted(model, dual, penalties, width=_NODE_WIDTH, precision=_REPAIR_GAP, work=self.work):
                best.offer(model, found)
        best.offer(model, x)
        return bound
