"""Branch and bound on each block, with the Lagrangian bound over the block's own caps at every node."""

import numpy as np

from priceopt.arrays import Integers
from priceopt.kernels import kernel, subroutine
from priceopt.solver.local.caps import measure, narrow_by_caps, offer, step_multipliers
from priceopt.solver.local.gaps import propagate, shortfall, split_at
from priceopt.solver.local.layout import BLOCK_LIST, STALLED, WORK, Caps, Record, Records, Shelf
from priceopt.solver.local.minimum import minimise

_ROUNDS, _CLOSING_ROUNDS = 40, 12
"""Of a node's search for multipliers. In the closing rounds they only rise, until a minimiser keeps the caps."""
_STRIDE, _LEAST_STRIDE = 0.05, 0.01
"""A multiplier's first step is a share of its guess plus a share of its typical size."""
_TOLERANCE_SHARE = 0.2
"""Of the block's tolerance, for each of two errors: in the multipliers, and in the minimum of the Lagrangian."""
_HOPELESS = 0.3
"""A node that cannot be closed is split once its bound could rise by no more than this share of what it lacks."""
_SEARCH_STEPS, _LEAST_SEARCH = 2000, 200_000
"""The work allowed for one minimum of the Lagrangian, for each product and at least."""
_GREED = 4
"""A block may use this many times its share of the work that is left, because most need less than theirs."""
_SWITCH = 100
"""How much more a dispute over whether a price changes counts than one over how much."""
_STEPS_PER_NODE, _STEPS_PER_PRODUCT = 200, 10


@kernel
def search_blocks(shelf: Shelf, caps: Caps, blocks: Records, nodes: Records, allowance: float) -> None:
    """Find each block's value, bound and `best` answer. `y` holds a guess. Every root is solved, whatever it costs."""
    waiting = 0
    for index in range(len(blocks)):
        waiting += blocks[index].last - blocks[index].first
    for index in range(len(blocks)):
        block, spent = blocks[index], shelf.counters[WORK]
        size = block.last - block.first
        shelf.counters[STALLED] = 0
        _search(shelf, caps, block, nodes, spent + (allowance - spent) * size / (size + (waiting - size) / _GREED))
        waiting -= size
        if shelf.counters[STALLED]:
            block.bound = -np.inf


@subroutine
def _search(shelf: Shelf, caps: Caps, block: Record, nodes: Records, deadline: float) -> None:
    """Visit the open node of least bound, until none can beat the best answer by the tolerance."""
    items, members = shelf.items, shelf.members[BLOCK_LIST][block.first : block.last]
    joints = shelf.joints[BLOCK_LIST][block.first_gap : block.last_gap]
    fits = measure(shelf, caps, block, members)[1]
    for joint in joints:
        fits &= shortfall(shelf.gaps[joint], items["y"], items["y"]) <= 0
    if fits:
        offer(shelf, caps, block, members)
    nodes[0].bound = -np.inf
    node, count, closed = 0, 1, block.ceiling
    while True:
        bound, nodes[node].bound = nodes[node].bound, np.inf
        shelf.counters[WORK] += _STEPS_PER_NODE + _STEPS_PER_PRODUCT * len(members) + count
        _set_box(items, members, nodes, node)
        if narrow_by_caps(shelf, caps, block) and propagate(shelf, joints, items["node_low"], items["node_high"]):
            bound, overstepped, fitted = _bound_node(shelf, caps, block, members, bound)
            product, threshold = -1, 0.0
            if bound < _cutoff(block) and overstepped and count + 2 <= len(nodes):
                product, threshold = _disputed(items, members) if fitted else _to_blame(items, caps, block)
            if product < 0:
                closed = min(closed, bound)
            else:
                below, above = split_at(items[product], shelf.rungs, threshold)
                for low, high in ((-np.inf, below), (above, np.inf)):
                    child = nodes[count]
                    child.parent, child.product, child.bound, child.low, child.high = node, product, bound, low, high
                    count += 1
        for other in range(count):
            if nodes[other].bound <= nodes[node].bound:
                node = other
        if nodes[node].bound >= _cutoff(block) or shelf.counters[WORK] > deadline:
            break
    bound = min(closed, nodes[node].bound, block.value)
    block.bound = bound if bound < block.ceiling else np.inf


@subroutine
def _cutoff(block: Record) -> float:
    return float(min(block.value - block.tolerance, block.ceiling))


@subroutine
def _set_box(items: Records, members: Integers, nodes: Records, node: int) -> None:
    for i in members:
        item = items[i]
        item.node_low, item.node_high = min(item.lowest, item.stay), max(item.highest, -item.stay)
    while node > 0:
        step, item = nodes[node], items[nodes[node].product]
        item.node_low, item.node_high, node = max(item.node_low, step.low), min(item.node_high, step.high), step.parent


