"""Cutting a block into *parts* with one large cap each, by Lagrangian decomposition.

A few products, such as a family with members in two categories, can join many caps in one block, and the size of its
tree is then the product of theirs. So each part gets its own *copy* of those products, with a share of their terms.
Where the copies agree, the parts' values add up to the block's. The sum of the parts' minima is therefore a bound.
The parts are searched one by one, and those whose copies disagree are merged.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, triu
from scipy.sparse.csgraph import connected_components

from priceopt.arrays import Flags, Floats, Integers
from priceopt.solver.heuristics.repair import assembled, block_values
from priceopt.solver.local.block_search import Guess, search
from priceopt.solver.model.layout import Graph, compressed
from priceopt.solver.model.local_rows import LocalRows, joined
from priceopt.solver.model.quadratic import Model, movable
from priceopt.solver.parameters import Blocks
from priceopt.solver.work import Work


class _Links(NamedTuple):
    """Each cross term once."""

    one: Integers
    other: Integers
    data: Floats


@dataclass(frozen=True, eq=False)
class Parts:
    """A model of the copies, whose blocks are the parts. Arrays have an entry for each copy, or for each cap."""

    model: Model
    local: LocalRows
    origins: Integers
    """The product that each copy stands for."""
    caps: Integers
    """The number that each cap has in the whole model."""

    def merged(self, groups: Integers) -> tuple["Parts", Integers]:
        """With the parts of each group as one, and their copies of a product as one. Also where each copy went."""
        model, local, size = self.model, self.local, int(self.origins.max()) + 1
        keys, firsts, places = np.unique(groups[local.labels] * size + self.origins, True, True)
        products = model.graph.products.take(firsts)
        products["own"], products["tag_cost"] = np.bincount(places, model.own), np.bincount(places, model.tag_cost)
        one, other, data = _links(model)
        weights = csr_array((local.weights.data, places[local.weights.indices], local.weights.indptr))
        weights.resize(weights.shape[0], len(keys))
        rows = np.lexsort((groups[local.homes], np.arange(len(local.homes)) >= local.gap_count))
        whole = _model(model, products, firsts, _Links(places[one], places[other], data))
        return Parts(
            replace(whole, g=np.bincount(places, model.g).astype(np.float64)),
            LocalRows(weights[rows], local.at_most[rows], local.margin[rows], local.gap_count, keys // size),
            keys % size,
            self.caps[rows[local.gap_count :] - local.gap_count],
        ), places


def split_blocks(model: Model, local: LocalRows, x: Floats, multipliers: Floats) -> Parts | None:
    """None if no block can be cut. At `x` and the caps' `multipliers`, all copies of a product face the same choice."""
    links, caps, size = _links(model), local.cap_weights, model.size
    units = joined(np.arange(size), local.weights[: local.gap_count])
    homes = _longest_caps(caps, links, units)
    while True:
        cap_parts, link_parts, holds = _assigned(homes, units, caps, links)
        if holds.shape[0] == local.block_count:
            return None
        if (fewer := _without_crowded(holds)) is None:
            break
        homes = fewer[homes]
    labels, origins = np.repeat(np.arange(holds.shape[0]), np.diff(holds.indptr)), holds.indices.astype(np.int64)
    keys = labels * size + origins

    def copies(parts: Integers, products: Integers) -> Integers:
        return np.searchsorted(keys, parts * size + products)

    # A gap is kept by every part that has its products.
    gap_parts, gaps = csr_array(holds[:, local.gaps["lesser"]]).sorted_indices().nonzero()
    order = np.argsort(cap_parts, kind="stable")
    rows, row_parts = np.append(gaps, local.gap_count + order), np.append(gap_parts, cap_parts[order])
    weights = local.weights[rows]
    columns = copies(np.repeat(row_parts, np.diff(weights.indptr)), weights.indices)
    weights = csr_array((weights.data, columns, weights.indptr), shape=(len(rows), len(keys)))
    inner = LocalRows(weights, local.at_most[rows], local.margin[rows], len(gaps), labels)

    products, shares = model.graph.products.take(origins), 1 / np.bincount(origins)[origins]
    products["own"] *= shares
    products["tag_cost"] *= shares
    copied = _Links(copies(link_parts, links.one), copies(link_parts, links.other), links.data)
    split = _model(model, products, origins, copied)
    pulls = split.coupling() @ x[origins] + multipliers[order] @ inner.cap_weights
    g = shares * split.g + (shares * np.bincount(origins, pulls)[origins] - pulls)
    return Parts(replace(split, g=g), inner, origins, order)


def _links(model: Model) -> _Links:
    upper, free = triu(model.coupling(), format="coo"), movable(model.box)
    kept = free[upper.row] & free[upper.col]
    return _Links(upper.row[kept].astype(np.int64), upper.col[kept].astype(np.int64), upper.data[kept])


