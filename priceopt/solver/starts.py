"""The starts of the heuristic, and what brings each of them within the limits."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from priceopt.arrays import Floats
from priceopt.solver.errors import InfeasibleError, NotFoundError
from priceopt.solver.exact.branch_and_bound import prove_within_limits
from priceopt.solver.exact.dual import MIN_RADIUS, DualSolution, fitted, maximise_bound, multiplier_scales
from priceopt.solver.exact.lagrangian import DualPoint, dual_point, relax
from priceopt.solver.exact.quasi_newton import Curvature, ascend
from priceopt.solver.heuristics.beam import RowPenalties
from priceopt.solver.heuristics.gpa import BASELINE, LONG_STEP, local_search, random_answer, shortlist
from priceopt.solver.heuristics.projection import marginal_gains, projected, projected_step
from priceopt.solver.heuristics.repair import repaired
from priceopt.solver.model.quadratic import Model
from priceopt.solver.model.reduction import ReducedModel
from priceopt.solver.work import CALL_STEPS, Cost, Work

_WIDTH, _PRECISION = 32, 1e-4
"""Of the repair that brings a start within the limits. It runs for every start, so its beam is narrow."""
_DUAL_PRECISION, _RELAXATION_TOLERANCE, _RELAXATION_PASSES = 1e-5, 1e-6, 30
"""The starts need only estimates of the multipliers, so each relaxation gets a few passes over the model."""
_LOCAL_PRECISION = 3e-4
"""Under local limits a relaxation costs more, and the estimates are rougher."""
_SMOOTH_SIZE, _NEWTON_ROUNDS, _NEWTON_PRECISION = 1000, 7, 1e-4
"""From this many products on, the estimates under local limits come from Newton's method, unless it fails to settle."""
_SEARCH_PASSES = 200
"""For the one relaxation that then branches inside the blocks."""
_TAG_RADIUS, _LIMIT_RADIUS = 0.5, 0.1
"""The first trust region: a share of the guess for a tag, and of the typical size for a limit, which has no guess."""
_SETUP_STEPS, _SETUP_PASSES = 3e8, 4000
"""The most that the estimates take. They are made under any work limit: without them there is no good answer."""
_START_COST, _REPAIR_CALLS = Cost(calls=2, per_item=10), 500
"""What a start is charged, for each entry of the model, and the calls that its repair adds under limits."""
_LEAST_SEARCH = 1e8
"""The steps allowed for finding any answer within the limits, however low the work limit."""
_LONG_STEP_LENGTH, _RANDOM_REACH = 2, 2
"""In best responses. Overshooting leads to other local optima than the baseline's."""


@dataclass(frozen=True, eq=False)
class StartSetup:
    """What all the starts on a model share."""

    model: Model
    multipliers: Floats
    """Estimates, where there are limits."""
    priced: Model
    """The model with every limit priced in, except the gaps."""
    shortlist: ReducedModel
    """Its products with a chance of a tag."""
    fallback: Floats | None = None
    """An answer within the limits, if one was found."""
    effort: float = 0.0
    """The work that went into the limits."""
    points: Sequence[DualPoint] = ()
    """Under local limits, the minimisers behind the estimates."""
    curvature: Curvature | None = None
    """Of the dual at the estimates, if it is smooth enough for Newton's method."""
    unbound: "StartSetup | None" = None
    """The setup without the local limits, if they seem not to bind."""

    @property
    def start_steps(self) -> float:
        """The work charged for each start. It is the same wherever the start runs."""
        return _START_COST.steps(self.model.entries) + self.model.is_limited * _REPAIR_CALLS * CALL_STEPS


def prepare_starts(model: Model) -> StartSetup:
    """Shortlist the products and, under limits, estimate the multipliers and find a first feasible answer."""
    if not model.is_limited:
        return StartSetup(model, np.zeros(1), model, shortlist(model))
    work, scales = Work(_SETUP_STEPS + _SETUP_PASSES * model.entries), multiplier_scales(model)
    guess = np.zeros(len(scales))
    guess[0] = marginal_gains(model, np.zeros(model.size), 0)[0]
    tolerance = _RELAXATION_TOLERANCE * scales[0]
    if model.local is not None:
        unbound = prepare_starts(replace(model, local=None))
        x = numbered_start(unbound, BASELINE, 0) if unbound.fallback is None else unbound.fallback
        if x is not None and model.is_feasible(x):
            return replace(unbound, model=model, fallback=x, unbound=unbound)
        work.spend(unbound.effort)
        guess = unbound.multipliers if len(model.at_most) else guess
        tolerance = tolerance if x is None else _LOCAL_PRECISION * abs(model.value(x))
    dual, multipliers, curvature = _estimate_multipliers(model, guess, scales, tolerance, work)
    g = model.linear_term(multipliers)
    if model.local is not None and dual.best.cap_multipliers is not None:
        g = g + dual.best.cap_multipliers @ model.local.cap_weights
    priced = replace(model.without_limits(), g=g)
    found = fitted(model, dual, RowPenalties(multipliers, scales), width=_WIDTH, precision=_PRECISION, work=work)
    fallback = best_feasible(model, [*found, projected(model, np.zeros(model.size))])
    sources = () if model.local is None else (*dual.mixed()[0], dual.best)
    points = [
        replace(dual_point(model, p.multipliers, p.x, np.inf), cap_multipliers=p.cap_multipliers) for p in sources
    ]
    return StartSetup(model, multipliers, priced, shortlist(priced), fallback, work.spent, points, curvature)


