"""Searching the blocks in which a minimiser of the Lagrangian breaks a local limit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array, csr_array

from priceopt.arrays import Flags, Floats, Integers
from priceopt.solver.heuristics.projection import least_change
from priceopt.solver.heuristics.recombination import assembled, block_values
from priceopt.solver.local.block_search import search_blocks
from priceopt.solver.local.layout import ALL, BLOCK, CAP, ITEM, NODE, WORK, Caps, Compressed, Records, Shelf
from priceopt.solver.model.layout import HIGH, LOW, STAY
from priceopt.solver.model.local_rows import LocalRows
from priceopt.solver.model.quadratic import Model, movable
from priceopt.solver.work import Cost, Work

_MOST_NODES = 4000
"""Of one block's tree."""
_GUESSES = 4
"""Older guesses are seldom better than these last ones, and each has to be valued."""
_STACK_DEPTH, _LEAST_STACK = 16, 40_000
"""A stack has room for this many boxes of the largest block, and for many more of a small cluster."""
_ROUNDING = 1e-15
"""As a share of the size of a block's terms, a gap that is only rounding."""
_ROOT_TOLERANCE = 0.1
"""As a share of a slack. What a root's bound lacks widens the box."""
_LAYOUT_COST = Cost(calls=4, per_item=100)
"""For each product."""


@dataclass(frozen=True, eq=False)
class BlockAnswers:
    x: Floats
    """It keeps the local limits in every block for which such an answer was found."""
    error: float
    """By how much the least value under the local limits may be lower; -inf if nothing keeps them."""
    multipliers: Floats
    """Of the caps."""
    mixed: tuple[Floats, Floats, Floats]
    """Two answers, and each product's share of the first. If only the roots were solved, this mixture is the best."""


def solve_blocks(
    model: Model,
    local: LocalRows,
    x: Floats,
    guesses: tuple[Sequence[Floats], Floats | None],
    *,
    tolerance: float,
    allowance: float,
    work: Work,
) -> BlockAnswers:
    """Minimise the value of `model` under the local limits alone. `x` is its minimiser without them.

    The `guesses` are any answers, and multipliers for the caps.
    """
    broken, answers = local.broken_blocks(x), [least_change(model), *guesses[0][-_GUESSES:]]
    guess = assembled(local, answers, block_values(model, local, answers, work).argmin(axis=0))
    blocks = _blocks(model, local, broken, tolerance)
    shelf, caps = _search(model, local, blocks, (guess, guesses[1]), allowance, work)

    found = np.zeros(local.block_count, np.bool_)
    found[broken] = blocks["value"] < np.inf
    plain, x = x, np.where(found[local.labels], shelf.items["best"], x)
    errors = local.by_block(model.terms(x))[broken] - blocks["bound"]
    errors[np.abs(errors) <= 2 * _ROUNDING * blocks["ceiling"]] = 0.0
    error = min(float(errors.sum()), max(model.value(x) - model.value(plain), 0.0))
    multipliers = caps.states["guess"] * broken[local.homes[local.gap_count :]]
    shares = np.full(local.block_count, np.nan)
    shares[broken] = blocks["share"]
    shares = shares[local.labels]
    over, under = (np.where(np.isnan(shares), x, shelf.items[name]) for name in ("over", "under"))
    error = -np.inf if (blocks["bound"] == np.inf).any() else error
    return BlockAnswers(x, error, multipliers, (over, under, np.nan_to_num(shares)))


def box_within(model: Model, local: LocalRows, guess: tuple[Floats, Floats | None], slack: float, work: Work) -> Floats:
    """The part of the box that holds every answer that keeps the local limits and is within `slack` of the best such.

    `guess` is an answer and multipliers for the caps. The better they are, the smaller the box.
    """
    blocks = _blocks(model, local, np.ones(local.block_count, np.bool_), _ROOT_TOLERANCE * slack)
    blocks["slack"] = slack
    items = _search(model, local, blocks, guess, 0.0, work)[0].items
    return model.box_between(items["root_low"], items["root_high"])


def _search(
    model: Model, local: LocalRows, blocks: Records, guess: tuple[Floats, Floats | None], allowance: float, work: Work
) -> tuple[Shelf, Caps]:
    shelf, caps = _shelf(model, local, guess[0]), _caps(model, local, guess[1])
    search_blocks(shelf, caps, blocks, np.empty(_MOST_NODES, NODE), float(allowance))
    work.spend(shelf.counters[WORK] + _LAYOUT_COST.steps(model.size) + 4 * (model.entries + local.weights.nnz))
    return shelf, caps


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
        counters=np.zeros(3, np.int64),
    )


def _caps(model: Model, local: LocalRows, guess: Floats | None) -> Caps:
    weights, states = local.cap_weights, np.zeros(len(local.at_most) - local.gap_count, CAP)
    states["at_most"], states["margin"] = local.at_most[local.gap_count :], 0.5 * local.margin[local.gap_count :]
    # The multiplier that would cancel each product's incentive, or move it across its range, averaged over the row.
    sizes, reach = abs(weights), model.reach
    worth, use = sizes.sign() @ (reach * (np.abs(model.g) + model.own * reach)), sizes @ reach
    states["scale"] = np.divide(worth, use, out=np.ones(len(use)), where=use > 0)
    states["guess"] = 0.0 if guess is None else guess
    return Caps(states, _compressed(weights), _compressed(weights.tocsc()))


def _blocks(model: Model, local: LocalRows, chosen: Flags, tolerance: float) -> Records:
    blocks = np.zeros(local.block_count, BLOCK)
    blocks["first"], blocks["last"] = _ranges(local.labels, len(blocks))
    blocks["first_gap"], blocks["last_gap"] = _ranges(local.homes[: local.gap_count], len(blocks))
    blocks["first_cap"], blocks["last_cap"] = _ranges(local.homes[local.gap_count :], len(blocks))
    sizes = local.by_block(movable(model.box).astype(np.float64)) * chosen
    blocks["value"], blocks["bound"], blocks["slack"], blocks["share"] = np.inf, -np.inf, np.inf, np.nan
    blocks["ceiling"] = local.by_block(model.term_ceilings())
    blocks["tolerance"] = tolerance * sizes / max(sizes.sum(), 1) + _ROUNDING * blocks["ceiling"]
    return blocks[chosen]


def _ranges(labels: Integers, count: int) -> tuple[Integers, Integers]:
    """Where each label's run starts and ends once they are sorted."""
    sizes = np.bincount(labels, minlength=count)
    return np.cumsum(sizes) - sizes, np.cumsum(sizes)


def _compressed(matrix: csr_array | csc_array) -> Compressed:
    return Compressed(matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), np.array(matrix.data))
