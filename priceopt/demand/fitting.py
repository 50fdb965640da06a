"""Fit a whole chain: regress each region, pool the likelihoods, then finish each region with its posterior."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np
import pyarrow as pa

from priceopt.arrays import Flags, Integers
from priceopt.demand.evidence import contrary_error
from priceopt.demand.forecast import Estimate, Fit, estimate
from priceopt.demand.groups import positions, ratio
from priceopt.demand.history import History, read_history, sales_before
from priceopt.demand.model_error import model_error
from priceopt.demand.nests import with_nests
from priceopt.demand.regression import RegionEvidence, regress
from priceopt.demand.regressors import PRICE, Market, category_numbers
from priceopt.demand.shrinkage import pool
from priceopt.demand.substitution import reweighted, substitution_exponent
from priceopt.errors import Finding
from priceopt.parallel import ParallelMap, Result
from priceopt.weeks import Week

_SAMPLED_PRODUCTS, _SAMPLED_REGIONS = 200, 16
"""The sample whose weekly residuals are compared between regions."""
_WEEK_NUMBERS = 2**20
"""More than any week's number, so that a product and a week make one key."""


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
    country: str | None = None,
) -> dict[str, Result]:
    """Fit on the weeks before `week`. A fit is large, so `finish` turns it into a result where it was made."""
    regions = sorted(sources)
    products = with_nests(products)
    regress_region, finish_region = (
        partial(_regress, products, week, country),
        partial(_finish, products, week, country, finish),
    )
    regressed = parallel_map("Measuring demand", regress_region, [sources[name] for name in regions])
    estimates = _pooled({name: found for name, found in zip(regions, regressed, strict=True) if found}, products)
    del regressed
    items = [(name, sources[name], estimates.get(name)) for name in regions]
    return dict(zip(regions, parallel_map("Fitting demand", finish_region, items), strict=True))


def _learn_from(sales: pa.Table, products: pa.Table) -> tuple[History, Market]:
    history = read_history(sales)
    return history, Market.of(history, products)


@dataclass(frozen=True)
class _Regressed:
    product: Integers
    """Positions in the chain's products."""
    sampled: Flags
    first_week: int
    evidence: RegionEvidence


def _regress(products: pa.Table, week: Week, country: str | None, source: SalesSource) -> _Regressed | None:
    sales = sales_before(source.read()[0], week)
    if not sales.num_rows:
        return None
    history, market = _learn_from(sales, products)
    # Every region that sells the same range picks the same products.
    sampled = np.arange(len(history.skus)) % math.ceil(len(history.skus) / _SAMPLED_PRODUCTS) == 0
    return _Regressed(
        positions(history.skus, products["sku"]),
        sampled,
        history.first_week,
        regress(history, market, country, sampled),
    )


def _pooled(regressed: Mapping[str, _Regressed], products: pa.Table) -> dict[str, Estimate]:
    if not regressed:
        return {}
    # Products without sales are left out, so that adding one to the list changes no other's numbers.
    sold = np.unique(np.concatenate([region.product for region in regressed.values()]))
    regions = [(np.searchsorted(sold, region.product), region.evidence) for region in regressed.values()]
    own_precision = np.zeros(len(sold))
    for product, evidence in regions:
        own_precision[product] += evidence.own_precision
    category = category_numbers(products["sku"].take(sold), products)
    posteriors = pool(
        [(product, evidence.likelihood) for product, evidence in regions],
        category,
        _region_correlation([*regressed.values()]),
    )
    estimates = [
        estimate(posterior, own_precision[product], evidence.implausible)
        for (product, evidence), posterior in zip(regions, posteriors, strict=True)
    ]
    pairs = list(zip(regions, estimates, strict=True))
    error = model_error([(found.steps, fit.coefficients[:, PRICE], fit.sampling_error) for (_, found), fit in pairs])
    exponent = substitution_exponent(found.substitution for _, found in regions)
    return {
        name: replace(
            fit, model_error=np.hypot(error, contrary_error(fit, category[product])), substitution_exponent=exponent
        )
        for name, ((product, _), fit) in zip(regressed, pairs, strict=True)
    }


def _region_correlation(regions: Sequence[_Regressed]) -> float:
    """The intraclass correlation of the score residuals, between the regions that share a product and a week."""
    keys, scores = [], []
    for region in regions[:: math.ceil(len(regions) / _SAMPLED_REGIONS)]:
        weeks = region.first_week + np.arange(region.evidence.score_residuals.shape[1])
        keys.append((region.product[region.sampled, None] * _WEEK_NUMBERS + weeks).ravel())
        scores.append(region.evidence.score_residuals.ravel())
    cell, score = np.unique(np.concatenate(keys), return_inverse=True)[1], np.concatenate(scores)
    count, total, squares = (np.bincount(cell, values) for values in (None, score, score**2))
    return float(np.clip(ratio((total**2 - squares).sum(), ((count - 1) * squares).sum()), 0, 1))


def _finish(
    products: pa.Table,
    week: Week,
    country: str | None,
    finish: Callable[[FittedRegion], Result],
    item: tuple[str, SalesSource, Estimate | None],
) -> Result:
    region, source, pooled = item
    sales, findings = source.read()
    fit = None
    if pooled:
        history, market = _learn_from(sales_before(sales, week), products)
        fit = Fit(history, reweighted(market, pooled.substitution_exponent), pooled, country)
    return finish(FittedRegion(region, sales, tuple(findings), fit))
