"""The bound on one node of a block's search: the Lagrangian over the block's own caps, at their best multipliers."""

import numpy as np

from priceopt.arrays import Integers
from priceopt.kernels import subroutine
from priceopt.solver.local.caps import measure, offer, step_multipliers
from priceopt.solver.local.layout import WORK, Caps, Record, Records, Shelf
from priceopt.solver.local.minimum import minimise

_ROUNDS, _CLOSING_ROUNDS = 40, 12
"""Of a node's search for multipliers. In the closing rounds they only rise, until a minimiser keeps the caps."""
_STRIDE, _LEAST_STRIDE = 0.05, 0.01
"""A multiplier's first step is a share of its guess plus a share of its typical size."""
_TOLERANCE_SHARE = 0.2
"""Of the block's tolerance, for each of two errors: in the multipliers, and in the minimum of the Lagrangian."""
_HOPELESS, _HOPELESS_AT_ROOT = 0.3, 0.02
"""A node that cannot be closed is split once its bound could rise by no more than this share of what it lacks."""
_SEARCH_SHARE, _SEARCH_STEPS = 0.1, 1000
"""One minimum of the Lagrangian may take this share of the block's work, or else this many steps for each product."""


@subroutine
def bound_node(
    shelf: Shelf, caps: Caps, block: Record, members: Integers, levels: tuple[float, float], deadline: float
) -> tuple[float, bool, bool]:
    """Return a bound on the members' node, and whether minimisers were met `over` and `under` the caps.

    `levels` are the bound that it inherits, which is -inf at the root, and one that is high enough. While only one cap
    is in play, the two minimisers give lines above the concave bound, and the next try is where they cross.
    """
    (bound, enough), items, states = levels, shelf.items, caps.states[block.first_cap : block.last_cap]
    root, over, under, reached, closing = bound == -np.inf, np.inf, np.inf, -np.inf, False
    for row in range(len(states)):
        cap = states[row]
        cap.multiplier, cap.stride = cap.guess, _STRIDE * cap.guess + _LEAST_STRIDE * cap.scale
        cap.direction, cap.turns = 0.0, 0
    for turn in range(_ROUNDS):
        set_lagrangian(shelf, caps, block, members)
        steps = max(_SEARCH_SHARE * (deadline - shelf.counters[WORK]), _SEARCH_STEPS * len(members))
        loss = minimise(shelf, members, _TOLERANCE_SHARE * block.tolerance, shelf.counters[WORK] + steps)
        value, fits = measure(shelf, caps, block)
        over, under = over if fits else value, value if fits else under
        charges, in_play, last = _note_minimiser(items, members, states, fits)
        for row in range(len(states) if root and value + charges - loss > bound else 0):
            states[row].guess = states[row].multiplier
        bound, reached = max(bound, value + charges - loss), max(reached, value + charges)
        cutoff = min(enough, under - block.tolerance)
        if bound >= cutoff or (closing and fits):
            break
        if in_play == 1 and max(over, under) < np.inf:
            cap = states[last]
            cap.multiplier = max((under - over) / (cap.over - cap.under), 0.0)
            rise = over + cap.multiplier * cap.over - reached
        else:
            rise = step_multipliers(states, closing)
        lack = cutoff - reached - rise if under < np.inf else 0.0
        settled = rise <= max(_TOLERANCE_SHARE * block.tolerance, (_HOPELESS_AT_ROOT if root else _HOPELESS) * lack)
        if settled and (in_play <= 1 or fits):
            break
        closing = closing or settled or turn >= _ROUNDS - _CLOSING_ROUNDS
    if root and max(over, under) < np.inf:
        block.share = _share_of_over(states)
    if under < np.inf and (bound < enough or under < block.value):
        for i in members:
            items[i].y = items[i].under
        for row in range(len(states)):
            states[row].excess = states[row].under
        offer(shelf, caps, block, members)
    return bound, over < np.inf, under < np.inf


@subroutine
def set_lagrangian(shelf: Shelf, caps: Caps, block: Record, members: Integers) -> None:
    """Give the members the node's box, and the linear term at the caps' multipliers."""
    items, rows = shelf.items, caps.rows
    for i in members:
        item = items[i]
        item.g, item.low, item.high = item.block_g, item.node_low, item.node_high
    for row in range(block.first_cap, block.last_cap):
        multiplier = caps.states[row].multiplier
        if multiplier > 0:
            for entry in range(rows.indptr[row], rows.indptr[row + 1]):
                items[rows.indices[entry]].g += multiplier * rows.data[entry]


@subroutine
def _note_minimiser(items: Records, members: Integers, states: Records, fits: bool) -> tuple[float, int, int]:
    """Keep `y` as `under` or `over`. Return what the caps charge it, how many are in play, and the last of those."""
    for i in members:
        item = items[i]
        item.over, item.under = (item.over, item.y) if fits else (item.y, item.under)
    charges, in_play, last = 0.0, 0, 0
    for row in range(len(states)):
        cap = states[row]
        cap.over, cap.under = (cap.over, cap.excess) if fits else (cap.excess, cap.under)
        charges += cap.multiplier * cap.excess
        if cap.multiplier > 0 or cap.excess > 0 or cap.direction != 0:
            in_play, last = in_play + 1, row
    return charges, in_play, last


@subroutine
def _share_of_over(states: Records) -> float:
    room = span = 0.0
    for row in range(len(states)):
        cap = states[row]
        if cap.over > 0:
            room, span = room - cap.scale * cap.under, span + cap.scale * (cap.over - cap.under)
    return room / span
