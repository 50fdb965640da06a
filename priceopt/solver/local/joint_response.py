"""The best values of several products together, in fixed fields, that keep the gaps between them.

Each product first takes its own best value. Pushing those up until the gaps hold, and again down, gives two answers
with an optimum between them. What they leave open falls into small *conflicts*, each settled by bisection.
"""

import numpy as np

from priceopt.arrays import Integers
from priceopt.kernels import routine
from priceopt.solver.local.gaps import (
    DOWN,
    UP,
    best_value,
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

_MAX_NODES = 3000
"""Of one conflict. Two products need a few times the square root of the number of their values."""
_STEPS_PER_PRODUCT, _STEPS_PER_NODE = 10, 40


@routine
def respond(shelf: Shelf, members: Integers, joints: Integers, exact: bool) -> float:
    """Respond to the members' `field` within their box from `low` to `high`, which must be consistent.

    Lowering some prices cannot improve `bottom`, nor can raising some improve `top`. If `exact`, both are the best
    answer wherever that could be proven, and `response` is the best found. Return by how much it may fall short.
    """
    items, loss = shelf.items, 0.0
    bottom, top = items["bottom"], items["top"]
    for i in members:
        item = items[i]
        item.bottom = item.top = best_value(item, shelf.rungs, item.field, item.low, item.high)
    shelf.counters[WORK] += _STEPS_PER_PRODUCT * len(members)
    push(shelf, joints, top, items["high"], UP, True)
    push(shelf, joints, bottom, items["low"], DOWN, True)
    if not exact:
        return loss
    for i in members:
        items[i].response = top[i]
    shelf.counters[MARK] += 1
    for joint in joints:
        gap = shelf.gaps[joint]
        if items[gap.lesser].conflict_mark != shelf.counters[MARK] and shortfall(gap, top, bottom) > 0:
            conflict, among = gather(shelf, gap.lesser, bottom, top, CONFLICT)
            unproven = _settle(shelf, conflict, among)
            loss += unproven
            if unproven == 0:
                for i in conflict:
                    bottom[i] = top[i] = items[i].response
    return loss


@routine
def _settle(shelf: Shelf, members: Integers, joints: Integers) -> float:
    """Branch and bound on one conflict. Return by how much an answer that was passed over may beat the `response`."""
    items, stack = shelf.items, shelf.stacks[1]
    low, high, trial = items["trial_low"], items["trial_high"], items["trial"]
    best, passed_over, top, nodes = 0.0, np.inf, 0, 0
    for i in members:
        item = items[i]
        low[i], high[i] = item.bottom, item.top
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
        if bound >= best:
            continue
        product, middle, widest = -1, 0.0, 0.0
        for joint in joints:
            gap = shelf.gaps[joint]
            short = shortfall(gap, trial, trial)
            if short > widest:
                # Half-way: below it the lesser product gives way, and above it the greater one must.
                product, middle, widest = gap.lesser, trial[gap.lesser] - 0.5 * short / gap.ratio, short
        if product < 0:
            best = bound
            for i in members:
                items[i].response = trial[i]
        elif nodes > _MAX_NODES or top + 4 * len(members) > len(stack):
            passed_over = min(passed_over, bound)
        else:
            middle = middle if low[product] < middle < trial[product] else low[product]
            below, above = split_at(items[product], shelf.rungs, middle)
            top = push_halves(stack, top, members, low, high, (product, below, above, items[product].response <= below))
    shelf.counters[WORK] += nodes * (_STEPS_PER_NODE + 2 * _STEPS_PER_PRODUCT * len(members))
    return max(best - passed_over, 0.0)
