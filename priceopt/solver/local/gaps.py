"""Kernels for the values of one product, and for keeping the gaps between two.

If two answers keep the gaps, so do the lesser and the greater of their prices. A box whose two corners keep the gaps
is *consistent*, and propagation finds the largest consistent box within any other.
"""

import math

import numpy as np

from priceopt.arrays import Floats, Integers
from priceopt.kernels import routine, subroutine
from priceopt.solver.local.layout import CLUSTER, MARK, STALLED, WORK, Record, Shelf
from priceopt.solver.model.best_response import adjacent_moves, gain

UP, DOWN = 1.0, -1.0
_MAX_SWEEPS = 100_000
"""Gaps that contradict each other can push two prices along one step at a time, over a range of any width."""
_PADDING = 1 + 1e-9
"""Rounding must not cut off a value that is just within a slack."""
_STEPS_PER_GAP = 3


@routine
def adjacent_values(item: Record, rungs: Floats, x: float) -> tuple[float, float]:
    """The closest values at or below and at or above `x`; infinite where there is none."""
    if item.lowest > item.highest:
        below, above = -np.inf, np.inf
    elif x < item.lowest:
        below, above = -np.inf, item.lowest
    elif x > item.highest:
        below, above = item.highest, np.inf
    else:
        below, above = adjacent_moves(item, rungs, x)
    if item.stay == 0:
        below, above = 0.0 if below < 0 <= x else below, 0.0 if x <= 0 < above else above
    return below, above


@subroutine
def split_at(item: Record, rungs: Floats, x: float) -> tuple[float, float]:
    """The greatest value at or below `x`, and the next."""
    return adjacent_values(item, rungs, x)[0], adjacent_values(item, rungs, math.nextafter(x, np.inf))[1]


@subroutine
def own_cost(item: Record, field: float, x: float) -> float:
    """What a product adds to the objective at the value `x`, in a fixed field."""
    return item.charge - gain(item.own, field, x) if x != 0 else 0.0


@routine
def best_value(item: Record, rungs: Floats, field: float, low: float, high: float) -> float:
    """The value from `low` to `high`, which are values, with the least `own_cost`."""
    if low == high:
        return low
    best, least = low, np.inf
    if low <= 0 <= high and item.stay == 0:
        if field * field <= 2 * item.own * item.charge:  # Not even a free move would pay.
            return 0.0
        best = least = 0.0
    target = min(max(min(max(-field / item.own, low), high), item.lowest), item.highest)
    for move in adjacent_moves(item, rungs, target):
        cost = item.charge - gain(item.own, field, move)
        if low <= move <= high and cost < least:
            best, least = move, cost
    return best


@routine
def furthest_value(item: Record, rungs: Floats, x: float, limit: float, slack: float) -> float:
    """The value furthest from `x` towards `limit` whose `own_cost` in the item's `field` is at most `slack` higher."""
    if slack <= 0 or x == limit:
        return x
    level, sign = own_cost(item, item.field, x) + slack, UP if limit > x else DOWN
    if item.stay == 0 and level >= 0 and sign * x < 0 <= sign * limit:
        x = 0.0
    square = item.field * item.field + 2 * item.own * (level - item.charge)
    if square >= 0:
        vertex, half_width = -item.field / item.own, _PADDING * math.sqrt(square) / item.own
        below, above = adjacent_values(item, rungs, sign * min(sign * vertex + half_width, sign * limit))
        value = below if sign == UP else above
        if sign * value > sign * x and sign * value >= sign * vertex - half_width:
            x = value
    return x


@subroutine
def shortfall(gap: Record, lesser: Floats, greater: Floats) -> float:
    """By how much a gap is broken, with its lesser product taken from one vector and its greater from another."""
    return float(gap.ratio * lesser[gap.lesser] + gap.offset - greater[gap.greater])


