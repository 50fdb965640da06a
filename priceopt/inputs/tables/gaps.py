"""Limits on the ratio of two products' prices: `inputs/gaps.*`."""

import numpy as np
import pyarrow as pa

from priceopt.inputs import layouts
from priceopt.inputs.cells.numbers import parse_numbers_or_shares
from priceopt.inputs.discovery import find_optional
from priceopt.inputs.formats.reader import open_table
from priceopt.inputs.notice_log import NoticeLog
from priceopt.inputs.schemas import GAPS
from priceopt.inputs.tables.baseline import Baseline
from priceopt.inputs.tables.joins import sku_codes_of
from priceopt.settings import Settings


def parse_gaps(log: NoticeLog, settings: Settings, baseline: Baseline | None) -> pa.Table:
    """A sorted table with the GAPS schema. A pair may have several rows, and all of them apply."""
    file = find_optional(log.root, "inputs", "gaps")
    if file is None:
        return GAPS.empty_table()
    with open_table(log, file, layouts.GAPS, settings) as sheet:
        low, high = (parse_numbers_or_shares(sheet, name)[0] for name in ("min_ratio", "max_ratio"))
        unlimited = np.isnan(low) & np.isnan(high)
        empty = unlimited & ~sheet.filled("min_ratio", unlimited) & ~sheet.filled("max_ratio", unlimited)
        sheet.flag(empty, "min_ratio", "missing value", "a gap needs a min_ratio or a max_ratio: fill one in")
        advice = "write the price of sku over that of other_sku, such as 0.9 or 90%, or leave it empty for no limit"
        sheet.flag(low < 0, "min_ratio", "bad ratio", advice)
        sheet.flag(high <= 0, "max_ratio", "bad ratio", advice)
        crossed = (low > high) & (high > 0)
        sheet.flag(crossed, "min_ratio", "bad ratio", "it is above max_ratio, so no prices can keep this gap")
        if baseline is None:
            return GAPS.empty_table()
        skus, others = sku_codes_of(sheet, "sku", baseline), sku_codes_of(sheet, "other_sku", baseline)
        same = (skus >= 0) & (skus == others)
        sheet.flag(same, "other_sku", "bad gap", "a gap is between two products: name another one")

    low = np.where(low == 0, np.nan, low)  # Any two prices keep a lower limit of 0.
    usable = (skus >= 0) & (others >= 0) & ~(same | crossed | (low < 0) | (high <= 0)) & (np.fmax(low, high) > 0)
    names = [baseline.skus.names.take(codes[usable]) for codes in (skus, others)]
    table = pa.table([*names, *(pa.array(ratios[usable], from_pandas=True) for ratios in (low, high))], schema=GAPS)
    distinct = table.group_by(GAPS.names, use_threads=False).aggregate([])
    return distinct.sort_by([(name, "ascending") for name in GAPS.names]).cast(GAPS)
