"""Size groups and families that are kept apart from the product list, which a till exports anew: `inputs/groups.*`."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from priceopt.inputs import layouts
from priceopt.inputs.cells.identifiers import UNKNOWN, KnownNames, look_up, unique_rows
from priceopt.inputs.cells.text import parse_text
from priceopt.inputs.discovery import find_optional
from priceopt.inputs.formats.reader import open_table
from priceopt.inputs.notice_log import NoticeLog
from priceopt.settings import Settings


def with_groups(log: NoticeLog, settings: Settings, products: pa.Table) -> pa.Table:
    """The product list, with those of its group columns that are empty filled in."""
    file = find_optional(log.root, "inputs", "groups")
    if file is None or file.size == 0:  # A shell makes the file before the command that is to fill it reads the root.
        return products
    with open_table(log, file, layouts.GROUPS, settings) as sheet:
        codes = look_up(sheet, "sku", KnownNames(products["sku"].combine_chunks(), "the product list"))
        sheet.flag(codes == UNKNOWN, "sku", "unknown SKU", "it is not in the product list, and is left out", "warning")
        columns = {str(name): parse_text(sheet, name) for name in layouts.GROUPS.optional}
        rows = unique_rows(sheet, codes >= 0, {"sku": codes}, columns)
    row_of_product = np.full(len(products), -1)
    row_of_product[codes[rows]] = rows
    for name, column in columns.items():
        filled = pc.coalesce(products[name], column.take(pa.array(row_of_product, mask=row_of_product < 0)))
        products = products.set_column(products.schema.get_field_index(name), name, filled)
    return products
