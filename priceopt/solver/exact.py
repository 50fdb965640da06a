"""The choice between the two exact methods."""

from dataclasses import replace

import numpy as np

from priceopt.arrays import Floats
from priceopt.solver.budget import prove_within_budget
from priceopt.solver.errors import InfeasibleError, NotFoundError
from priceopt.solver.gpa import BASELINE, Launch, from_start
from priceopt.solver.limits import prove_within_limits
from priceopt.solver.relaxation import Proof
from priceopt.solver.work import Work


def prove_from(launch: Launch, x: Floats, work: Work) -> Proof:
    """Improve on `x`, which must be allowed, and bound every other answer."""
    model = launch.model
    if not len(model.at_most):
        return prove_within_budget(model, x, work)
    floor = -np.inf
    if not launch.multipliers[1:].any():
        # The limits seem not to bind. If so, the budget's own method is the stronger.
        with work.part(work.left / 2) as half:
            proof = prove_within_budget(model.without_limits(), x, half)
        if model.fits(proof.x):
            return replace(proof, multipliers=np.append(proof.multipliers, launch.multipliers[1:]))
        floor = proof.bound
    found = prove_within_limits(model, x, launch.multipliers, work)
    return replace(found, bound=max(found.bound, floor))


def quick_answer(launch: Launch) -> Floats:
    """A good answer at little cost. Under limits the launch has one already, which a start seldom beats by much."""
    return answer_from(launch, BASELINE, 0) if launch.fallback is None else launch.fallback


def answer_from(launch: Launch, index: int, seed: int) -> Floats:
    """Where a numbered start ends or, if it cannot meet the limits, the first answer that a full search finds."""
    x = from_start(launch, index, seed)
    if x is not None:
        return x
    model = launch.model
    proof = prove_within_limits(model, None, launch.multipliers, Work.allowed(None, model.entries), any_answer=True)
    if proof.value < np.inf:
        return proof.x
    if proof.bound == np.inf:
        raise InfeasibleError("no allowed prices meet the limits; loosen a limit or raise max_changes")
    raise NotFoundError("a long search found no allowed prices that meet the limits; loosen one or raise max_changes")
