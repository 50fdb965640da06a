"""The starts of the heuristic, and what brings each of them within the limits."""

from dataclasses import dataclass, replace

import numpy as np

from priceopt.arrays import Floats
from priceopt.solver.errors import InfeasibleError, NotFoundError
from priceopt.solver.exact.branch_and_bound import prove_within_limits
from priceopt.solver.exact.dual import MIN_RADIUS, maximise_bound, multiplier_scales, rounded_mixture
from priceopt.solver.exact.lagrangian import DualPoint, relax
from priceopt.solver.heuristics.beam import RowPenalties
from priceopt.solver.heuristics.gpa import BASELINE, LONG_STEP, local_search, random_answer, shortlist
from priceopt.solver.heuristics.projection import marginal_gains, projected, projected_step
from priceopt.solver.heuristics.repair import repaired
from priceopt.solver.model.quadratic import Model
from priceopt.solver.model.reduction import ReducedModel
from priceopt.solver.work import Work

_WIDTH, _PRECISION = 32, 1e-4
"""Of the repair that brings a start within the limits. It runs for every start, so its beam is narrow."""
_DUAL_PRECISION, _RELAXATION_TOLERANCE, _RELAXATION_PASSES = 1e-5, 1e-6, 30
"""The starts need only estimates of the multipliers, so each relaxation gets a few passes over the model."""
_TAG_RADIUS, _LIMIT_RADIUS = 0.5, 0.1
"""The first trust region: a share of the guess for a tag, and of the typical size for a limit, which has no guess."""
_LONG_STEP_LENGTH, _RANDOM_REACH = 2, 2
"""In best responses. Overshooting leads to other local optima than the baseline's."""


@dataclass(frozen=True, eq=False)
class StartSetup:
    """What all the starts on a model share."""

    model: Model
    multipliers: Floats
    """Estimates, where there are limits."""
    shortlist: ReducedModel
    """The products with a chance of a tag, with the limits priced in."""
    fallback: Floats | None
    """An answer within the limits, if one was found."""
    effort: float = 0.0
    """The work that went into the limits."""


def prepare_starts(model: Model) -> StartSetup:
    """Shortlist the products and, under limits, estimate the multipliers and find a first feasible answer."""
    if not len(model.at_most):
        return StartSetup(model, np.zeros(1), shortlist(model), None)
    work, scales = Work(np.inf), multiplier_scales(model)

    def minimise(multipliers: Floats) -> DualPoint:
        return relax(
            model, multipliers, _RELAXATION_TOLERANCE * scales[0], work, allowance=_RELAXATION_PASSES * model.entries
        )

    guess = np.zeros(len(scales))
    guess[0] = marginal_gains(model, np.zeros(model.size), 0)[0]
    radius = np.append(_TAG_RADIUS * guess[0] + MIN_RADIUS * scales[0], _LIMIT_RADIUS * scales[1:])
    dual = maximise_bound(model, minimise, centre=guess, radius=radius, precision=_DUAL_PRECISION, work=work)
    multipliers = dual.best.multipliers
    priced = replace(model.without_limits(), g=model.linear_term(multipliers))
    penalties = RowPenalties(multipliers, scales)
    fallback = repaired(model, rounded_mixture(model, dual), penalties, width=_WIDTH, precision=_PRECISION, work=work)
    least = projected(model, np.zeros(model.size))
    return StartSetup(model, multipliers, shortlist(priced), _best_feasible(model, [fallback, least]), work.spent)


def _run_numbered(setup: StartSetup, index: int, seed: int) -> Floats | None:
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
    priced = replace(model.without_limits(), g=model.linear_term(setup.multipliers))
    return _best_feasible(model, [x, _within_limits(setup, local_search(priced, x))])


def _best_feasible(model: Model, answers: list[Floats | None]) -> Floats | None:
    return min((x for x in answers if x is not None and model.is_feasible(x)), key=model.value, default=None)


def _within_limits(setup: StartSetup, x: Floats) -> Floats | None:
    model = setup.model
    if not len(model.at_most):
        return x
    penalties = RowPenalties(setup.multipliers, multiplier_scales(model))
    feasible = repaired(model, x, penalties, width=_WIDTH, precision=_PRECISION, work=Work(np.inf))
    return _best_feasible(model, [feasible, setup.fallback])


def quick_answer(setup: StartSetup) -> Floats:
    """A good answer at little cost. Under limits the setup has one already, which a start seldom beats by much."""
    return start_answer(setup, BASELINE, 0) if setup.fallback is None else setup.fallback


def start_answer(setup: StartSetup, index: int, seed: int) -> Floats:
    """Where a numbered start ends or, if it cannot meet the limits, the first answer that a full search finds."""
    x = _run_numbered(setup, index, seed)
    if x is not None:
        return x
    model = setup.model
    proof = prove_within_limits(model, None, setup.multipliers, Work.allowed(None, model.entries), any_answer=True)
    if proof.value < np.inf:
        return proof.x
    if proof.bound == np.inf:
        raise InfeasibleError("no allowed prices meet the limits; loosen a limit or raise max_changes")
    raise NotFoundError("a long search found no allowed prices that meet the limits; loosen one or raise max_changes")
