"""Fit a whole chain: regress each region, pool the likelihoods, then finish each region with its posterior.

The caller holds the evidence of a fixed number of regions at most. In a chain with more, those are a survey that
settles the priors. The workers then add up the others' evidence in batches, and regress each region again to finish it.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np
import pyarrow as pa

from priceopt.arrays import Floats, Integers
from priceopt.demand.groups import positions
from priceopt.demand.history.moves import Publications, Published
from priceopt.demand.history.series import History, read_history, sales_before
from priceopt.demand.model.forecast import Estimate, Fit
from priceopt.demand.model.nests import numbered_groups
from priceopt.demand.model.pilots import compare
from priceopt.demand.model.pooling import Chain, Regressed, Survey, Tally, compared_stride
from priceopt.demand.model.posterior import Posterior
from priceopt.demand.model.regression import regress
from priceopt.demand.model.regressors import Market
from priceopt.demand.model.steps import store_steps
from priceopt.demand.model.substitution import reweighted
from priceopt.errors import Notice
from priceopt.inputs import ControlPeriod
from priceopt.parallel import ParallelMap, Result
from priceopt.weeks import Week

_SAMPLED_PRODUCTS = 200
"""The sample whose weekly residuals are compared between regions."""
_HELD_SERIES, _MIN_HELD_REGIONS = 30_000, 4
"""How much evidence the caller holds at once. One product in one region takes 2 kB."""
_LEAST_UNITS = 8
"""In a store's week. Below it, the weeks without a sale that spoil a step would make its response look flat."""


class SalesSource(Protocol):
    """A small handle on one region's sales."""

    def read(self) -> tuple[pa.Table, Sequence[Notice]]: ...


@dataclass(frozen=True)
class FittedRegion:
    region: str
    sales: pa.Table
    """All of them, later weeks too."""
    notices: tuple[Notice, ...]
    published: Published | None
    fit: Fit | None
    """None where the region has no earlier sales."""


class _Region(NamedTuple):
    name: str
    sales: SalesSource
    publications: Publications | None

    def published(self) -> Published | None:
        return Published(self.publications.read(), self.publications.currency) if self.publications else None


@dataclass(frozen=True)
class _Task:
    """What every region's fit has in common."""

    products: pa.Table
    week: Week
    country: str | None
    controls: Sequence[ControlPeriod]
    regions: int

    def read(self, sales: pa.Table, published: Published | None) -> tuple[History, Market]:
        history = read_history(sales, self.controls, published)
        return history, Market.of(history, self.products)

    def regress(self, history: History, market: Market) -> Regressed:
        # Every region that sells the same range picks the same products.
        sampled = np.arange(len(history.skus)) % math.ceil(len(history.skus) / _SAMPLED_PRODUCTS) == 0
        product = positions(history.skus, self.products["sku"])
        return Regressed(product, sampled, history.first_week, regress(history, market, self.country, sampled))

    def measure(self, region: _Region) -> Regressed | None:
        """The regression and the comparisons between stores. None without earlier sales."""
        sales = sales_before(region.sales.read()[0], self.week)
        if not sales.num_rows:
            return None
        history, market = self.read(sales, region.published())
        found = self.regress(history, market)
        steps = self._store_steps(history, found.product) if self.regions > 1 or len(history.stores) > 1 else None
        return replace(found, store_steps=steps, comparisons=compare(sales, history, market))

    def _store_steps(self, history: History, product: Integers) -> Floats:
        """Of the weeks before priceopt's own changes, which are evidence of another kind."""
        rows, own, stride = history.rows, history.moves.own, compared_stride(len(self.products))
        busy = history.units.sum(axis=1) >= _LEAST_UNITS * np.bincount(rows.product, minlength=len(product))
        wanted = ((product % stride == 0) & busy)[:, None] & (own == own[:, :1])
        rows = rows.without(~wanted.take(rows.cell))
        shape = math.ceil(len(self.products) / stride), history.weeks
        return store_steps(replace(rows, product=(product // stride)[rows.product], shape=shape)).sums()


def fit_chain(
    sources: Mapping[str, SalesSource],
    products: pa.Table,
    week: Week,
    finish: Callable[[FittedRegion], Result],
    parallel_map: ParallelMap,
    country: str | None = None,
    controls: Sequence[ControlPeriod] = (),
    publications: Mapping[str, Publications] | None = None,
) -> tuple[dict[str, Result], Posterior | None]:
    """Fit on the weeks before `week`. A fit is large, so `finish` turns it into a result where it was made.

    Also gives the chain's posterior, unless no region has earlier sales.
    """
    task = _Task(numbered_groups(products), week, country, controls, len(sources))
    regions = [_Region(name, sources[name], (publications or {}).get(name)) for name in sorted(sources)]
    chain, estimates = _pool(task, regions, parallel_map)
    items = [(region, estimates.get(region.name)) for region in regions]
    results = parallel_map("Fitting demand", partial(_finish, task, None if estimates else chain, finish), items)
    return dict(zip(sorted(sources), results, strict=True)), chain.posterior if chain else None


def _pool(
    task: _Task, regions: Sequence[_Region], parallel_map: ParallelMap
) -> tuple[Chain | None, dict[str, Estimate]]:
    """The chain, and each region's estimate if the caller could hold the evidence of them all."""
    held, rest = max(_HELD_SERIES // max(len(task.products), 1), _MIN_HELD_REGIONS), list(regions)
    surveyed: dict[str, Regressed] = {}
    while rest and not surveyed:
        sample = rest[:: (stride := math.ceil(len(rest) / held))]
        found = parallel_map("Measuring demand", task.measure, sample)
        surveyed = {region.name: each for region, each in zip(sample, found, strict=True) if each}
        del rest[::stride], found
    if not surveyed:
        return None, {}

    survey = Survey.of(list(surveyed.values()), np.asarray(task.products["category"]))
    tally = Tally.empty(len(task.products))
    for region in surveyed.values():
        tally.add(region, survey.variance)
    if rest:
        batches = [rest[first::held] for first in range(min(held, len(rest)))]
        tally = sum(parallel_map("Pooling demand", partial(_add_up, task, survey.variance), batches), tally)
    chain = Chain.of(tally, survey, list(surveyed.values()), task.products)
    return chain, {} if rest else {name: chain.estimate(region) for name, region in surveyed.items()}


def _add_up(task: _Task, variance: Floats, batch: Sequence[_Region]) -> Tally:
    tally = Tally.empty(len(task.products))
    for region in filter(None, map(task.measure, batch)):
        tally.add(region, variance)
    return tally


def _finish(
    task: _Task, chain: Chain | None, finish: Callable[[FittedRegion], Result], item: tuple[_Region, Estimate | None]
) -> Result:
    region, estimate = item
    sales, notices = region.sales.read()
    earlier, published, fit = sales_before(sales, task.week), region.published(), None
    if earlier.num_rows:
        history, market = task.read(earlier, published)
        if chain:
            estimate = chain.estimate(task.regress(history, market))
        assert estimate
        fit = Fit(history, reweighted(market, estimate.substitution_exponent), estimate, task.country)
    return finish(FittedRegion(region.name, sales, tuple(notices), published, fit))
