"""Packing a model and its local limits into the arrays of the kernel that searches blocks."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array

from priceopt.arrays import Flags, Floats, Integers
from priceopt.solver.local.block_search import search_blocks
from priceopt.solver.local.layout import (
    ALL,
    BLOCK,
    CAP,
    COLUMN,
    ITEM,
    NODE,
    WORK,
    Caps,
    Compressed,
    Pool,
    Records,
    Shelf,
    Tree,
)
from priceopt.solver.model.layout import HIGH, LOW, STAY
from priceopt.solver.model.local_rows import LocalRows
from priceopt.solver.model.master import empty_master
from priceopt.solver.model.quadratic import Model, movable
from priceopt.solver.work import Cost, Work

_MOST_NODES, _MOST_STORED = 4000, 10_000_000
"""Of one block's tree, and the numbers that its boxes may take: 80 MB."""
_COLUMNS, _MOST_MIXED = 48, 24
"""The minimisers that are kept, which must outnumber the rounds of one node, and the caps that a mixture keeps."""
_STACK_DEPTH, _LEAST_STACK = 16, 40_000
"""A stack has room for this many boxes of the largest block, and for many more of a small cluster."""
ROUNDING = 1e-15
"""As a share of the size of a block's terms, a gap that is only rounding."""
_LAYOUT_COST = Cost(calls=4, per_item=100)
"""For each product."""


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
    shelf, caps = _shelf(model, local, guess.x), _caps(model, local, guess.multipliers)
    blocks = _blocks(model, local, chosen, tolerance)
    blocks["slack"] = slack
    search_blocks(shelf, caps, blocks, _tree(blocks), float(allowance))
    work.spend(shelf.counters[WORK] + _LAYOUT_COST.steps(model.size) + 4 * (model.entries + local.weights.nnz))
    return Found(blocks, shelf.items, caps.states["guess"])


def _shelf(model: Model, local: LocalRows, guess: Floats) -> Shelf:
    graph, gaps, items = model.graph, local.gaps, np.zeros(model.size, ITEM)
    for name in ("own", "down", "up", "step", "first", "last"):
        items[name] = graph.products[name]
    items["lowest"], items["highest"], items["stay"] = model.box[:, LOW], model.box[:, HIGH], model.box[:, STAY]
    items["block_g"], items["charge"], items["best"] = model.g, model.tag_cost * model.tags, guess
    members, joints = np.empty((5, model.size), np.int64), np.empty((5, len(gaps)), np.int64)
    members[ALL], joints[ALL] = np.argsort(local.labels, kind="stable"), np.arange(len(gaps))
    ends = local.weights[: len(gaps)].tocsc()
    return Shelf(
        items=items,
        rungs=graph.rungs,
        coupling=Compressed(graph.indptr, graph.indices, graph.data),
        gaps=np.array(gaps),
        gap_starts=ends.indptr.astype(np.int64),
        gap_numbers=ends.indices.astype(np.int64),
        members=members,
        joints=joints,
        stacks=np.empty((2, 2 * _STACK_DEPTH * int(np.bincount(local.labels).max()) + _LEAST_STACK)),
        counters=np.zeros(4, np.int64),
    )


def _tree(blocks: Records) -> Tree:
    size, caps = (int((blocks[f"last{of}"] - blocks[f"first{of}"]).max(initial=0)) for of in ("", "_cap"))
    pool = Pool(np.zeros(_COLUMNS, COLUMN), np.empty((_COLUMNS, size)), np.empty((_COLUMNS, caps)))
    boxes = np.empty(min(size * _MOST_NODES, _MOST_STORED))
    return Tree(np.empty(_MOST_NODES, NODE), boxes, pool, empty_master(_COLUMNS, min(caps, _MOST_MIXED)))


def _caps(model: Model, local: LocalRows, guess: Floats) -> Caps:
    weights, states = local.cap_weights, np.zeros(len(local.at_most) - local.gap_count, CAP)
    states["at_most"], states["margin"] = local.at_most[local.gap_count :], 0.5 * local.margin[local.gap_count :]
    # The multiplier that would cancel each product's incentive, or move it across its range, averaged over the row.
    sizes, reach = abs(weights), model.reach
    worth, use = sizes.sign() @ (reach * (np.abs(model.g) + model.own * reach)), sizes @ reach
    states["scale"] = np.divide(worth, use, out=np.ones(len(use)), where=use > 0)
    states["guess"] = guess
    return Caps(states, _compressed(weights), _compressed(weights.tocsc()))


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


def _compressed(matrix: csr_array | csc_array) -> Compressed:
    return Compressed(matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), np.array(matrix.data))
