"""The exact method under a tag budget alone: find the price of a tag, then close what gap is left."""

import math
from dataclasses import dataclass, replace

import numpy as np

from priceopt.arrays import Floats
from priceopt.solver.exact.cluster_search import solve_clusters
from priceopt.solver.exact.knapsack import LARGEST_TABLE, solve_knapsack
from priceopt.solver.exact.lagrangian import DualPoint, Proof, relax, tightened_box
from priceopt.solver.exact.substitutes import LARGEST_CLUSTER, bounds_by_tags
from priceopt.solver.heuristics.gpa import marginal_gains
from priceopt.solver.model.layout import STAY, OptimalityCondition
from priceopt.solver.model.quadratic import Model, movable
from priceopt.solver.model.reduction import ReducedModel, reduce_model
from priceopt.solver.parameters import Dual, TagBudget
from priceopt.solver.work import Work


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
    if feasible := [point for point in bracket.points if point.excess[0] <= 0]:
        point = min(feasible, key=lambda point: point.value)
        if point.value < proof.value:
            proof = replace(proof, x=bracket.reduced.expand(point.x), value=point.value)

    price = float(best.multipliers[0])
    slack = max(
        TagBudget.slack_of_price * price,
        TagBudget.slack_of_gap * (proof.value - best.bound),
        TagBudget.error_margin * best.error,
    )
    while (
        proof.value - proof.bound > TagBudget.error_margin * TagBudget.precision * abs(proof.value)
        and not work.exhausted
    ):
        slack = min(slack, proof.value - best.bound)
        inside = price + slack <= bracket.high and (price - slack >= bracket.low or bracket.low == 0)
        with work.part(work.left if slack >= proof.value - best.bound else TagBudget.search_share * work.left) as part:
            inner, tolerance = bracket.reduced.model if inside else model, TagBudget.precision * abs(proof.value)
            found, bound = _close_gap(inner, best, slack, tolerance=tolerance, work=part)
        if found is not None:
            found = bracket.reduced.expand(found) if inside else found
            if (value := model.value(found)) < proof.value:
                proof = replace(proof, x=found, value=value)
        proof = replace(proof, bound=max(proof.bound, bound))
        if slack >= proof.value - best.bound:
            break
        slack *= Dual.growth
    return proof


def solve_tag_dual(model: Model, x: Floats, work: Work) -> MultiplierBracket:
    """Maximise the bound over the price of a tag, starting from the marginal gains at `x`."""
    scale = abs(model.value(x))
    tolerance = Dual.finer * TagBudget.precision * scale
    low, high = marginal_gains(
        model, x, TagBudget.bracket_tags + math.sqrt(model.budget) + TagBudget.bracket_share * model.budget
    )
    width = (
        max(high - low, TagBudget.width * high) or TagBudget.width * scale / max(model.budget, 1) or TagBudget.precision
    )
    while True:
        condition = OptimalityCondition.minimisers(low, high)
        reduced = reduce_model(model, tightened_box(model, model.g, condition, work))
        at_low = relax(reduced.model, np.array([low]), tolerance, work)
        at_high = at_low if at_low.excess[0] <= 0 else relax(reduced.model, np.array([high]), tolerance, work)
        width *= Dual.growth
        if at_low.excess[0] < 0 < low and not work.exhausted:
            low, high = max(low - width, 0.0), low
        elif at_high.excess[0] > 0 and not work.exhausted:
            low, high = high, high + width
        else:
            break

    points = [at_low, at_high]
    if at_low.excess[0] > 0 > at_high.excess[0]:
        points += _intersect_cuts(reduced, at_low, at_high, tolerance, work)
    return MultiplierBracket(low, high, reduced, points)


def _intersect_cuts(
    reduced: ReducedModel, at_low: DualPoint, at_high: DualPoint, tolerance: float, work: Work
) -> list[DualPoint]:
    """Relaxations that close in on the best price. Each is a line above the concave bound; try where two cross."""
    # A cluster that takes as many tags at both prices keeps its answer at every price between them.
    model, box = reduced.model, reduced.model.box.copy()
    differ = np.add.reduceat(model.tags * ((at_low.x != 0).astype(np.int64) - (at_high.x != 0)), reduced.starts[:-1])
    agreed = np.repeat(differ == 0, np.diff(reduced.starts))
    box[agreed] = np.column_stack([at_low.x, at_low.x, np.full(model.size, np.inf)])[agreed]
    unsettled, error, points = reduce_model(model, box), at_low.error + at_high.error, []
    while at_low.excess[0] > 0 > at_high.excess[0] and not work.exhausted:
        price = (at_high.value - at_low.value) / (at_low.excess[0] - at_high.excess[0])
        point = relax(unsettled.model, np.clip(price, at_low.multipliers, at_high.multipliers), tolerance, work)
        points.append(replace(point, x=unsettled.expand(point.x), error=point.error + error))
        if not at_high.excess[0] < point.excess[0] < at_low.excess[0]:
            break
        at_low, at_high = (point, at_high) if point.excess[0] > 0 else (at_low, point)
    return points


def _close_gap(
    model: Model, best: DualPoint, slack: float, tolerance: float, work: Work
) -> tuple[Floats | None, float]:
    """The best answer within `slack` of the relaxation's bound, if there is one, and a better bound.

    Such an answer is within `slack` of the least Lagrangian, so no change to one price or to one cluster can
    improve that by more. Keeping a price or exchanging a move is always allowed, so neither can improve an optimum.
    """
    price = float(best.multipliers[0])
    condition = OptimalityCondition(price, price, slack=float(slack), move_slack=0.0, min_gain=0.0)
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
    wanted = inner.budget - most.sum() + most
    task = solve_clusters(
        reduced,
        condition,
        tolerance=tolerance,
        allowance=work.left,
        work=work,
        most=most,
        wanted=wanted,
    )
    split = solve_knapsack(
        task.values, task.value_starts, budget=inner.budget, price=price, tolerance=tolerance, work=work
    )
    bound = min(inner.offset + split.bound - price * inner.budget, beyond) - float(task.errors.sum())
    unfinished = np.flatnonzero((task.errors > TagBudget.error_margin * tolerance) & (sizes <= LARGEST_CLUSTER))
    if unfinished.size:
        values, errors, starts = task.values.copy(), task.errors.copy(), task.value_starts
        for cluster in unfinished[np.argsort(-errors[unfinished], kind="stable")[: TagBudget.dense_clusters]]:
            table = bounds_by_tags(reduced, cluster, most[cluster], work) + price * np.arange(most[cluster] + 1)
            if values[starts[cluster] : starts[cluster + 1]].min() - table.min() < errors[cluster]:
                values[starts[cluster] : starts[cluster + 1]], errors[cluster] = table, 0.0
        other = solve_knapsack(values, starts, budget=inner.budget, price=price, tolerance=tolerance, work=work)
        bound = max(bound, min(inner.offset + other.bound - price * inner.budget, beyond) - float(errors.sum()))
    if split.tags is None:
        return None, bound
    rows = task.answer_starts[:-1] + split.tags * sizes - firsts
    return reduced.expand(task.answers[np.repeat(rows, sizes) + np.arange(inner.size)]), bound
