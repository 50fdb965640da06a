"""Files as people save them to validated Arrow tables."""

from priceopt.inputs.cells.dates import OPEN_END
from priceopt.inputs.discovery import missing_inputs
from priceopt.inputs.sales.history import Sales, load_sales
from priceopt.inputs.sales.region import RegionSales
from priceopt.inputs.schemas import COMPETITORS, DECISIONS, GAPS, PRODUCTS, SALES, SHELF, RegionInputs
from priceopt.inputs.settings_file import SETTINGS_FILE, parse_overrides, read_settings
from priceopt.inputs.tables.control_stores import ControlPeriod, ControlStores, read_control_stores
from priceopt.inputs.tables.decisions import Decisions, read_decisions
from priceopt.inputs.tables.products import Products, read_products
from priceopt.inputs.tables.supplied_demand import SuppliedElasticities, SuppliedSlopes, read_supplied
from priceopt.inputs.templates import write_templates
from priceopt.inputs.week import CheckReport, WeekInputs, check_root, read_week

__all__ = [
    "COMPETITORS",
    "DECISIONS",
    "GAPS",
    "OPEN_END",
    "PRODUCTS",
    "SALES",
    "SETTINGS_FILE",
    "SHELF",
    "CheckReport",
    "ControlPeriod",
    "ControlStores",
    "Decisions",
    "Products",
    "RegionInputs",
    "RegionSales",
    "Sales",
    "SuppliedElasticities",
    "SuppliedSlopes",
    "WeekInputs",
    "check_root",
    "load_sales",
    "missing_inputs",
    "parse_overrides",
    "read_control_stores",
    "read_decisions",
    "read_products",
    "read_settings",
    "read_supplied",
    "read_week",
    "write_templates",
]
