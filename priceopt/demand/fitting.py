"""Fit a whole chain: regress each region, pool the likelihoods, then finish each region with its posterior.

The caller holds the evidence of a fixed number of regions at most. In a chain with more, those are a survey that
settles the priors. The workers then add up the others' evidence in batches, and regress each region again to finish it.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np
import pyarrow as pa

from priceopt.arrays import Floats
from priceopt.demand.controls import compare
from priceopt.demand.forecast import Estimate, Fit
from priceopt.demand.groups import positions
from priceopt.demand.history import History, read_history, sales_before
from priceopt.demand.nests import with_nests
from priceopt.demand.pooling import Chain, Regressed, Survey, Tally, step_error
from priceopt.demand.regression import regress
from priceopt.demand.regressors import Market, category_numbers
from priceopt.demand.substitution import reweighted
from priceopt.errors import Notice
from priceopt.inputs import ControlPeriod
from priceopt.parallel import ParallelMap, Result
from priceopt.weeks import Week

_SAMPLED_PRODUCTS = 200
"""The sample whose weekly residuals are compared between regions."""
_HELD_SERIES, _MIN_HELD_REGIONS = 30_000, 4
"""How much evidence the caller holds at once. One product in one region takes 1.5 kB."""


class SalesSource(Protocol):
    """A small handle on one region's sales."""

    def read(self) -> tuple[pa.Table, Sequence[Notice]]: ...


@dataclass(frozen=True)
class FittedRegion:
    region: str
    sales: pa.Table
    """All of them, later weeks too."""
    notices: tuple[Notice, ...]
    fit: Fit | None
    """None where the region has no earlier sales."""


@dataclass(frozen=True)
class _Task:
    """What every region's fit has in common."""

    products: pa.Table
    week: Week
    country: str | None
    controls: Sequence[ControlPeriod]

    def read(self, sales: pa.Table) -> tuple[History, Market]:
        history = read_history(sales, self.controls)
        return history, Market.of(history, self.products)

    def regress(self, sales: pa.Table, history: History, market: Market) -> Regressed:
        # Every region that sells the same range picks the same products.
        sampled = np.arange(len(history.skus)) % math.ceil(len(history.skus) / _SAMPLED_PRODUCTS) == 0
        evidence, product = (
            regress(history, market, self.country, sampled),
            positions(history.skus, self.products["sku"]),
        )
        return Regressed(product, sampled, history.first_week, evidence, compare(sales, history, market))


def fit_chain(
    sources: Mapping[str, SalesSource],
    products: pa.Table,
    week: Week,
    finish: Callable[[FittedRegion], Result],
    parallel_map: ParallelMap,
    country: str | None = None,
    controls: Sequence[ControlPeriod] = (),
) -> dict[str, Result]:
    """Fit on the weeks before `week`. A fit is large, so `finish` turns it into a result where it was made."""
    task, regions = _Task(with_nests(products), week, country, controls), sorted(sources)
    estimates, pooled = _pool(task, {name: sources[name] for name in regions}, parallel_map)
    items = [(name, sources[name], estimates.get(name)) for name in regions]
    results = parallel_map("Fitting demand", partial(_finish, task, pooled, finish), items)
    return dict(zip(regions, results, strict=True))


def _pool(
    task: _Task, sources: Mapping[str, SalesSource], parallel_map: ParallelMap
) -> tuple[dict[str, Estimate], tuple[Chain, float] | None]:
    """Each region's estimate. For a large chain, its posterior and the model's error instead."""
    held, rest = max(_HELD_SERIES // max(len(task.products), 1), _MIN_HELD_REGIONS), list(sources)
    surveyed: dict[str, Regressed] = {}
    while rest and not surveyed:
        names = rest[:: (stride := math.ceil(len(rest) / held))]
        found = parallel_map("Measuring demand", partial(_regress, task), [sources[name] for name in names])
        surveyed = {name: region for name, region in zip(names, found, strict=True) if region}
        del rest[::stride], found
    if not surveyed:
        return {}, None

    category, regions = category_numbers(task.products["sku"], task.products), list(surveyed.values())
    survey = Survey.of(regions, category)
    tally = _total(Tally.of(region, survey.variance) for region in regions)
    assert tally
    chain = Chain.of(tally, survey, category)
    fits = [chain.from_history(region) for region in regions]
    error = step_error(regions, fits)
    if not rest:
        pairs = zip(surveyed.items(), fits, strict=True)
        return {name: chain.completed(fit, region.product, error) for (name, region), fit in pairs}, None

    del surveyed, regions, fits, chain
    batches = [[sources[name] for name in rest[first::held]] for first in range(min(held, len(rest)))]
    tally = _total([tally, *parallel_map("Pooling demand", partial(_add_up, task, survey.variance), batches)])
    assert tally
    return {}, (Chain.of(tally, survey, category), error)


def _regress(task: _Task, source: SalesSource) -> Regressed | None:
    sales = sales_before(source.read()[0], task.week)
    return task.regress(sales, *task.read(sales)) if sales.num_rows else None


def _add_up(task: _Task, variance: Floats, batch: Sequence[SalesSource]) -> Tally | None:
    return _total(Tally.of(region, variance) for source in batch if (region := _regress(task, source)))


def _total(tallies: Iterable[Tally | None]) -> Tally | None:
    present = filter(None, tallies)
    first = next(present, None)
    return first and sum(present, first)


def _finish(
    task: _Task,
    pooled: tuple[Chain, float] | None,
    finish: Callable[[FittedRegion], Result],
    item: tuple[str, SalesSource, Estimate | None],
) -> Result:
    region, source, estimate = item
    sales, notices = source.read()
    earlier, fit = sales_before(sales, task.week), None
    if earlier.num_rows:
        history, market = task.read(earlier)
        if pooled:
            (chain, error), own = pooled, task.regress(earlier, history, market)
            estimate = chain.completed(chain.from_history(own), own.product, error)
        assert estimate
        fit = Fit(history, reweighted(market, estimate.substitution_exponent), estimate, task.country)
    return finish(FittedRegion(region, sales, tuple(notices), fit))
