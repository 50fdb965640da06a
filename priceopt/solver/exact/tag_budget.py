"""The exact method under a tag budget alone: find the price of a tag, then close what gap is left."""

import math
from dataclasses import dataclass, replace

import numpy as np

from priceopt.arrays import Floats
from priceopt.solver.exact.knapsack import LARGEST_TABLE, solve_knapsack
from priceopt.solver.exact.lagrangian import DualPoint, Proof, relax, solve_clusters, tightened_box
from priceopt.solver.heuristics.projection import marginal_gains
from priceopt.solver.model.layout import STAY, OptimalityCondition
from priceopt.solver.model.quadratic import Model, movable
from priceopt.solver.model.reduction import ReducedModel, reduce_model
from priceopt.solver.work import Work

PRECISION = 1e-9
"""The gap aimed for. It is far below what counts as optimal, because here it costs little more."""


@dataclass(frozen=True, eq=False)
class MultiplierBracket:
    """A range of tag prices, the products that it leaves undecided, and the relaxations solved on those."""

    low: float
    high: float
    reduced: ReducedModel
    points: list[DualPoint]

    @property
    def best(self) -> DualPoint:
        return max(self.points, key=lambda point: point.bound)


def prove_within_budget(model: Model, x: Floats, work: Work) -> Proof:
    """Improve on `x`, which must be allowed, until it is proven optimal or the work runs out."""
    bracket = solve_tag_dual(model, x, work)
    best = bracket.best
    proof = Proof(x, model.value(x), best.bound, best.multipliers)
    if fitting := [point for point in bracket.points if point.excess[0] <= 0]:
        point = min(fitting, key=lambda point: point.value)
        if point.value < proof.value:
            proof = replace(proof, x=bracket.reduced.expand(point.x), value=point.value)

    # The narrower the slack the smaller the search, and the optimum is seldom far above the bound.
    price = float(best.multipliers[0])
    slack = max(0.01 * price, 0.001 * (proof.value - best.bound), 4 * best.loss)
    while proof.value - proof.bound > 4 * PRECISION * abs(proof.value) and not work.exhausted:
        slack = min(slack, proof.value - best.bound)
        inside = price + slack <= bracket.high and (price - slack >= bracket.low or bracket.low == 0)
        found, bound = _close_gap(
            bracket.reduced.model if inside else model, best, slack, PRECISION * abs(proof.value), work
        )
        if found is not None:
            found = bracket.reduced.expand(found) if inside else found
            if (value := model.value(found)) < proof.value:
                proof = replace(proof, x=found, value=value)
        proof = replace(proof, bound=max(proof.bound, bound))
        if slack >= proof.value - best.bound:
            break
        slack *= 4
    return proof


def solve_tag_dual(model: Model, x: Floats, work: Work) -> MultiplierBracket:
    """Maximise the bound over the price of a tag, starting from the marginal gains at `x`."""
    scale = abs(model.value(x))
    tolerance = 0.1 * PRECISION * scale
    low, high = marginal_gains(model, x, 3 + math.sqrt(model.budget) + 0.01 * model.budget)
    width = max(high - low, 0.02 * high) or 0.01 * scale / max(model.budget, 1) or 1e-9
    while True:
        condition = OptimalityCondition.minimisers(model.tag_cost + low, model.tag_cost + high)
        reduced = reduce_model(model, tightened_box(model, model.g, condition, work))
        cheap = relax(reduced.model, np.array([low]), tolerance, work)
        dear = cheap if cheap.excess[0] <= 0 else relax(reduced.model, np.array([high]), tolerance, work)
        width *= 4
        if cheap.excess[0] < 0 < low and not work.exhausted:
            low, high = max(low - width, 0.0), low
        elif dear.excess[0] > 0 and not work.exhausted:
            low, high = high, high + width
        else:
            break

    points = [cheap, dear]
    if cheap.excess[0] > 0 > dear.excess[0]:
        points += _intersect_cuts(reduced, cheap, dear, tolerance, work)
    return MultiplierBracket(low, high, reduced, points)


def _intersect_cuts(
    reduced: ReducedModel, cheap: DualPoint, dear: DualPoint, tolerance: float, work: Work
) -> list[DualPoint]:
    """Relaxations that close in on the best price. Each is a line above the concave bound; try where two cross."""
    # A cluster that takes as many tags at both prices keeps its answer at every price between them.
    model, box = reduced.model, reduced.model.box.copy()
    differ = np.add.reduceat(model.tags * ((cheap.x != 0).astype(np.int64) - (dear.x != 0)), reduced.starts[:-1])
    agreed = np.repeat(differ == 0, np.diff(reduced.starts))
    box[agreed] = np.column_stack([cheap.x, cheap.x, np.full(model.size, np.inf)])[agreed]
    disputed, loss, points = reduce_model(model, box), cheap.loss + dear.loss, []
    while cheap.excess[0] > 0 > dear.excess[0] and not work.exhausted:
        price = (dear.value - cheap.value) / (cheap.excess[0] - dear.excess[0])
        point = relax(disputed.model, np.clip(price, cheap.multipliers, dear.multipliers), tolerance, work)
        points.append(replace(point, x=disputed.expand(point.x), loss=point.loss + loss))
        if not dear.excess[0] < point.excess[0] < cheap.excess[0]:
            break
        cheap, dear = (point, dear) if point.excess[0] > 0 else (cheap, point)
    return points


def _close_gap(
    model: Model, best: DualPoint, slack: float, tolerance: float, work: Work
) -> tuple[Floats | None, float]:
    """The best answer within `slack` of the relaxation's bound, if there is one, and a better bound.

    Such an answer is within `slack` of the least charged objective, so no change to one price or to one cluster can
    improve that by more. Keeping a price or exchanging a move is always allowed, so neither can improve an optimum.
    """
    price = float(best.multipliers[0])
    charge = model.tag_cost + price
    condition = OptimalityCondition(charge, charge, float(slack), 0.0, model.tag_cost)
    reduced = reduce_model(model, tightened_box(model, model.g, condition, work))
    inner, firsts, sizes = reduced.model, reduced.starts[:-1], np.diff(reduced.starts)
    beyond = best.bound + slack
    if inner.forced_tags > inner.budget:
        return None, beyond
    if inner.size == 0:
        return reduced.fixed, min(inner.offset, beyond)

    fewest = np.add.reduceat(inner.tags * (inner.box[:, STAY] > 0), firsts)
    possible = np.add.reduceat(inner.tags * movable(inner.box), firsts)
    most = np.minimum(possible, inner.budget - fewest.sum() + fewest)
    if ((most + 1) * sizes).sum() > LARGEST_TABLE:
        return None, -np.inf
    task = solve_clusters(reduced, condition, tolerance, work.left, work, most, inner.budget - most.sum() + most)
    split = solve_knapsack(task.values, task.value_starts, inner.budget, price, tolerance, work)
    bound = min(inner.offset + split.bound - price * inner.budget, beyond) - float(task.losses.sum())
    if split.tags is None:
        return None, bound
    rows = task.answer_starts[:-1] + split.tags * sizes - firsts
    return reduced.expand(task.answers[np.repeat(rows, sizes) + np.arange(inner.size)]), bound
