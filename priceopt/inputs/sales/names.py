"""Matching the names that a sales file lists, once its rows are stored."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from priceopt.errors import Notice
from priceopt.inputs.cells.identifiers import UNKNOWN, KnownNames
from priceopt.inputs.column import as_mask
from priceopt.inputs.notice_log import NoticeLog, cap_notices


def match_names(
    log: NoticeLog, path: str, column: str, written: pa.StringArray, numeric: list[str], known_names: KnownNames
) -> dict[str, str]:
    """The written names that the known names spell otherwise, with "" for those that they lack."""
    typed = as_mask(pc.is_in(written, pa.array(numeric))) if numeric else np.zeros(len(written), np.bool_)
    positions, mismatches = known_names.match(written, typed)
    log.notices += cap_notices(
        Notice(mismatch.kind, mismatch.message, mismatch.severity, path, column=column, value=written[code].as_py())
        for code, mismatch in mismatches.items()
    )
    respelt = [code for code in mismatches if positions[code] >= 0]
    known = {written[code].as_py(): known_names.names[positions[code]].as_py() for code in respelt}
    return known | dict.fromkeys(written.filter(positions == UNKNOWN).to_pylist(), "")
