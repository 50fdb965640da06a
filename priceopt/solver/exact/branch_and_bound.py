"""The exact method with linear limits: branch and bound, with the Lagrangian bound at every node."""

import heapq
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from priceopt.arrays import Floats
from priceopt.optimality import OPTIMAL_GAP
from priceopt.solver.exact.dual import (
    Curvature,
    DualSolution,
    fitted,
    multiplier_scales,
    rounded_mixture,
    solve_dual,
)
from priceopt.solver.exact.enumeration import solve_by_enumeration
from priceopt.solver.exact.lagrangian import DualPoint, Proof, dual_point, tightened_box
from priceopt.solver.exact.symmetry import break_all_symmetry, find_twins
from priceopt.solver.heuristics.beam import RowPenalties
from priceopt.solver.local.blocks import box_within
from priceopt.solver.model.layout import HIGH, LOW, STAY, OptimalityCondition
from priceopt.solver.model.quadratic import TINY, Model, hold
from priceopt.solver.model.reduction import reduce_model
from priceopt.solver.parameters import Dual, Enumeration, Settling, Sizes, Tree
from priceopt.solver.work import Patience, Work

_INSIDE = 0.9
"""The search aims just inside a gap, so that rounding cannot take it outside."""


def accepted_gap(model: Model, work: Work) -> float:
    """The optimality gap at which the search of this model may stop, after the work done so far."""
    schedule, growth = list[tuple[float, float]](), max(model.size / Sizes.smooth, 1)
    if work.patience is Patience.WEEKLY and model.size > Sizes.tiny:
        schedule = [(Settling.weekly_steps / growth**2, Settling.close_gap)]
        schedule += [(growth * steps, gap) for steps, gap in Settling.weekly_wider]
    elif work.patience is not Patience.FULL and model.local is not None:
        schedule = [(Settling.close_steps / growth**2, Settling.close_gap)]
        schedule += [(Settling.fair_share * work.limit, Settling.fair_gap)] if growth == 1 else []
    sought = Settling.tiny_gap if model.size <= Sizes.tiny else _INSIDE * OPTIMAL_GAP
    return max((_INSIDE * gap for steps, gap in schedule if work.spent >= steps), default=sought)


@dataclass
class Incumbent:
    """The best answer so far, and the bound that proves enough of it."""

    whole: Model
    """The problem before any reduction."""
    work: Work
    x: Floats
    value: float = np.inf

    @property
    def gap(self) -> float:
        return accepted_gap(self.whole, self.work)

    @property
    def cutoff(self) -> float:
        """A node with this bound is closed. It never rises."""
        return self.value - self.gap * abs(self.value) if self.value < np.inf else np.inf

    def offer(self, model: Model, x: Floats | None) -> None:
        if x is not None and model.is_feasible(x) and (value := model.value(x)) < self.value:
            self.x, self.value = x, value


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
    bound, cutoff = root.bound, best.cutoff
    if bound < cutoff and not work.exhausted and not (any_answer and best.value < np.inf):
        reduced = reduce_model(model, _reduced_cost_fixing(model, root.best, cutoff, work))
        inner, bound = replace(best, x=np.zeros(reduced.model.size)), cutoff
        if model.local is None or model.local.hold_without(reduced.members, reduced.fixed):
            bound = min(_search(reduced.model, inner, scales, root, any_answer), cutoff)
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

    def closes(dual: DualSolution) -> bool:
        """Searching blocks can cost more than fitting an answer, so that is tried along the way, with half the work."""
        nonlocal fitting
        if 2 * fitting <= work.spent - start:
            fitting += _fit(model, best, dual, scales, Tree.node_width)
        return dual.bound >= best.cutoff

    if model.local is None:
        root = solve_dual(model, guess, scales, precision=Dual.finer * best.gap, work=work, cutoff=best.cutoff)
    else:
        known = [*known, dual_point(model, guess, best.x, np.inf)] if best.value < np.inf else known
        root = solve_dual(
            model,
            guess,
            scales,
            precision=Settling.close_gap,
            work=work,
            known=known,
            cutoff=best.cutoff,
            closes=closes,
            curvature=curvature,
        )
    _fit(model, best, root, scales, Tree.root_width)
    return root


def _fit(model: Model, best: Incumbent, dual: DualSolution, scales: Floats, width: int) -> float:
    """Offer answers that are close to the best mixture, until one closes the node. Return the work done."""
    work, start, penalties = best.work, best.work.spent, RowPenalties(dual.best.multipliers, scales)
    answers = fitted(model, dual, penalties, width=width, precision=Dual.finer * max(best.gap, OPTIMAL_GAP), work=work)
    while dual.bound < best.cutoff and (x := next(answers, None)) is not None:
        best.offer(model, x)
    return work.spent - start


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


def _search(model: Model, best: Incumbent, scales: Floats, root: DualSolution, any_answer: bool) -> float:
    """Dive from the open node of least bound, again and again. Return a bound on the model."""
    work, twins, serial = best.work, find_twins(model), itertools.count()
    dive = [_Node(root.bound, model.box, root.best.multipliers, ())]
    waiting: list[tuple[float, int, _Node]] = []
    left_behind, start, finishing = np.inf, work.spent, 0.0
    while (dive or waiting) and not work.exhausted and not (any_answer and best.value < np.inf):
        node = dive.pop() if dive else heapq.heappop(waiting)[2]
        bound, children = node.bound, list[_Node]()
        if bound < best.cutoff:
            inner = _restricted(model, node.box)
            dual, precision = _solve_node(inner, best, node, scales)
            bound = max(bound, dual.bound)
            if 2 * finishing <= work.spent - start:  # These tries may fail, so they get half of the work.
                before = work.spent
                bound = max(bound, _finish(inner, best, dual, scales))
                finishing += work.spent - before
            bound, children = _branch(inner, best, dual, bound, precision)
        left_behind = min(left_behind, bound)
        for rank, child in enumerate(c for c in children if break_all_symmetry(model.graph, twins, c.box)):
            if rank == 0 or len(waiting) * model.size > Tree.stored_rows:
                dive.append(child)
            else:
                heapq.heappush(waiting, (child.bound, next(serial), child))
    return min([left_behind, *(node.bound for node in dive), *(bound for bound, _, _ in waiting[:1])])


