"""Prices that a person has decided: `inputs/WEEK/decisions.*`, or a table that comes with an approval."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from priceopt.arrays import Codes, Flags, Floats
from priceopt.errors import InputError, Notice
from priceopt.inputs import layouts, limits
from priceopt.inputs.cells.dates import NO_DAY, day_number, monday, parse_dates
from priceopt.inputs.cells.identifiers import (
    BLANK,
    UNKNOWN,
    KnownNames,
    look_up,
    parse_text,
    sort_and_encode,
    unique_rows,
)
from priceopt.inputs.cells.numbers import parse_numbers, whole_minor_units
from priceopt.inputs.discovery import find_optional
from priceopt.inputs.formats import open_table, read_sheets
from priceopt.inputs.layouts import header_key
from priceopt.inputs.notice_log import NoticeLog, cap_notices, quoted_list, suggestion
from priceopt.inputs.schemas import DECISIONS
from priceopt.inputs.sheet import NO_VALUE, FileReading, Sheet
from priceopt.inputs.tables.baseline import Baseline, values_on_shelves
from priceopt.inputs.unread_columns import price_columns, refuse_other_currencies, store_rows, void_rows
from priceopt.settings import Settings
from priceopt.weeks import Week


@dataclass(frozen=True)
class Decisions:
    table: pa.Table = field(default_factory=DECISIONS.empty_table)
    """Has the DECISIONS schema."""
    file: str | None = None
    notices: tuple[Notice, ...] = ()

    def of_region(self, name: str) -> pa.Table:
        return self.table.filter(pc.equal(self.table["region"], name))


def read_decisions(
    data: bytes | str,
    settings: Settings,
    shelves: Mapping[str, Collection[str]],
    name: str = "decisions",
    week: Week | None = None,
    runs: Collection[str] = (),
    lenient: bool = False,
) -> Decisions:
    """Read a file's bytes in any format, or pasted text. `shelves` gives the SKUs of each region.

    Where `week` or `runs` is given, a row that names another is refused. Raises one InputError with every error.
    If `lenient`, those of single rows are left among the notices instead. Notices call the table `name`.
    """
    reading = FileReading(name, layouts.DECISIONS, settings)
    data = data.encode() if isinstance(data, str) else data
    limits.enforce(name, len(data), limits.FILE_BYTES, "bytes in a file")
    (sheet,) = read_sheets(reading, data, batch_rows=limits.FILE_BYTES)
    _refuse_other_plans(sheet, week, runs)
    decisions = _decisions(sheet, _as_baseline(shelves))
    if not lenient and (errors := [notice for notice in decisions.notices if notice.severity == "error"]):
        raise InputError(*cap_notices(errors))
    return decisions


def parse_decisions(log: NoticeLog, week: Week, settings: Settings, baseline: Baseline | None) -> Decisions:
    file = find_optional(log.root, f"inputs/{week}", "decisions")
    if file is None:
        return Decisions()
    with open_table(log, file, layouts.DECISIONS, settings) as sheet:
        # Its rows bind the runs that are yet to come, so a `run` only records which plan their author had seen.
        _refuse_other_plans(sheet, week, runs=())
        if baseline is None:
            _prices(sheet)
            return Decisions()
        return _decisions(sheet, baseline)


def _refuse_other_plans(sheet: Sheet, week: Week | None, runs: Collection[str]) -> None:
    """Last week's table is easily picked up again. A row that names no week or run holds for any."""
    if week:
        days = parse_dates(sheet, "week").days
        other = (days != NO_DAY) & (monday(days) != day_number(week.monday))
        message = f"the row is for another week than {week}: use that week's decisions, or correct or empty this cell"
        sheet.flag(other, "week", "another week", message)
    if runs:
        named = parse_text(sheet, "run").to_pylist()
        other = np.array([run is not None and run not in runs for run in named], np.bool_)
        message = (
            f"the row was decided on another run than {quoted_list(sorted(runs))}, whose prices may differ: "
            "approve the run that it names, or empty this cell"
        )
        sheet.flag(other, "run", "another run", message)


def _as_baseline(shelves: Mapping[str, Collection[str]]) -> Baseline:
    regions = sorted(shelves)
    skus, sku_codes = sort_and_encode(pa.array([sku for region in regions for sku in shelves[region]], pa.string()))
    region_codes = np.repeat(np.arange(len(regions), dtype=np.int32), [len(shelves[region]) for region in regions])
    order = np.lexsort((sku_codes, region_codes))
    names = KnownNames(pa.array(regions, pa.string()), "the plan"), KnownNames(skus, "the plan")
    return Baseline(*names, region_codes[order], sku_codes[order], {}, {})


