"""Gradient projection with a step length for each product, followed by swaps."""

from dataclasses import dataclass, replace

import numpy as np

from priceopt.arrays import Floats
from priceopt.solver.beam import Pricing
from priceopt.solver.dual import maximise_bound, natural_units
from priceopt.solver.model import Core, Model, core_of, hold
from priceopt.solver.relaxation import Point, relax
from priceopt.solver.repair import repaired, rounded_mixture
from priceopt.solver.selection import kth_largest, marginal_gains, most_gainful, projected, projected_step
from priceopt.solver.work import Work

BASELINE, LONG_STEP = 0, 4
_WIDTH, _PRECISION = 32, 1e-4
"""Of the repair that brings a start within the limits."""
_SPARE = 500
"""The shortlist has at least this many products beyond the budget."""


@dataclass(frozen=True, eq=False)
class Launch:
    """What all the starts on a model share."""

    model: Model
    multipliers: Floats
    """Estimates, where there are limits."""
    shortlist: Core
    """The products with a chance of a tag, with the limits priced in."""
    fallback: Floats | None
    """An answer within the limits, if one was found."""
    effort: float = 0.0
    """The work that went into the limits."""


def start_name(index: int) -> str:
    """The paper's five starts, and then more random ones."""
    return {BASELINE: "baseline", LONG_STEP: "long step"}.get(index, f"random {index - (index > LONG_STEP)}")


def random_answer(model: Model, reach: Floats, index: int, seed: int) -> Floats:
    """Random moves, each within its `reach` as far as the box allows, on a random choice of products."""
    generator = np.random.default_rng([seed, index])
    moves, gains = model.step(np.zeros(model.size), model.own * reach * generator.uniform(-1, 1, model.size), model.own)
    priority = np.where(np.isfinite(gains), generator.random(model.size), gains)
    return moves * most_gainful(priority, model.tags, model.budget)


def prepare(model: Model) -> Launch:
    if not len(model.at_most):
        return Launch(model, np.zeros(1), _shortlist(model), None)
    work, units = Work(np.inf), natural_units(model)

    def minimise(multipliers: Floats) -> Point:
        return relax(model, multipliers, 1e-6 * units[0], work, allowance=30 * model.entries)

    guess = np.zeros(len(units))
    guess[0] = marginal_gains(model, np.zeros(model.size), 0)[0]
    radius = np.append(0.5 * guess[0] + 1e-3 * units[0], 0.1 * units[1:])
    dual = maximise_bound(model, minimise, guess, radius, 1e-5, work)
    multipliers = dual.best.multipliers
    priced = replace(model.without_limits(), g=model.shifted(multipliers))
    fallback = repaired(model, rounded_mixture(model, dual), Pricing(multipliers, units), _WIDTH, _PRECISION, work)
    least = projected(model, np.zeros(model.size))
    return Launch(model, multipliers, _shortlist(priced), best_of(model, [fallback, least]), work.spent)


def _shortlist(model: Model) -> Core:
    """Keep the products whose gain is high at the baseline or after one round of changes."""
    box, length = model.box.copy(), model.budget + max(model.budget // 3, _SPARE)
    if length < model.size:
        moves, before = model.step(np.zeros(model.size), model.g, model.own)
        x = moves * most_gainful(before, model.tags, model.budget)
        gains = np.maximum(before, model.step(x, model.field(x), model.own)[1])
        hold(box, gains < kth_largest(gains, length))
    return core_of(model, box)


def from_start(launch: Launch, index: int, seed: int) -> Floats | None:
    """Where a numbered start ends; None if it met no answer within the limits."""
    model = launch.shortlist.model
    x = np.zeros(model.size)
    if index == LONG_STEP:
        x = projected_step(model, x, model.g, 0.5 * model.own)
    elif index != BASELINE:
        x = random_answer(model, 2 * np.abs(model.step(x, model.g, model.own)[0]), index, seed)
    return _within_limits(launch, launch.shortlist.expand(climb(model, x)))


def from_answer(launch: Launch, x: Floats) -> Floats | None:
    """Where a given start ends. If the start is allowed, that is no worse."""
    model = launch.model
    x = projected(model, x)
    priced = replace(model.without_limits(), g=model.shifted(launch.multipliers))
    return best_of(model, [x, _within_limits(launch, climb(priced, x))])


def best_of(model: Model, answers: list[Floats | None]) -> Floats | None:
    return min((x for x in answers if x is not None and model.fits(x)), key=model.value, default=None)


def _within_limits(launch: Launch, x: Floats) -> Floats | None:
    model = launch.model
    if not len(model.at_most):
        return x
    mended = repaired(model, x, Pricing(launch.multipliers, natural_units(model)), _WIDTH, _PRECISION, Work(np.inf))
    return best_of(model, [mended, launch.fallback])


def climb(model: Model, x: Floats) -> Floats:
    """A local optimum, leaving the limits aside. It is no worse than `x`, nor than changing as little as possible."""
    least = projected(model, np.zeros(model.size)) if model.forced_tags else np.zeros(model.size)
    x = _swap(model, _descend(model, np.where(x == 0, least, x) if model.forced_tags else x))
    return min(x, least, key=model.value)


def _descend(model: Model, x: Floats) -> Floats:
    """Projected steps in the metric `L diag(S)`. L grows whenever a step fails to descend."""
    value, scale = model.value(x), 1.0
    for _ in range(50):
        trial = projected_step(model, x, model.field(x), scale * model.own)
        progress = value - model.value(trial)
        if progress > 0:
            x, value = trial, value - progress
        if abs(progress) <= 1e-2 * abs(value) or scale > 20:
            break
        if progress < 0:
            scale *= 1.5
    return x


def _swap(model: Model, x: Floats) -> Floats:
    """Let the unchanged products that gain most displace the changed ones that gain least, fewer after each failure."""
    x = model.polished(x, 1e-3)
    value, entrants = model.value(x), model.size
    # Identical products are often neighbours in the list too, and should not all enter together.
    tie_break = 1 + 1e-12 * np.random.default_rng(0).random(model.size)
    for _ in range(30):
        moves, gains = model.step(x, model.field(x), model.own)
        gains *= tie_break
        changed, chosen = x != 0, most_gainful(gains, model.tags, model.budget)
        entering = np.flatnonzero(chosen & ~changed)
        if len(entering) > entrants:
            changed[entering[np.argsort(-gains[entering], kind="stable")[:entrants]]] = True
            chosen = most_gainful(np.where(changed, gains, -np.inf), model.tags, model.budget)
        if np.array_equal(chosen, x != 0):
            break
        trial = model.polished(moves * chosen, 1e-3)
        progress = value - model.value(trial)
        if progress > 0:
            x, value = trial, value - progress
        else:
            entrants = min(entrants, len(entering)) // 2
        if abs(progress) <= 2e-4 * abs(value) or entrants == 0:
            break
    return model.polished(x, 1e-10)
