"""The optional tables that price rules refer to: competitors' prices, price gaps and the calendar of promotions."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from priceopt.arrays import Floats, Indices
from priceopt.inputs import layouts
from priceopt.inputs.cells.dates import EPOCH, parse_periods
from priceopt.inputs.cells.identifiers import BLANK, parse_identifiers, sort_and_encode, unique_rows
from priceopt.inputs.cells.numbers import parse_numbers, parse_numbers_or_shares
from priceopt.inputs.discovery import find_optional
from priceopt.inputs.formats import open_table
from priceopt.inputs.notice_log import NoticeLog
from priceopt.inputs.schemas import COMPETITORS, GAPS
from priceopt.inputs.tables.baseline import Baseline, group_medians, region_codes_of, sku_codes_of, values_on_shelves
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
