"""Demand that the retailer has estimated, as slopes or as elasticities."""

from typing import Literal

import numpy as np
import pyarrow as pa
from scipy.sparse import csr_array, diags_array

from priceopt.arrays import Floats
from priceopt.demand.groups import pick, positions, ratio
from priceopt.demand.linear import Demand, shelf_prices
from priceopt.errors import Notice
from priceopt.inputs import RegionInputs, SuppliedElasticities, SuppliedSlopes


def supplied_demand(inputs: RegionInputs, model: SuppliedSlopes | SuppliedElasticities) -> Demand:
    skus, price = inputs.shelf["sku"], shelf_prices(inputs)
    if isinstance(model, SuppliedSlopes):
        intercept, slopes = _column(model.intercepts, "intercept", skus), _matrix(model.slopes, "slope", skus)
        units = intercept - slopes @ price
        # Demand that is exactly zero on paper must not count as negative for a rounding error.
        units[np.abs(units) <= 1e-12 * np.abs(intercept)] = 0
        return _checked(inputs, "supplied", units, slopes, model.notices)
    units = _column(model.own, "base_units", skus)
    own = np.nan_to_num(_column(model.own, "elasticity", skus))
    elasticities = diags_array(own) + _matrix(model.cross, "elasticity", skus)
    slopes = diags_array(-np.nan_to_num(units)) @ elasticities @ diags_array(1 / price)
    return _checked(inputs, "elasticities", units, slopes, model.notices)


def _column(table: pa.Table, name: str, skus: pa.ChunkedArray) -> Floats:
    return pick(np.asarray(table[name], dtype=np.float64), positions(skus, table["sku"]), np.nan)


def _matrix(table: pa.Table, name: str, skus: pa.ChunkedArray) -> csr_array:
    row, column = positions(table["sku"], skus), positions(table["price_sku"], skus)
    known = (row >= 0) & (column >= 0)
    values = np.asarray(table[name], dtype=np.float64)[known]
    return csr_array((values, (row[known], column[known])), shape=(len(skus), len(skus)))


def _checked(
    inputs: RegionInputs,
    source: Literal["supplied", "elasticities"],
    units: Floats,
    slopes: csr_array,
    notices: tuple[Notice, ...],
) -> Demand:
    """Hold what the model cannot price. Zero units are no obstacle: a cut may be just what makes the product sell."""
    absent, negative, own = np.isnan(units), units < 0, slopes.diagonal()
    reasons = {
        "the supplied demand model does not cover it": absent,
        "the supplied demand model predicts negative sales at its current price": negative,
        "its sales do not fall with its price in the supplied demand model": own <= 0,
    }
    held = np.select(list(reasons.values()), list(reasons), "")
    if negative.any():
        examples = ", ".join(inputs.shelf["sku"].filter(negative)[:3].to_pylist())
        message = (
            f"the supplied model of region {inputs.region!r} predicts negative sales at the current prices of "
            f"{negative.sum():,} products, such as {examples}; they are held and count as not selling"
        )
        notices += (Notice("negative demand", message, "warning"),)

    # A product that does not sell can neither lose sales to its rivals nor be counted on to win any.
    selling = ~(absent | negative)
    units, slopes = np.where(selling, units, 0.0), csr_array(diags_array(selling.astype(np.float64)) @ slopes)
    slopes.eliminate_zeros()
    slopes.sort_indices()
    return Demand(
        source=source,
        units=units,
        slopes=slopes,
        elasticity=ratio(-own * shelf_prices(inputs), units, np.nan),
        standard_error=np.full(len(units), np.nan),
        evidence=tuple(np.where(absent, "none", "supplied").tolist()),
        held=tuple(reason or None for reason in held.tolist()),
        notices=notices,
    )
