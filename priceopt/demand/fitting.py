"""Fit a whole chain: measure each region, pool the measurements, then finish each region with what all have shown."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np
import pyarrow as pa

from priceopt.arrays import Flags, Integers
from priceopt.demand.forecast import Estimate, Fit, estimate
from priceopt.demand.groups import positions, ratio
from priceopt.demand.history import History, read_history, sales_before
from priceopt.demand.regression import Measurement, measure
from priceopt.demand.regressors import Market, category_numbers
from priceopt.demand.shrinkage import pool
from priceopt.errors import Finding
from priceopt.parallel import ParallelMap, Result
from priceopt.weeks import Week

_TRACED_PRODUCTS, _TRACED_REGIONS = 200, 16
"""The sample whose weekly surprises are compared between regions."""


class SalesSource(Protocol):
    """A small handle on one region's sales."""

    def read(self) -> tuple[pa.Table, Sequence[Finding]]: ...


@dataclass(frozen=True)
class FittedRegion:
    region: str
    sales: pa.Table
    """All of them, later weeks too."""
    findings: tuple[Finding, ...]
    fit: Fit | None
    """None where the region has no earlier sales."""


def fit_chain(
    sources: Mapping[str, SalesSource],
    products: pa.Table,
    week: Week,
    finish: Callable[[FittedRegion], Result],
    parallel_map: ParallelMap,
) -> dict[str, Result]:
    """Fit on the weeks before `week`. A fit is large, so `finish` turns it into a result where it was made."""
    regions = sorted(sources)
    products = products.select(["sku", "category"]).sort_by("sku")
    measured = parallel_map("Measuring demand", partial(_measure, products, week), [sources[name] for name in regions])
    estimates = _pooled({name: found for name, found in zip(regions, measured, strict=True) if found}, products)
    del measured
    items = [(name, sources[name], estimates.get(name)) for name in regions]
    return dict(
        zip(regions, parallel_map("Fitting demand", partial(_finish, products, week, finish), items), strict=True)
    )


def _learn_from(sales: pa.Table, products: pa.Table) -> tuple[History, Market]:
    history = read_history(sales)
    return history, Market.of(history, products)


@dataclass(frozen=True)
class _Measured:
    product: Integers
    """Positions in the chain's products."""
    traced: Flags
    first_week: int
    found: Measurement


def _measure(products: pa.Table, week: Week, source: SalesSource) -> _Measured | None:
    sales = sales_before(source.read()[0], week)
    if not sales.num_rows:
        return None
    history, market = _learn_from(sales, products)
    # Every region that sells the same range picks the same products.
    traced = np.arange(len(history.skus)) % math.ceil(len(history.skus) / _TRACED_PRODUCTS) == 0
    return _Measured(
        positions(history.skus, products["sku"]), traced, history.first_week, measure(history, market, traced)
    )


def _pooled(measured: Mapping[str, _Measured], products: pa.Table) -> dict[str, Estimate]:
    if not measured:
        return {}
    # Products without sales are left out, so that adding one to the list changes no other's numbers.
    sold = np.unique(np.concatenate([region.product for region in measured.values()]))
    regions = [(np.searchsorted(sold, region.product), region.found) for region in measured.values()]
    own_precision = np.zeros(len(sold))
    for product, found in regions:
        own_precision[product] += found.own_precision
    category = category_numbers(products["sku"].take(sold), products)
    beliefs = pool([(product, found.likelihood) for product, found in regions], category, _echo([*measured.values()]))
    return {
        name: estimate(belief, own_precision[product], found.implausible)
        for name, (product, found), belief in zip(measured, regions, beliefs, strict=True)
    }


def _echo(regions: Sequence[_Measured]) -> float:
    """The correlation between regions of the surprises that bear on elasticities."""
    keys, pulls = [], []
    for region in regions[:: math.ceil(len(regions) / _TRACED_REGIONS)]:
        weeks = region.first_week + np.arange(region.found.traces.shape[1])
        keys.append((region.product[region.traced, None] * 2**20 + weeks).ravel())
        pulls.append(region.found.traces.ravel())
    cell, pull = np.unique(np.concatenate(keys), return_inverse=True)[1], np.concatenate(pulls)
    count, total, squares = (np.bincount(cell, values) for values in (None, pull, pull**2))
    return float(np.clip(ratio((total**2 - squares).sum(), ((count - 1) * squares).sum()), 0, 1))


def _finish(
    products: pa.Table,
    week: Week,
    finish: Callable[[FittedRegion], Result],
    item: tuple[str, SalesSource, Estimate | None],
) -> Result:
    region, source, pooled = item
    sales, findings = source.read()
    fit = None if pooled is None else Fit(*_learn_from(sales_before(sales, week), products), pooled)
    return finish(FittedRegion(region, sales, tuple(findings), fit))
