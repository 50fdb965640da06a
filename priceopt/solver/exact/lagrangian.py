"""The Lagrangian relaxation: price the budget and the limits into the objective, and minimise that exactly.

For multipliers `u >= 0`, the dual function `q(u) = min over the box of value(x) + u @ excess(x)` is a lower bound on
the value of every feasible answer. Local limits are not priced: the minimum is over the answers that keep them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from priceopt.arrays import Floats, Integers
from priceopt.optimality import OPTIMAL_GAP
from priceopt.solver.exact.bound_tightening import tighten_all
from priceopt.solver.exact.cluster_search import search_clusters
from priceopt.solver.exact.search_state import SearchTask, Workspace
from priceopt.solver.exact.symmetry import NO_TWIN, find_twins
from priceopt.solver.local.blocks import solve_blocks
from priceopt.solver.model.finite_bounds import finite_box
from priceopt.solver.model.layout import OptimalityCondition
from priceopt.solver.model.quadratic import Model
from priceopt.solver.model.reduction import ReducedModel, reduce_model
from priceopt.solver.model.spectrum import lowest_eigenpair
from priceopt.solver.work import CALL_STEPS, Cost, Work

_SYMMETRY_MIN_SIZE = 6
"""A cluster this small is searched sooner than its twins are found."""
_LARGEST_DENSE = 300
"""The search factorises up to this many products. The cost is cubic, so larger clusters use Lanczos iteration."""
_DEPTH_PER_PRODUCT, _STACK_ROWS = 60, 4_000_000
"""The stack has room to halve every range down to rounding, but takes at most about 100 MB."""
_RELAXATIONS_LEFT = 12
"""One relaxation gets this fraction of the remaining work, as the dual needs several more."""
_BLOCK_ALLOWANCE = 4
"""The blocks get this many times as much, because their dual starts close to its end."""
_PLAIN_SHARE = 0.01
"""Of the tolerance, for the minimum without the local limits. It costs little beside the one with them."""
_CANCELLATION = 1e-14
"""The rounding error of a sum, as a share of its terms."""
_LANCZOS_ITERATIONS, _LANCZOS_VECTORS = 300, 20
"""What a least eigenvalue is taken to need, for the work that it is charged."""
_RELAXATION_COST = Cost(calls=2, per_item=10)
"""For each product, in reducing the model."""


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
    allowance = min(work.left / _RELAXATIONS_LEFT, allowance)
    share = 1 if model.local is None else _PLAIN_SHARE
    task = solve_clusters(reduced, condition, tolerance=share * tolerance, allowance=allowance, work=work)
    work.spend(_RELAXATION_COST.steps(model.size))
    x, error = reduced.expand(task.answers), float(task.errors.sum())
    if model.local is None or model.keeps_local_limits(x):
        return dual_point(model, multipliers, x, error)
    caps = next((hint.cap_multipliers for hint in reversed(hints) if hint.cap_multipliers is not None), None)
    guesses = [hint.x for hint in hints], caps
    priced, allowance = model.priced(multipliers), 0.0 if convexified else _BLOCK_ALLOWANCE * allowance
    found = solve_blocks(priced, model.local, x, guesses, tolerance=tolerance, allowance=allowance, work=work)
    point = replace(dual_point(model, multipliers, found.x, error + found.error), cap_multipliers=found.multipliers)
    if not convexified:
        return point
    mean, changed, priced_value = found.mixed
    excess = model.excess(mean)
    excess[0] = model.tags @ changed - model.budget
    value = priced_value - float(multipliers @ (excess + np.append(model.budget, model.at_most))) + model.offset
    return replace(point, value=value, excess=excess, error=value + float(multipliers @ excess) - point.bound)


def solve_clusters(
    reduced: ReducedModel,
    condition: OptimalityCondition,
    *,
    tolerance: float,
    allowance: float,
    work: Work,
    most: Integers | None = None,
    wanted: Integers | None = None,
) -> SearchTask:
    """Each cluster's best answer or, given the `most` tags that each may use, its best for each number of tags."""
    model, sizes = reduced.model, np.diff(reduced.starts)
    entries = np.ones_like(sizes) if most is None else most + 1
    largest, widest = int(sizes.max(initial=0)), int(entries.max(initial=0))
    value_starts, answer_starts = _starts(entries), _starts(entries * sizes)
    task = SearchTask(
        graph=model.graph,
        g=model.g,
        domain=model.box,
        starts=reduced.starts,
        twins=find_twins(model) if largest > _SYMMETRY_MIN_SIZE else np.full(model.size, NO_TWIN),
        convexities=_convexities(reduced, allowance, work),
        condition=condition,
        counted=most is not None,
        wanted=np.zeros_like(sizes) if wanted is None else wanted,
        tolerance=tolerance / max(model.size, 1),
        value_starts=value_starts,
        values=np.full(value_starts[-1], np.inf),
        answer_starts=answer_starts,
        answers=np.zeros(answer_starts[-1]),
        errors=np.zeros(len(sizes)),
    )
    depth = max(min(_DEPTH_PER_PRODUCT * largest, _STACK_ROWS // (largest + 1)), 2)
    workspace = Workspace(
        node=np.empty((model.size, 3)),
        y=np.zeros(model.size),
        centre=np.empty(model.size),
        minimiser=np.empty(model.size),
        marks=np.empty(model.size, np.uint8),
        place=np.empty(model.size, np.int64),
        stack=np.empty((depth * (largest + 1), 3)),
        dense=np.empty((min(largest, _LARGEST_DENSE),) * 2),
        bounds=np.empty(widest),
        best_bounds=np.empty(widest),
    )
    work.spend(search_clusters(task, workspace, float(allowance)))
    return task


def _convexities(reduced: ReducedModel, allowance: float, work: Work) -> Floats:
    """The least scaled eigenvalue of each cluster that is too large for the search to factorise."""
    convexities = np.full(len(reduced.starts) - 1, -np.inf)
    for cluster in np.flatnonzero(np.diff(reduced.starts) > _LARGEST_DENSE):
        members = np.arange(reduced.starts[cluster], reduced.starts[cluster + 1])
        scaled = reduced.model.scaled(members)
        if (effort := _LANCZOS_ITERATIONS * (scaled.nnz + _LANCZOS_VECTORS * len(members))) < allowance:
            convexities[cluster] = lowest_eigenpair(scaled)[0]
            work.spend(effort)
    return convexities


def _starts(lengths: Integers) -> Integers:
    starts = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=starts[1:])
    return starts
