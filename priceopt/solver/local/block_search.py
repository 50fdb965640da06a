"""Branch and bound on each block.

An answer within some slack of the root's bound is within that slack of the least Lagrangian there. Bound tightening
fixes most prices of such answers, so the search tries a narrow slack first, and widens it until the gap is closed.
"""

import numpy as np

from priceopt.arrays import Integers
from priceopt.kernels import kernel, routine, subroutine
from priceopt.solver.local.block_dual import bound_node, set_lagrangian
from priceopt.solver.local.caps import measure, narrow_by_caps, offer
from priceopt.solver.local.gaps import propagate, shortfall, split_at
from priceopt.solver.local.layout import ALL, FREE, STALLED, WORK, Caps, Record, Records, Shelf
from priceopt.solver.local.minimum import tighten

_FIRST_SLACK, _SLACK_OF_GAP, _GROWTH = 4, 0.01, 4
"""The first slack is some tolerances or a share of the root's gap. Its growth makes the earlier tries cheap."""
_GREED = 4
"""A block may use this many times its share of the work that is left, because most need less than theirs."""
_OPEN = 3
"""A block is searched again if its gap is more than this many tolerances."""
_SWITCH = 100
"""How much more a dispute over whether a price changes counts than one over how much."""
_STEPS_PER_NODE, _STEPS_PER_PRODUCT = 200, 10


@kernel
def search_blocks(shelf: Shelf, caps: Caps, blocks: Records, nodes: Records, allowance: float) -> None:
    """Find each block's value, bound and `best` answer. That holds a guess. Every root is solved, whatever it costs."""
    for turn in range(2 if allowance > 0 else 1):  # The second turn gives what is left to the blocks that ran out.
        waiting = 0
        for index in range(len(blocks)):
            waiting += _is_open(blocks[index]) * (blocks[index].last - blocks[index].first)
        for index in range(len(blocks)):
            block, spent = blocks[index], shelf.counters[WORK]
            if not _is_open(block) or (turn and spent > allowance):
                continue
            size, shelf.counters[STALLED] = block.last - block.first, 0
            _search(shelf, caps, block, nodes, spent + (allowance - spent) * size / (size + (waiting - size) / _GREED))
            waiting -= size
            if shelf.counters[STALLED]:
                block.bound = -np.inf


@subroutine
def _is_open(block: Record) -> bool:
    return bool(block.bound < block.value - _OPEN * block.tolerance)


@subroutine
def _search(shelf: Shelf, caps: Caps, block: Record, nodes: Records, deadline: float) -> None:
    """Solve the root, and then search ever wider boxes about its minimiser."""
    items, members = shelf.items, shelf.members[ALL][block.first : block.last]
    joints = shelf.joints[ALL][block.first_gap : block.last_gap]
    for i in members:
        items[i].y = items[i].best
    fits = measure(shelf, caps, block)[1]
    for joint in joints:
        fits &= shortfall(shelf.gaps[joint], items["y"], items["y"]) <= 0
    if fits:
        offer(shelf, caps, block, members)
    root, slack, level, searching = -np.inf, np.inf, block.ceiling, True
    while True:
        free, open_joints = _set_root(shelf, caps, block, members, joints, slack)
        if not searching:
            break
        reached = _branch(shelf, caps, block, nodes, free, open_joints, (root, level), deadline)
        block.bound = max(block.bound, reached)
        cutoff = min(block.value - block.tolerance, block.ceiling)
        searching = block.bound < cutoff and shelf.counters[WORK] < deadline and (root == -np.inf or reached >= level)
        if root == -np.inf:
            root, slack = reached, max(_FIRST_SLACK * block.tolerance, _SLACK_OF_GAP * (cutoff - reached)) / _GROWTH
        level = min(root + _GROWTH * slack, block.value, block.ceiling)
        slack = level - root if searching else max(block.value + block.slack - root, block.tolerance)
        if not (searching or slack < np.inf):
            break
    block.bound = min(block.bound, block.value) if block.bound < block.ceiling else np.inf


@subroutine
def _set_root(
    shelf: Shelf, caps: Caps, block: Record, members: Integers, joints: Integers, slack: float
) -> tuple[Integers, Integers]:
    """Set a root box that holds the answers within `slack` of the root's bound. Return its free products and gaps."""
    items, free, open_joints, size, count = shelf.items, shelf.members[FREE], shelf.joints[FREE], 0, 0
    for i in members:
        item = items[i]
        item.node_low, item.node_high = min(item.lowest, item.stay), max(item.highest, -item.stay)
        item.root_low, item.root_high = item.node_low, item.node_high
    if slack == np.inf or not _narrow(shelf, caps, block, joints):
        return members, joints
    for row in range(block.first_cap, block.last_cap):
        caps.states[row].multiplier = caps.states[row].guess
    set_lagrangian(shelf, caps, block, members)
    tighten(shelf, members, slack)
    for i in members:
        item, free[size] = items[i], i
        item.root_low = item.node_low = item.y = item.low
        item.root_high = item.node_high = item.high
        size += item.low < item.high
    for joint in joints:
        if shortfall(shelf.gaps[joint], items["high"], items["low"]) > 0:
            open_joints[count] = joint
            count += 1
    return free[:size], open_joints[:count]


@routine
def _narrow(shelf: Shelf, caps: Caps, block: Record, joints: Integers) -> bool:
    """Shrink the node's box by the caps and the gaps. Return whether anything is left."""
    low, high = shelf.items["node_low"], shelf.items["node_high"]
    return narrow_by_caps(shelf, caps, block) and propagate(shelf, joints, low, high)


@subroutine
def _branch(
    shelf: Shelf,
    caps: Caps,
    block: Record,
    nodes: Records,
    members: Integers,
    joints: Integers,
    levels: tuple[float, float],
    deadline: float,
) -> float:
    """Visit the open node of least bound in the root box, again and again, and return a bound.

    `levels` are the root's bound and the highest one sought. If the first is -inf, only the root is solved.
    """
    items, (root, closed) = shelf.items, levels
    nodes[0].bound, node, count, cutoff = root, 0, 1, min(closed, block.value - block.tolerance)
    while True:
        bound, nodes[node].bound = nodes[node].bound, np.inf
        shelf.counters[WORK] += _STEPS_PER_NODE + _STEPS_PER_PRODUCT * len(members) + count
        _set_box(items, members, nodes, node)
        if _narrow(shelf, caps, block, joints):
            bound, overstepped, fitted = bound_node(shelf, caps, block, members, (bound, cutoff), deadline)
            product, threshold, cutoff = -1, 0.0, min(cutoff, block.value - block.tolerance)
            if -np.inf < root and bound < cutoff and overstepped and count + 2 <= len(nodes):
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
        if nodes[node].bound >= cutoff or shelf.counters[WORK] > deadline:
            return float(min(closed, nodes[node].bound))


@subroutine
def _set_box(items: Records, members: Integers, nodes: Records, node: int) -> None:
    for i in members:
        item = items[i]
        item.node_low, item.node_high = item.root_low, item.root_high
    while node > 0:
        step, item = nodes[node], items[nodes[node].product]
        item.node_low, item.node_high, node = max(item.node_low, step.low), min(item.node_high, step.high), step.parent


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
