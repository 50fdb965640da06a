"""Matching the rows of other tables to the regions and products of the baseline."""

import numpy as np

from priceopt.arrays import Codes, Floats, Indices
from priceopt.inputs.cells.identifiers import BLANK, UNKNOWN, look_up
from priceopt.inputs.notice_log import suggestion
from priceopt.inputs.sheet import Sheet
from priceopt.inputs.tables.baseline import Baseline


def region_codes_of(sheet: Sheet, baseline: Baseline, required: bool) -> Codes:
    """Each row's region. One that the baseline lacks is reported once."""
    codes = look_up(sheet, "region", baseline.regions, required)
    if (codes == UNKNOWN).any():
        cells, known = sheet.columns["region"].distinct, baseline.regions.names.to_pylist()
        first = np.zeros(len(sheet), np.bool_)
        first[np.unique(cells.codes, return_index=True)[1]] = True

        def advice(index: int) -> str:
            name = sheet.columns["region"].text(index)
            return f"the baseline has no such region, so its rows are left out: {suggestion(name, known)}"

        sheet.flag(first & (codes == UNKNOWN), "region", "unknown region", advice, "warning")
    return codes


def sku_codes_of(sheet: Sheet, name: str, baseline: Baseline) -> Codes:
    """Each row's product. An unknown one is only a warning, since products come and go."""
    codes = look_up(sheet, name, baseline.skus)
    sheet.flag(
        codes == UNKNOWN, name, "unknown SKU", f"it is not in {baseline.skus.source}, and is left out", "warning"
    )
    return codes


def values_on_shelves(baseline: Baseline, regions: Codes, skus: Codes, values: Floats) -> Floats:
    """A value for each row of the baseline, or NaN. A region's own value beats one whose region is BLANK.

    The given rows are sorted by region and SKU, with no pair twice.
    """
    products, chain_wide = len(baseline.skus.names), regions == BLANK
    for_chain = np.full(products, np.nan)
    for_chain[skus[chain_wide]] = values[chain_wide]
    found = for_chain[baseline.sku_codes]
    if not chain_wide.all():
        given = regions.astype(np.int64) * products + skus
        wanted = baseline.region_codes.astype(np.int64) * products + baseline.sku_codes
        at = np.minimum(np.searchsorted(given, wanted), len(given) - 1)
        found = np.where(given[at] == wanted, values[at], found)
    return found


def group_medians(groups: Codes | Indices, values: Floats, size: int, at_least: int = 1) -> Floats:
    """The median of each of `size` numbered groups; NaN for one with fewer than `at_least` values."""
    ordered = values[np.lexsort((values, groups))]
    counts = np.bincount(groups, minlength=size)
    enough = counts >= at_least
    starts, counts = (np.cumsum(counts) - counts)[enough], counts[enough]
    medians = np.full(size, np.nan)
    medians[enough] = (ordered[starts + (counts - 1) // 2] + ordered[starts + counts // 2]) / 2
    return medians
