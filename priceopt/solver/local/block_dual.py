"""The bound on one node of a block's search: the Lagrangian over the block's own caps, at their best multipliers."""

import numpy as np

from priceopt.arrays import Integers
from priceopt.kernels import routine, spliced, subroutine
from priceopt.solver.local.caps import measure, offer, step_multipliers
from priceopt.solver.local.columns import add_column, mix, recall_column, select_columns
from priceopt.solver.local.layout import WORK, Caps, Record, Records, Shelf, Tree
from priceopt.solver.local.minimum import minimise

_ROUNDS, _CLOSING_ROUNDS = 40, 12
"""Of a node's search for multipliers. In the closing rounds they only rise, until a minimiser keeps the caps."""
_STRIDE, _LEAST_STRIDE = 0.05, 0.01
"""A multiplier's first step is a share of its guess plus a share of its typical size."""
_TOLERANCE_SHARE = 0.2
"""Of the block's tolerance, for each of two errors: in the multipliers, and in the minimum of the Lagrangian."""
_HOPELESS, _HOPELESS_AT_ROOT = 0.2, 0.02
"""A node that cannot be closed is split once its bound could rise by no more than this share of what it lacks."""
_SEARCH_SHARE, _SEARCH_STEPS = 0.1, 1000
"""One minimum of the Lagrangian may take this share of the block's work, or else this many steps for each product."""
_FEW_CAPS = 6
"""With more in play, cutting planes take too many rounds, so each multiplier first follows its own excess."""


@spliced
def bound_node(
    shelf: Shelf, caps: Caps, block: Record, tree: Tree, members: Integers, levels: tuple[float, float, float]
) -> float:
    """Return the highest bound found on the members' node. The caps' `centre` gives it, and the pool has a mixture.

    `levels` are the bound that the node inherits, which is -inf at the root, one that is high enough, and a deadline.
    While few caps are in play, the multipliers come from cutting planes in a trust region.
    """
    (inherited, enough, deadline), pool, states = levels, tree.pool, caps.states[block.first_cap : block.last_cap]
    root, bound, reached, most, rise = inherited == -np.inf, -np.inf, -np.inf, np.inf, np.inf
    fitting, under, closing, in_play, most_cut = 0, np.inf, False, _start_from_guesses(states, root), _FEW_CAPS
    select_columns(shelf, pool, members)
    for turn in range(_ROUNDS + 1):
        few = in_play <= most_cut
        if few and not closing:
            most, confined = mix(shelf, pool, tree.master, states)
            rise = np.inf if confined else most - reached
        elif turn and not closing:
            rise = step_multipliers(states, False)
            most = reached + rise
        answered = under < np.inf or (few and not root)  # Deep enough in such a tree, answers come by themselves.
        lack = min(enough, under - block.tolerance) - most if answered else 0.0
        settled = rise <= max(_TOLERANCE_SHARE * block.tolerance, (_HOPELESS_AT_ROOT if root else _HOPELESS) * lack)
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
            step_multipliers(states, True)
        set_lagrangian(shelf, caps, block, members)
        steps = max(_SEARCH_SHARE * (deadline - shelf.counters[WORK]), _SEARCH_STEPS * len(members))
        loss = minimise(shelf, members, _TOLERANCE_SHARE * block.tolerance, steps)
        value, fits = measure(shelf, caps, block)
        slot, lagrangian, in_play = add_column(shelf, pool, members, states, value)
        if fits and value < under:
            fitting, under = slot, value
        for row in range(len(states) if lagrangian - loss > bound else 0):
            states[row].centre = states[row].multiplier
        bound, reached = max(bound, lagrangian - loss), max(reached, lagrangian)
        if bound >= min(enough, under - block.tolerance):
            break
    if in_play > most_cut:
        _return_to_centres(states, 1.0)
        most = mix(shelf, pool, tree.master, states)[0]
    if root:
        block.mixed = most
        for row in range(len(states)):
            states[row].guess = states[row].centre
    if under < np.inf and (bound < enough or under < block.value):
        recall_column(shelf, pool, members, states, fitting)
        offer(shelf, caps, block, members)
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
