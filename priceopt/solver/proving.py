"""The choice between the two exact methods."""

from dataclasses import replace

import numpy as np

from priceopt.arrays import Floats
from priceopt.solver.exact.branch_and_bound import prove_within_limits
from priceopt.solver.exact.lagrangian import Proof
from priceopt.solver.exact.tag_budget import prove_within_budget
from priceopt.solver.starts import StartSetup
from priceopt.solver.work import Work

_UNLIMITED_SHARE = 0.5
"""Of the work, for solving without the limits. The rest is kept in case that answer breaks one."""


def prove_from(setup: StartSetup, x: Floats, work: Work) -> Proof:
    """Improve on `x`, which must be allowed, and bound every other answer."""
    model = setup.model
    if not len(model.at_most):
        return prove_within_budget(model, x, work)
    relaxed_bound = -np.inf
    if not setup.multipliers[1:].any():
        # The limits seem not to bind. If so, the budget's own method is the stronger.
        with work.part(_UNLIMITED_SHARE * work.left) as part:
            proof = prove_within_budget(model.without_limits(), x, part)
        if model.is_feasible(proof.x):
            return replace(proof, multipliers=np.append(proof.multipliers, setup.multipliers[1:]))
        relaxed_bound = proof.bound
    found = prove_within_limits(model, x, setup.multipliers, work)
    return replace(found, bound=max(found.bound, relaxed_bound))
