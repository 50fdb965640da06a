"""The week's costs and competitor prices: a value for each SKU, for the whole chain or for one region."""

import math

import numpy as np

from priceopt.arrays import Codes, Floats
from priceopt.errors import Finding
from priceopt.inputs import layouts
from priceopt.inputs.cells.identifiers import BLANK, UNKNOWN, look_up, unique_rows
from priceopt.inputs.cells.numbers import parse_numbers
from priceopt.inputs.discovery import find_optional, find_required
from priceopt.inputs.finding_log import FindingLog, quoted_list, suggestion
from priceopt.inputs.formats.reader import open_table
from priceopt.inputs.sheet import Sheet
from priceopt.inputs.tables.baseline import Baseline
from priceopt.settings import Settings
from priceopt.settings.values import Percent
from priceopt.weeks import Week


def parse_costs(log: FindingLog, week: Week, settings: Settings, baseline: Baseline | None) -> Floats | None:
    """A cost for each row of the baseline; NaN where there is none."""
    file = find_required(log.root, f"inputs/{week}", "costs")
    with open_table(log, file, layouts.COSTS, settings) as sheet:
        # Rounding makes 1.9900000000000002 from a database the same cost as 1.99 from a CSV.
        costs = np.round(parse_numbers(sheet, "unit_cost", "money"), 10)
        sheet.flag(costs < 0, "unit_cost", "negative value", "a cost cannot be negative: correct it or leave it empty")
        sheet.flag(costs == 0, "unit_cost", "zero cost", "taken as free: leave it empty if it is unknown", "warning")
        if baseline is None:
            return None
        on_shelf = _on_shelf(sheet, "unit_cost", costs, baseline)
    if not sheet.reading.has_errors:
        log.findings += _missing_costs(file.path, on_shelf, baseline, settings)
    return on_shelf


def parse_competitor(log: FindingLog, week: Week, settings: Settings, baseline: Baseline | None) -> Floats | None:
    """A competitor's price in minor units for each row of the baseline; NaN where there is none."""
    file = find_optional(log.root, f"inputs/{week}", "competitor")
    if file is None:
        return None
    with open_table(log, file, layouts.COMPETITOR, settings) as sheet:
        # These are often averages over several shops, so they are rounded and not refused.
        prices = np.rint(parse_numbers(sheet, "price", "shelf price") * settings.money.scale)
        sheet.flag(prices <= 0, "price", "non-positive price", "left out", "warning")
        return _on_shelf(sheet, "price", np.where(prices > 0, prices, np.nan), baseline) if baseline else None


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


def _on_shelf(sheet: Sheet, name: str, values: Floats, baseline: Baseline) -> Floats:
    """A region's own row beats the row without a region."""
    regions = region_codes_of(sheet, baseline, required=False)
    skus = look_up(sheet, "sku", baseline.skus)
    sheet.flag(
        skus == UNKNOWN, "sku", "unknown SKU", f"it is not in {baseline.skus.source}, and is left out", "warning"
    )
    usable = (skus >= 0) & (regions >= BLANK) & ~np.isnan(values)
    rows = unique_rows(sheet, usable, {"region": regions, "sku": skus}, {name: values})

    products = len(baseline.skus.names)
    chain_rows, regional_rows = rows[regions[rows] == BLANK], rows[regions[rows] != BLANK]
    for_chain = np.full(products, np.nan)
    for_chain[skus[chain_rows]] = values[chain_rows]
    found = for_chain[baseline.sku_codes]
    if len(regional_rows):
        given = regions[regional_rows].astype(np.int64) * products + skus[regional_rows]
        wanted = baseline.region_codes.astype(np.int64) * products + baseline.sku_codes
        at = np.minimum(np.searchsorted(given, wanted), len(given) - 1)
        found = np.where(given[at] == wanted, values[regional_rows[at]], found)
    return found


def _missing_costs(path: str, costs: Floats, baseline: Baseline, settings: Settings) -> list[Finding]:
    findings = []
    limit = settings.reading.max_missing_costs
    shelves = np.bincount(baseline.region_codes)
    regions, skus = baseline.region_codes[np.isnan(costs)], baseline.sku_codes[np.isnan(costs)]
    for code, start, count in zip(*np.unique(regions, return_index=True, return_counts=True), strict=True):
        names = baseline.skus.names.take(skus[start : start + count]).to_pylist()
        found = (
            f"no cost for {count:,} of the {shelves[code]:,} products of region "
            f"{baseline.regions.names[code].as_py()!r}: {quoted_list(names, 10)}"
        )
        if count > (math.ceil(limit.share * int(shelves[code])) if isinstance(limit, Percent) else limit):
            message = f"{found}. Add their costs, or raise max_missing_costs under [reading] from {limit}"
            findings.append(Finding("missing costs", message, file=path))
        else:
            findings.append(Finding("missing costs", f"{found}. Their prices are held", "warning", path))
    return findings
