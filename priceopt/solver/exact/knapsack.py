"""A multiple-choice knapsack: sharing tags among independent parts, each with a table of values by number of tags."""

from dataclasses import dataclass

import numpy as np

from priceopt.arrays import Codes, Floats, Integers
from priceopt.kernels import kernel
from priceopt.solver.work import Work

LARGEST_TABLE = 40_000_000
"""Entries, which is a few hundred MB. Beyond it the solver settles for a weaker bound."""


@dataclass(frozen=True, eq=False)
class KnapsackSolution:
    tags: Integers | None
    """For each part; None if no split was found."""
    bound: float
    """No split has a lower sum of Lagrangian values plus the price of the tags left over."""


def solve_knapsack(
    lagrangian: Floats, starts: Integers, *, budget: int, price: float, tolerance: float, work: Work
) -> KnapsackSolution:
    """Choose each part's number of tags, within the budget, for the least sum of values.

    `lagrangian[starts[c] + t]` is the value of part c with t tags, plus `price * t`; +inf where it has none. `starts`
    has shape (parts + 1,).

    Take each part's least entry as a base. Leaving the base never pays in itself, so some optimum has no group of
    departures whose tags cancel. With departures of at most d tags, that bounds every partial sum by about d * d, and
    the dynamic programme needs only that window, however many parts are tied.
    """
    least = np.minimum.reduceat(lagrangian, starts[:-1])
    if np.isinf(least).any():
        return KnapsackSolution(None, np.inf)
    entries = np.diff(starts)
    reduced_costs, base_value = lagrangian - np.repeat(least, entries), float(least.sum())
    base = np.empty(len(entries), np.int64)
    room = _fill_with_ties(reduced_costs, starts, budget, tie=tolerance / len(entries), base=base)
    if room == 0 or (room > 0 and price == 0):
        return KnapsackSolution(base, base_value)

    reduced_costs[starts[:-1] + base] = 0.0  # Lowering an entry keeps the bound valid.
    if room > 0:
        reduced_costs[reduced_costs > price * room] = np.inf
    departure = np.where(
        np.isfinite(reduced_costs), np.arange(len(reduced_costs)) - np.repeat(starts[:-1] + base, entries), 0
    )
    reach = np.maximum.reduceat(np.abs(departure), starts[:-1])
    parts, longest = np.flatnonzero(reach), int(reach.max())
    window = min(int(reach.sum()), longest * (longest + 1) + abs(room))
    if len(parts) * (2 * window + 1) > LARGEST_TABLE:
        return KnapsackSolution(base if room > 0 else None, base_value)
    work.spend(int(np.count_nonzero(departure)) * window)
    choices = np.empty((len(parts), 2 * window + 1), np.int32)
    costs = np.empty((2, 2 * window + 1))
    cost = _dynamic_programme(reduced_costs, starts, parts, base, room=room, price=price, choices=choices, costs=costs)
    return KnapsackSolution(base if np.isfinite(cost) else None, base_value + cost)


@kernel
def _fill_with_ties(reduced_costs: Floats, starts: Integers, budget: int, tie: float, base: Integers) -> int:
    """Give each part one of its least entries, so that together they come close to the budget. Return what is left.

    `reduced_costs` are the entries less their part's least; up to `tie` they count as 0. `base` (parts,) receives the
    tags.
    """
    room = budget
    for part in range(len(base)):
        base[part] = 0
        while reduced_costs[starts[part] + base[part]] > tie:
            base[part] += 1
        room -= base[part]
    for part in range(len(base)):
        for tags in range(min(starts[part + 1] - starts[part] - 1, base[part] + room), base[part], -1):
            if reduced_costs[starts[part] + tags] <= tie:
                room -= tags - base[part]
                base[part] = tags
                break
    return room


@kernel
def _dynamic_programme(
    reduced_costs: Floats,
    starts: Integers,
    parts: Integers,
    base: Integers,
    room: int,
    price: float,
    choices: Codes,
    costs: Floats,
) -> float:
    """Move `base` to the best split, and return its cost. A state is the net departure so far, plus the window.

    `cost[k + 1, s] = min over t of cost[k, s - (t - base)] + reduced cost of t tags in parts[k]`, and each tag of
    `room` left at the end costs `price`. `choices` (len(parts), states) and `costs` (2, states) are scratch.
    """
    states = costs.shape[1]
    window = states // 2
    for state in range(states):
        costs[0, state] = 0.0 if state == window else np.inf
    for stage in range(len(parts)):
        part, now = parts[stage], stage % 2
        for state in range(states):
            costs[1 - now, state] = np.inf
        for tags in range(starts[part + 1] - starts[part]):
            cost, shift = reduced_costs[starts[part] + tags], tags - base[part]
            if cost < np.inf:
                for state in range(max(shift, 0), states + min(shift, 0)):
                    if costs[now, state - shift] + cost < costs[1 - now, state]:
                        costs[1 - now, state], choices[stage, state] = costs[now, state - shift] + cost, shift
    least, end = np.inf, window
    for state in range(min(states, window + room + 1)):
        cost = costs[len(parts) % 2, state] + price * (window + room - state)
        if cost < least:
            least, end = cost, state
    if least < np.inf:
        for stage in range(len(parts) - 1, -1, -1):
            base[parts[stage]] += choices[stage, end]
            end -= choices[stage, end]
    return least
