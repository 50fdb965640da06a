"""Branch and bound on each block.

An answer within some slack of the root's bound is within that slack of the least Lagrangian there. Bound tightening
fixes most prices of such answers, so the search tries a narrow slack first, and widens it until the gap is closed.
Each node that is split is tightened likewise, with the slack that it has left.
"""

from typing import NamedTuple

import numpy as np

from priceopt.arrays import Flags, Floats, Integers
from priceopt.kernels import kernel, routine, spliced, subroutine
from priceopt.solver.local.block_dual import bound_node, measure, narrow_by_caps, offer, set_lagrangian, summarise
from priceopt.solver.local.layout import (
    ALL,
    BLOCK,
    CAP,
    COLUMN,
    FREE,
    ITEM,
    NODE,
    POOLED,
    STALLED,
    WORK,
    Caps,
    Pool,
    Record,
    Records,
    SearchSpace,
    TreeSpace,
)
from priceopt.solver.local.minimum import tighten
from priceopt.solver.local.price_gaps import propagate, shortfall, split_at
from priceopt.solver.model.layout import HIGH, LOW, STAY, Compressed, compressed
from priceopt.solver.model.local_rows import LocalRows
from priceopt.solver.model.master import empty_master
from priceopt.solver.model.quadratic import Model, movable
from priceopt.solver.work import Work

_MOST_NODES, _MOST_STORED = 4000, 10_000_000
"""Of one block's tree, and the numbers that its boxes may take: 80 MB."""
_COLUMNS, _MOST_MIXED = 48, 24
"""The minimisers that are kept, which must outnumber the rounds of one node, and the caps that a mixture keeps."""
_STACK_DEPTH, _LEAST_STACK = 16, 40_000
"""A stack has room for this many boxes of the largest block, and for many more of a small cluster."""
ROUNDING = 1e-15
"""As a share of the size of a block's terms, a gap that is only rounding."""
_FIRST_SLACK, _SLACK_OF_GAP, _GROWTH = 8, 0.02, 8
"""The first slack is some tolerances or a share of the root's gap. Its growth makes the earlier tries cheap."""
_WORK_MULTIPLE = 4
"""A block may use this many times its share of the work that is left, because most need less than theirs."""
_OPEN = 3
"""A block is searched again if its optimality gap is more than this many tolerances."""
_RETIGHTEN = 0.9
"""A node's box is tightened again once its slack has fallen to this share."""
_STEPS_PER_NODE, _STEPS_PER_PRODUCT = 200, 10


class Guess(NamedTuple):
    """An answer in the box, which need not keep the local limits, and multipliers for the caps."""

    x: Floats
    multipliers: Floats


class Found(NamedTuple):
    """The records of the blocks that were searched and of all products, and the caps' multipliers."""

    blocks: Records
    items: Records
    multipliers: Floats


def search(
    model: Model,
    local: LocalRows,
    chosen: Flags,
    guess: Guess,
    tolerance: float,
    allowance: float,
    work: Work,
    *,
    slack: float = np.inf,
) -> Found:
    """Search the `chosen` blocks to a `tolerance` for each product. Without an `allowance`, only their roots."""
    space, caps = _search_space(model, local, guess.x), _caps(model, local, guess.multipliers)
    blocks = _blocks(model, local, chosen, tolerance)
    blocks["slack"] = slack
    _search_blocks(space, caps, blocks, _tree_space(blocks), float(allowance))
    work.spend(space.counters[WORK] + 100 * model.size + 4 * (model.entries + local.weights.nnz), calls=4)
    return Found(blocks, space.items, caps.states["guess"])


def _search_space(model: Model, local: LocalRows, guess: Floats) -> SearchSpace:
    graph, gaps, items = model.graph, local.gaps, np.zeros(model.size, ITEM)
    for name in ("own", "down", "up", "step", "first", "last"):
        items[name] = graph.products[name]
    items["lowest"], items["highest"], items["stay"] = model.box[:, LOW], model.box[:, HIGH], model.box[:, STAY]
    items["block_g"], items["charge"], items["best"] = model.g, model.tag_cost * model.tags, guess
    members, gap_ids = np.empty((5, model.size), np.int64), np.empty((5, len(gaps)), np.int64)
    members[ALL], gap_ids[ALL] = np.argsort(local.labels, kind="stable"), np.arange(len(gaps))
    ends = local.weights[: len(gaps)].tocsc()
    return SearchSpace(
        items=items,
        rungs=graph.rungs,
        coupling=Compressed(graph.indptr, graph.indices, graph.data),
        gaps=np.array(gaps),
        gap_starts=ends.indptr.astype(np.int64),
        gap_numbers=ends.indices.astype(np.int64),
        members=members,
        gap_ids=gap_ids,
        stacks=np.empty((2, 2 * _STACK_DEPTH * int(np.bincount(local.labels).max()) + _LEAST_STACK)),
        counters=np.zeros(4, np.int64),
    )


