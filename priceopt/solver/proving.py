"""The choice between the two exact methods."""

from dataclasses import replace

import numpy as np

from priceopt.arrays import Floats
from priceopt.optimality import OPTIMAL_GAP
from priceopt.solver.exact.branch_and_bound import SMALL, prove_within_limits
from priceopt.solver.exact.lagrangian import Proof, dual_point
from priceopt.solver.exact.tag_budget import prove_within_budget
from priceopt.solver.starts import StartSetup
from priceopt.solver.work import Work

_UNLIMITED_SHARE = 0.5
"""Of the work, for solving without the limits. The rest is kept in case that answer breaks one."""
CLOSE_GAP = 1e-4
"""Under local limits this gap comes first. Each further digit costs far more than all those before it."""


def prove_from(setup: StartSetup, x: Floats, work: Work) -> Proof:
    """Improve on `x`, which must be allowed, and bound every other answer."""
    model = setup.model
    if model.local is not None:
        return _prove_with_local_limits(setup, x, work)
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


def _prove_with_local_limits(setup: StartSetup, x: Floats, work: Work) -> Proof:
    model = setup.model
    proof = Proof(x, model.value(x), -np.inf, setup.multipliers)
    if setup.unbound is not None:
        with work.part(_UNLIMITED_SHARE * work.left) as part:
            relaxed = prove_from(setup.unbound, x, part)
        if model.is_feasible(relaxed.x):
            return relaxed
        proof = replace(proof, bound=relaxed.bound, multipliers=relaxed.multipliers)
    for gap in (OPTIMAL_GAP,) if model.size <= SMALL else (CLOSE_GAP, OPTIMAL_GAP):
        known = [*setup.points, dual_point(model, proof.multipliers, proof.x)]
        with work.part(min(work.left, work.patience if proof.gap(model) <= CLOSE_GAP else np.inf)) as part:
            found = prove_within_limits(model, proof.x, proof.multipliers, part, known=known, gap=gap)
        proof = replace(found, bound=min(max(found.bound, proof.bound), found.value))
        if proof.gap(model) <= OPTIMAL_GAP or work.exhausted:
            break
    return proof
