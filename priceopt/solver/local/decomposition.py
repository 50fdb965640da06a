"""Searching the parts of blocks one by one, and merging those whose copies of a product disagree."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from priceopt.arrays import Flags, Floats, Integers
from priceopt.solver.heuristics.recombination import assembled, block_values
from priceopt.solver.local.packing import Guess, search
from priceopt.solver.local.parts import Parts
from priceopt.solver.model.local_rows import LocalRows
from priceopt.solver.model.quadratic import Model, movable
from priceopt.solver.work import Work

_OPEN = 2
"""A block's parts are merged if its gap is more than this many tolerances."""
_ROUND_SHARE = 0.5
"""Of the work that is left, for one search."""


def search_parts(
    model: Model, local: LocalRows, parts: Parts, chosen: Flags, guess: Guess, *, tolerance: float, work: Work
) -> tuple[Guess, Floats]:
    """The best answer found with the caps' multipliers, and a bound on each block. `tolerance` is for each product."""
    best, multipliers = guess.x, guess.multipliers.copy()
    tolerances, y = tolerance * local.by_block(movable(model.box).astype(np.float64)), best[parts.origins]
    blocks = _of_parts(parts, local.labels)
    part_bounds, bounds, waiting = np.zeros(len(blocks)), np.full(local.block_count, -np.inf), chosen[blocks]
    while True:
        inner = Guess(y, multipliers[parts.caps])
        found = search(parts.model, parts.local, waiting, inner, tolerance, _ROUND_SHARE * work.left, work)
        y, part_bounds[waiting], multipliers[parts.caps] = found.items["best"], found.blocks["bound"], found.multipliers
        bounds = np.fmax(bounds, np.bincount(blocks, part_bounds))
        agreed = _agreed(parts, y)
        overruled = y != agreed[parts.origins]
        if overruled.any():
            agreed = _around(parts, agreed, overruled, multipliers, tolerance, work)
        values = block_values(model, local, [best, agreed], work)
        best = assembled(local, [best, agreed], values.argmin(axis=0))
        disputed = np.bincount(parts.origins, overruled) > 0
        disputed &= (bounds < values.min(axis=0) - _OPEN * tolerances)[local.labels]
        if work.exhausted or not disputed.any():
            return Guess(best, multipliers), bounds
        groups = _joined_by(parts, disputed)
        waiting, part_bounds = np.bincount(groups) > 1, np.bincount(groups, part_bounds).astype(np.float64)
        parts, places = parts.merged(groups)
        kept, y = y, best[parts.origins]
        alone = ~waiting[parts.local.labels[places]]
        y[places[alone]], blocks = kept[alone], _of_parts(parts, local.labels)


def _of_parts(parts: Parts, labels: Integers) -> Integers:
    """The label that the products of each part have in common."""
    common = np.empty(parts.local.block_count, np.int64)
    common[parts.local.labels] = labels[parts.origins]
    return common


def _agreed(parts: Parts, y: Floats) -> Floats:
    """Each product's first copy. Products that gaps join have all their copies in the same parts, so the gaps hold."""
    return y[np.unique(parts.origins, return_index=True)[1]]


def _around(parts: Parts, x: Floats, overruled: Flags, multipliers: Floats, tolerance: float, work: Work) -> Floats:
    """Search each part with an `overruled` copy again, with the products that it shares fixed at `x`."""
    y, shared, (low, high) = x[parts.origins], np.bincount(parts.origins)[parts.origins] > 1, parts.model.extent
    fixed = replace(parts.model, box=parts.model.box_between(np.where(shared, y, low), np.where(shared, y, high)))
    chosen, guess = parts.local.by_block(overruled.astype(np.float64)) > 0, Guess(y, multipliers[parts.caps])
    x = x.copy()
    x[parts.origins] = search(fixed, parts.local, chosen, guess, tolerance, _ROUND_SHARE * work.left, work).items[
        "best"
    ]
    return x


def _joined_by(parts: Parts, products: Flags) -> Integers:
    """A group for each part, equal wherever two parts have one of these products."""
    copies = np.flatnonzero(products[parts.origins])
    ends = parts.origins[copies], parts.local.labels[copies]
    holders = csr_array((np.ones(len(copies)), ends), shape=(len(products), parts.local.block_count))
    return np.asarray(connected_components(holders.T @ holders, directed=False)[1], np.int64)