@subroutine
def _bound_node(shelf: Shelf, caps: Caps, block: Record, members: Integers, bound: float) -> tuple[float, bool, bool]:
    """Raise the `bound` that a node inherits. Return it, and whether minimisers were met `over` and `under` the caps.

    While only one cap is in play, those two give lines above the concave bound, and the next try is where they cross.
    """
    items, states, root = shelf.items, caps.states[block.first_cap : block.last_cap], bound == -np.inf
    for row in range(len(states)):
        cap = states[row]
        cap.multiplier, cap.stride = cap.guess, _STRIDE * cap.guess + _LEAST_STRIDE * cap.scale
        cap.direction, cap.turns = 0.0, 0
    over, under, reached, closing = np.inf, np.inf, -np.inf, False
    for turn in range(_ROUNDS):
        loss = _minimise_lagrangian(shelf, caps, block, members)
        value, fits = measure(shelf, caps, block, members)
        over, under, charged = over if fits else value, value if fits else under, value
        for i in members:
            item = items[i]
            item.over, item.under = (item.over, item.y) if fits else (item.y, item.under)
        in_play = last = 0
        for row in range(len(states)):
            cap = states[row]
            cap.over, cap.under = (cap.over, cap.excess) if fits else (cap.excess, cap.under)
            charged += cap.multiplier * cap.excess
            if cap.multiplier > 0 or cap.excess > 0 or cap.direction != 0:
                in_play, last = in_play + 1, row
        if charged > reached:
            reached = charged
            for row in range(len(states) if root else 0):
                states[row].guess = states[row].multiplier
        bound, cutoff = max(bound, charged - loss), min(_cutoff(block), under - block.tolerance)
        if bound >= cutoff or (closing and fits):
            break
        if in_play == 1 and max(over, under) < np.inf:
            cap = states[last]
            cap.multiplier = max((under - over) / (cap.over - cap.under), 0.0)
            rise = over + cap.multiplier * cap.over - reached
        else:
            rise = step_multipliers(states, closing)
        if rise <= max(_TOLERANCE_SHARE * block.tolerance, _HOPELESS * (cutoff - reached - rise) * (under < np.inf)):
            if in_play <= 1 or fits:
                break
            closing = True
        closing = closing or turn >= _ROUNDS - _CLOSING_ROUNDS
    if under < np.inf and (bound < _cutoff(block) or under < block.value):
        for i in members:
            items[i].y = items[i].under
        for row in range(len(states)):
            states[row].excess = states[row].under
        offer(shelf, caps, block, members)
    return bound, over < np.inf, under < np.inf


@subroutine
def _minimise_lagrangian(shelf: Shelf, caps: Caps, block: Record, members: Integers) -> float:
    """Put in `y` a minimiser over the node's box at the caps' multipliers. Return by how much it may fall short."""
    items, rows = shelf.items, caps.rows
    for i in members:
        item = items[i]
        item.g, item.low, item.high = item.block_g, item.node_low, item.node_high
    for row in range(block.first_cap, block.last_cap):
        multiplier = caps.states[row].multiplier
        if multiplier > 0:
            for entry in range(rows.indptr[row], rows.indptr[row + 1]):
                items[rows.indices[entry]].g += multiplier * rows.data[entry]
    deadline = float(shelf.counters[WORK] + _LEAST_SEARCH + _SEARCH_STEPS * len(members))
    return minimise(shelf, members, _TOLERANCE_SHARE * block.tolerance, deadline)


@subroutine
def _disputed(items: Records, members: Integers) -> tuple[int, float]:
    """The product on which the answers `over` and `under` differ most, and where to split it so as to part them."""
    product, threshold, highest = -1, 0.0, 0.0
    for i in members:
        item = items[i]
        least, greatest = min(item.over, item.under), max(item.over, item.under)
        score, middle = item.own * (greatest - least) * (greatest - least), 0.5 * (least + greatest)
        if least <= 0 <= greatest:
            score, middle = _SWITCH * score, 0.0 if greatest > 0 else -np.finfo(np.float64).tiny
        if score > highest and middle < greatest:
            product, threshold, highest = i, middle, score
    return product, threshold


@subroutine
def _to_blame(items: Records, caps: Caps, block: Record) -> tuple[int, float]:
    """Likewise where no minimiser kept the caps: the product with the widest range of load on a broken cap."""
    rows, product, threshold, highest = caps.rows, -1, 0.0, 0.0
    for row in range(block.first_cap, block.last_cap):
        excess = caps.states[row].over
        if excess > 0:
            for entry in range(rows.indptr[row], rows.indptr[row + 1]):
                item = items[rows.indices[entry]]
                score = abs(rows.data[entry]) * (item.node_high - item.node_low) / excess
                middle = 0.5 * (item.node_low + item.node_high)
                if score > highest and middle < item.node_high:
                    product, threshold, highest = int(np.int64(rows.indices[entry])), middle, score
    return product, threshold
