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
    if not model.is_limited:
        return prove_within_budget(model, x, work)
    relaxed = Proof(x, model.value(x), -np.inf, setup.multipliers)
    # Limits that seem not to bind are first left out, because the method without them is the stronger.
    if setup.unbound is not None or (model.local is None and not setup.multipliers[1:].any()):
        with work.part(_UNLIMITED_SHARE * work.left) as part:
            if setup.unbound is not None:
                relaxed = prove_from(setup.unbound, x, part)
            else:
                relaxed = prove_within_budget(model.without_limits(), x, part)
                relaxed = replace(relaxed, multipliers=np.append(relaxed.multipliers, setup.multipliers[1:]))
        if model.is_feasible(relaxed.x):
            return relaxed
    found = prove_within_limits(model, x, relaxed.multipliers, work, known=setup.points, curvature=setup.curvature)
    return replace(found, bound=min(max(found.bound, relaxed.bound), found.value))
