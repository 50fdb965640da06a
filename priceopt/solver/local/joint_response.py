"""The best values of several products together, in fixed fields, that keep the gaps between them.

Each product first takes its own best value. Pushing those up until the gaps hold, and again down, gives two answers
with an optimum between them. What they leave open falls into small *conflicts*, each settled by bisection.
"""

import math

import numpy as np

from priceopt.arrays import Integers
from priceopt.kernels import routine, spliced, subroutine
from priceopt.solver.local.gaps import (
    DOWN,
    UP,
    best_value,
    furthest_value,
    gather,
    own_cost,
    pop_box,
    propagate,
    push,
    push_halves,
    shortfall,
    split_at,
)
from priceopt.solver.local.layout import CONFLICT, MARK, WORK, Shelf

CEILING, FLOOR, EXACT = range(3)
_MAX_NODES = 200
"""Of one conflict. A search that is cut short still narrows the ranges, and the next one starts from those."""
_STEPS_PER_PRODUCT, _STEPS_PER_NODE = 10, 40


@routine
def respond(shelf: Shelf, members: Integers, joints: Integers, wanted: int, slack: float) -> float:
    """Respond to the members' `field` within their box from `low` to `high`, which must be consistent.

    Some best answer lies between `floor` and `ceiling`, and so does every answer within a positive `slack` of it.
    `wanted` is one of those two, or EXACT for both as close as can be proven. Then `response` is the best answer found,
    and the result is by how much it may fall short.
    """
    items, loss = shelf.items, 0.0
    bottom, top = items["bottom"], items["top"]
    for i in members:
        item = items[i]
        item.bottom = item.top = best_value(item, shelf.rungs, item.field, item.low, item.high)
    shelf.counters[WORK] += _STEPS_PER_PRODUCT * len(members)
    if wanted != FLOOR:
        push(shelf, joints, top, items["high"], UP, True)
    if wanted != CEILING:
        push(shelf, joints, bottom, items["low"], DOWN, True)
    for i in members:
        item = items[i]
        item.floor, item.ceiling = item.bottom, item.top
        if slack > 0:
            item.floor = furthest_value(item, shelf.rungs, item.bottom, item.low, slack)
            item.ceiling = furthest_value(item, shelf.rungs, item.top, item.high, slack)
        item.response = min(max(item.response, item.bottom), item.top)  # The last one is a good guess.
    if wanted != EXACT:
        return loss
    push(shelf, joints, items["response"], top, UP, False)
    shelf.counters[MARK] += 1
    for joint in joints:
        gap = shelf.gaps[joint]
        if items[gap.lesser].conflict_mark != shelf.counters[MARK] and shortfall(gap, top, bottom) > 0:
            conflict, among = gather(shelf, gap.lesser, bottom, top, CONFLICT)
            loss += _settle(shelf, conflict, among, slack)
    return loss


@spliced
def _settle(shelf: Shelf, members: Integers, joints: Integers, slack: float) -> float:
    """Branch and bound on one conflict. Return by how much an answer that was passed over may beat the `response`."""
    items, stack = shelf.items, shelf.stacks[1]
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
        if not propagate(shelf, joints, low, high):
            continue
        bound = 0.0
        for i in members:
            item = items[i]
            item.trial = best_value(item, shelf.rungs, item.field, low[i], high[i])
            bound += own_cost(item, item.field, item.trial)
        if bound >= best + slack:
            continue
        product, middle = _worst_gap(shelf, joints)
        if product < 0 and bound < best:
            stale, best = best - bound > slack and passed_over == np.inf, bound
            for i in members:
                item = items[i]
                item.response = item.trial
                if stale:
                    item.hull_low = item.hull_high = item.trial
        if product < 0 or nodes > _MAX_NODES or top + 4 * len(members) > len(stack):
            passed_over = passed_over if product < 0 else min(passed_over, bound)
            _widen_hull(shelf, members, best + slack - bound)
        else:
            middle = middle if low[product] < middle < trial[product] else low[product]
            below, above = split_at(items[product], shelf.rungs, middle)
            top = push_halves(stack, top, members, low, high, (product, below, above, items[product].response <= below))
    shelf.counters[WORK] += nodes * (_STEPS_PER_NODE + 2 * _STEPS_PER_PRODUCT * len(members))
    for i in members:  # Where the hull reaches an end of the box that was searched, it says nothing of what is beyond.
        item = items[i]
        item.floor = item.hull_low if item.hull_low > item.bottom else item.floor
        item.ceiling = item.hull_high if item.hull_high < item.top else item.ceiling
    return max(best - passed_over, 0.0)


@subroutine
def _widen_hull(shelf: Shelf, members: Integers, room: float) -> None:
    """Take in every answer of the node that costs at most `room` more than its bound."""
    for i in members:
        item = shelf.items[i]
        item.hull_low = min(item.hull_low, furthest_value(item, shelf.rungs, item.trial, item.trial_low, room))
        item.hull_high = max(item.hull_high, furthest_value(item, shelf.rungs, item.trial, item.trial_high, room))


@subroutine
def _worst_gap(shelf: Shelf, joints: Integers) -> tuple[int, float]:
    """The lesser product of the gap that is dearest to mend in `trial`, or -1, and where to split its range.

    Below that point the lesser product gives way, and above it the greater one must, each at about the same cost.
    """
    items, product, middle, dearest = shelf.items, -1, 0.0, -1.0
    for joint in joints:
        gap = shelf.gaps[joint]
        short = shortfall(gap, items["trial"], items["trial"])
        if short > 0:
            lesser, greater = items[gap.lesser], items[gap.greater]
            distance = short / (gap.ratio + math.sqrt(lesser.own / greater.own))
            if lesser.own * distance * distance > dearest:
                product, middle, dearest = gap.lesser, lesser.trial - distance, lesser.own * distance * distance
    return product, middle
