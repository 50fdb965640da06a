"""Lines and an objective to the solver's arrays."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.sparse import diags_array

from priceopt.arrays import Floats
from priceopt.rules.constraints import Constraints, least_moves
from priceopt.rules.response import Objective
from priceopt.rules.shelf.lines import Line
from priceopt.solver import Limit, LocalLimits, Problem


def as_problem(
    lines: Sequence[Line], objective: Objective, max_changes: int, tag_cost: float | Floats, constraints: Constraints
) -> Problem:
    """Prices are in minor units. Each cost equals its price, so the problem's profit is the rise in the objective."""
    prices = np.array([line.price for line in lines], np.float64)
    lower, upper, least, step = np.array([_grid(line) for line in lines], np.float64).T
    ladders = [line.choices.prices() if uneven else None for line, uneven in zip(lines, step == 0, strict=True)]

    # The solver needs a positive own slope. For a line with one choice, a steeper one can be offset exactly.
    own = objective.quadratic.diagonal()
    extra = np.where(own > 0, 0.0, np.abs(own) + (own.max() if own.max() > 0 else 1e-4))
    slopes = objective.quadratic + diags_array(extra)
    regional = np.array([label.regional for label in constraints.labels], np.bool_)
    whole, local = constraints.where(regional), constraints.where(~regional)
    return Problem(
        intercept=objective.linear + extra * least_moves(lines) + slopes @ prices,
        slopes=slopes,
        cost=prices,
        baseline=prices,
        max_changes=max_changes,
        min_change=least,
        lower=lower,
        upper=upper,
        step=step,
        ladders=ladders,
        tags=[line.tags for line in lines],
        forced=[line.forced for line in lines],
        tag_cost=tag_cost,
        limits=[
            Limit(*row)
            for row in zip(whole.weights.toarray(), whole.at_most, (each.rule for each in whole.labels), strict=True)
        ],
        local_limits=LocalLimits(local.weights, local.at_most) if len(local) else None,
    )


def _grid(line: Line) -> tuple[int, int, int, int]:
    """The lowest and highest choice, the least move and the step that give exactly the choices. Step 0 if none does."""
    if not line.choices:
        return line.price, line.price, 1, 1
    step, count, low, high, least = 0, 0, math.inf, -math.inf, math.inf
    for run in line.choices.ranges:
        # No range holds the current price or straddles it, so its nearest and furthest prices are its ends.
        first, last = run[0] - line.price, run[-1] - line.price
        step = math.gcd(step, first, run.step if first != last else 0)
        count += len(run)
        low, high, least = min(low, first), max(high, last), min(least, abs(first), abs(last))
    on_grid = (high - low - (2 * least - step if low < 0 < high else 0)) // step + 1
    return line.price + int(low), line.price + int(high), int(least), step if count == on_grid else 0
