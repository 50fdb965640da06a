"""Cutting a block into *parts* with one large cap each, by Lagrangian decomposition.

A few products, such as a family with members in two categories, can join many caps in one block, and the size of its
tree is then the product of theirs. So each part gets its own *copy* of those products, with a share of their terms.
Where the copies agree, the parts' values add up to the block's. The sum of the parts' minima is therefore a bound.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, triu
from scipy.sparse.csgraph import connected_components

from priceopt.arrays import Flags, Floats, Integers
from priceopt.solver.model.layout import Graph
from priceopt.solver.model.local_rows import LocalRows, joined
from priceopt.solver.model.quadratic import Model, movable

_MOST_SHARED = 0.3
"""A part that shares more of its products is joined to a neighbour: too many of the copies would disagree."""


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
    indptr, indices = coupling.indptr.astype(np.uint32), coupling.indices.astype(np.uint32)
    graph = Graph(products, model.graph.rungs, indptr, indices, coupling.data)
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
    crowded = np.flatnonzero(holds @ shared > _MOST_SHARED * np.diff(holds.indptr))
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
