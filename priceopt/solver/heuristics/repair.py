"""From a minimiser of the relaxation to an answer that just meets the budget and the limits.

Near such a minimiser many single changes cost almost nothing in the Lagrangian. Each round looks for the cheapest
set of them that leaves no row overstepped and little of any priced row unused.
"""

from dataclasses import replace

import numpy as np

from priceopt.arrays import Floats, Integers
from priceopt.solver.heuristics.beam import RowPenalties, Stage
from priceopt.solver.heuristics.projection import kth_largest
from priceopt.solver.heuristics.rounding import chosen_departures
from priceopt.solver.model.layout import STAY
from priceopt.solver.model.quadratic import TINY, Model
from priceopt.solver.work import Cost, Work

_CANDIDATES = 60
"""Of each kind: those that change the number of tags, those that do not, and those that relieve a row."""
_ROUNDS, _LEAST_ROUNDS = 30, 5
"""Each round changes only its candidates, so an answer far outside a limit needs several. A few are
made even when the work has run out."""
_NUDGE = 1e-3
"""Finds the moves next to the current one. It is less than any usual step; on continuous prices it is the step."""
_ROUND_COST = Cost(calls=5, per_item=100)
"""For each product, in choosing the candidates."""


def repaired(
    model: Model, x: Floats, penalties: RowPenalties, *, width: int, precision: float, work: Work
) -> Floats | None:
    """The best answer that fits among `x` and those that rounds of changes reach from it."""
    best, least = (x, model.value(x)) if model.is_feasible(x) else (None, np.inf)
    for turn in range(_ROUNDS if model.keeps_local_limits(x) else 0):
        if work.exhausted and turn >= _LEAST_ROUNDS:
            break
        products, moves, stages = _candidates(model, x, penalties)
        excess = model.excess(x) - 0.5 * model.row_tolerance(x)
        taken = list(chosen_departures(stages, excess, penalties, width=width, work=work))
        work.spend(_ROUND_COST.steps(model.size))
        if not taken:
            break
        x = x.copy()
        x[products[taken]] = moves[taken]
        if model.is_feasible(x):
            value, before = model.value(x), least
            if value < least:
                best, least = x, value
            if value >= before - precision * abs(value):
                break
    return best


def _candidates(model: Model, x: Floats, penalties: RowPenalties) -> tuple[Integers, Floats, list[Stage]]:
    """The single changes that cost least for what they do to the rows. Costs add up, but for neighbours'."""
    multipliers, positive_multipliers = penalties.multipliers, penalties.positive_multipliers
    field = model.field(x) + (model.linear_term(multipliers) - model.g)
    if model.local is not None:
        model = replace(model, box=model.box_between(*model.local.free_range(x)))
    nudge = _NUDGE * np.abs(x)
    options = np.array([np.zeros_like(x), model.step(x, field, model.own)[0], *model.bracket(x - nudge, x + nudge)])
    distance, tags = options - x, model.tags * ((options != 0).astype(np.int64) - (x != 0))
    costs = distance * (field + 0.5 * model.own * (options + x)) + (model.tag_cost + multipliers[0]) * tags
    costs += np.where(options == 0, model.box[:, STAY], 0.0)
    effect = positive_multipliers[0] * np.abs(tags) + np.abs(distance) * (
        positive_multipliers[1:, None] * np.abs(model.weights)
    ).sum(axis=0)
    rates = np.where(distance != 0, costs / np.maximum(effect, TINY), np.inf)

    # While a row is overstepped, some of the changes on offer must relieve it, however dear they are.
    violated = positive_multipliers * (model.excess(x) > model.row_tolerance(x))
    relief = -violated[0] * tags - distance * (violated[1:, None] * model.weights).sum(axis=0)
    relief_rates = np.where(relief > 0, costs / np.maximum(relief, TINY), np.inf)
    option = np.full(model.size, -1)
    for kind in (np.where(tags == 0, rates, np.inf), np.where(tags != 0, rates, np.inf), relief_rates):
        rate = kind.min(axis=0)
        cheapest = np.flatnonzero((rate < np.inf) & (rate <= -kth_largest(-rate, _CANDIDATES)))[:_CANDIDATES]
        option[cheapest] = kind[:, cheapest].argmin(axis=0)
    products = np.flatnonzero(option >= 0)
    products = products[np.argsort(rates[option[products], products], kind="stable")]
    if model.local is not None:
        products = products[model.local.compatible(x, products, distance[option[products], products])]
    chosen = option[products], products
    uses = np.vstack([tags[chosen], model.weights[:, products] * distance[chosen]])
    return (
        products,
        options[chosen],
        [Stage(cost[None], use[:, None]) for cost, use in zip(costs[chosen], uses.T, strict=True)],
    )
