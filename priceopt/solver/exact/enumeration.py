"""Closing a node at one stroke, once few enough prices are left to list each cluster's answers and combine them."""

import itertools
import math
from dataclasses import replace

import numpy as np

from priceopt.arrays import Floats
from priceopt.solver.exact.lagrangian import dual_point
from priceopt.solver.heuristics.beam import RowPenalties, beam_search
from priceopt.solver.model.layout import HIGH, LOW, STAY
from priceopt.solver.model.quadratic import Model
from priceopt.solver.model.reduction import reduce_model
from priceopt.solver.parameters import Enumeration
from priceopt.solver.work import Work


def solve_by_enumeration(
    model: Model, box: Floats, penalties: RowPenalties, *, ceiling: float, work: Work
) -> tuple[Floats | None, float]:
    """A candidate from the box, and a bound on its answers below `ceiling`; (None, -inf) if there are too many."""
    reduced = reduce_model(model, box)
    inner, clusters = reduced.model, [slice(*ends) for ends in itertools.pairwise(reduced.starts)]
    work.spend(10 * model.size, calls=3)
    moves = _moves(inner, work) if inner.size <= Enumeration.products else []
    if not moves or any(math.prod(map(len, moves[cluster])) > Enumeration.answers for cluster in clusters):
        return None, -np.inf
    inner, penalties = _with_rows_as_limits(inner, penalties)
    priced = inner.priced(penalties.multipliers)
    hessian = priced.coupling().toarray() + np.diag(priced.own)
    tables = []
    for cluster in clusters:
        answers = np.stack(np.meshgrid(*moves[cluster]), axis=-1).reshape(-1, len(moves[cluster]))
        values = (answers * (priced.g[cluster] + 0.5 * answers @ hessian[cluster, cluster])).sum(axis=1)
        values += (answers != 0) @ (priced.tag_cost * priced.tags)[cluster]
        order = np.argsort(values, kind="stable")
        tables.append((cluster, answers[order], values[order] - values[order[0]]))
        work.spend(10 * answers.size, calls=1)
    x = np.concatenate([answers[0] for _, answers, _ in tables])
    base = dual_point(inner, penalties.multipliers, x).lagrangian
    choices = max(int(np.searchsorted(values, ceiling - base)) for _, _, values in tables)
    if not 0 < choices <= Enumeration.choices:
        return None, base

    # The dearest changes come first: few combinations of them stay below the ceiling, so the states multiply late.
    tables.sort(key=lambda table: -table[2][1])
    costs, uses = np.full((len(tables), choices), np.inf), np.zeros((len(tables), choices, len(penalties.scales)))
    for stage, (cluster, answers, values) in enumerate(tables):
        listed = answers[:choices]
        loads = np.column_stack([(listed != 0) @ inner.tags[cluster], listed @ inner.weights[:, cluster].T])
        costs[stage, : len(listed)], uses[stage, : len(listed)] = values[:choices], loads - loads[0]
    # The beam is given room for rounding. It counts that room as waste, which must not raise the bound.
    rounding = 0.5 * inner.row_tolerance(inner.reach)
    spare, taken = 2 * float(penalties.multipliers @ rounding), np.zeros(len(tables), np.int64)
    excess, slack = inner.excess(x) - rounding, ceiling - base + spare
    bound = beam_search(costs, uses, excess, penalties, taken, width=Enumeration.width, work=work, ceiling=slack)
    for (cluster, answers, _), choice in zip(tables, taken, strict=True):
        x[cluster] = answers[choice]
    return reduced.expand(x), ceiling if bound >= slack else base + bound - spare


def _with_rows_as_limits(model: Model, penalties: RowPenalties) -> tuple[Model, RowPenalties]:
    """The beam keeps local limits like any other row. Their multipliers are 0."""
    if (local := model.local) is None:
        return model, penalties
    weights = np.vstack([model.weights, local.weights.toarray()])
    at_most, margin = np.append(model.at_most, local.at_most), np.append(model.margin, local.margin)
    scales = penalties.scales[0] / (abs(local.weights) @ model.reach)
    penalties = RowPenalties(np.append(penalties.multipliers, 0 * scales), np.append(penalties.scales, scales))
    return replace(model, weights=weights, at_most=at_most, margin=margin, local=None), penalties


def _moves(model: Model, work: Work) -> list[Floats]:
    """Each product's moves, and 0 if it may stay. Empty if any product has too many."""
    low, high, stay = model.box[:, LOW], model.box[:, HIGH], model.box[:, STAY]
    products = model.graph.products
    if ((products["step"] == 0) & (products["first"] == products["last"]) & (low < high)).any():
        return []
    # Column k holds each product's k-th choice. NaN pads the products that have fewer.
    columns = [np.where(stay == 0, 0.0, np.nan), np.where(low <= high, low, np.nan)]
    while (more := columns[-1] < high).any():
        if len(columns) > Enumeration.choices:
            return []
        after = np.nextafter(np.where(more, columns[-1], 0.0), np.inf)
        columns.append(np.where(more, model.bracket(after, after)[1], np.nan))
        work.spend(10 * model.size, calls=0.25)
    return [row[~np.isnan(row)] for row in np.array(columns).T]
