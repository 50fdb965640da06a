"""Lines and an objective to the solver's arrays."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import diags_array

from priceopt.arrays import Floats, Integers
from priceopt.rules.constraints import Constraints, least_moves
from priceopt.rules.response import Objective
from priceopt.rules.shelf.lines import Line
from priceopt.solver import Limit, LocalLimits, Problem


def as_problem(
    lines: Sequence[Line], objective: Objective, max_changes: int, tag_cost: float | Floats, constraints: Constraints
) -> Problem:
    """Prices are in minor units. Each cost equals its price, so the problem's profit is the rise in the objective."""
    prices = np.array([line.price for line in lines], np.float64)
    lower, upper, least, step = _grids(lines)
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


def _grids(lines: Sequence[Line]) -> tuple[Integers, Integers, Integers, Integers]:
    """Each line's lowest and highest choice, least move, and the step that gives just its choices, or else 0."""
    prices = np.array([line.price for line in lines], np.int64)
    # A line without choices gets a range that holds only its price, which its least move then rules out.
    choices = [line.choices.ranges or (range(line.price, line.price + 1),) for line in lines]
    lengths = np.array([len(ranges) for ranges in choices])
    starts = np.cumsum(lengths) - lengths
    first, stride, count = np.array([(run.start, run.step, len(run)) for ranges in choices for run in ranges]).T
    first -= np.repeat(prices, lengths)
    last = first + stride * (count - 1)
    low = np.minimum.reduceat(first, starts)
    high = np.maximum.reduceat(last, starts)
    # No other range holds the current price or straddles it, so its nearest and furthest prices are its ends.
    least = np.minimum.reduceat(np.minimum(np.abs(first), np.abs(last)), starts).clip(1)
    step = np.gcd.reduceat(np.gcd(first, stride * (count > 1)), starts).clip(1)
    on_grid = (high - low - (2 * least - step) * ((low < 0) & (high > 0))) // step + 1
    return prices + low, prices + high, least, step * (np.add.reduceat(count, starts) == on_grid)
