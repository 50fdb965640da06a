"""The calendar of promotions: `inputs/promotions.*`."""

import numpy as np

from priceopt.arrays import Floats
from priceopt.inputs import layouts
from priceopt.inputs.cells.dates import EPOCH, parse_periods
from priceopt.inputs.cells.identifiers import BLANK
from priceopt.inputs.discovery import find_optional
from priceopt.inputs.formats.reader import open_table
from priceopt.inputs.notice_log import NoticeLog
from priceopt.inputs.tables.baseline import Baseline
from priceopt.inputs.tables.joins import region_codes_of, sku_codes_of
from priceopt.settings import Settings
from priceopt.weeks import Week


def parse_promotions(log: NoticeLog, week: Week, settings: Settings, baseline: Baseline | None) -> Floats | None:
    """For each row of the baseline, the first Monday of the promotion that runs in `week`, or else of the next one.

    In days since 1970; NaN where there is none. A region has the chain's promotions as well as its own.
    """
    file = find_optional(log.root, "inputs", "promotions")
    if file is None:
        return None
    with open_table(log, file, layouts.PROMOTIONS, settings) as sheet:
        first, last, dated = parse_periods(sheet)
        if baseline is None:
            return None
        # Promotions that are over may well name products and regions that are gone.
        coming = dated & (last >= (week.monday - EPOCH).days)
        sheet, first = sheet.keep(coming), first[coming]
        regions, skus = region_codes_of(sheet, baseline, required=False), sku_codes_of(sheet, "sku", baseline)

    usable = (skus >= 0) & (regions >= BLANK)
    # BLANK is -1, so the last row is the whole chain's.
    earliest = np.full((len(baseline.regions.names) + 1, len(baseline.skus.names)), np.nan)
    np.fmin.at(earliest, (regions[usable], skus[usable]), first[usable])
    return np.asarray(np.fmin(earliest[baseline.region_codes, baseline.sku_codes], earliest[BLANK, baseline.sku_codes]))
