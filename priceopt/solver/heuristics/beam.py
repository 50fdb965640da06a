"""A heuristic for the multiple-choice knapsack with several rows: round its linear programme by beam search.

One choice is made at each *stage*. The aim is the least cost plus `sum(max(penalty * excess, -multiplier * excess))`
over the rows, so no row is overstepped, and little room is left in a row that has a multiplier.

The beam's bound sees only the cheapest choice that is left, so it serves well only where few changes are needed. The
linear programme makes the many that are plainly worth making, and prices the rest.
"""

from typing import NamedTuple

import numpy as np

from priceopt.arrays import Floats, Integers
from priceopt.kernels import kernel, subroutine
from priceopt.solver.model.master import empty_master, solve_master
from priceopt.solver.model.quadratic import TINY
from priceopt.solver.work import Work

_MIN_MULTIPLIER = 1e-3
"""As a share of its typical size. A row whose multiplier is 0 must still not be overstepped."""
_BIG_M = 1e12
"""The penalty on excess, in multipliers. It is finite so that overstepped answers can still be ranked."""
_ROUNDS, _PRECISION = 30, 0.01
"""Of the cutting planes for the linear programme. They stop within this share of its cost."""
_MOST_STAGES = 60
"""The beam gets the stages whose choices cost least for what they do to the rows."""
_COST, _BOUND = -1, -2
"""A state of the beam holds the excess of each row, and then these."""


class RowPenalties(NamedTuple):
    """What room and excess in each row cost. Both arrays have shape (rows,)."""

    multipliers: Floats
    """What a unit of room left in each row wastes."""
    scales: Floats
    """A typical size for each multiplier."""

    @property
    def positive_multipliers(self) -> Floats:
        """The multipliers, but never 0."""
        return self.multipliers + _MIN_MULTIPLIER * self.scales


class _Outlook(NamedTuple):
    """What the stages after each one can do for each row, at best. The arrays have shape (stages, rows)."""

    decrease_rate: Floats
    """The least cost of a unit less."""
    increase_rate: Floats
    """The least cost of a unit more, or of leaving it unused."""
    max_decrease: Floats
    max_increase: Floats


def choose(costs: Floats, uses: Floats, excess: Floats, penalties: RowPenalties, *, width: int, work: Work) -> Integers:
    """A choice for each stage. The beam carries on the `width` partial choices of least bound.

    `costs` (stages, choices) are in the Lagrangian, and +inf where there is no such choice. `uses` (stages, choices,
    rows) are what each choice adds to the rows' `excess`.
    """
    shifts, choices = _linear_programme(costs, uses, excess, penalties, work)
    penalties = penalties._replace(multipliers=np.maximum(penalties.multipliers + shifts, 0))
    # From here on a choice is measured from the linear programme's, so none has a negative cost.
    base = np.arange(len(costs)), choices
    excess = excess + uses[base].sum(axis=0)
    costs = costs + uses @ shifts
    costs = costs - costs[base][:, None]
    uses = uses - uses[base][:, None]
    offered = cheapest_stages(costs, uses, penalties, _MOST_STAGES)
    taken = choices[offered]
    beam_search(costs[offered], uses[offered], excess, penalties, taken, width=width, work=work)
    choices[offered] = taken
    return choices


def beam_search(
    costs: Floats,
    uses: Floats,
    excess: Floats,
    penalties: RowPenalties,
    taken: Integers,
    *,
    width: int,
    work: Work,
    ceiling: float = np.inf,
) -> float:
    """Improve in place the choices `taken`, which cost and use nothing. No other cost may be negative.

    Return a lower bound on cost plus waste: the lesser of the optimum and `ceiling`, or 0 if the beam was too narrow.
    """
    costs, uses = np.ascontiguousarray(costs), np.ascontiguousarray(uses)
    prices = np.array([_BIG_M * penalties.positive_multipliers, penalties.multipliers])
    states = np.empty((2, width * costs.shape[1], len(excess) + 2))
    states[0, 0] = *excess, min(ceiling, np.maximum(prices[0] * excess, -prices[1] * excess).sum()), 0.0
    beams = np.zeros((len(costs) + 1, width + 1), np.int64)
    bound, steps = _beam_search(costs, uses, prices, _outlook(costs, uses, prices), states, beams, taken)
    work.spend(steps, calls=2)
    return bound


def cheapest_stages(costs: Floats, uses: Floats, penalties: RowPenalties, count: int) -> Integers:
    """Up to `count` stages, in rising order of what their best choice costs for its effect on the rows."""
    effects = np.abs(uses) @ penalties.positive_multipliers
    rates = np.where(effects > 0, costs / np.maximum(effects, TINY), np.inf).min(axis=1)
    stages: Integers = np.argsort(rates, kind="stable")[:count]
    return np.compress(rates[stages] < np.inf, stages)


