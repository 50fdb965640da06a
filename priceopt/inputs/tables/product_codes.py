"""The gtin and plu columns of the product list."""

from collections import defaultdict

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from stdnum import ean

from priceopt.arrays import Codes
from priceopt.inputs.cells.text import parse_text
from priceopt.inputs.column import as_mask
from priceopt.inputs.sheet import Sheet
from priceopt.inputs.tables.barcodes import SEVERAL_CODES, codes_in, settle_gtins

_PRODUCE_PLU = r"^0*[89]?[34][0-9]{3}$"
"""3000 to 4999, with a 9 before it for organic produce; and 83000 to 84999."""
_SHORT_CODE = r"^0*[1-9][0-9]{0,4}$"


def parse_product_codes(sheet: Sheet, skus: Codes, sold_by: pa.StringArray) -> dict[str, pa.StringArray]:
    """Each row's GTIN and PLU, the same for all the rows of one SKU."""
    gtins, plus = parse_text(sheet, "gtin"), parse_text(sheet, "plu")
    plus = pc.if_else(pc.match_substring_regex(plus, "^0+$"), None, plus)  # Tills write 0 for no PLU.
    # Tills keep PLUs in the barcode's field.
    short = pc.and_(sold_by.is_valid(), pc.match_substring_regex(gtins, _SHORT_CODE))
    is_plu = pc.or_(short, pc.match_substring_regex(gtins, _PRODUCE_PLU)).fill_null(False)
    plus = pc.coalesce(plus, pc.if_else(is_plu, pc.ascii_ltrim(gtins, "0"), None))
    gtins = settle_gtins(sheet, pc.if_else(is_plu, None, gtins))
    return {"gtin": _one_for_each_sku(sheet, "gtin", gtins, skus), "plu": _one_for_each_sku(sheet, "plu", plus, skus)}


def _one_for_each_sku(sheet: Sheet, name: str, codes: pa.StringArray, skus: Codes) -> pa.StringArray:
    """A product with several codes has a row for each, or lists them in one cell."""
    listed = as_mask(pc.match_substring_regex(codes, SEVERAL_CODES).fill_null(False))
    repeated = np.bincount(skus[skus >= 0], minlength=1)[np.maximum(skus, 0)] > 1
    rows = np.flatnonzero((listed | repeated) & (skus >= 0)).tolist()
    if not rows:
        return codes
    cells: list[str | None] = codes.to_pylist()
    known: dict[int, set[str]] = defaultdict(set)
    for row in rows:
        if cell := cells[row]:
            known[skus[row]].update(codes_in(cell) if listed[row] else [cell])
    dropped = np.zeros(len(sheet), np.bool_)
    for row in rows:
        # Whatever the order of the rows: a valid code before others, and a single item's before a case's.
        chosen = min(
            known[skus[row]], key=lambda code: (not ean.is_valid(code), len(code.lstrip("0")) > 13, code), default=None
        )
        dropped[row], cells[row] = cells[row] not in (None, chosen), chosen
    sheet.flag(
        dropped, name, "several codes", lambda row: f"the product has several; its tag gets {cells[row]}", "warning"
    )
    return pa.array(cells, pa.string())
