"""Finishing a search under limits at one stroke, once few enough prices are left to list each cluster's answers."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from priceopt.arrays import Floats
from priceopt.solver.exact.lagrangian import dual_point
from priceopt.solver.heuristics.beam import RowPenalties, Stage, beam_search
from priceopt.solver.model.layout import HIGH, LOW, STAY
from priceopt.solver.model.quadratic import Model
from priceopt.solver.model.reduction import ReducedModel, reduce_model
from priceopt.solver.work import Cost, Work

_MOST_PRODUCTS, _MOST_PRICES = 2000, 200
"""With more undecided products, or more prices for one of them, the node is left to branching."""
_MOST_ANSWERS = 50_000
"""Of one cluster. They are all held in memory."""
_MOST_STATES = 1_000_000
"""Of one stage of the beam search, for the same reason."""
_SETUP_COST, _TABLE_COST, _PRICE_COST = Cost(3, per_item=10), Cost(1, per_item=10), Cost(0.25, per_item=10)
"""Of reducing the model, listing a cluster's answers, and finding every product's next price."""


@dataclass(frozen=True, eq=False)
class _Table:
    """A cluster's answers, from the least Lagrangian up."""

    cluster: slice
    answers: Floats
    costs: Floats
    """Above the first answer's."""

    def departures(self, model: Model, slack: float) -> Stage:
        answers = self.answers[: np.searchsorted(self.costs, slack)]
        limits = (model.weights[:, None, self.cluster] * answers).sum(axis=2)
        uses = np.vstack([(answers != 0) @ model.tags[self.cluster], limits])
        return Stage(self.costs[1 : len(answers)], uses[:, 1:] - uses[:, :1])


def solve_by_enumeration(
    model: Model, box: Floats, penalties: RowPenalties, *, ceiling: float, width: int, work: Work
) -> tuple[Floats | None, float]:
    """A candidate from the box, and a bound on its answers below `ceiling`; (None, -inf) if there are too many."""
    reduced = reduce_model(model, box)
    inner = reduced.model
    work.spend(_SETUP_COST.steps(model.size))
    if not (tables := _tables(reduced, penalties.multipliers, work)):
        return None, -np.inf
    x = np.concatenate([table.answers[0] for table in tables])
    base = dual_point(inner, penalties.multipliers, x).lagrangian
    slack = ceiling - base

    # The dearest departures come first: few combinations of them fit the slack, so the states multiply late.
    tables = sorted((table for table in tables if table.costs[1] < slack), key=lambda table: -table.costs[1])
    stages = [table.departures(inner, slack) for table in tables]
    width = min(width, _MOST_STATES // (1 + max((len(stage.costs) for stage in stages), default=0)))
    # The beam is given room for rounding. It counts that room as waste, which must not raise the bound.
    rounding = 0.5 * inner.row_tolerance(np.maximum(-inner.box[:, LOW], inner.box[:, HIGH]))
    spare = 2 * float(penalties.multipliers @ rounding)
    taken, bound = beam_search(
        stages, inner.excess(x) - rounding, penalties, ceiling=slack + spare, width=width, work=work
    )
    for stage, departure in taken.items():
        x[tables[stage].cluster] = tables[stage].answers[departure + 1]
    return reduced.expand(x), ceiling if bound >= slack + spare else base + bound - spare


def _tables(reduced: ReducedModel, multipliers: Floats, work: Work) -> list[_Table]:
    """Empty if there are too many answers."""
    model = reduced.model
    if model.size > _MOST_PRODUCTS or not (prices := _prices(model, work)):
        return []
    clusters = [slice(first, last) for first, last in itertools.pairwise(reduced.starts)]
    if any(math.prod(map(len, prices[cluster])) > _MOST_ANSWERS for cluster in clusters):
        return []
    coupling, g, tables = model.coupling(), model.linear_term(multipliers), []
    for cluster in clusters:
        answers = np.stack(np.meshgrid(*prices[cluster], copy=False), axis=-1).reshape(-1, len(prices[cluster]))
        fields = g[cluster] + 0.5 * model.own[cluster] * answers
        if answers.shape[1] > 1:
            fields += 0.5 * answers @ coupling[cluster, cluster]
        change_costs = (model.tag_cost[cluster] + multipliers[0]) * model.tags[cluster]
        lagrangian = (answers * fields).sum(axis=1) + (answers != 0) @ change_costs
        order = np.argsort(lagrangian, kind="stable")
        tables.append(_Table(cluster, answers[order], lagrangian[order] - lagrangian[order[0]]))
        work.spend(_TABLE_COST.steps(answers.size))
    return tables


def _prices(model: Model, work: Work) -> list[Floats]:
    """Each product's moves, and 0 if it may stay. Empty if any product has too many."""
    low, high, stay = model.box[:, LOW], model.box[:, HIGH], model.box[:, STAY]
    products = model.graph.products
    if ((products["step"] == 0) & (products["first"] == products["last"]) & (low < high)).any():
        return []
    # Column k holds each product's k-th choice. NaN pads the products that have fewer.
    columns = [np.where(stay == 0, 0.0, np.nan), np.where(low <= high, low, np.nan)]
    while (more := columns[-1] < high).any():
        if len(columns) > _MOST_PRICES:
            return []
        after = np.nextafter(np.where(more, columns[-1], 0.0), np.inf)
        columns.append(np.where(more, model.bracket(after, after)[1], np.nan))
        work.spend(_PRICE_COST.steps(model.size))
    return [row[~np.isnan(row)] for row in np.array(columns).T]
