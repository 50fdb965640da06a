"""Kernels for keeping the price gaps, and for the joint response of the products that they join.

If two answers keep them, so do the lesser and the greater of their prices. A box whose two corners keep the gaps
is *consistent*, and propagation finds the largest consistent box within any other.

A *joint response* is the best values of several products together, in fixed fields, that keep the gaps between them.
Each product first takes its own best value. Pushing those up until the gaps hold, and again down, gives two answers
with an optimum between them. What they leave open falls into small *conflicts*, each settled by bisection.
"""

import math

import numpy as np

from priceopt.arrays import Floats, Integers
from priceopt.kernels import routine, spliced, subroutine
from priceopt.solver.local.layout import CLUSTER, CONFLICT, MARK, STALLED, WORK, Record, SearchSpace
from priceopt.solver.model.best_response import adjacent_moves, gain

UP, DOWN = 1.0, -1.0
_MAX_SWEEPS = 100_000
"""Gaps that contradict each other can push two prices along one step at a time, over a range of any width."""
_PADDING = 1 + 1e-9
"""Rounding must not cut off a value that is just within a slack."""
_STEPS_PER_GAP = 3
CEILING, FLOOR, EXACT = range(3)
_MAX_NODES = 200
"""Of one conflict. A search that is cut short still narrows the ranges, and the next one starts from those."""
_STEPS_PER_PRODUCT, _STEPS_PER_NODE = 10, 40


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
def _furthest_value(item: Record, rungs: Floats, x: float, limit: float, slack: float) -> float:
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
def push(space: SearchSpace, gap_ids: Integers, x: Floats, limit: Floats, direction: float, responding: bool) -> bool:
    """Move entries of `x` in one direction, never past `limit`, until it keeps some gaps. Return whether it does.

    A product that must give way goes no further than it must or, if `responding`, to its best value for its `field`.
    """
    for _ in range(_MAX_SWEEPS):
        moved = False
        space.counters[WORK] += _STEPS_PER_GAP * len(gap_ids)
        for gap_id in gap_ids:
            gap = space.gaps[gap_id]
            if shortfall(gap, x, x) <= 0:
                continue
            if direction == UP:
                i, needed = gap.greater, gap.ratio * x[gap.lesser] + gap.offset
            else:
                i = gap.lesser
                needed = min((x[gap.greater] - gap.offset) / gap.ratio, math.nextafter(x[i], -np.inf))
            item, moved = space.items[i], True
            below, above = adjacent_values(item, space.rungs, needed)
            low, high = (above, limit[i]) if direction == UP else (limit[i], below)
            if low > high:
                return False
            x[i] = low if direction == UP else high
            if responding:
                x[i] = best_value(item, space.rungs, item.field, low, high)
        if not moved:
            return True
    space.counters[STALLED] = 1
    return False


@subroutine
def propagate(space: SearchSpace, gap_ids: Integers, low: Floats, high: Floats) -> bool:
    """Shrink a box until it is consistent. Return whether anything is left."""
    return push(space, gap_ids, low, high, UP, False) and push(space, gap_ids, high, low, DOWN, False)


@routine
def gather(space: SearchSpace, seed: int, low: Floats, high: Floats, kind: int) -> tuple[Integers, Integers]:
    """The products joined to `seed` by gaps that can break in a box, and those gaps. They get the present mark.

    The box lies within the items' `low` and `high`. `kind` is CONFLICT, or CLUSTER to follow cross effects too.
    """
    items, members, gap_ids, mark = space.items, space.members[kind], space.gap_ids[kind], space.counters[MARK]
    marks = items["cluster_mark"] if kind == CLUSTER else items["conflict_mark"]
    members[0], marks[seed] = seed, mark
    done, size, count = 0, 1, 0
    while done < size:
        i = members[done]
        done += 1
        for place in range(space.gap_starts[i], space.gap_starts[i + 1]):
            gap = space.gaps[space.gap_numbers[place]]
            if shortfall(gap, items["high"], items["low"]) > 0 and shortfall(gap, high, low) > 0:
                other = gap.lesser
                if other == i:
                    other, gap_ids[count] = gap.greater, space.gap_numbers[place]
                    count += 1
                if marks[other] != mark:
                    members[size], marks[other] = other, mark
                    size += 1
        if kind == CLUSTER:
            for entry in range(space.coupling.indptr[i], space.coupling.indptr[i + 1]):
                j = space.coupling.indices[entry]
                if low[j] < high[j] and marks[j] != mark:
                    members[size], marks[j] = j, mark
                    size += 1
    return members[:size], gap_ids[:count]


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