@routine
def push(shelf: Shelf, joints: Integers, x: Floats, limit: Floats, direction: float, responding: bool) -> bool:
    """Move entries of `x` in one direction, never past `limit`, until it keeps some gaps. Return whether it does.

    A product that must give way goes no further than it must or, if `responding`, to its best value for its `field`.
    """
    for _ in range(_MAX_SWEEPS):
        moved = False
        shelf.counters[WORK] += _STEPS_PER_GAP * len(joints)
        for joint in joints:
            gap = shelf.gaps[joint]
            if shortfall(gap, x, x) <= 0:
                continue
            if direction == UP:
                i, needed = gap.greater, gap.ratio * x[gap.lesser] + gap.offset
            else:
                i = gap.lesser
                needed = min((x[gap.greater] - gap.offset) / gap.ratio, math.nextafter(x[i], -np.inf))
            item, moved = shelf.items[i], True
            below, above = adjacent_values(item, shelf.rungs, needed)
            low, high = (above, limit[i]) if direction == UP else (limit[i], below)
            if low > high:
                return False
            x[i] = low if direction == UP else high
            if responding:
                x[i] = best_value(item, shelf.rungs, item.field, low, high)
        if not moved:
            return True
    shelf.counters[STALLED] = 1
    return False


@subroutine
def propagate(shelf: Shelf, joints: Integers, low: Floats, high: Floats) -> bool:
    """Shrink a box until it is consistent. Return whether anything is left."""
    return push(shelf, joints, low, high, UP, False) and push(shelf, joints, high, low, DOWN, False)


@routine
def gather(shelf: Shelf, seed: int, low: Floats, high: Floats, kind: int) -> tuple[Integers, Integers]:
    """The products joined to `seed` by gaps that can break in a box, and those gaps. They get the present mark.

    The box lies within the items' `low` and `high`. `kind` is CONFLICT, or CLUSTER to follow cross effects too.
    """
    items, members, joints, mark = shelf.items, shelf.members[kind], shelf.joints[kind], shelf.counters[MARK]
    marks = items["cluster_mark"] if kind == CLUSTER else items["conflict_mark"]
    members[0], marks[seed] = seed, mark
    done, size, count = 0, 1, 0
    while done < size:
        i = members[done]
        done += 1
        for place in range(shelf.gap_starts[i], shelf.gap_starts[i + 1]):
            gap = shelf.gaps[shelf.gap_numbers[place]]
            if shortfall(gap, items["high"], items["low"]) > 0 and shortfall(gap, high, low) > 0:
                other = gap.lesser
                if other == i:
                    other, joints[count] = gap.greater, shelf.gap_numbers[place]
                    count += 1
                if marks[other] != mark:
                    members[size], marks[other] = other, mark
                    size += 1
        if kind == CLUSTER:
            for entry in range(shelf.coupling.indptr[i], shelf.coupling.indptr[i + 1]):
                j = shelf.coupling.indices[entry]
                if low[j] < high[j] and marks[j] != mark:
                    members[size], marks[j] = j, mark
                    size += 1
    return members[:size], joints[:count]


@routine
def push_halves(
    stack: Floats, top: int, members: Integers, low: Floats, high: Floats, cut: tuple[int, float, float, bool]
) -> int:
    """Stack both parts of the members' box, and return the new top.

    `cut` is a product, the two values between which it is split, and whether the lower part is searched first.
    """
    product, below, above, lower_first = cut
    for lower in (not lower_first, lower_first):
        for i in members:
            stack[top] = above if i == product and not lower else low[i]
            stack[top + 1] = below if i == product and lower else high[i]
            top += 2
    return top


@routine
def pop_box(stack: Floats, top: int, members: Integers, low: Floats, high: Floats) -> int:
    """Take the last box off a stack, and return the new top."""
    top -= 2 * len(members)
    for place in range(len(members)):
        low[members[place]], high[members[place]] = stack[top + 2 * place], stack[top + 2 * place + 1]
    return top
