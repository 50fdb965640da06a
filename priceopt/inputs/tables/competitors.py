"""The week's competitor prices: `inputs/WEEK/competitor.*`."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from priceopt.arrays import Floats, Indices
from priceopt.inputs import layouts
from priceopt.inputs.cells.identifiers import BLANK, parse_identifiers, sort_and_encode, unique_rows
from priceopt.inputs.cells.numbers import parse_numbers
from priceopt.inputs.discovery import find_optional
from priceopt.inputs.formats.reader import open_table
from priceopt.inputs.notice_log import NoticeLog
from priceopt.inputs.schemas import COMPETITORS
from priceopt.inputs.tables.baseline import Baseline
from priceopt.inputs.tables.joins import group_medians, region_codes_of, sku_codes_of, values_on_shelves
from priceopt.settings import Settings
from priceopt.weeks import Week


@dataclass(frozen=True)
class CompetitorPrices:
    """One entry for each row of the baseline and each competitor that has a price for it, sorted by both."""

    shelf_rows: Indices
    names: pa.StringArray
    prices: Floats
    """In minor units."""

    def medians(self, baseline: Baseline) -> Floats:
        """For each row of the baseline; NaN where no competitor has a price."""
        return np.rint(group_medians(self.shelf_rows, self.prices, len(baseline.sku_codes)))

    def of_region(self, baseline: Baseline, region: int) -> pa.Table:
        """Has the COMPETITORS schema."""
        own = baseline.region_codes[self.shelf_rows] == region
        skus = baseline.skus.names.take(baseline.sku_codes[self.shelf_rows[own]])
        return pa.table([skus, self.names.filter(own), self.prices[own].astype(np.int64)], schema=COMPETITORS)


def parse_competitors(
    log: NoticeLog, week: Week, settings: Settings, baseline: Baseline | None
) -> CompetitorPrices | None:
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

    # For each competitor in turn, the row of the file that holds for each row of the baseline.
    sources = [
        values_on_shelves(baseline, regions[own], skus[own], own.astype(np.float64))
        for own in np.split(rows, np.flatnonzero(np.diff(competitors[rows])) + 1)
    ]
    shelf_rows, columns = np.nonzero(~np.isnan(found := np.column_stack(sources)))
    rows = found[shelf_rows, columns].astype(np.intp)
    return CompetitorPrices(shelf_rows, names.texts.take(names.codes[rows]), prices[rows])
