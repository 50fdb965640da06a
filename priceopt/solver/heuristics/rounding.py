"""Choosing departures by rounding their linear programme with a beam search.

The beam's bound sees only the cheapest departure that is left, so it serves well only where few are needed. The
linear programme takes the many that are plainly worth taking, and prices the rest.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from priceopt.arrays import Floats, Integers
from priceopt.solver.heuristics.beam import RowPenalties, Stage, beam_search
from priceopt.solver.model.master import empty_master, solve_master
from priceopt.solver.model.quadratic import TINY
from priceopt.solver.work import Cost, Work

_ROUNDS, _PRECISION = 30, 0.01
"""Of the cutting planes for the linear programme. They stop within this share of its cost."""
_REACH = 1.0
"""A multiplier may move by this share of itself. If that is too little, the rows are far out of reach anyway."""
_MOST_STAGES = 60
"""The beam gets the stages whose departures cost least for what they do to the rows."""
_ROUND_COST = Cost(calls=0.5, per_item=5)
"""For each departure."""


def chosen_departures(
    stages: Sequence[Stage], excess: Floats, penalties: RowPenalties, *, width: int, work: Work
) -> dict[int, int]:
    """The departure taken at each stage that has one, for little cost and waste, and no excess if that can be."""
    # Choice 0 of each stage is to take nothing.
    count, choices = len(stages), 1 + max((len(stage.costs) for stage in stages), default=0)
    costs, uses = np.full((count, choices), np.inf), np.zeros((count, choices, len(excess)))
    costs[:, 0] = 0.0
    for index, stage in enumerate(stages):
        costs[index, 1 : 1 + len(stage.costs)], uses[index, 1 : 1 + len(stage.costs)] = stage.costs, stage.uses.T
    shifts, base = _linear_programme(costs, uses, excess, penalties, work)
    penalties, every = replace(penalties, multipliers=np.maximum(penalties.multipliers + shifts, 0)), np.arange(count)
    excess, costs = excess + uses[every, base].sum(axis=0), costs + uses @ shifts
    costs, uses = costs - costs[every, base, None], uses - uses[every, base, None]
    costs[every, base] = np.inf
    rates = (costs / np.maximum(np.abs(uses) @ penalties.positive_multipliers, TINY)).min(axis=1)
    offered = np.argsort(rates, kind="stable")[:_MOST_STAGES]
    options = [np.flatnonzero(costs[index] < np.inf) for index in offered]
    rest = [Stage(costs[index, ks], uses[index, ks].T) for index, ks in zip(offered, options, strict=True)]
    for place, departure in beam_search(rest, excess, penalties, ceiling=np.inf, width=width, work=work)[0].items():
        base[offered[place]] = options[place][departure]
    return {int(index): int(base[index]) - 1 for index in np.flatnonzero(base)}


def _linear_programme(
    costs: Floats, uses: Floats, excess: Floats, penalties: RowPenalties, work: Work
) -> tuple[Floats, Integers]:
    """By how much the multipliers should change, and each stage's best choice after that."""
    master, every, multipliers = empty_master(_ROUNDS, len(excess)), np.arange(len(costs)), penalties.multipliers
    reach = _REACH * penalties.positive_multipliers
    master.rows["lowest"], master.rows["highest"] = np.maximum(multipliers - reach, 0), multipliers + reach
    shifts = np.zeros(len(excess))
    highest, best = -np.inf, (shifts, np.zeros(len(costs), np.int64))
    for turn in range(_ROUNDS):
        choice = (costs + uses @ shifts).argmin(axis=1)
        cost, left = costs[every, choice].sum(), excess + uses[every, choice].sum(axis=0)
        if cost + shifts @ left > highest:
            highest, best = cost + shifts @ left, (shifts, choice)
        master.values[turn], master.excesses[turn] = cost - multipliers @ left, left
        work.spend(_ROUND_COST.steps(costs.size))
        if solve_master(master, turn + 1, len(excess)) - highest <= _PRECISION * abs(highest):
            break
        shifts = master.rows["multiplier"] - multipliers
    return best