def _linear_programme(
    costs: Floats, uses: Floats, excess: Floats, penalties: RowPenalties, work: Work
) -> tuple[Floats, Integers]:
    """By how much the multipliers should change, at most by their own size, and each stage's best choice after that."""
    master, stages, multipliers = empty_master(_ROUNDS, len(excess)), np.arange(len(costs)), penalties.multipliers
    master.rows["highest"] = multipliers + penalties.positive_multipliers
    shifts, highest = np.zeros(len(excess)), -np.inf
    for turn in range(_ROUNDS):
        choices = (costs + uses @ shifts).argmin(axis=1)
        cost, left = costs[stages, choices].sum(), excess + uses[stages, choices].sum(axis=0)
        if turn == 0 or cost + shifts @ left > highest:
            highest, best = cost + shifts @ left, (shifts, choices)
        master.values[turn], master.excesses[turn] = cost - multipliers @ left, left
        work.spend(5 * costs.size, calls=0.5)
        if solve_master(master, turn + 1, len(excess)) - highest <= _PRECISION * abs(highest):
            break
        shifts = master.rows["multiplier"] - multipliers
    return best


def _outlook(costs: Floats, uses: Floats, prices: Floats) -> _Outlook:
    def later(combine: np.ufunc, by_stage: Floats, at_the_end: Floats) -> Floats:
        return np.asarray(combine.accumulate(np.vstack([by_stage, at_the_end])[::-1])[-2::-1].copy())

    rates, nothing = costs[..., None] / np.maximum(np.abs(uses), TINY), np.zeros(uses.shape[2])
    return _Outlook(
        decrease_rate=later(np.minimum, np.where(uses < 0, rates, np.inf).min(axis=1), prices[0]),
        increase_rate=later(np.minimum, np.where(uses > 0, rates, np.inf).min(axis=1), prices[1]),
        max_decrease=later(np.add, -uses.min(axis=1), nothing),
        max_increase=later(np.add, uses.max(axis=1), nothing),
    )


@kernel
def _beam_search(
    costs: Floats, uses: Floats, prices: Floats, outlook: _Outlook, states: Floats, beams: Integers, taken: Integers
) -> tuple[float, int]:
    """Return the bound and the work done. The first state holds the value to beat in place of its bound.

    `prices` (2, rows) are those of excess and of room. `states` (2, width * choices, rows + 2) holds the states of two
    stages in turn, and begins with the first. `beams[stage]` lists the slots of those that go on, by rising bound.
    """
    stages, choices, rows = uses.shape
    best, last_stage, last_slot = states[0, 0, _BOUND], -1, 0
    count, widest, steps = 1, 0, 0
    for stage in range(stages):
        before, after, kept = states[stage % 2], states[1 - stage % 2], 0
        for slot in range(count * choices):
            parent, choice = beams[stage, slot // choices], slot % choices
            final = cost = before[parent, _COST] + costs[stage, choice]
            if cost >= best:
                continue
            further = 0.0
            for row in range(rows):
                after[slot, row] = excess = before[parent, row] + uses[stage, choice, row]
                final += max(prices[0, row] * excess, -prices[1, row] * excess)
                further = max(further, outlook.decrease_rate[stage, row] * excess)
                further = max(further, -outlook.increase_rate[stage, row] * excess)
                further = max(further, prices[0, row] * (excess - outlook.max_decrease[stage, row]))
                further = max(further, -prices[1, row] * (excess + outlook.max_increase[stage, row]))
            if final < best:
                best, last_stage, last_slot = final, stage, slot
            after[slot, _COST], after[slot, _BOUND] = cost, cost + further
            if cost + further < best:
                kept = _insert(beams[stage + 1], kept, after, slot)
        steps += count * choices * (4 * rows + kept // 16)
        count = kept
        widest = max(widest, kept)
    for stage in range(last_stage, -1, -1):
        taken[stage] = last_slot % choices
        last_slot = beams[stage, last_slot // choices]
    return best if widest < beams.shape[1] - 1 else 0.0, steps


@subroutine
def _insert(beam: Integers, count: int, states: Floats, slot: int) -> int:
    """Put a state in its place among `count`, unless identical products have made it a repeat. Return the new count."""
    place = count
    while place > 0 and states[beam[place - 1], _BOUND] > states[slot, _BOUND]:
        place -= 1
    if place > 0:
        repeat = True
        for column in range(states.shape[1]):
            repeat &= states[beam[place - 1], column] == states[slot, column]
        if repeat:
            return count
    for later in range(count, place, -1):
        beam[later] = beam[later - 1]
    beam[place] = slot
    return min(count + 1, len(beam) - 1)
