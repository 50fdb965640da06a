"""The least value of a block's objective under its gaps, with its caps priced in.

This is bound tightening again, but products that share a gap respond together. Their joint response falls as their
fields rise, so some minimiser lies between the responses to the two ends of the fields' ranges.
"""

import numpy as np

from priceopt.arrays import Integers
from priceopt.kernels import routine, spliced, subroutine
from priceopt.solver.local.layout import CLUSTER, MARK, UNDECIDED, WORK, Records, SearchSpace
from priceopt.solver.local.price_gaps import (
    EXACT,
    best_value,
    gather,
    own_cost,
    pop_box,
    propagate,
    push_halves,
    respond,
    shortfall,
    split_at,
)
from priceopt.solver.model.layout import Compressed

_PROGRESS = 0.9
"""Tightening goes on while some range shrinks to this share of its width."""
_KNOWN = 1e-8
"""A continuous move that is known to this share is left alone. The objective errs by about its square."""
_ROUGH_SWEEPS, _MAX_SWEEPS = 2, 200
"""The first sweeps leave conflicts unsettled: while the ranges are wide, that would cost much and gain little."""
_SPLIT_POINT = 0.499
"""Just off the middle of a range, so that the split seldom lands on a value."""
_OWN_WEIGHT = 0.01
"""In the branching score, of a product's own range. Splitting it helps where a conflict was left unsettled."""
_STEPS_PER_PRODUCT = 16


@routine
def minimise(space: SearchSpace, members: Integers, tolerance: float, steps: float) -> float:
    """Put in the members' `y` a minimiser over their box from `low` to `high`, which is consistent and is used up.

    Return by how much the true minimum may be lower: about `tolerance` at most, unless branching runs out of `steps`.
    """
    items, undecided, loss = space.items, 0, 0.0
    tighten(space, members, 0.0)
    deadline = space.counters[WORK] + steps
    for i in members:
        item = items[i]
        item.y = item.low if item.low == item.high else 0.0
        undecided += item.low < item.high
    for seed in members:
        if items[seed].low < items[seed].high:
            space.counters[MARK] += 1
            cluster, gap_ids = gather(space, seed, items["low"], items["high"], CLUSTER)
            loss += _search(space, cluster, gap_ids, tolerance * len(cluster) / undecided, deadline)
    return loss


@routine
def field_at_y(coupling: Compressed, items: Records, i: int) -> float:
    """The part of a product's field that comes from the others' `y`."""
    field = 0.0
    for entry in range(coupling.indptr[i], coupling.indptr[i + 1]):
        field += coupling.data[entry] * items[coupling.indices[entry]].y
    return field


@subroutine
def _enclose_field(coupling: Compressed, items: Records, i: int) -> int:
    """Set a product's least and greatest field over the box, and return the work done."""
    least = greatest = items[i].g
    for entry in range(coupling.indptr[i], coupling.indptr[i + 1]):
        other = items[coupling.indices[entry]]
        left, right = coupling.data[entry] * other.low, coupling.data[entry] * other.high
        least += min(left, right)
        greatest += max(left, right)
    items[i].least_field, items[i].greatest_field = least, greatest
    return _STEPS_PER_PRODUCT + int(np.int64(coupling.indptr[i + 1] - coupling.indptr[i]))