@routine
def respond(space: SearchSpace, members: Integers, gap_ids: Integers, wanted: int, slack: float) -> float:
    """Respond to the members' `field` within their box from `low` to `high`, which must be consistent.

    Some best answer lies between `floor` and `ceiling`, and so does every answer within a positive `slack` of it.
    `wanted` is one of those two, or EXACT for both as close as can be proven. Then `response` is the best answer found,
    and the result is by how much it may fall short.
    """
    items, loss = space.items, 0.0
    bottom, top = items["bottom"], items["top"]
    for i in members:
        item = items[i]
        item.bottom = item.top = best_value(item, space.rungs, item.field, item.low, item.high)
    space.counters[WORK] += _STEPS_PER_PRODUCT * len(members)
    if wanted != FLOOR:
        push(space, gap_ids, top, items["high"], UP, True)
    if wanted != CEILING:
        push(space, gap_ids, bottom, items["low"], DOWN, True)
    for i in members:
        item = items[i]
        item.floor, item.ceiling = item.bottom, item.top
        if slack > 0:
            item.floor = _furthest_value(item, space.rungs, item.bottom, item.low, slack)
            item.ceiling = _furthest_value(item, space.rungs, item.top, item.high, slack)
        item.response = min(max(item.response, item.bottom), item.top)  # The last one is a good guess.
    if wanted != EXACT:
        return loss
    push(space, gap_ids, items["response"], top, UP, False)
    space.counters[MARK] += 1
    for gap_id in gap_ids:
        gap = space.gaps[gap_id]
        if items[gap.lesser].conflict_mark != space.counters[MARK] and shortfall(gap, top, bottom) > 0:
            conflict, among = gather(space, gap.lesser, bottom, top, CONFLICT)
            loss += _settle(space, conflict, among, slack)
    return loss


@spliced
def _settle(space: SearchSpace, members: Integers, gap_ids: Integers, slack: float) -> float:
    """Branch and bound on one conflict. Return by how much an answer that was passed over may beat the `response`."""
    items, stack = space.items, space.stacks[1]
    low, high, trial = items["trial_low"], items["trial_high"], items["trial"]
    best, passed_over, top, nodes = 0.0, np.inf, 0, 0
    for i in members:
        item = items[i]
        low[i], high[i], item.hull_low, item.hull_high = item.bottom, item.top, item.response, item.response
        best += own_cost(item, item.field, item.response)
    while nodes == 0 or top > 0:
        if top > 0:
            top = pop_box(stack, top, members, low, high)
        nodes += 1
        if not propagate(space, gap_ids, low, high):
            continue
        bound = 0.0
        for i in members:
            item = items[i]
            item.trial = best_value(item, space.rungs, item.field, low[i], high[i])
            bound += own_cost(item, item.field, item.trial)
        if bound >= best + slack:
            continue
        product, middle = _worst_gap(space, gap_ids)
        if product < 0 and bound < best:
            stale, best = best - bound > slack and passed_over == np.inf, bound
            for i in members:
                item = items[i]
                item.response = item.trial
                if stale:
                    item.hull_low = item.hull_high = item.trial
        if product < 0 or nodes > _MAX_NODES or top + 4 * len(members) > len(stack):
            passed_over = passed_over if product < 0 else min(passed_over, bound)
            _widen_hull(space, members, best + slack - bound)
        else:
            middle = middle if low[product] < middle < trial[product] else low[product]
            below, above = split_at(items[product], space.rungs, middle)
            top = push_halves(stack, top, members, low, high, (product, below, above, items[product].response <= below))
    space.counters[WORK] += nodes * (_STEPS_PER_NODE + 2 * _STEPS_PER_PRODUCT * len(members))
    for i in members:  # Where the hull reaches an end of the box that was searched, it says nothing of what is beyond.
        item = items[i]
        item.floor = item.hull_low if item.hull_low > item.bottom else item.floor
        item.ceiling = item.hull_high if item.hull_high < item.top else item.ceiling
    return max(best - passed_over, 0.0)


@subroutine
def _widen_hull(space: SearchSpace, members: Integers, room: float) -> None:
    """Take in every answer of the node that costs at most `room` more than its bound."""
    for i in members:
        item = space.items[i]
        item.hull_low = min(item.hull_low, _furthest_value(item, space.rungs, item.trial, item.trial_low, room))
        item.hull_high = max(item.hull_high, _furthest_value(item, space.rungs, item.trial, item.trial_high, room))


@subroutine
def _worst_gap(space: SearchSpace, gap_ids: Integers) -> tuple[int, float]:
    """The lesser product of the gap that is dearest to mend in `trial`, or -1, and where to split its range.

    Below that point the lesser product gives way, and above it the greater one must, each at about the same cost.
    """
    items, product, middle, dearest = space.items, -1, 0.0, -1.0
    for gap_id in gap_ids:
        gap = space.gaps[gap_id]
        short = shortfall(gap, items["trial"], items["trial"])
        if short > 0:
            lesser, greater = items[gap.lesser], items[gap.greater]
            distance = short / (gap.ratio + math.sqrt(lesser.own / greater.own))
            if lesser.own * distance * distance > dearest:
                product, middle, dearest = gap.lesser, lesser.trial - distance, lesser.own * distance * distance
    return product, middle
