"""One region's demand for the priced week, from whichever model it has."""

from priceopt.demand.linear import Demand
from priceopt.demand.model_table import MODEL
from priceopt.demand.models import ModelRef, read_model
from priceopt.demand.supplied import supplied_demand
from priceopt.demand.tangent import fitted_demand
from priceopt.errors import StorageError
from priceopt.inputs import RegionInputs, read_supplied
from priceopt.storage import Root


def region_demand(root: Root, inputs: RegionInputs, model: ModelRef | None) -> Demand:
    """Without a fitted model, the region's files under `inputs/demand/` are used."""
    if model is None:
        return supplied_demand(inputs, read_supplied(root, inputs))
    table = read_model(root, model)
    if table.column_names != MODEL.names:
        raise StorageError(f"{model.path} was fitted by an earlier priceopt: run again to fit it anew")
    return fitted_demand(inputs, table)