def _model(model: Model, products: np.ndarray, sources: Integers, links: _Links) -> Model:
    """On the `sources` among the model's products, with other records and links."""
    ends = np.append(links.one, links.other), np.append(links.other, links.one)
    coupling, box = csr_array((np.tile(links.data, 2), ends), shape=(len(sources),) * 2), model.box[sources]
    graph = Graph(products, model.graph.rungs, *compressed(coupling))
    return replace(model, graph=graph, g=model.g[sources], box=box, stated=box, weights=model.weights[:, sources])


def _longest_caps(caps: csr_array, links: _Links, units: Integers) -> Integers:
    """Label each product by its longest cap. Those without any go with the others of that kind that they touch."""
    lengths, size = np.diff(caps.indptr), len(units)
    ranks = np.full(size, -1)
    np.maximum.at(ranks, caps.indices, np.repeat(np.argsort(np.argsort(lengths, kind="stable")), lengths))
    loose = (ranks[links.one] < 0) & (ranks[links.other] < 0)
    ends = units[links.one[loose]], units[links.other[loose]]
    rest = connected_components(csr_array((np.ones(loose.sum()), ends), shape=(size, size)), directed=False)[1]
    return np.unique(np.where(ranks < 0, len(lengths) + rest[units], ranks), return_inverse=True)[1]


def _assigned(homes: Integers, units: Integers, caps: csr_array, links: _Links) -> tuple[Integers, Integers, csr_array]:
    """The part of each cap and of each link, and the products that each part then holds, shape (parts, n).

    A *unit* is a set of products that gaps join. It is copied whole, so that all its copies are held back alike.
    """
    size, count, rows = len(homes), int(homes.max()) + 1, np.repeat(np.arange(caps.shape[0]), np.diff(caps.indptr))
    votes = csr_array((np.ones(caps.nnz), (rows, homes[caps.indices])), shape=(caps.shape[0], count))
    cap_parts = _largest(votes)
    held = np.unique(np.append(homes * size + units, cap_parts[rows] * size + units[caps.indices]))
    link_parts = homes[links.one]
    cut = np.flatnonzero(link_parts != homes[links.other])
    one, other = links.one[cut], links.other[cut]
    link_parts[cut] = parts = np.where(np.isin(homes[other] * size + units[one], held), homes[other], homes[one])
    held = np.unique(np.concatenate([held, parts * size + units[one], parts * size + units[other]]))
    by_unit = csr_array((np.ones(len(held)), np.divmod(held, size)), shape=(count, size))
    return cap_parts, link_parts, csr_array(by_unit[:, units]).sorted_indices()


def _without_crowded(holds: csr_array) -> Integers | None:
    """New labels that join each part that shares too much to the one it shares most with; None if there is none."""
    shared: Flags = np.bincount(holds.indices) > 1
    crowded = np.flatnonzero(holds @ shared > Blocks.most_shared * np.diff(holds.indptr))
    if not crowded.size:
        return None
    common = csr_array(holds[crowded] @ holds.T)
    common.data[common.indices == np.repeat(crowded, np.diff(common.indptr))] = 0
    pairs = csr_array((np.ones(len(crowded)), (crowded, _largest(common))), shape=(holds.shape[0],) * 2)
    return np.asarray(connected_components(pairs, directed=False)[1], np.int64)


def _largest(rows: csr_array) -> Integers:
    """The column of the largest entry in each row, none of which is empty."""
    order = np.lexsort((-rows.data, np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))))
    return np.asarray(rows.indices[order[rows.indptr[:-1]]], np.int64)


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
        found = search(parts.model, parts.local, waiting, inner, tolerance, Blocks.search_share * work.left, work)
        y, part_bounds[waiting], multipliers[parts.caps] = found.items["best"], found.blocks["bound"], found.multipliers
        bounds = np.fmax(bounds, np.bincount(blocks, part_bounds))
        agreed = _agreed(parts, y)
        overruled = y != agreed[parts.origins]
        values = block_values(model, local, [best, agreed], work)
        best = assembled(local, [best, agreed], values.argmin(axis=0))
        disputed = np.bincount(parts.origins, overruled) > 0
        disputed &= (bounds < values.min(axis=0) - Blocks.open_gap * tolerances)[local.labels]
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


def _joined_by(parts: Parts, products: Flags) -> Integers:
    """A group for each part, equal wherever two parts have one of these products."""
    copies = np.flatnonzero(products[parts.origins])
    ends = parts.origins[copies], parts.local.labels[copies]
    holders = csr_array((np.ones(len(copies)), ends), shape=(len(products), parts.local.block_count))
    return np.asarray(connected_components(holders.T @ holders, directed=False)[1], np.int64)
