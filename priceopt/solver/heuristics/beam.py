"""Beam search for a multiple-choice knapsack with several rows.

A *departure* changes part of an answer. The search takes at most one from each stage, to minimise their cost in the
Lagrangian plus `sum(max(penalty * excess, -multiplier * excess))` over the rows. So it leaves no row overstepped, and
little room in a row that has a multiplier: such room is *waste*.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from priceopt.arrays import Floats, Integers
from priceopt.solver.model.quadratic import TINY
from priceopt.solver.work import Cost, Work

_MIN_MULTIPLIER = 1e-3
"""As a share of its typical size. A row whose multiplier is 0 must still not be overstepped."""
_BIG_M = 1e12
"""The penalty on excess, in multipliers. It is finite so that overstepped answers can still be ranked."""
_STAGE_COST = Cost(calls=1, per_item=40)
"""For each state of a stage."""


@dataclass(frozen=True, eq=False)
class Stage:
    """Departures of which at most one is taken."""

    costs: Floats
    """In the Lagrangian, shape (departures,)."""
    uses: Floats
    """Of each row, shape (rows, departures)."""


@dataclass(frozen=True, eq=False)
class RowPenalties:
    """What room and excess in each row cost. Every array has shape (rows,)."""

    multipliers: Floats
    """What a unit of room left in each row wastes."""
    scales: Floats
    """A typical size for each multiplier."""

    @property
    def positive_multipliers(self) -> Floats:
        """The multipliers, but never 0."""
        return self.multipliers + _MIN_MULTIPLIER * self.scales

    @property
    def excess_penalties(self) -> Floats:
        """What a unit of excess costs: so much that an overstepped answer is chosen only for want of any other."""
        return _BIG_M * self.positive_multipliers


def beam_search(
    stages: Sequence[Stage], excess: Floats, penalties: RowPenalties, *, ceiling: float, width: int, work: Work
) -> tuple[dict[int, int], float]:
    """The departure taken at each stage that has one, and a bound on cost plus waste, if that is below `ceiling`.

    Only the `width` partial choices of least bound are carried on. The bound allows for those that were dropped.
    """
    excess_penalties, multipliers = penalties.excess_penalties[:, None], penalties.multipliers[:, None]
    completion = _CompletionBound.of(stages, penalties)
    costs_so_far, excesses, history = np.zeros(1), excess[:, None], list[tuple[int, Integers]]()
    incumbent = min(ceiling, float(np.maximum(excess_penalties * excesses, -multipliers * excesses).sum()))
    end, pruned_bound = (-1, 0), np.inf
    for index, stage in enumerate(stages):
        count = len(costs_so_far)
        # Choice 0 is to take nothing. A state is `choice * count + earlier state`.
        states = np.flatnonzero(
            (np.append(0.0, stage.costs)[:, None] + costs_so_far).ravel() < incumbent - completion.savings[index + 1]
        )
        choices, earlier = np.divmod(states, count)
        costs_so_far = costs_so_far[earlier] + np.append(0.0, stage.costs)[choices]
        excesses = excesses[:, earlier] + np.hstack((0 * multipliers, stage.uses))[:, choices]
        work.spend(_STAGE_COST.steps(len(states)) + count * len(stage.costs))
        if not len(states):
            break
        final = costs_so_far + np.maximum(excess_penalties * excesses, -multipliers * excesses).sum(axis=0)
        if final.min() < incumbent:
            incumbent, end = float(final.min()), (index, int(states[final.argmin()]))
        lower_bounds = costs_so_far + completion.least_cost(index + 1, excesses)
        kept = _distinct(np.flatnonzero(lower_bounds < incumbent), lower_bounds, costs_so_far, excesses)
        if len(kept) > width:
            kept, pruned_bound = kept[:width], min(pruned_bound, float(lower_bounds[kept[width]]))
        history.append((count, states[kept]))
        costs_so_far, excesses = costs_so_far[kept], excesses[:, kept]
    return _backtrack(history, *end), min(incumbent, pruned_bound)


@dataclass(frozen=True, eq=False)
class _CompletionBound:
    """What the stages from each one onwards can do, at best. The arrays have shape (stages + 1, rows, 1)."""

    decrease_rate: Floats
    """The least cost of a unit less in a row."""
    increase_rate: Floats
    """The least cost of a unit more, or of leaving it unused."""
    max_decrease: Floats
    """The most that a row can fall."""
    max_increase: Floats
    savings: Floats
    """The sum of the negative costs, shape (stages + 1,)."""
    penalties: RowPenalties

    @classmethod
    def of(cls, stages: Sequence[Stage], penalties: RowPenalties) -> "_CompletionBound":
        # A last stage that does nothing stands for the end.
        costs = np.concatenate([*(stage.costs for stage in stages), [0.0]])
        uses = np.vstack([*(stage.uses.T for stage in stages), 0 * penalties.multipliers])
        starts = np.cumsum([0, *(len(stage.costs) for stage in stages)])
        rates = np.maximum(costs, 0)[:, None] / np.maximum(np.abs(uses), TINY)

        def onwards(within: np.ufunc, across: np.ufunc, values: Floats) -> Floats:
            return np.asarray(across.accumulate(within.reduceat(values, starts)[::-1])[::-1])

        return cls(
            decrease_rate=onwards(
                np.minimum, np.minimum, np.where(uses < 0, rates, np.inf).clip(max=penalties.excess_penalties)
            )[..., None],
            increase_rate=onwards(
                np.minimum, np.minimum, np.where(uses > 0, rates, np.inf).clip(max=penalties.multipliers)
            )[..., None],
            max_decrease=onwards(np.maximum, np.add, np.maximum(-uses, 0))[..., None],
            max_increase=onwards(np.maximum, np.add, np.maximum(uses, 0))[..., None],
            savings=onwards(np.minimum, np.add, np.minimum(costs, 0)),
            penalties=penalties,
        )

    def least_cost(self, stage: int, excesses: Floats) -> Floats:
        """A lower bound on the further cost and the waste of each partial choice."""
        by_rate = np.maximum(self.decrease_rate[stage] * excesses, -self.increase_rate[stage] * excesses)
        by_excess = self.penalties.excess_penalties[:, None] * (excesses - self.max_decrease[stage])
        by_room = -self.penalties.multipliers[:, None] * (excesses + self.max_increase[stage])
        return np.asarray(np.maximum(by_rate, np.maximum(by_excess, by_room)).max(axis=0) + self.savings[stage])


def _distinct(states: Integers, lower_bounds: Floats, costs_so_far: Floats, excesses: Floats) -> Integers:
    """The states in rising order of bound, without the repeats that identical products cause."""
    states = states[np.argsort(lower_bounds[states], kind="stable")]
    repeat = np.zeros(len(states), np.bool_)
    repeat[1:] = (np.diff(costs_so_far[states]) == 0) & (np.diff(excesses[:, states]) == 0).all(axis=0)
    return states[~repeat]


def _backtrack(history: Sequence[tuple[int, Integers]], last: int, state: int) -> dict[int, int]:
    """The departure taken at each stage on the way to `state` of the stage `last`."""
    taken = {}
    for stage in range(last, -1, -1):
        choice, earlier = divmod(state, history[stage][0])
        if choice:
            taken[stage] = choice - 1
        state = int(history[stage - 1][1][earlier]) if stage else 0
    return taken
