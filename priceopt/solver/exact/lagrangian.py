"""The Lagrangian relaxation: price the budget and the limits into the objective, and minimise that exactly.

For multipliers `u >= 0`, the dual function `q(u) = min over the box of value(x) + u @ excess(x)` is a lower bound on
the value of every feasible answer. Local limits are not priced: the minimum is over the answers that keep them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from priceopt.arrays import Floats
from priceopt.optimality import OPTIMAL_GAP
from priceopt.solver.exact.bound_tightening import tighten_all
from priceopt.solver.exact.cluster_search import solve_clusters
from priceopt.solver.local.blocks import solve_blocks
from priceopt.solver.model.finite_bounds import finite_box
from priceopt.solver.model.layout import OptimalityCondition
from priceopt.solver.model.quadratic import Model
from priceopt.solver.model.reduction import reduce_model
from priceopt.solver.parameters import Blocks, Dual
from priceopt.solver.work import CALL_STEPS, Work

_CANCELLATION = 1e-14
"""The rounding error of a sum, as a share of its terms."""


@dataclass(frozen=True, eq=False)
class DualPoint:
    """A minimiser of the relaxation."""

    multipliers: Floats
    x: Floats
    value: float
    excess: Floats
    error: float
    """By how much the true minimum may be lower; -inf if nothing in the box keeps the local limits."""
    cap_multipliers: Floats | None = None
    """Of the caps among the local limits, if any block had to be searched."""

    @property
    def lagrangian(self) -> float:
        return self.value + float(self.multipliers @ self.excess)

    @property
    def bound(self) -> float:
        """No answer within the budget and the limits has a lower value, as the charges can only lower its value."""
        return self.lagrangian - self.error


@dataclass(frozen=True, eq=False)
class Proof:
    """The best answer found and a lower bound on every answer's value."""

    x: Floats
    value: float
    """+inf if no answer was found."""
    bound: float
    multipliers: Floats

    def gap(self, model: Model) -> float:
        """The share of the uplift that is not proven."""
        if self.bound == -np.inf:
            return np.inf
        unproven = float(self.value - self.bound)
        if unproven <= 0:
            return 0.0
        gap = unproven / max(abs(float(self.bound)), abs(self.value))
        return 0.0 if gap > OPTIMAL_GAP and unproven <= _rounding_error(model) else gap


def _rounding_error(model: Model) -> float:
    """Where gains and losses cancel to nothing, a bound cannot be told from 0 more finely than this."""
    moves, gains = model.step(np.zeros(model.size), model.g, model.own)
    relevant = (gains > 0) & (model.tags <= model.budget)
    return _CANCELLATION * float(np.abs(moves * model.g)[relevant].sum())


def dual_point(model: Model, multipliers: Floats, x: Floats, error: float = 0.0) -> DualPoint:
    """Evaluate `x`. An excess that is only rounding counts as 0, so that no multiplier grows to remove it."""
    excess = model.excess(x)
    if len(excess) > 1:
        excess[np.abs(excess) <= model.row_tolerance(x)] = 0.0
    return DualPoint(multipliers, x, model.value(x), excess, error)


def tightened_box(model: Model, g: Floats, condition: OptimalityCondition, work: Work) -> Floats:
    """The part of the model's box that can meet the condition."""
    box = finite_box(model, g, model.box, condition.move_slack)
    work.spend(CALL_STEPS + model.size + tighten_all(model.graph, g, box, condition, np.empty(model.size, np.uint8)))
    return box


def relax(
    model: Model,
    multipliers: Floats,
    tolerance: float,
    work: Work,
    allowance: float = np.inf,
    hints: Sequence[DualPoint] = (),
    *,
    convexified: bool = False,
) -> DualPoint:
    """Minimise to within `tolerance`, or as nearly as a part of the remaining work and the `allowance` permit.

    The search under local limits starts from the `hints`, which are earlier minimisers. If `convexified`, it does not
    branch: the point then has the value and the excess of a mixture, and its `x` is only a good answer.
    """
    charge = multipliers[0]
    condition, g = OptimalityCondition.minimisers(charge, charge), model.linear_term(multipliers)
    box = tightened_box(model, g, condition, work)
    reduced = reduce_model(replace(model.without_limits(), g=g) if model.is_limited else model, box)
    allowance = min(work.left / Dual.relaxations_left, allowance)
    share = 1 if model.local is None else Dual.relaxation_share
    task = solve_clusters(reduced, condition, tolerance=share * tolerance, allowance=allowance, work=work)
    work.spend(10 * model.size, calls=2)
    x, error = reduced.expand(task.answers), float(task.errors.sum())
    if model.local is None or model.keeps_local_limits(x):
        return dual_point(model, multipliers, x, error)
    caps = next((hint.cap_multipliers for hint in reversed(hints) if hint.cap_multipliers is not None), None)
    guesses = [hint.x for hint in hints], caps
    priced, allowance = model.priced(multipliers), 0.0 if convexified else Blocks.allowance * allowance
    found = solve_blocks(priced, model.local, x, guesses, tolerance=tolerance, allowance=allowance, work=work)
    point = replace(dual_point(model, multipliers, found.x, error + found.error), cap_multipliers=found.multipliers)
    if not convexified:
        return point
    mean, changed, priced_value = found.mixed
    excess = model.excess(mean)
    excess[0] = model.tags @ changed - model.budget
    value = priced_value - float(multipliers @ (excess + np.append(model.budget, model.at_most))) + model.offset
    return replace(point, value=value, excess=excess, error=value + float(multipliers @ excess) - point.bound)
