"""Finishing a search under limits at one stroke, once few enough prices are left to list each cluster's answers."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from priceopt.arrays import Floats
from priceopt.solver.beam import Pricing, Stage, cheapest_departures
from priceopt.solver.layout import HIGH, LOW, STAY
from priceopt.solver.model import Core, Model, core_of
from priceopt.solver.relaxation import point_at
from priceopt.solver.work import CALL, Work

_MOST_PRODUCTS = 2000
_MOST_PRICES = 200
_MOST_ANSWERS = 50_000
"""Of one cluster."""
_MOST_STATES = 1_000_000


@dataclass(frozen=True, eq=False)
class _Table:
    """A cluster's answers, from the least charged value up."""

    cluster: slice
    answers: Floats
    costs: Floats
    """Above the first answer's."""

    def departures(self, model: Model, slack: float) -> Stage:
        answers = self.answers[: np.searchsorted(self.costs, slack)]
        limits = (model.weights[:, None, self.cluster] * answers).sum(axis=2)
        uses = np.vstack([(answers != 0) @ model.tags[self.cluster], limits])
        return Stage(self.costs[1 : len(answers)], uses[:, 1:] - uses[:, :1])


def solve_by_listing(
    model: Model, box: Floats, pricing: Pricing, ceiling: float, width: int, work: Work
) -> tuple[Floats | None, float]:
    """A candidate from the box, and a bound on its answers below `ceiling`; (None, -inf) if there are too many."""
    core = core_of(model, box)
    inner = core.model
    work.spend(3 * CALL + 10 * model.size)
    if not (tables := _tables(core, pricing.multipliers, work)):
        return None, -np.inf
    x = np.concatenate([table.answers[0] for table in tables])
    base = point_at(inner, pricing.multipliers, x).charged
    slack = ceiling - base

    # The dearest departures come first: few combinations of them fit the slack, so the states multiply late.
    tables = sorted((table for table in tables if table.costs[1] < slack), key=lambda table: -table.costs[1])
    stages = [table.departures(inner, slack) for table in tables]
    width = min(width, _MOST_STATES // (1 + max((len(stage.costs) for stage in stages), default=0)))
    # The beam is given room for rounding. It counts that room as waste, which must not raise the bound.
    rounding = 0.5 * inner.leeway(np.maximum(-inner.box[:, LOW], inner.box[:, HIGH]))
    spare = 2 * float(pricing.multipliers @ rounding)
    taken, bound = cheapest_departures(stages, inner.excess(x) - rounding, pricing, slack + spare, width, work)
    for stage, departure in taken.items():
        x[tables[stage].cluster] = tables[stage].answers[departure + 1]
    return core.expand(x), ceiling if bound >= slack + spare else base + bound - spare


def _tables(core: Core, multipliers: Floats, work: Work) -> list[_Table]:
    """Empty if there are too many answers."""
    model = core.model
    if model.size > _MOST_PRODUCTS or not (prices := _prices(model, work)):
        return []
    clusters = [slice(first, last) for first, last in itertools.pairwise(core.starts)]
    if any(math.prod(map(len, prices[cluster])) > _MOST_ANSWERS for cluster in clusters):
        return []
    coupling, g, tables = model.coupling(), model.shifted(multipliers), []
    for cluster in clusters:
        answers = np.stack(np.meshgrid(*prices[cluster], copy=False), axis=-1).reshape(-1, len(prices[cluster]))
        fields = g[cluster] + 0.5 * model.own[cluster] * answers
        if answers.shape[1] > 1:
            fields += 0.5 * answers @ coupling[cluster, cluster]
        tags = (answers != 0) @ model.tags[cluster]
        charged = (answers * fields).sum(axis=1) + (model.tag_cost + multipliers[0]) * tags
        order = np.argsort(charged, kind="stable")
        tables.append(_Table(cluster, answers[order], charged[order] - charged[order[0]]))
        work.spend(CALL + 10 * answers.size)
    return tables


def _prices(model: Model, work: Work) -> list[Floats]:
    """Each product's moves, and 0 if it may stay. Empty if any product has too many."""
    low, high, stay = model.box[:, LOW], model.box[:, HIGH], model.box[:, STAY]
    products = model.graph.products
    if ((products["step"] == 0) & (products["first"] == products["last"]) & (low < high)).any():
        return []
    columns = [np.where(stay == 0, 0.0, np.nan), np.where(low <= high, low, np.nan)]
    while (more := columns[-1] < high).any():
        if len(columns) > _MOST_PRICES:
            return []
        after = np.nextafter(np.where(more, columns[-1], 0.0), np.inf)
        columns.append(np.where(more, model.bracket(after, after)[1], np.nan))
        work.spend(CALL / 4 + 10 * model.size)
    return [row[~np.isnan(row)] for row in np.array(columns).T]
