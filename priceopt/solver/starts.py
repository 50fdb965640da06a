"""The starts of the heuristic, and what brings each of them within the limits."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from priceopt.arrays import Floats
from priceopt.solver.errors import InfeasibleError, NotFoundError
from priceopt.solver.exact.branch_and_bound import prove_within_limits
from priceopt.solver.exact.dual import Curvature, DualSolution, ascend, fitted, maximise_bound, multiplier_scales
from priceopt.solver.exact.lagrangian import DualPoint, dual_point, relax
from priceopt.solver.heuristics.beam import RowPenalties
from priceopt.solver.heuristics.gpa import (
    BASELINE,
    LONG_STEP,
    local_search,
    marginal_gains,
    projected,
    projected_step,
    random_answer,
    shortlist,
)
from priceopt.solver.heuristics.repair import repaired
from priceopt.solver.model.quadratic import Model
from priceopt.solver.model.reduction import ReducedModel
from priceopt.solver.parameters import Dual, Estimates, Newton, Sizes, Starts
from priceopt.solver.work import CALL_STEPS, Work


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

    @property
    def loosened(self) -> "StartSetup | None":
        """The setup without the local limits, if no relaxation behind the estimates has met one."""
        if self.model.local is None or any(point.cap_multipliers is not None for point in self.points):
            return None
        return replace(self, model=replace(self.model, local=None), points=(), curvature=None)

    @property
    def start_steps(self) -> float:
        """The work charged for each start. It is the same wherever the start runs."""
        return Starts.passes * self.model.entries + (2 + self.model.is_limited * Starts.repair_calls) * CALL_STEPS


def prepare_starts(model: Model) -> StartSetup:
    """Shortlist the products and, under limits, estimate the multipliers and find a first feasible answer."""
    if not model.is_limited:
        return StartSetup(model, np.zeros(1), model, shortlist(model))
    work, scales = Work(Estimates.most_steps + Estimates.most_passes * model.entries), multiplier_scales(model)
    guess = np.zeros(len(scales))
    guess[0] = marginal_gains(model, np.zeros(model.size), 0)[0]
    tolerance = Estimates.tolerance * scales[0]
    if model.local is not None:
        plain = _estimate_multipliers(
            replace(model, local=None), guess, scales, tolerance, Estimates.local_precision, work
        )[0]
        guess, tolerance = (
            plain.mean_multipliers(),
            max(Estimates.local_precision * abs(plain.best.lagrangian), tolerance),
        )
    precision = Estimates.precision if model.local is None else Estimates.local_precision
    dual, multipliers, curvature = _estimate_multipliers(model, guess, scales, tolerance, precision, work)
    g = model.linear_term(multipliers)
    if model.local is not None and dual.best.cap_multipliers is not None:
        g = g + dual.best.cap_multipliers @ model.local.cap_weights
    priced = replace(model.without_limits(), g=g)
    found = fitted(
        model, dual, RowPenalties(multipliers, scales), width=Starts.beam_width, precision=Starts.precision, work=work
    )
    fallback = best_feasible(model, [*found, projected(model, np.zeros(model.size))])
    sources = () if model.local is None else (*dual.mixed()[0], dual.best)
    points = [
        replace(dual_point(model, p.multipliers, p.x, np.inf), cap_multipliers=p.cap_multipliers) for p in sources
    ]
    return StartSetup(model, multipliers, priced, shortlist(priced), fallback, work.spent, points, curvature)


def _estimate_multipliers(
    model: Model, guess: Floats, scales: Floats, tolerance: float, precision: float, work: Work
) -> tuple[DualSolution, Floats, Curvature | None]:
    """Also the relaxations behind the estimates and, if Newton's method settled, the curvature there."""
    hints, allowance = list[DualPoint](), Estimates.passes * model.entries

    def minimise(multipliers: Floats) -> DualPoint:
        hints.append(relax(model, multipliers, tolerance, work, allowance, hints, convexified=True))
        return hints[-1]

    def is_close(point: DualPoint, rise: float) -> bool:
        return rise <= Newton.precision * abs(point.lagrangian) or work.exhausted

    if model.local is not None and model.size >= Sizes.smooth:
        plain = replace(model, local=None)
        if curvature := Curvature.measured(lambda at: relax(plain, at, tolerance, work, allowance), guess, scales):
            multipliers, curvature, settled = ascend(
                minimise, guess, curvature, rounds=Newton.estimate_rounds, done=is_close
            )
            if settled:  # So few roots give poor answers to recombine, so the blocks are searched once.
                point = relax(model, multipliers, tolerance, work, Estimates.search_passes * model.entries, hints)
                return DualSolution.without_mixture([*hints, point]), curvature.step(point)[0], curvature
            guess = DualSolution.without_mixture(hints).best.multipliers
    radius = np.append(
        Estimates.tag_radius * guess[0] + Dual.least_radius * scales[0], Estimates.limit_radius * scales[1:]
    )
    dual = maximise_bound(model, minimise, centre=guess, radius=radius, precision=precision, work=work, known=[*hints])
    return dual, dual.best.multipliers if model.local is None else dual.mean_multipliers(), None


def numbered_start(setup: StartSetup, index: int, seed: int) -> Floats | None:
    """Where a numbered start ends; None if it met no answer within the limits."""
    model = setup.shortlist.model
    x = np.zeros(model.size)
    if index == LONG_STEP:
        x = projected_step(model, x, model.g, model.own / Starts.reach)
    elif index != BASELINE:
        x = random_answer(model, Starts.reach * np.abs(model.step(x, model.g, model.own)[0]), index, seed)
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
    if model.local is not None and setup.fallback is not None:
        x = np.where(model.local.broken_blocks(x)[model.local.labels], setup.fallback, x)
    penalties = RowPenalties(setup.multipliers, multiplier_scales(model))
    feasible = repaired(
        model, x, penalties, width=Starts.beam_width, precision=Starts.precision, work=Work(setup.start_steps)
    )
    return best_feasible(model, [feasible, setup.fallback])


def quick_answer(setup: StartSetup, work: Work) -> Floats:
    """A good answer at little cost. Under limits the setup has one already, which a start seldom beats by much."""
    return start_answer(setup, BASELINE, 0, work) if setup.fallback is None else setup.fallback


def start_answer(setup: StartSetup, index: int, seed: int, work: Work) -> Floats:
    """Where a numbered start ends or, if it cannot meet the limits, the first answer that a full search finds."""
    x = numbered_start(setup, index, seed)
    if x is not None:
        return x
    with work.part(max(work.left, Starts.least_search)) as part:
        proof = prove_within_limits(setup.model, None, setup.multipliers, part, known=setup.points, any_answer=True)
    if proof.value < np.inf:
        return proof.x
    if proof.bound == np.inf:
        raise InfeasibleError("no allowed prices meet the limits; loosen a limit or raise max_changes")
    raise NotFoundError("a long search found no allowed prices that meet the limits; loosen one or raise max_changes")
