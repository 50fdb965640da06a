"""The week's competitor prices: `inputs/WEEK/competitor.*`."""

import numpy as np

from priceopt.arrays import Floats
from priceopt.inputs import layouts
from priceopt.inputs.cells.identifiers import BLANK, parse_identifiers, sort_and_encode, unique_rows
from priceopt.inputs.cells.numbers import parse_numbers
from priceopt.inputs.discovery import find_optional
from priceopt.inputs.formats.reader import open_table
from priceopt.inputs.notice_log import NoticeLog
from priceopt.inputs.tables.baseline import Baseline
from priceopt.inputs.tables.joins import group_medians, region_codes_of, sku_codes_of, values_on_shelves
from priceopt.settings import Settings
from priceopt.weeks import Week


def parse_competitors(log: NoticeLog, week: Week, settings: Settings, baseline: Baseline | None) -> Floats | None:
    """For each row of the baseline, the median price of the competitors that have one, in minor units; else NaN."""
    file = find_optional(log.root, f"inputs/{week}", "competitor")
    if file is None:
        return None
    with open_table(log, file, layouts.COMPETITOR, settings) as sheet:
        # These are often averages over several shops, so they are rounded and not refused.
        prices = np.rint(parse_numbers(sheet, "price", "shelf price", allow_text=True) * settings.money.scale)
        sheet.flag(prices <= 0, "price", "non-positive price", "left out", "warning")
        sheet.flag(sheet.filled("price", np.isnan(prices)), "price", "not a number", "left out", "warning")
        if baseline is None:
            return None
        regions, skus = region_codes_of(sheet, baseline, required=False), sku_codes_of(sheet, "sku", baseline)
        names = parse_identifiers(sheet, "competitor", required=False)
        competitors = sort_and_encode(names.texts)[1][names.codes]
        keys = {"competitor": competitors, "region": regions, "sku": skus}
        rows = unique_rows(sheet, (skus >= 0) & (regions >= BLANK) & (prices > 0), keys, {"price": prices})

    shelf_rows, offers = [], []
    for own in np.split(rows, np.flatnonzero(np.diff(competitors[rows])) + 1):
        found = values_on_shelves(baseline, regions[own], skus[own], prices[own])
        shelf_rows.append(np.flatnonzero(~np.isnan(found)))
        offers.append(found[shelf_rows[-1]])
    return np.rint(group_medians(np.concatenate(shelf_rows), np.concatenate(offers), len(baseline.sku_codes)))
