"""The optional tables that price rules refer to: competitors' prices, price gaps and the calendar of promotions."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from priceopt.arrays import Codes, Floats
from priceopt.errors import InputError, Notice
from priceopt.inputs import layouts
from priceopt.inputs.cells.dates import day_number, parse_periods
from priceopt.inputs.cells.identifiers import BLANK, parse_identifiers, sort_and_encode, unique_rows
from priceopt.inputs.cells.numbers import are_placeholders, parse_numbers, parse_numbers_or_shares
from priceopt.inputs.discovery import find_optional
from priceopt.inputs.formats import open_table
from priceopt.inputs.layouts import header_key
from priceopt.inputs.notice_log import NoticeLog, quoted_list
from priceopt.inputs.schemas import COMPETITORS, GAPS
from priceopt.inputs.sheet import DistinctCells, Sheet, constant_column
from priceopt.inputs.tables.baseline import (
    Baseline,
    group_medians,
    region_codes_of,
    shelf_column,
    sku_codes_of,
    values_on_shelves,
)
from priceopt.inputs.unread_columns import price_columns, refuse_other_currencies, store_rows, void_rows
from priceopt.settings import Settings
from priceopt.weeks import Week

_FARTHEST = 3
"""A competitor's price or a limit on a ratio is on another scale if it is off from today's by a greater factor."""


def parse_competitors(log: NoticeLog, week: Week, settings: Settings, baseline: Baseline | None) -> pa.Table | None:
    """The COMPETITORS columns and each price's `region` code, sorted. The medians become a column of the baseline."""
    file = find_optional(log.root, f"inputs/{week}", "competitor")
    if file is None:
        return None
    with open_table(log, file, layouts.COMPETITOR, settings) as sheet:
        refuse_other_currencies(sheet)
        if baseline is None:
            return None
        regions, skus = region_codes_of(sheet, baseline, required=False), sku_codes_of(sheet, "sku", baseline)
        own = np.append(baseline.highest_prices(settings.money), np.nan)[np.maximum(skus, -1)]
        offers: dict[str, Floats] = {}
        for table, column, names in _competitor_columns(sheet, skus, own, baseline):
            prices = _competitor_prices(table, column, own)
            keys = {"competitor": sort_and_encode(names.texts)[1][names.codes], "region": regions, "sku": skus}
            rows = unique_rows(table, (skus >= 0) & (regions >= BLANK) & (prices > 0), keys, {column: prices})
            for some in filter(len, np.split(rows, np.flatnonzero(np.diff(keys["competitor"][rows])) + 1)):
                name = names.texts[names.codes[some[0]]].as_py()
                offers[name] = values_on_shelves(baseline, regions[some], skus[some], prices[some])
    if not offers:
        return None
    found = np.column_stack([offers[name] for name in sorted(offers)])
    rows, competitors = np.nonzero(~np.isnan(found))
    prices = found[rows, competitors]
    medians = np.rint(group_medians(rows, prices, len(found)))
    baseline.columns["competitor_price"] = shelf_column("competitor_price", medians)
    columns = [baseline.skus.names.take(baseline.sku_codes[rows]), pa.array(sorted(offers)).take(competitors), prices]
    return pa.table(columns, COMPETITORS.names).cast(COMPETITORS).append_column("region", [baseline.region_codes[rows]])


def _competitor_columns(
    sheet: Sheet, skus: Codes, own: Floats, baseline: Baseline
) -> list[tuple[Sheet, str, DistinctCells]]:
    """Each column of competitors' prices, with its sheet and with the competitor of each row.

    Either `price` has them all, or each competitor has a column under its name. `price` is then the shop's own.
    """
    header, money = sheet.reading.header, sheet.reading.settings.money
    names, others = parse_identifiers(sheet, "competitor", required=False), price_columns(sheet, own)
    others = [name for name in others if header_key(name) != "price"]
    if "price" in sheet.columns and others:
        prices = np.rint(parse_numbers(sheet, "price", "shelf price", allow_text=True) * money.scale)
        shelved = baseline.sku_codes * 1e10 + baseline.columns["price"].to_numpy(zero_copy_only=False)
        if 2 * np.isin(skus * 1e10 + prices, shelved).sum() <= np.count_nonzero((prices > 0) & (own > 0)):
            advice = f"If they are competitors and this is your own price, {sheet.ignoring('price')}"
            message = f"{quoted_list(others)} are not read. {advice}"
            sheet.reading.note("two columns for one figure", message, "doubt", "price")
            others = []
    if not others and "price" not in sheet.columns:
        raise InputError(Notice("missing column", header.advice("price"), file=sheet.reading.path, column="price"))
    if not others:
        return [(sheet, "price", names)]
    sheet.reading.notes.append(f"competitors' prices in {quoted_list(others, 12)}")
    wide = replace(sheet, columns={**sheet.unread().columns, **sheet.columns})
    if "competitor" in sheet.columns and len(others) == 1:
        return [(wide, others[0], names)]
    return [(wide, name, constant_column(name, len(sheet)).distinct) for name in others]


