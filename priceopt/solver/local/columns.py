"""The minimisers that a block's search has met, and their best mixture, as in column generation.

Each one is a plane above the concave bound of every node whose box holds it, so most nodes need few new ones.
"""

import numpy as np

from priceopt.arrays import Integers
from priceopt.kernels import routine, subroutine
from priceopt.solver.local.caps import GROWTH
from priceopt.solver.local.layout import POOLED, WORK, Caps, Pool, Records, Shelf
from priceopt.solver.model.master import Master, solve_master

_NEGLIGIBLE_SHARE = 1e-12
"""Below this, a share in a mixture is rounding."""
_OWN_WEIGHT = 0.1
"""In the branching score, of the curvature across a disputed range. It decides where the multipliers are 0."""
_STEPS_PER_ROW = 200


@subroutine
def select_columns(shelf: Shelf, pool: Pool, members: Integers) -> None:
    """Mark the columns that lie in the node's box."""
    for slot in range(len(pool.columns)):
        column, place = pool.columns[slot], 0
        column.usable, column.share = slot < shelf.counters[POOLED], 0.0
        while column.usable and place < len(members):
            item = shelf.items[members[place]]
            column.usable = item.node_low <= pool.answers[slot, place] <= item.node_high
            place += 1
        shelf.counters[WORK] += place


@subroutine
def add_column(shelf: Shelf, pool: Pool, members: Integers, states: Records, value: float) -> tuple[int, float, int]:
    """Keep the measured `y` in place of the oldest column. Return its slot, its Lagrangian and the caps in play."""
    slot, in_play = int(shelf.counters[POOLED] % len(pool.columns)), 0
    shelf.counters[POOLED] += 1
    pool.columns[slot].value, pool.columns[slot].usable = value, True
    for place in range(len(members)):
        pool.answers[slot, place] = shelf.items[members[place]].y
    for row in range(len(states)):
        cap = states[row]
        pool.excesses[slot, row], cap.in_play = cap.excess, cap.in_play or cap.excess > 0
        value, in_play = value + cap.multiplier * cap.excess, in_play + cap.in_play
    return slot, value, in_play


@subroutine
def recall_column(shelf: Shelf, pool: Pool, members: Integers, states: Records, slot: int) -> None:
    """Make a column `y` again, as it was measured."""
    for place in range(len(members)):
        shelf.items[members[place]].y = pool.answers[slot, place]
    for row in range(len(states)):
        states[row].excess = pool.excesses[slot, row]


@routine
def mix(shelf: Shelf, pool: Pool, master: Master, states: Records) -> tuple[float, bool]:
    """Share out the usable columns, and set the multipliers that are best by them within a stride of their centres.

    Return the most that the bound can be there, and whether it could be more further out. A stride that binds grows.
    The caps for which the master has no room keep their multipliers.
    """
    count = size = 0
    for slot in range(len(pool.columns)):
        if pool.columns[slot].usable:
            master.values[count], size = pool.columns[slot].value, 0
            for row in range(len(states)):
                cap = states[row]
                if cap.in_play and size < len(master.rows):
                    limit, master.excesses[count, size] = master.rows[size], pool.excesses[slot, row]
                    limit.lowest, limit.highest = max(cap.centre - cap.stride, 0.0), cap.centre + cap.stride
                    size += 1
                else:
                    master.values[count] += cap.multiplier * pool.excesses[slot, row]
            count += 1
    shelf.counters[WORK] += count * (len(states) + size * size) + _STEPS_PER_ROW * size
    if count == 0:
        return np.inf, True
    most, confined, count, place = solve_master(master, count, size), False, 0, 0
    for slot in range(len(pool.columns)):
        column = pool.columns[slot]
        column.share = master.shares[count] if column.usable and master.shares[count] > _NEGLIGIBLE_SHARE else 0.0
        count += column.usable
    for row in range(len(states)):
        cap = states[row]
        if cap.in_play and place < size:
            cap.multiplier = master.rows[place].multiplier
            if master.rows[place].at_trust_bound:
                cap.stride, confined = GROWTH * cap.stride, True
            place += 1
    return most, confined


@routine
def summarise(items: Records, caps: Caps, pool: Pool, members: Integers) -> tuple[int, float]:
    """Set the members' `mean` and `changed` in the mixture. Return the most disputed one, or -1, and where to split.

    As in a knapsack, the dispute that moves most of the caps' priced load is settled first, however small its share.
    """
    product, threshold, highest, columns = -1, 0.0, 0.0, caps.columns
    for place in range(len(members)):
        i = members[place]
        item, least, greatest = items[i], np.inf, -np.inf
        item.mean = item.changed = 0.0
        for slot in range(len(pool.columns) if item.node_low < item.node_high else 0):
            share, y = pool.columns[slot].share, pool.answers[slot, place]
            if share > 0:
                item.mean, item.changed = item.mean + share * y, item.changed + share * (y != 0)
                least, greatest = min(least, y), max(greatest, y)
        if least > greatest:
            item.mean, item.changed = item.node_low, item.node_low != 0
        if least >= greatest:
            continue
        rate, middle = _OWN_WEIGHT * item.own * (greatest - least), 0.5 * (least + greatest)
        for entry in range(columns.indptr[i], columns.indptr[i + 1]):
            rate += caps.states[columns.indices[entry]].centre * abs(columns.data[entry])
        if least <= 0 <= greatest:
            middle = 0.0 if greatest > 0 else -np.finfo(np.float64).tiny
        if rate * (greatest - least) > highest and middle < greatest:
            product, threshold, highest = i, middle, rate * (greatest - least)
    return product, threshold
