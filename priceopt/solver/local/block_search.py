"""Branch and bound on each block.

An answer within some slack of the root's bound is within that slack of the least Lagrangian there. Bound tightening
fixes most prices of such answers, so the search tries a narrow slack first, and widens it until the gap is closed.
Each node that is split is tightened likewise, with the slack that it has left.
"""

import numpy as np

from priceopt.arrays import Floats, Integers
from priceopt.kernels import kernel, routine, spliced, subroutine
from priceopt.solver.local.block_dual import bound_node, set_lagrangian
from priceopt.solver.local.caps import measure, narrow_by_caps, offer
from priceopt.solver.local.columns import summarise
from priceopt.solver.local.gaps import propagate, shortfall, split_at
from priceopt.solver.local.layout import ALL, FREE, POOLED, STALLED, WORK, Caps, Record, Records, Shelf, Tree
from priceopt.solver.local.minimum import tighten

_FIRST_SLACK, _SLACK_OF_GAP, _GROWTH = 8, 0.02, 8
"""The first slack is some tolerances or a share of the root's gap. Its growth makes the earlier tries cheap."""
_GREED = 4
"""A block may use this many times its share of the work that is left, because most need less than theirs."""
_OPEN = 3
"""A block is searched again if its gap is more than this many tolerances."""
_RETIGHTEN = 0.9
"""A node's box is tightened again once its slack has fallen to this share."""
_STEPS_PER_NODE, _STEPS_PER_PRODUCT = 200, 10


@kernel
def search_blocks(shelf: Shelf, caps: Caps, blocks: Records, tree: Tree, allowance: float) -> None:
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
            _search(shelf, caps, block, tree, spent + (allowance - spent) * size / (size + (waiting - size) / _GREED))
            waiting -= size
            if shelf.counters[STALLED]:
                block.bound = -np.inf


@subroutine
def _is_open(block: Record) -> bool:
    return bool(block.bound < block.value - _OPEN * block.tolerance)


@spliced
def _search(shelf: Shelf, caps: Caps, block: Record, tree: Tree, deadline: float) -> None:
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
        reached = _branch(shelf, caps, block, tree, free, open_joints, (root, level), deadline)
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


@spliced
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
        caps.states[row].centre = caps.states[row].guess
    _tighten_node(shelf, caps, block, members, slack)
    for i in members:
        item, free[size] = items[i], i
        item.root_low, item.root_high = item.low, item.high
        item.y = item.mean = item.low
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


@spliced
def _branch(
    shelf: Shelf,
    caps: Caps,
    block: Record,
    tree: Tree,
    members: Integers,
    joints: Integers,
    levels: tuple[float, float],
    deadline: float,
) -> float:
    """Visit the open node of least bound in the root box, again and again, and return a bound.

    `levels` are the root's bound and the highest one sought. If the first is -inf, only the root is solved.
    """
    items, nodes, boxes, (root, level) = shelf.items, tree.nodes, tree.boxes, levels
    closed, cutoff, shelf.counters[POOLED] = level, min(level, block.value - block.tolerance), 0
    nodes[0].bound, nodes[0].slack, node, count, stored = root, level - root, 0, 1, 0
    while True:
        visited = nodes[node]
        bound, visited.bound = visited.bound, np.inf
        shelf.counters[WORK] += _STEPS_PER_NODE + _STEPS_PER_PRODUCT * len(members) + count
        if _set_box(items, members, visited, boxes, node == 0) and _narrow(shelf, caps, block, joints):
            own_bound = bound_node(shelf, caps, block, tree, members, (bound, cutoff, deadline))
            bound, product, threshold = max(bound, own_bound), -1, 0.0
            cutoff = min(cutoff, block.value - block.tolerance)
            if bound < cutoff:
                product, threshold = summarise(items, caps, tree.pool, members)
                if product < 0:
                    product, threshold = _to_blame(items, caps, block)
            elif root == -np.inf:
                block.mixed = np.nan
            if product < 0 or root == -np.inf or count + 2 > len(nodes) or stored + 2 * len(members) > len(boxes):
                closed = min(closed, bound)
            else:
                slack = min(level, block.value) - own_bound
                slack = slack if slack < _RETIGHTEN * visited.slack else np.inf
                if slack < np.inf:
                    _tighten_node(shelf, caps, block, members, slack)
                below, above = split_at(items[product], shelf.rungs, threshold)
                for low, high in ((-np.inf, below), (above, np.inf)):
                    child = nodes[count]
                    child.box, child.product, child.bound, child.low, child.high = stored, product, bound, low, high
                    child.slack = min(slack, visited.slack)
                    count += 1
                for i in members:
                    boxes[stored], boxes[stored + 1] = items[i].node_low, items[i].node_high
                    stored += 2
        for other in range(count):
            if nodes[other].bound <= nodes[node].bound:
                node = other
        if nodes[node].bound >= cutoff or shelf.counters[WORK] > deadline:
            return float(min(closed, nodes[node].bound))


@subroutine
def _set_box(items: Records, members: Integers, node: Record, boxes: Floats, first: bool) -> bool:
    """Give the members the node's box, which for the `first` is the root's. Return whether anything is in it."""
    if first:
        for i in members:
            items[i].node_low, items[i].node_high = items[i].root_low, items[i].root_high
        return True
    for place in range(len(members)):
        item = items[members[place]]
        item.node_low, item.node_high = boxes[node.box + 2 * place], boxes[node.box + 2 * place + 1]
    item = items[node.product]
    item.node_low, item.node_high = max(item.node_low, node.low), min(item.node_high, node.high)
    return bool(item.node_low <= item.node_high)


@spliced
def _tighten_node(shelf: Shelf, caps: Caps, block: Record, members: Integers, slack: float) -> None:
    """Reduced-cost fixing: keep the part of the node's box within `slack` of the Lagrangian at the caps' `centre`."""
    for row in range(block.first_cap, block.last_cap):
        caps.states[row].multiplier = caps.states[row].centre
    set_lagrangian(shelf, caps, block, members)
    tighten(shelf, members, slack)
    for i in members:
        item = shelf.items[i]
        item.node_low, item.node_high = item.low, item.high


@subroutine
def _to_blame(items: Records, caps: Caps, block: Record) -> tuple[int, float]:
    """Where the mixture has no dispute: the product with the widest range of load on a cap that it breaks."""
    rows, product, threshold, highest = caps.rows, -1, 0.0, 0.0
    for row in range(block.first_cap, block.last_cap):
        excess = -caps.states[row].at_most
        for entry in range(rows.indptr[row], rows.indptr[row + 1]):
            excess += rows.data[entry] * items[rows.indices[entry]].mean
        if excess > caps.states[row].margin:
            for entry in range(rows.indptr[row], rows.indptr[row + 1]):
                item = items[rows.indices[entry]]
                score = abs(rows.data[entry]) * (item.node_high - item.node_low) / excess
                middle = 0.5 * (item.node_low + item.node_high)
                if score > highest and middle < item.node_high:
                    product, threshold, highest = int(np.int64(rows.indices[entry])), middle, score
    return product, threshold
