"""The bound on one node of a block's search: the Lagrangian over the block's own caps, at their best multipliers.

The minimisers that the search has met are kept and mixed, as in column generation. Each is a plane above the concave
bound of every node whose box holds it, so most nodes need few new ones.
"""

import numpy as np

from priceopt.arrays import Integers
from priceopt.kernels import routine, spliced, subroutine
from priceopt.solver.local.layout import ALL, POOLED, WORK, Caps, Pool, Record, Records, SearchSpace, TreeSpace
from priceopt.solver.local.minimum import field_at_y, minimise
from priceopt.solver.local.price_gaps import adjacent_values, own_cost
from priceopt.solver.model.master import Master, solve_master

_ROUNDS, _CLOSING_ROUNDS = 40, 12
"""Of a node's search for multipliers. In the closing rounds they only rise, until a minimiser keeps the caps."""
_STRIDE, _LEAST_STRIDE = 0.05, 0.01
"""A multiplier's first step is a share of its guess plus a share of its typical size."""
_TOLERANCE_SHARE = 0.2
"""Of the block's tolerance, for each of two errors: in the multipliers, and in the minimum of the Lagrangian."""
_TAILING_OFF, _TAILING_OFF_AT_ROOT = 0.2, 0.02
"""A node that cannot be closed is split once its bound could rise by no more than this share of what it lacks."""
_SEARCH_SHARE, _SEARCH_STEPS = 0.1, 1000
"""One minimum of the Lagrangian may take this share of the block's work, or else this many steps for each product."""
_FEW_CAPS = 6
"""With more in play, cutting planes take too many rounds, so each multiplier first follows its own excess."""
_NEGLIGIBLE_SHARE = 1e-12
"""Below this, a share in a mixture is rounding."""
_OWN_WEIGHT = 0.1
"""In the branching score, of the curvature across a disputed range. It decides where the multipliers are 0."""
_STEPS_PER_ROW = 200
_GROWTH, _REGROWTH, _SHRINKAGE = 3.0, 1.2, 0.5
"""Of a multiplier's stride: before it first overshoots, on a later step the same way, and on turning back."""


@spliced
def bound_node(
    space: SearchSpace,
    caps: Caps,
    block: Record,
    tree: TreeSpace,
    members: Integers,
    levels: tuple[float, float, float],
) -> float:
    """Return the highest bound found on the members' node. The caps' `centre` gives it, and the pool has a mixture.

    `levels` are the bound that the node inherits, which is -inf at the root, one that is high enough, and a deadline.
    While few caps are in play, the multipliers come from cutting planes in a trust region.
    """
    (inherited, enough, deadline), pool, states = levels, tree.pool, caps.states[block.first_cap : block.last_cap]
    root, bound, reached, most, rise = inherited == -np.inf, -np.inf, -np.inf, np.inf, np.inf
    under, closing, in_play, most_cut = np.inf, False, _start_from_guesses(states, root), _FEW_CAPS
    _select_columns(space, pool, members)
    for turn in range(_ROUNDS + 1):
        few = in_play <= most_cut
        if few and not closing:
            most, confined = _mix(space, pool, tree.master, states)
            rise = np.inf if confined else most - reached
        elif turn and not closing:
            rise = _step_multipliers(states, False)
            most = reached + rise
        answered = under < np.inf or (few and not root)  # Deep enough in such a tree, answers come by themselves.
        lack = min(enough, under - block.tolerance) - most if answered else 0.0
        settled = rise <= max(
            _TOLERANCE_SHARE * block.tolerance, (_TAILING_OFF_AT_ROOT if root else _TAILING_OFF) * lack
        )
        if settled and not (few or closing) and in_play <= len(tree.master.rows):
            most_cut = len(tree.master.rows)  # The strides only estimate the rise, so cutting planes confirm it.
            _return_to_centres(states, _STRIDE)
            continue
        if closing or settled or turn >= _ROUNDS - _CLOSING_ROUNDS:
            if answered or turn == _ROUNDS:
                break
            if few and not closing:
                _return_to_centres(states, _STRIDE)
            closing = True
            _step_multipliers(states, True)
        set_lagrangian(space, caps, block, members)
        steps = max(_SEARCH_SHARE * (deadline - space.counters[WORK]), _SEARCH_STEPS * len(members))
        loss = minimise(space, members, _TOLERANCE_SHARE * block.tolerance, steps)
        value, fits = measure(space, caps, block)
        lagrangian, in_play = _add_column(space, pool, members, states, value)
        if fits:
            under = min(under, value)
            offer(space, block, value)
        for row in range(len(states) if lagrangian - loss > bound else 0):
            states[row].centre = states[row].multiplier
        bound, reached = max(bound, lagrangian - loss), max(reached, lagrangian)
        if bound >= min(enough, under - block.tolerance):
            break
    if in_play > most_cut:
        _return_to_centres(states, 1.0)
        most = _mix(space, pool, tree.master, states)[0]
    if root:
        block.mixed = most
        for row in range(len(states)):
            states[row].guess = states[row].centre
    return bound


@subroutine
def _start_from_guesses(states: Records, root: bool) -> int:
    """Return how many caps are in play."""
    in_play = 0
    for row in range(len(states)):
        cap = states[row]
        cap.centre, cap.direction, cap.turns = cap.guess, 0.0, 0
        cap.in_play = cap.guess > 0 or (cap.in_play and not root)
        in_play += cap.in_play
    _return_to_centres(states, _STRIDE)
    return in_play


