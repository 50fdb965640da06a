"""What the demand model of the time before a pilot says that a set of price moves does to the units."""

import numpy as np
import pyarrow as pa
from scipy.sparse import csr_array, diags_array

from priceopt.demand import Demand
from priceopt.demand.groups import pick, positions, ratio
from priceopt.demand.linear import shelf_prices
from priceopt.inputs import SHELF, Products, RegionInputs
from priceopt.money import Currency


def usual_shelf(products: Products, estimates: pa.Table, currency: Currency) -> pa.Table:
    """The products of a fit at their usual prices. It stands in for a baseline, which a pilot does not need."""
    usual = pick(np.asarray(estimates["usual_price"]), positions(products.table["sku"], estimates["sku"]))
    listed = products.table.filter(usual > 0)
    columns = {field.name: pa.nulls(len(listed), field.type) for field in SHELF}
    columns |= {name: listed[name] for name in listed.column_names}
    columns["price"] = pa.array(np.maximum(np.round(usual[usual > 0] * currency.scale), 1).astype(np.int64))
    return pa.Table.from_arrays(list(columns.values()), schema=SHELF)


def elasticities(demand: Demand, inputs: RegionInputs, products: Products) -> csr_array:
    """From changes in log prices to changes in log units, as (listed products, listed products)."""
    listed, stocked = positions(inputs.shelf["sku"], products.table["sku"]), len(demand.units)
    place = csr_array((np.ones(stocked), (listed, np.arange(stocked))), shape=(len(products.table), stocked))
    per_unit = diags_array(ratio(-np.ones(stocked), demand.units))
    return csr_array(place @ per_unit @ demand.slopes @ diags_array(shelf_prices(inputs)) @ place.T)
