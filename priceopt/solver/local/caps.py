"""Kernels that measure a block's caps, price them, and improve an answer within them."""

import numpy as np

from priceopt.arrays import Integers
from priceopt.kernels import routine, spliced, subroutine
from priceopt.solver.local.gaps import adjacent_values, best_value, own_cost
from priceopt.solver.local.layout import ALL, WORK, Caps, Record, Records, Shelf
from priceopt.solver.local.minimum import field_at_y

GROWTH, _REGROWTH, _SHRINKAGE = 3.0, 1.2, 0.5
"""Of a multiplier's stride: before it first overshoots, on a later step the same way, and on turning back."""
_STEPS_PER_PRODUCT = 30


@routine
def measure(shelf: Shelf, caps: Caps, block: Record) -> tuple[float, bool]:
    """Set each cap's `excess` at `y`, or 0 if it is only rounding. Return the value of `y`, and whether it fits."""
    items, rows, value, fits = shelf.items, caps.rows, 0.0, True
    for i in shelf.members[ALL][block.first : block.last]:
        item = items[i]
        if item.y != 0:
            value += own_cost(item, item.block_g + 0.5 * field_at_y(shelf.coupling, items, i), item.y)
    for row in range(block.first_cap, block.last_cap):
        cap = caps.states[row]
        excess = -cap.at_most
        for entry in range(rows.indptr[row], rows.indptr[row + 1]):
            excess += rows.data[entry] * items[rows.indices[entry]].y
        cap.excess = excess if abs(excess) > cap.margin else 0.0
        fits &= cap.excess <= 0
    shelf.counters[WORK] += 3 * (
        block.last - block.first + np.int64(rows.indptr[block.last_cap] - rows.indptr[block.first_cap])
    )
    return value, fits


@subroutine
def narrow_by_caps(shelf: Shelf, caps: Caps, block: Record) -> bool:
    """Take from the node's box the values that break a cap whatever the others do. Return whether any are left."""
    rows = caps.rows
    for row in range(block.first_cap, block.last_cap):
        room = caps.states[row].at_most + caps.states[row].margin
        for entry in range(rows.indptr[row], rows.indptr[row + 1]):
            item = shelf.items[rows.indices[entry]]
            room -= min(rows.data[entry] * item.node_low, rows.data[entry] * item.node_high)
        if room < 0:
            return False
        for entry in range(rows.indptr[row], rows.indptr[row + 1]):
            item, reach = shelf.items[rows.indices[entry]], room / rows.data[entry]
            if abs(reach) >= item.node_high - item.node_low:
                continue
            if rows.data[entry] > 0:
                item.node_high = adjacent_values(item, shelf.rungs, item.node_low + reach)[0]
            else:
                item.node_low = adjacent_values(item, shelf.rungs, item.node_high + reach)[1]
    return True


@subroutine
def step_multipliers(states: Records, only_up: bool) -> float:
    """Move each multiplier the way its excess points, by a stride that halves when it turns back, as in Rprop.

    The caps of a block seldom overlap much, so all can move at once. Return about how far the bound may still rise.
    """
    rise = 0.0
    for row in range(len(states)):
        cap = states[row]
        direction = 1.0 if cap.excess > 0 else -1.0 if cap.excess < 0 < cap.multiplier and not only_up else 0.0
        if direction == 0:
            continue
        if direction == -cap.direction:
            cap.turns += 1
            cap.stride *= _SHRINKAGE
        elif direction == cap.direction:
            cap.stride *= _REGROWTH if cap.turns and not only_up else GROWTH
        rise += abs(cap.excess) * cap.stride if cap.turns else np.inf
        cap.multiplier, cap.direction = max(cap.multiplier + direction * cap.stride, 0.0), direction
    return rise


@routine
def offer(shelf: Shelf, caps: Caps, block: Record, members: Integers) -> None:
    """Improve the members of `y`, which keeps the gaps and was measured to fit. Keep it if it is the best."""
    for i in members:
        _improve(shelf, caps, i)
    shelf.counters[WORK] += _STEPS_PER_PRODUCT * len(members)
    value, fits = measure(shelf, caps, block)
    if fits and value < block.value:
        block.value = value
        for i in shelf.members[ALL][block.first : block.last]:
            shelf.items[i].best = shelf.items[i].y


@spliced
def _improve(shelf: Shelf, caps: Caps, i: int) -> None:
    """Give one product the best value that the gaps and the caps leave it."""
    items, item, columns = shelf.items, shelf.items[i], caps.columns
    field = item.block_g + field_at_y(shelf.coupling, items, i)
    if item.y == 0 and field * field <= 2 * item.own * item.charge:
        return
    low, high = min(item.lowest, item.stay), max(item.highest, -item.stay)
    for entry in range(columns.indptr[i], columns.indptr[i + 1]):
        cap = caps.states[columns.indices[entry]]
        end = item.y + max(0.5 * cap.margin - cap.excess, 0.0) / columns.data[entry]
        low, high = (low, min(high, end)) if columns.data[entry] > 0 else (max(low, end), high)
    for place in range(shelf.gap_starts[i], shelf.gap_starts[i + 1]):
        gap = shelf.gaps[shelf.gap_numbers[place]]
        if gap.lesser == i:
            high = min(high, (items[gap.greater].y - gap.offset) / gap.ratio)
        else:
            low = max(low, gap.ratio * items[gap.lesser].y + gap.offset)
    low = min(adjacent_values(item, shelf.rungs, low)[1], item.y)
    high = max(adjacent_values(item, shelf.rungs, high)[0], item.y)
    best = best_value(item, shelf.rungs, field, low, high)
    for entry in range(columns.indptr[i], columns.indptr[i + 1]):
        caps.states[columns.indices[entry]].excess += columns.data[entry] * (best - item.y)
    item.y = best