def _tree_space(blocks: Records) -> TreeSpace:
    size, caps = (int((blocks[f"last{of}"] - blocks[f"first{of}"]).max(initial=0)) for of in ("", "_cap"))
    pool = Pool(np.zeros(_COLUMNS, COLUMN), np.empty((_COLUMNS, size)), np.empty((_COLUMNS, caps)))
    boxes = np.empty(min(size * _MOST_NODES, _MOST_STORED))
    return TreeSpace(np.empty(_MOST_NODES, NODE), boxes, pool, empty_master(_COLUMNS, min(caps, _MOST_MIXED)))


def _caps(model: Model, local: LocalRows, guess: Floats) -> Caps:
    weights, states = local.cap_weights, np.zeros(len(local.at_most) - local.gap_count, CAP)
    states["at_most"], states["margin"] = local.at_most[local.gap_count :], 0.5 * local.margin[local.gap_count :]
    # The multiplier that would cancel each product's incentive, or move it across its range, averaged over the row.
    sizes, reach = abs(weights), model.reach
    worth, use = sizes.sign() @ (reach * (np.abs(model.g) + model.own * reach)), sizes @ reach
    states["scale"] = np.divide(worth, use, out=np.ones(len(use)), where=use > 0)
    states["guess"] = guess
    return Caps(states, compressed(weights.copy()), compressed(weights.tocsc()))


def _blocks(model: Model, local: LocalRows, chosen: Flags, tolerance: float) -> Records:
    blocks = np.zeros(local.block_count, BLOCK)
    blocks["first"], blocks["last"] = _ranges(local.labels, len(blocks))
    blocks["first_gap"], blocks["last_gap"] = _ranges(local.homes[: local.gap_count], len(blocks))
    blocks["first_cap"], blocks["last_cap"] = _ranges(local.homes[local.gap_count :], len(blocks))
    sizes = local.by_block(movable(model.box).astype(np.float64))
    blocks["value"], blocks["bound"], blocks["mixed"] = np.inf, -np.inf, np.nan
    blocks["ceiling"] = local.by_block(model.term_ceilings())
    blocks["tolerance"] = tolerance * sizes + ROUNDING * blocks["ceiling"]
    return blocks[chosen]


def _ranges(labels: Integers, count: int) -> tuple[Integers, Integers]:
    """Where each label's run starts and ends once they are sorted."""
    sizes = np.bincount(labels, minlength=count)
    return np.cumsum(sizes) - sizes, np.cumsum(sizes)


@kernel
def _search_blocks(space: SearchSpace, caps: Caps, blocks: Records, tree: TreeSpace, allowance: float) -> None:
    """Find each block's value, bound and `best` answer. That holds a guess. Every root is solved, whatever it costs."""
    for turn in range(2 if allowance > 0 else 1):  # The second turn gives what is left to the blocks that ran out.
        waiting = 0
        for index in range(len(blocks)):
            waiting += _is_open(blocks[index]) * (blocks[index].last - blocks[index].first)
        for index in range(len(blocks)):
            block, spent = blocks[index], space.counters[WORK]
            if not _is_open(block) or (turn and spent > allowance):
                continue
            size = block.last - block.first
            waiting -= size
            deadline = spent + (allowance - spent) * size / (size + waiting / _WORK_MULTIPLE)
            space.counters[STALLED] = 0
            _search_block(space, caps, block, tree, deadline)
            if space.counters[STALLED]:
                block.bound = -np.inf


@subroutine
def _is_open(block: Record) -> bool:
    return bool(block.bound < block.value - _OPEN * block.tolerance)


@spliced
def _search_block(space: SearchSpace, caps: Caps, block: Record, tree: TreeSpace, deadline: float) -> None:
    """Solve the root, and then search ever wider boxes about its minimiser."""
    items, members = space.items, space.members[ALL][block.first : block.last]
    gap_ids = space.gap_ids[ALL][block.first_gap : block.last_gap]
    for i in members:
        items[i].y = items[i].best
    value, fits = measure(space, caps, block)
    for gap_id in gap_ids:
        fits &= shortfall(space.gaps[gap_id], items["y"], items["y"]) <= 0
    if fits:
        offer(space, block, value)
    root, slack, level, searching = -np.inf, np.inf, block.ceiling, True
    while True:
        free, open_ids = _set_root(space, caps, block, members, gap_ids, slack)
        if not searching:
            break
        reached = _branch(space, caps, block, tree, free, open_ids, (root, level), deadline)
        block.bound = max(block.bound, reached)
        cutoff = min(block.value - block.tolerance, block.ceiling)
        searching = block.bound < cutoff and space.counters[WORK] < deadline and (root == -np.inf or reached >= level)
        if root == -np.inf:
            root, slack = reached, max(_FIRST_SLACK * block.tolerance, _SLACK_OF_GAP * (cutoff - reached)) / _GROWTH
        level = min(root + _GROWTH * slack, block.value, block.ceiling)
        slack = level - root if searching else max(block.value + block.slack - root, block.tolerance)
        if not (searching or slack < np.inf):
            break
    block.bound = min(block.bound, block.value) if block.bound < block.ceiling else np.inf


