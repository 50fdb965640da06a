"""The week's costs, for the whole chain or for one region: `inputs/WEEK/costs.*`."""

import math

import numpy as np

from priceopt.arrays import Floats
from priceopt.errors import Notice
from priceopt.inputs import layouts
from priceopt.inputs.cells.identifiers import BLANK, unique_rows
from priceopt.inputs.cells.numbers import are_placeholders, parse_numbers
from priceopt.inputs.discovery import find_required
from priceopt.inputs.formats import open_table
from priceopt.inputs.notice_log import NoticeLog, quoted_list
from priceopt.inputs.sheet import Sheet
from priceopt.inputs.tables.baseline import Baseline, parse_baseline, region_codes_of, sku_codes_of, values_on_shelves
from priceopt.inputs.unread_columns import refuse_other_currencies
from priceopt.settings import Settings
from priceopt.settings.values import Percent
from priceopt.weeks import Week

_LARGE_CASE = 4
"""A case of this many costs more than one item sells for, unless the margin is above 75%."""
_FEWEST_CASES = 3


def parse_costs(log: NoticeLog, week: Week, settings: Settings, baseline: Baseline | None) -> Floats | None:
    """A cost for each row of the baseline; NaN where there is none."""
    file = find_required(log.root, f"inputs/{week}", "costs")
    with open_table(log, file, layouts.COSTS, settings) as sheet:
        # Rounding makes 1.9900000000000002 from a database the same cost as 1.99 from a CSV.
        given, sizes = np.round(parse_numbers(sheet, "unit_cost", "money"), 10), _case_sizes(sheet)
        costs = np.round(given / sizes, 10)
        sheet.flag(costs < 0, "unit_cost", "negative value", "a cost cannot be negative: correct it or leave it empty")
        refuse_other_currencies(sheet)
        if baseline is None:
            return None
        regions, skus = region_codes_of(sheet, baseline, required=False), sku_codes_of(sheet, "sku", baseline)
        prices = np.append(_shelf_prices(log, week, settings, baseline), np.nan)[np.maximum(skus, -1)]
        placeholders = (skus >= 0) & are_placeholders(given, prices, settings.money)
        message = "it looks like a placeholder, so the product is held as having no cost: give its real cost"
        sheet.flag(placeholders, "unit_cost", "placeholder", message, "doubt")
        if (cases := (sizes >= _LARGE_CASE) & (given > 0) & ~placeholders).any():
            costs = given if _are_for_one_item(sheet, given, np.where(cases, prices, 0)) else costs
        usable = (skus >= 0) & (regions >= BLANK) & ~np.isnan(costs) & ~placeholders
        rows = unique_rows(sheet, usable, {"region": regions, "sku": skus}, {"unit_cost": costs})
    on_shelf = values_on_shelves(baseline, regions[rows], skus[rows], costs[rows])
    if not sheet.reading.has_errors and "price" in baseline.columns:
        log.notices += _missing_costs(file.path, on_shelf, baseline, settings, bool(placeholders.any()))
    return on_shelf


def _case_sizes(sheet: Sheet) -> Floats:
    """How many of what the shelf price buys each cost is for; NaN where that cannot be told."""
    sizes = parse_numbers(sheet, "case_size", "quantity", allow_text=True)
    unusable = (sizes <= 0) | sheet.filled("case_size", np.isnan(sizes))
    message = "the cost is left out: write how many items it is for, such as 12, or leave it empty for one"
    sheet.flag(unusable, "case_size", "bad case size", message, "warning")
    return np.where(unusable, np.nan, np.nan_to_num(sizes, nan=1))


def _shelf_prices(log: NoticeLog, week: Week, settings: Settings, baseline: Baseline) -> Floats:
    """Each SKU's highest price, or NaN. A pilot asks for the costs of shelves that have no prices."""
    priced: Baseline | None = baseline
    if "price" not in baseline.columns:
        priced = NoticeLog(log.root).attempt(parse_baseline, week, settings, baseline.skus, {})
    return priced.highest_prices(settings.money) if priced else np.full(len(baseline.skus.names), np.nan)


def _are_for_one_item(sheet: Sheet, costs: Floats, prices: Floats) -> bool:
    """Many lists give the size of the case beside the cost of one item. Divided, it would make any cut look safe.

    `prices` is the shelf price for the rows of large cases, and otherwise 0.
    """
    cases = prices > 0
    cheap = cases & (costs < prices)
    found = bool(cheap.sum() >= _FEWEST_CASES and 2 * cheap.sum() > cases.sum())
    if found:
        message = (
            f"{cheap.sum():,} of {cases.sum():,} whole cases would cost less than one of their items sells for, so all "
            "costs are taken as those of one item and this column is ignored: remove it, or its line under [columns]"
        )
        sheet.flag_first(cheap, "case_size", "costs are not by the case", message, "warning")
    else:
        message = "the whole case costs less than one item sells for: if the cost is for one item, leave this empty"
        sheet.flag(cheap, "case_size", "cheap case", message, "warning")
    return found


def _missing_costs(
    path: str, costs: Floats, baseline: Baseline, settings: Settings, placeholders: bool
) -> list[Notice]:
    notices = []
    limit = settings.reading.max_missing_costs
    priced = np.asarray(baseline.columns["price"].is_valid())  # A new product is named where it gets no first price.
    shelves = np.bincount(baseline.region_codes[priced])
    regions, skus = baseline.region_codes[np.isnan(costs) & priced], baseline.sku_codes[np.isnan(costs) & priced]
    for code, start, count in zip(*np.unique(regions, return_index=True, return_counts=True), strict=True):
        names = baseline.skus.names.take(skus[start : start + count]).to_pylist()
        found = (
            f"no cost for {count:,} of the {shelves[code]:,} products of region "
            f"{baseline.regions.names[code].as_py()!r}: {quoted_list(names, 10)}"
        )
        found += ". A placeholder such as 0 counts as no cost" if placeholders else ""
        if count > (math.ceil(limit.share * int(shelves[code])) if isinstance(limit, Percent) else limit):
            message = f"{found}. Add their costs, or raise max_missing_costs under [reading] from {limit}"
            notices.append(Notice("missing costs", message, file=path))
        else:
            notices.append(Notice("missing costs", f"{found}. Their prices are held", "warning", path))
    return notices