def _competitor_prices(sheet: Sheet, name: str, own: Floats) -> Floats:
    """In minor units; NaN for one that is not believed. `own` is the shop's price of each row's product."""
    money = sheet.reading.settings.money
    amounts = parse_numbers(sheet, name, "shelf price", allow_text=True)
    sheet.flag(amounts <= 0, name, "non-positive price", "left out", "warning")
    sheet.flag(sheet.filled(name, np.isnan(amounts)), name, "not a number", "left out", "warning")
    placeholders = (amounts > 0) & are_placeholders(amounts, own, money)
    far = (amounts > 0) & ~placeholders & ((amounts > _FARTHEST * own) | (_FARTHEST * amounts < own))
    cents = far & (amounts < _FARTHEST * money.scale * own) & (_FARTHEST * amounts > money.scale * own)
    sheet.flag(placeholders, name, "placeholder", "it looks like a placeholder, and is left out", "warning")
    message = f"it looks like cents, and is left out: give it in {money.code}, like the shelf price"
    sheet.flag(cents, name, "another scale", message, "doubt")
    message = "it is far from your own price, and is left out: check that it is for the same pack and currency"
    sheet.flag(far & ~cents, name, "another scale", message, "doubt")
    # These are often averages over several shops, so they are rounded and not refused.
    return np.where(placeholders | far, np.nan, np.rint(amounts * money.scale))


def parse_gaps(log: NoticeLog, settings: Settings, baseline: Baseline | None) -> pa.Table:
    """A sorted table with the GAPS schema. A pair may have several rows, and all of them apply."""
    file = find_optional(log.root, "inputs", "gaps")
    if file is None:
        return GAPS.empty_table()
    with open_table(log, file, layouts.GAPS, settings) as sheet:
        low, high = _ratios(sheet, "min_ratio"), _ratios(sheet, "max_ratio")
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
        prices = np.append(baseline.highest_prices(settings.money), np.nan)
        today = prices[np.maximum(skus, -1)] / prices[np.maximum(others, -1)]
        for name, limit in (("min_ratio", low), ("max_ratio", high)):
            _check_scale(sheet, name, limit, today)

    low = np.where(low == 0, np.nan, low)  # Any two prices keep a lower limit of 0.
    usable = (skus >= 0) & (others >= 0) & ~(same | crossed | (low < 0) | (high <= 0)) & (np.fmax(low, high) > 0)
    names = [baseline.skus.names.take(codes[usable]) for codes in (skus, others)]
    table = pa.table([*names, *(pa.array(ratios[usable], from_pandas=True) for ratios in (low, high))], schema=GAPS)
    distinct = table.group_by(GAPS.names, use_threads=False).aggregate([])
    return distinct.sort_by([(name, "ascending") for name in GAPS.names]).cast(GAPS)


def _ratios(sheet: Sheet, name: str) -> Floats:
    ratios, percent = parse_numbers_or_shares(sheet, name)
    # Under a header with %, a number is a percentage unless it is too small for one.
    return np.where(
        ~percent & (ratios > _FARTHEST) & ("%" in sheet.reading.headers.get(name, "")), ratios / 100, ratios
    )


def _check_scale(sheet: Sheet, name: str, limits: Floats, today: Floats) -> None:
    """Refuse a limit that is about a hundred times today's ratio, or a hundredth of it."""
    for factor, fault in ((100, "lacks its % sign"), (0.01, "has a % sign too many")):
        meant = limits / factor

        def advice(row: int, meant: Floats = meant, fault: str = fault) -> str:
            return f"today's ratio is {today[row]:.3g}, so it {fault}: write {meant[row] * 100:g}% or {meant[row]:g}"

        sheet.flag((meant < _FARTHEST * today) & (_FARTHEST * meant > today), name, "bad ratio", advice)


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
        coming = dated & (last >= day_number(week.monday))
        coming[coming] = ~void_rows(sheet.keep(coming))
        sheet, first = sheet.keep(coming), first[coming]
        store_rows(sheet, "the product is held in all the stores of the row's region", "warning")
        regions, skus = region_codes_of(sheet, baseline, required=False), sku_codes_of(sheet, "sku", baseline)

    usable = (skus >= 0) & (regions >= BLANK)
    # BLANK is -1, so the last row is the whole chain's.
    earliest = np.full((len(baseline.regions.names) + 1, len(baseline.skus.names)), np.nan)
    np.fmin.at(earliest, (regions[usable], skus[usable]), first[usable])
    return np.asarray(np.fmin(earliest[baseline.region_codes, baseline.sku_codes], earliest[BLANK, baseline.sku_codes]))
