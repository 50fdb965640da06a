"""Columns of text, and of yes and no."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from priceopt.arrays import Flags, Floats
from priceopt.inputs.column import NO_VALUE
from priceopt.inputs.sheet import Sheet

_YES = "1 1.0 1,0 1.00 -1 y yes t true on x ✓ ✔ j ja wahr waar oui vrai si sí sì sim verdadero vero tak ano да locked"
_NO = "0 0.0 0,0 0.00 n no f false off nein falsch nee onwaar non faux não nao falso nej nei nie ne нет unlocked"
_ANSWERS = dict.fromkeys(_YES.split(), 1.0) | dict.fromkeys([*_NO.split(), *NO_VALUE], 0.0)


def parse_text(sheet: Sheet, name: str) -> pa.StringArray:
    """Null where a cell is empty, or holds what a database or a failed look-up leaves."""
    cells = sheet.column(name).distinct
    # "None" may be a brand, but products whose family is "n/a" must not come to share one price.
    if name in ("family", "gtin", "plu", "size_group", "tier_group", "tier"):
        empty = pc.is_in(pc.utf8_lower(cells.texts), pa.array(sorted(NO_VALUE)))
    else:
        empty = pc.is_in(cells.texts, pa.array(["", "NULL", "\\N", "#N/A"]))
    return pc.if_else(empty, None, cells.texts).take(cells.codes)


def yes_no_values(sheet: Sheet, name: str) -> Floats:
    """1 for yes, 0 for no or nothing, NaN for anything else."""
    cells = sheet.column(name).distinct
    return np.array([_ANSWERS.get(text.casefold(), np.nan) for text in cells.texts.to_pylist()])[cells.codes]


def parse_yes_no(sheet: Sheet, name: str) -> Flags:
    found = yes_no_values(sheet, name)
    sheet.flag(np.isnan(found), name, "not yes or no", "write yes or no, true or false, or 1 or 0")
    return np.equal(found, 1)