@spliced
def _set_root(
    space: SearchSpace, caps: Caps, block: Record, members: Integers, gap_ids: Integers, slack: float
) -> tuple[Integers, Integers]:
    """Set a root box that holds the answers within `slack` of the root's bound. Return its free products and gaps."""
    items, free, open_ids, size, count = space.items, space.members[FREE], space.gap_ids[FREE], 0, 0
    for i in members:
        item = items[i]
        item.node_low, item.node_high = min(item.lowest, item.stay), max(item.highest, -item.stay)
        item.root_low, item.root_high = item.node_low, item.node_high
    if slack == np.inf or not _narrow(space, caps, block, gap_ids):
        return members, gap_ids
    for row in range(block.first_cap, block.last_cap):
        caps.states[row].centre = caps.states[row].guess
    _tighten_node(space, caps, block, members, slack)
    for i in members:
        item, free[size] = items[i], i
        item.root_low, item.root_high = item.low, item.high
        item.y = item.mean = item.low
        size += item.low < item.high
    for gap_id in gap_ids:
        if shortfall(space.gaps[gap_id], items["high"], items["low"]) > 0:
            open_ids[count] = gap_id
            count += 1
    return free[:size], open_ids[:count]


@routine
def _narrow(space: SearchSpace, caps: Caps, block: Record, gap_ids: Integers) -> bool:
    """Shrink the node's box by the caps and the gaps. Return whether anything is left."""
    low, high = space.items["node_low"], space.items["node_high"]
    return narrow_by_caps(space, caps, block) and propagate(space, gap_ids, low, high)


@spliced
def _branch(
    space: SearchSpace,
    caps: Caps,
    block: Record,
    tree: TreeSpace,
    members: Integers,
    gap_ids: Integers,
    levels: tuple[float, float],
    deadline: float,
) -> float:
    """Visit the open node of least bound in the root box, again and again, and return a bound.

    `levels` are the root's bound and the highest one sought. If the first is -inf, only the root is solved.
    """
    items, nodes, boxes, (root, level) = space.items, tree.nodes, tree.boxes, levels
    closed, cutoff, space.counters[POOLED] = level, min(level, block.value - block.tolerance), 0
    nodes[0].bound, nodes[0].slack, node, count, stored = root, level - root, 0, 1, 0
    while True:
        visited = nodes[node]
        bound, visited.bound = visited.bound, np.inf
        space.counters[WORK] += _STEPS_PER_NODE + _STEPS_PER_PRODUCT * len(members) + count
        if _set_box(items, members, visited, boxes, node == 0) and _narrow(space, caps, block, gap_ids):
            own_bound = bound_node(space, caps, block, tree, members, (bound, cutoff, deadline))
            bound, product, threshold = max(bound, own_bound), -1, 0.0
            cutoff = min(cutoff, block.value - block.tolerance)
            if bound < cutoff:
                product, threshold = summarise(items, caps, tree.pool, members)
            elif root == -np.inf:
                block.mixed = np.nan
            if product < 0 or root == -np.inf or count + 2 > len(nodes) or stored + 2 * len(members) > len(boxes):
                closed = min(closed, bound)
            else:
                slack = min(level, block.value) - own_bound
                slack = slack if slack < _RETIGHTEN * visited.slack else np.inf
                if slack < np.inf:
                    _tighten_node(space, caps, block, members, slack)
                below, above = split_at(items[product], space.rungs, threshold)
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
        if nodes[node].bound >= cutoff or space.counters[WORK] > deadline:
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
def _tighten_node(space: SearchSpace, caps: Caps, block: Record, members: Integers, slack: float) -> None:
    """Reduced-cost fixing: keep the part of the node's box within `slack` of the Lagrangian at the caps' `centre`."""
    for row in range(block.first_cap, block.last_cap):
        caps.states[row].multiplier = caps.states[row].centre
    set_lagrangian(space, caps, block, members)
    tighten(space, members, slack)
    for i in members:
        item = space.items[i]
        item.node_low, item.node_high = item.low, item.high
