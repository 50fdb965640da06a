"""The cheapest set of departures from an answer that leaves no row overstepped and little of any priced row unused."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from priceopt.arrays import Floats, Integers
from priceopt.solver.work import CALL_STEPS, Work


@dataclass(frozen=True, eq=False)
class Stage:
    """Departures of which at most one is taken."""

    costs: Floats
    """In the charged objective."""
    uses: Floats
    """Of each row, shape (rows, departures)."""


@dataclass(frozen=True, eq=False)
class RowPenalties:
    multipliers: Floats
    """What a unit of room left in each row wastes."""
    units: Floats
    """A typical size for each multiplier."""

    @property
    def worth(self) -> Floats:
        """The multipliers, but never 0."""
        return self.multipliers + 1e-3 * self.units

    @property
    def fines(self) -> Floats:
        """What a unit of excess costs: so much that an overstepped answer is chosen only for want of any other."""
        return 1e12 * self.worth


def beam_search(
    stages: Sequence[Stage], excess: Floats, penalties: RowPenalties, ceiling: float, width: int, work: Work
) -> tuple[dict[int, int], float]:
    """The departure taken at each stage that has one, and a bound on cost plus waste, if that is below `ceiling`.

    Only the `width` most hopeful partial choices are carried on. The bound allows for those that were dropped.
    """
    fines, prices = penalties.fines[:, None], penalties.multipliers[:, None]
    completion = _CompletionBound.of(stages, penalties)
    spent, excesses, history = np.zeros(1), excess[:, None], list[tuple[int, Integers]]()
    least, end = min(ceiling, float(np.maximum(fines * excesses, -prices * excesses).sum())), (-1, 0)
    dropped = np.inf
    for index, stage in enumerate(stages):
        count = len(spent)
        # Choice 0 is to take nothing. A state is `choice * count + earlier state`.
        states = np.flatnonzero(
            (np.append(0.0, stage.costs)[:, None] + spent).ravel() < least - completion.savings[index + 1]
        )
        choices, earlier = np.divmod(states, count)
        spent = spent[earlier] + np.append(0.0, stage.costs)[choices]
        excesses = excesses[:, earlier] + np.hstack((0 * prices, stage.uses))[:, choices]
        work.spend(CALL_STEPS + 40 * len(states) + count * len(stage.costs))
        if not len(states):
            break
        final = spent + np.maximum(fines * excesses, -prices * excesses).sum(axis=0)
        if final.min() < least:
            least, end = float(final.min()), (index, int(states[final.argmin()]))
        hope = spent + completion.least_cost(index + 1, excesses)
        kept = _distinct(np.flatnonzero(hope < least), hope, spent, excesses)
        if len(kept) > width:
            kept, dropped = kept[:width], min(dropped, float(hope[kept[width]]))
        history.append((count, states[kept]))
        spent, excesses = spent[kept], excesses[:, kept]
    return _backtrack(history, *end), min(least, dropped)


@dataclass(frozen=True, eq=False)
class _CompletionBound:
    """What the stages from each one onwards can do, at best. The arrays have shape (stages + 1, rows, 1)."""

    mend: Floats
    """The least cost of a unit less in a row."""
    fill: Floats
    """The least cost of a unit more, or of leaving it unused."""
    relief: Floats
    """The most that a row can fall."""
    uptake: Floats
    savings: Floats
    """The sum of the negative costs, shape (stages + 1,)."""
    penalties: RowPenalties

    @classmethod
    def of(cls, stages: Sequence[Stage], penalties: RowPenalties) -> "_CompletionBound":
        # A last stage that does nothing stands for the end.
        costs = np.concatenate([*(stage.costs for stage in stages), [0.0]])
        uses = np.vstack([*(stage.uses.T for stage in stages), 0 * penalties.multipliers])
        starts = np.cumsum([0, *(len(stage.costs) for stage in stages)])
        rates = np.maximum(costs, 0)[:, None] / np.maximum(np.abs(uses), 1e-200)

        def onwards(within: np.ufunc, across: np.ufunc, values: Floats) -> Floats:
            return np.asarray(across.accumulate(within.reduceat(values, starts)[::-1])[::-1])

        return cls(
            onwards(np.minimum, np.minimum, np.where(uses < 0, rates, np.inf).clip(max=penalties.fines))[..., None],
            onwards(np.minimum, np.minimum, np.where(uses > 0, rates, np.inf).clip(max=penalties.multipliers))[
                ..., None
            ],
            onwards(np.maximum, np.add, np.maximum(-uses, 0))[..., None],
            onwards(np.maximum, np.add, np.maximum(uses, 0))[..., None],
            onwards(np.minimum, np.add, np.minimum(costs, 0)),
            penalties,
        )

    def least_cost(self, stage: int, excesses: Floats) -> Floats:
        """A floor under the further cost and the waste of each partial choice."""
        rated = np.maximum(self.mend[stage] * excesses, -self.fill[stage] * excesses)
        fined = self.penalties.fines[:, None] * (excesses - self.relief[stage])
        wasted = -self.penalties.multipliers[:, None] * (excesses + self.uptake[stage])
        return np.asarray(np.maximum(rated, np.maximum(fined, wasted)).max(axis=0) + self.savings[stage])


def _distinct(states: Integers, hope: Floats, spent: Floats, excesses: Floats) -> Integers:
    """The states from most to least hopeful, without the repeats that identical products cause."""
    states = states[np.argsort(hope[states], kind="stable")]
    repeat = np.zeros(len(states), np.bool_)
    repeat[1:] = (np.diff(spent[states]) == 0) & (np.diff(excesses[:, states]) == 0).all(axis=0)
    return states[~repeat]


def _backtrack(history: Sequence[tuple[int, Integers]], last: int, state: int) -> dict[int, int]:
    taken = {}
    for stage in range(last, -1, -1):
        choice, earlier = divmod(state, history[stage][0])
        if choice:
            taken[stage] = choice - 1
        state = int(history[stage - 1][1][earlier]) if stage else 0
    return taken