def _estimate_multipliers(
    model: Model, guess: Floats, scales: Floats, tolerance: float, work: Work
) -> tuple[DualSolution, Floats, Curvature | None]:
    """Also the relaxations behind the estimates and, if Newton's method settled, the curvature there."""
    hints, allowance = list[DualPoint](), _RELAXATION_PASSES * model.entries

    def minimise(multipliers: Floats) -> DualPoint:
        hints.append(relax(model, multipliers, tolerance, work, allowance, hints, convexified=True))
        return hints[-1]

    def is_close(point: DualPoint, rise: float) -> bool:
        return rise <= _NEWTON_PRECISION * abs(point.lagrangian) or work.exhausted

    if model.local is not None and model.size >= _SMOOTH_SIZE:
        plain = replace(model, local=None)
        if curvature := Curvature.measured(lambda at: relax(plain, at, tolerance, work, allowance), guess, scales):
            multipliers, curvature, settled = ascend(minimise, guess, curvature, rounds=_NEWTON_ROUNDS, done=is_close)
            if settled:  # So few roots give poor answers to recombine, so the blocks are searched once.
                point = relax(model, multipliers, tolerance, work, _SEARCH_PASSES * model.entries, hints)
                return DualSolution.without_mixture([*hints, point]), curvature.step(point)[0], curvature
            guess = DualSolution.without_mixture(hints).best.multipliers
    radius = np.append(_TAG_RADIUS * guess[0] + MIN_RADIUS * scales[0], _LIMIT_RADIUS * scales[1:])
    precision = _DUAL_PRECISION if model.local is None else _LOCAL_PRECISION
    dual = maximise_bound(model, minimise, centre=guess, radius=radius, precision=precision, work=work, known=[*hints])
    return dual, dual.best.multipliers if model.local is None else dual.mean_multipliers(), None


def numbered_start(setup: StartSetup, index: int, seed: int) -> Floats | None:
    """Where a numbered start ends; None if it met no answer within the limits."""
    model = setup.shortlist.model
    x = np.zeros(model.size)
    if index == LONG_STEP:
        x = projected_step(model, x, model.g, model.own / _LONG_STEP_LENGTH)
    elif index != BASELINE:
        x = random_answer(model, _RANDOM_REACH * np.abs(model.step(x, model.g, model.own)[0]), index, seed)
    return _within_limits(setup, setup.shortlist.expand(local_search(model, x)))


def warm_start(setup: StartSetup, x: Floats) -> Floats | None:
    """Where a given start ends. If the start is allowed, that is no worse."""
    model = setup.model
    x = projected(model, x)
    return best_feasible(model, [x, _within_limits(setup, local_search(setup.priced, x))])


def best_feasible(model: Model, answers: list[Floats | None]) -> Floats | None:
    return min((x for x in answers if x is not None and model.is_feasible(x)), key=model.value, default=None)


def _within_limits(setup: StartSetup, x: Floats) -> Floats | None:
    model = setup.model
    if not model.is_limited:
        return x
    found = None if setup.unbound is None else _within_limits(setup.unbound, x)
    if found is not None and model.keeps_local_limits(found):
        return best_feasible(model, [found, setup.fallback])
    if model.local is not None and setup.fallback is not None:
        x = np.where(model.local.broken_blocks(x)[model.local.labels], setup.fallback, x)
    penalties = RowPenalties(setup.multipliers, multiplier_scales(model))
    feasible = repaired(model, x, penalties, width=_WIDTH, precision=_PRECISION, work=Work(setup.start_steps))
    return best_feasible(model, [feasible, setup.fallback])


def quick_answer(setup: StartSetup, work: Work) -> Floats:
    """A good answer at little cost. Under limits the setup has one already, which a start seldom beats by much."""
    return start_answer(setup, BASELINE, 0, work) if setup.fallback is None else setup.fallback


def start_answer(setup: StartSetup, index: int, seed: int, work: Work) -> Floats:
    """Where a numbered start ends or, if it cannot meet the limits, the first answer that a full search finds."""
    x = numbered_start(setup, index, seed)
    if x is not None:
        return x
    with work.part(max(work.left, _LEAST_SEARCH)) as part:
        proof = prove_within_limits(setup.model, None, setup.multipliers, part, known=setup.points, any_answer=True)
    if proof.value < np.inf:
        return proof.x
    if proof.bound == np.inf:
        raise InfeasibleError("no allowed prices meet the limits; loosen a limit or raise max_changes")
    raise NotFoundError("a long search found no allowed prices that meet the limits; loosen one or raise max_changes")