@routine
def _return_to_centres(states: Records, stride: float) -> None:
    for row in range(len(states)):
        cap = states[row]
        cap.multiplier, cap.stride = cap.centre, stride * cap.centre + _LEAST_STRIDE * cap.scale


@routine
def set_lagrangian(space: SearchSpace, caps: Caps, block: Record, members: Integers) -> None:
    """Give the members the node's box, and the linear term at the caps' multipliers."""
    items, rows = space.items, caps.rows
    for i in members:
        item = items[i]
        item.g, item.low, item.high = item.block_g, item.node_low, item.node_high
    for row in range(block.first_cap, block.last_cap):
        multiplier = caps.states[row].multiplier
        if multiplier > 0:
            for entry in range(rows.indptr[row], rows.indptr[row + 1]):
                items[rows.indices[entry]].g += multiplier * rows.data[entry]


@subroutine
def _select_columns(space: SearchSpace, pool: Pool, members: Integers) -> None:
    """Mark the columns that lie in the node's box."""
    for slot in range(len(pool.columns)):
        column, place = pool.columns[slot], 0
        column.usable, column.share = slot < space.counters[POOLED], 0.0
        while column.usable and place < len(members):
            item = space.items[members[place]]
            column.usable = item.node_low <= pool.answers[slot, place] <= item.node_high
            place += 1
        space.counters[WORK] += place


@subroutine
def _add_column(space: SearchSpace, pool: Pool, members: Integers, states: Records, value: float) -> tuple[float, int]:
    """Keep the measured `y` in place of the oldest column. Return its Lagrangian and the caps in play."""
    slot, in_play = int(space.counters[POOLED] % len(pool.columns)), 0
    space.counters[POOLED] += 1
    pool.columns[slot].value, pool.columns[slot].usable = value, True
    for place in range(len(members)):
        pool.answers[slot, place] = space.items[members[place]].y
    for row in range(len(states)):
        cap = states[row]
        pool.excesses[slot, row], cap.in_play = cap.excess, cap.in_play or cap.excess > 0
        value, in_play = value + cap.multiplier * cap.excess, in_play + cap.in_play
    return value, in_play


@routine
def _mix(space: SearchSpace, pool: Pool, master: Master, states: Records) -> tuple[float, bool]:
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
    space.counters[WORK] += count * (len(states) + size * size) + _STEPS_PER_ROW * size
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
                cap.stride, confined = _GROWTH * cap.stride, True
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


@routine
def measure(space: SearchSpace, caps: Caps, block: Record) -> tuple[float, bool]:
    """Set each cap's `excess` at `y`, or 0 if it is only rounding. Return the value of `y`, and whether it fits."""
    items, rows, value, fits = space.items, caps.rows, 0.0, True
    for i in space.members[ALL][block.first : block.last]:
        item = items[i]
        if item.y != 0:
            value += own_cost(item, item.block_g + 0.5 * field_at_y(space.coupling, items, i), item.y)
    for row in range(block.first_cap, block.last_cap):
        cap = caps.states[row]
        excess = -cap.at_most
        for entry in range(rows.indptr[row], rows.indptr[row + 1]):
            excess += rows.data[entry] * items[rows.indices[entry]].y
        cap.excess = excess if abs(excess) > cap.margin else 0.0
        fits &= cap.excess <= 0
    space.counters[WORK] += 3 * (
        block.last - block.first + np.int64(rows.indptr[block.last_cap] - rows.indptr[block.first_cap])
    )
    return value, fits


@subroutine
def narrow_by_caps(space: SearchSpace, caps: Caps, block: Record) -> bool:
    """Take from the node's box the values that break a cap whatever the others do. Return whether any are left."""
    rows = caps.rows
    for row in range(block.first_cap, block.last_cap):
        room = caps.states[row].at_most + caps.states[row].margin
        for entry in range(rows.indptr[row], rows.indptr[row + 1]):
            item = space.items[rows.indices[entry]]
            room -= min(rows.data[entry] * item.node_low, rows.data[entry] * item.node_high)
        if room < 0:
            return False
        for entry in range(rows.indptr[row], rows.indptr[row + 1]):
            item, reach = space.items[rows.indices[entry]], room / rows.data[entry]
            if abs(reach) >= item.node_high - item.node_low:
                continue
            if rows.data[entry] > 0:
                item.node_high = adjacent_values(item, space.rungs, item.node_low + reach)[0]
            else:
                item.node_low = adjacent_values(item, space.rungs, item.node_high + reach)[1]
    return True


@subroutine
def _step_multipliers(states: Records, only_up: bool) -> float:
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
            cap.stride *= _REGROWTH if cap.turns and not only_up else _GROWTH
        rise += abs(cap.excess) * cap.stride if cap.turns else np.inf
        cap.multiplier, cap.direction = max(cap.multiplier + direction * cap.stride, 0.0), direction
    return rise


@subroutine
def offer(space: SearchSpace, block: Record, value: float) -> None:
    """Keep `y`, which keeps every row and has this value, if it is the block's best answer."""
    if value < block.value:
        block.value = value
        for i in space.members[ALL][block.first : block.last]:
            space.items[i].best = space.items[i].y