def _solve_node(model: Model, best: Incumbent, node: _Node, scales: Floats) -> tuple[DualSolution, float]:
    """Maximise a node's bound and offer the answers met on the way. Also return the precision of that."""
    precision, work = best.gap, best.work
    if model.local is not None:
        left = (best.value - node.bound) / abs(best.value) if 0 < abs(best.value) < np.inf else 0.0
        precision = Dual.finer * max(min(left, node.solved_to, Settling.close_gap / Dual.finer), precision)
    dual = solve_dual(
        model, node.multipliers, scales, precision=precision, work=work, known=node.points, cutoff=best.cutoff
    )
    work.spend(30 * model.size, calls=4)
    for point in dual.points:
        if point.value < best.value and (point.excess <= 0).all():
            best.offer(model, point.x)
    if dual.bound < best.cutoff:
        best.offer(model, rounded_mixture(model, dual))
    return dual, precision


def _finish(model: Model, best: Incumbent, dual: DualSolution, scales: Floats) -> float:
    """Try to close a node without branching, and return a bound on it."""
    x, bound, cutoff = None, -np.inf, best.cutoff
    if dual.bound < cutoff < np.inf and (model.local is None or len(model.local.at_most) <= Enumeration.local_rows):
        box, penalties = (
            _reduced_cost_fixing(model, dual.best, cutoff, best.work),
            RowPenalties(dual.best.multipliers, scales),
        )
        x, bound = solve_by_enumeration(model, box, penalties, ceiling=cutoff, work=best.work)
        best.offer(model, x)
    if x is None and model.size > Sizes.tiny:
        _fit(model, best, dual, scales, Tree.node_width)
    return min(bound, cutoff)


def _branch(
    model: Model, best: Incumbent, dual: DualSolution, bound: float, precision: float
) -> tuple[float, list[_Node]]:
    """A bound on what the children of a node leave out, and the children."""
    cutoff, multipliers = best.cutoff, dual.best.multipliers
    if bound >= cutoff:
        return bound, []
    if (boxes := split(model, dual, _reduced_cost_fixing(model, dual.best, cutoff, best.work))) is not None:
        return cutoff, [_Node(bound, box, multipliers, dual.mixed()[0]) for box in boxes]
    if precision > best.gap:
        return np.inf, [_Node(bound, model.box, multipliers, dual.mixed()[0], solved_to=precision)]
    return bound, []


def split(model: Model, dual: DualSolution, box: Floats) -> list[Floats] | None:
    """The parts of `box`, the likelier first; None if the mixed answers agree. No part holds all of those answers."""
    answers, shares = dual.mixed_answers()
    if (i := _branching_product(model, answers, shares, dual.best.multipliers)) is None:
        return None
    values, one, other = answers[:, i], box.copy(), box.copy()
    other[i, STAY] = np.inf
    if (values == 0).any():
        one[i, LOW], one[i, HIGH], in_one = np.inf, -np.inf, values == 0
    else:
        least, greatest, cut = values.min(), values.max(), np.zeros(model.size)
        if least * greatest > 0:
            margin = Tree.end_margin * (greatest - least)
            cut[i] = np.clip(shares @ values, least + margin, greatest - margin)
        below, above = model.bracket(cut, np.nextafter(cut, np.inf))
        one[i, HIGH], other[i, LOW] = min(box[i, HIGH], below[i]), max(box[i, LOW], above[i])
        in_one = values <= below[i]
    parts = [one, other] if shares @ in_one > 0.5 else [other, one]
    for part in parts:
        hold(part, part[:, LOW] > part[:, HIGH])
    return [part for part in parts if part[i, LOW] <= part[i, HIGH] or part[i, STAY] == 0]


def _branching_product(model: Model, answers: Floats, shares: Floats, multipliers: Floats) -> int | None:
    """The product to branch on, among those on which the `answers` (k, n) with their `shares` (k,) differ.

    Those whose mean is no allowed move come first. As in a knapsack, the largest item is settled first: its score is
    its disputed load on each priced limit, times the share of that limit which the load is. Without priced limits the
    score is the variance of its move times `own`.
    """
    mean, spread = shares @ answers, np.ptp(answers, axis=0)
    below, above = model.bracket(mean, mean)
    fractional = (np.ptp(np.sign(answers), axis=0) > 0) | ((spread > 0) & (below < above))
    candidates = fractional if fractional.any() else spread > 0
    weights = np.abs(model.weights)
    totals = np.maximum(weights @ np.abs(answers).max(axis=0), TINY)
    scores = (multipliers[1:] / totals) @ (weights * spread * candidates) ** 2
    if not scores.any():
        scores = model.own * (shares @ (answers - mean) ** 2)
    return int(np.where(candidates, scores, -1.0).argmax()) if candidates.any() else None