@routine
def tighten(space: SearchSpace, members: Integers, slack: float) -> None:
    """Shrink the members' consistent box about a minimiser, and every answer within a positive `slack` of it."""
    items, undecided, gap_ids = space.items, space.members[UNDECIDED], space.gap_ids[UNDECIDED]
    exact = False
    for sweep in range(_MAX_SWEEPS):
        # The products with a gap that can still break go to the front of the list, and respond together.
        kept = joined = count = 0
        progress = False
        for i in members:
            item = items[i]
            if item.low == item.high:
                continue
            space.counters[WORK] += _enclose_field(space.coupling, items, i)
            alone, undecided[kept] = slack == 0, i
            for place in range(space.gap_starts[i], space.gap_starts[i + 1]):
                gap = space.gaps[space.gap_numbers[place]]
                if shortfall(gap, items["high"], items["low"]) > 0:
                    alone = False
                    if gap.lesser == i:
                        gap_ids[count] = space.gap_numbers[place]
                        count += 1
            if alone:
                before = item.high - item.low
                item.high = best_value(item, space.rungs, item.least_field, item.low, item.high)
                item.low = best_value(item, space.rungs, item.greatest_field, item.low, item.high)
                progress |= _KNOWN * abs(item.low) < before and item.high - item.low < _PROGRESS * before
            else:
                undecided[kept], undecided[joined] = undecided[joined], i
                joined += 1
            kept += 1
        members = undecided[:kept]
        for side in range(2 if joined else 0):  # CEILING and FLOOR.
            for i in undecided[:joined]:
                items[i].field = items[i].greatest_field if side else items[i].least_field
            respond(space, undecided[:joined], gap_ids[:count], EXACT if exact else side, slack)
            for i in undecided[:joined]:
                item = items[i]
                before = item.high - item.low
                item.low, item.high = (item.floor, item.high) if side else (item.low, item.ceiling)
                progress |= item.high - item.low < _PROGRESS * before
            if exact or slack > 0:  # Only then may the new corner break a gap.
                propagate(space, gap_ids[:count], items["low"], items["high"])
        if not progress and (exact or not joined):
            break
        exact = exact or not progress or sweep + 1 >= _ROUGH_SWEEPS


@spliced
def _search(space: SearchSpace, members: Integers, gap_ids: Integers, tolerance: float, deadline: float) -> float:
    """Branch and bound on one cluster, whose `y` is 0 at first. Its box ends as the answer. Return the loss."""
    items, stack = space.items, space.stacks[0]
    low, high = items["low"], items["high"]
    for i in members:
        items[i].outer_field = items[i].g + field_at_y(space.coupling, items, i)
    best, passed_over, top = np.inf, np.inf, 0
    while best == np.inf or top > 0:
        if top > 0:
            top = pop_box(stack, top, members, low, high)
            if not propagate(space, gap_ids, low, high):
                continue
            tighten(space, members, 0.0)
        value, bound, product = _linearise(space, members, gap_ids)
        if not value >= best:
            best = min(value, np.finfo(np.float64).max)
            for i in members:
                items[i].y = items[i].response
        out_of_room = space.counters[WORK] > deadline or top + 4 * len(members) > len(stack)
        if product < 0 or bound >= best - tolerance or out_of_room:
            passed_over = min(passed_over, bound)
        else:
            item = items[product]
            below, above = split_at(item, space.rungs, item.low + _SPLIT_POINT * (item.high - item.low))
            top = push_halves(stack, top, members, low, high, (product, below, above, item.response <= below))
    for i in members:
        low[i] = high[i] = items[i].y
    return max(best - passed_over, 0.0)


@spliced
def _linearise(space: SearchSpace, members: Integers, gap_ids: Integers) -> tuple[float, float, int]:
    """Respond to the fields at the centre of the box. Return the value, a bound, and the product to split, or -1.

    A cross term differs from its tangent at the centre by at most `|s_ij|` times both half-widths.
    """
    items, coupling = space.items, space.coupling
    for i in members:
        space.counters[WORK] += 2 * _enclose_field(coupling, items, i)
        items[i].field = 0.5 * (items[i].least_field + items[i].greatest_field)
    slack = respond(space, members, gap_ids, EXACT, 0.0)
    value, product, largest = 0.0, -1, 0.0
    for i in members:
        item, shift = items[i], 0.0  # The shift is from the centre's field to the answer's.
        for entry in range(coupling.indptr[i], coupling.indptr[i + 1]):
            other = items[coupling.indices[entry]]
            if other.low < other.high:
                shift += coupling.data[entry] * (other.response - 0.5 * (other.low + other.high))
        value += own_cost(item, 0.5 * (item.field + shift + item.outer_field), item.response)
        reach = 0.5 * (item.high - item.low) * (item.greatest_field - item.field)
        slack += 0.5 * (reach + shift * (item.response - 0.5 * (item.low + item.high)))
        extent = item.high - item.low
        score = reach + _OWN_WEIGHT * item.own * extent * extent
        if score > largest and extent > _KNOWN * abs(item.low):
            product, largest = i, score
    return value, value - max(slack, 0.0), product