def _decisions(sheet: Sheet, baseline: Baseline) -> Decisions:
    """What matches nothing is an error here, since a person's decision must not be dropped."""
    sheet = sheet.keep(~void_rows(sheet))
    (prices, withdrawn), known = _prices(sheet), baseline.regions.names.to_pylist()
    refuse_other_currencies(sheet)
    store_rows(sheet, "empty this cell to decide for the whole region, or remove the row", "error")
    _refuse_other_prices(sheet, prices)
    regions, skus = look_up(sheet, "region", baseline.regions, required=False), look_up(sheet, "sku", baseline.skus)

    def advice(row: int) -> str:
        return f"{baseline.regions.source} has no such region: {suggestion(sheet.column('region').text(row), known)}"

    sheet.flag(regions == UNKNOWN, "region", "unknown region", advice)
    sheet.flag(skus == UNKNOWN, "sku", "unknown SKU", f"it is not in {baseline.skus.source}: correct or remove the row")
    usable = (skus >= 0) & (regions >= BLANK)
    message = "it has no price on the shelf there: correct or remove the row"
    sheet.flag(usable & ~_stocked(baseline, regions, skus), "sku", "not on the shelf", message)

    rows = unique_rows(sheet, usable, {"region": regions, "sku": skus}, {"price": np.where(withdrawn, -1, prices)})
    sources = values_on_shelves(baseline, regions[rows], skus[rows], rows.astype(np.float64))
    decided = ~np.isnan(sources)
    rows = sources[decided].astype(np.intp)
    columns = [
        baseline.regions.names.take(baseline.region_codes[decided]),
        baseline.skus.names.take(baseline.sku_codes[decided]),
        pa.array(prices[rows], from_pandas=True).cast(pa.int64(), safe=False),
        parse_text(sheet, "note").take(rows),
        pa.array(np.asarray(sheet.rows, np.int64)[rows]),
        pa.array(withdrawn[rows]),
    ]
    return Decisions(pa.table(columns, schema=DECISIONS), sheet.reading.path, tuple(sheet.reading.notices))


def _refuse_other_prices(sheet: Sheet, prices: Floats) -> None:
    """People type their prices beside those that a list has already. If the wrong column is read, nothing shows it."""
    others = price_columns(sheet, prices / sheet.reading.settings.money.scale, ("competitor", "competitors"))
    read = sheet.reading.headers["price"]
    # Beside a new price, `price` is today's, unless another column is that.
    today = (
        ()
        if sheet.unread("(old|current)price").columns
        else ("price", *sheet.reading.settings.columns.get("price", ()))
    )
    for name in others:
        if header_key(name) not in map(header_key, today):
            message = (
                f"both this and {read!r} could hold the decided prices. {sheet.reading.header.choice('price', name)}"
            )
            sheet.reading.note("two columns for one figure", message, "error", name)


def _stocked(baseline: Baseline, regions: Codes, skus: Codes) -> Flags:
    products = len(baseline.skus.names)
    shelved = baseline.region_codes.astype(np.int64) * products + baseline.sku_codes
    in_own_region = np.isin(regions.astype(np.int64) * products + skus, shelved)
    return np.where(regions == BLANK, np.isin(skus, baseline.sku_codes), in_own_region)


def _prices(sheet: Sheet) -> tuple[Floats, Flags]:
    """In minor units, and the rows that leave the price to the plan again."""
    money, cells = sheet.reading.settings.money, sheet.columns["price"].distinct
    withdrawn, amounts = cells.rows_where(cells.matching("(?i)^plan$")), np.full(len(sheet), np.nan)
    amounts[~withdrawn] = parse_numbers(sheet.keep(~withdrawn), "price", "shelf price")
    prices = whole_minor_units(amounts, money)
    # Such as a look-up that failed. Only an empty cell says that the price is to stay.
    unknown = cells.per_row(lambda text: bool(text) and text.casefold() in NO_VALUE) == 1
    sheet.flag(unknown, "price", "not a number", "write the price, or leave the cell empty to keep the current one")
    sheet.flag(amounts <= 0, "price", "non-positive price", "it must be above zero: leave it empty to keep the price")
    decimals = f"a shelf price in {money.code} has at most {money.decimals} decimals: round it"
    sheet.flag((amounts > 0) & np.isnan(prices), "price", "fractional price", decimals)
    return prices, withdrawn
