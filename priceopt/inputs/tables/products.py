"""The product list: `inputs/products.*`."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from priceopt.arrays import Codes
from priceopt.errors import InputError, Notice
from priceopt.inputs import layouts
from priceopt.inputs.cells.dates import NO_DAY, monday, parse_dates
from priceopt.inputs.cells.identifiers import (
    UNKNOWN,
    KnownNames,
    look_up,
    parse_identifiers,
    sort_and_encode,
    unique_rows,
)
from priceopt.inputs.cells.numbers import parse_numbers, whole_minor_units
from priceopt.inputs.cells.sizes import parse_sizes
from priceopt.inputs.cells.text import parse_text, parse_yes_no, yes_no_values
from priceopt.inputs.column import as_mask
from priceopt.inputs.discovery import find_required
from priceopt.inputs.formats.reader import open_table
from priceopt.inputs.notice_log import NoticeLog
from priceopt.inputs.schemas import PRODUCTS
from priceopt.inputs.sheet import Sheet
from priceopt.inputs.tables.groups import with_groups
from priceopt.inputs.tables.product_codes import parse_product_codes
from priceopt.inputs.tables.vat import missing_vat, parse_vat_rates
from priceopt.settings import Settings
from priceopt.storage import Root

_TEXTS = ("description", "category", "brand", "family", "size_group", "tier_group", "tier", "supplier")


@dataclass(frozen=True)
class Products:
    table: pa.Table
    """Has the PRODUCTS schema, and is sorted by SKU."""
    notices: tuple[Notice, ...]
    checksum: str

    @property
    def known_skus(self) -> KnownNames:
        return KnownNames(self.table["sku"].combine_chunks(), "the product list")


def read_products(root: Root, settings: Settings) -> Products:
    log = NoticeLog(root)
    with log.collecting_errors():
        products = parse_products(log, settings)
    log.warnings_or_raise()
    return products


def parse_products(log: NoticeLog, settings: Settings) -> Products:
    """Bad cells go to the log, and the rest of the table is still given."""
    file, before = find_required(log.root, "inputs", "products"), len(log.notices)
    with open_table(log, file, layouts.PRODUCTS, settings) as sheet:
        require_rows(sheet)
        skus = parse_identifiers(sheet, "sku")
        names, positions = sort_and_encode(skus.texts)
        codes = positions[skus.codes]
        columns = {name: parse_text(sheet, name) for name in _TEXTS} | parse_sizes(sheet)
        columns |= parse_product_codes(sheet, codes, columns["sold_by"])
        key_items = parse_yes_no(sheet, "key_item")
        columns["key_item"] = pa.array(key_items) if "key_item" in sheet.columns else pa.nulls(len(sheet), pa.bool_())
        columns |= {"vat_rate": pa.array(parse_vat_rates(sheet)), "deposit": _deposits(sheet)}
        columns |= _life_span(sheet) | {"replaces": _predecessors(sheet, names, codes)}
        for notice in (*missing_vat(sheet), *_better_names(sheet)):
            sheet.reading.add(notice)
        several_codes = any(notice.kind == "several codes" for notice in sheet.reading.notices)
        # Rows that agree in the size may still spell it differently.
        compared = {name: column for name, column in columns.items() if name != "size_text"}
        rows = unique_rows(sheet, codes >= 0, {"sku": codes}, compared, warn_of_repeats=not several_codes)
    table = pa.table({"sku": names} | {name: column.take(rows) for name, column in columns.items()}, PRODUCTS)
    with log.collecting_errors():
        table = with_groups(log, settings, table)
    return Products(table, tuple(log.notices[before:]), log.checksums[file.path])


def require_rows(sheet: Sheet) -> None:
    if not len(sheet):
        raise InputError(Notice("empty table", "it has a header and no rows: fill it in", file=sheet.reading.path))


def _life_span(sheet: Sheet) -> dict[str, pa.Array]:
    """The Mondays of first_week and last_week."""
    columns = {}
    for name in ("first_week", "last_week"):
        days = parse_dates(sheet, name).days
        columns[name] = pa.array(monday(days), mask=days == NO_DAY).view(pa.date32())
    crossed = as_mask(pc.less(columns["last_week"], columns["first_week"]).fill_null(False))
    sheet.flag(crossed, "last_week", "bad period", "it is before first_week: correct one of the two")
    return columns


def _predecessors(sheet: Sheet, names: pa.StringArray, skus: Codes) -> pa.StringArray:
    """The SKU that each row's product replaces. `skus` are the rows' positions in `names`."""
    older = np.full(len(sheet), -1, np.int32)
    given = sheet.filled("replaces", skus >= 0)
    if given.any():
        older[given] = look_up(sheet.keep(given), "replaces", KnownNames(names, "the product list"))
        message = "it is not in the product list: keep a row for the old product there, or leave this empty"
        sheet.flag(older == UNKNOWN, "replaces", "unknown SKU", message)
        # The last entry stands for "none". After more steps than there are products, only circles are still walked.
        steps = np.full(len(names) + 1, -1)
        steps[skus[older >= 0]] = older[older >= 0]
        for _ in range(len(names).bit_length()):
            steps = steps[steps]
        circular = (older >= 0) & np.isin(skus, steps)
        message = "the product would replace itself, directly or through others: name an older product"
        sheet.flag(circular, "replaces", "circle of products", message)
        older[circular] = -1
    return names.take(pa.array(older, mask=older < 0))


def _better_names(sheet: Sheet) -> list[Notice]:
    """Web shops export the name as Item Name, and keep their prose under Description."""
    header, cells = sheet.reading.header, sheet.column("description").distinct
    if header is None or "description" not in sheet.columns or not (other := header.lookalike("description")):
        return []
    if not (cells.equal("") | cells.matching("<[a-z/][^<>]*>|&[a-z]+;|.{100}")).any():
        return []
    message = (
        "some descriptions are empty, long or hold markup: "
        f'if this has the names, set description = "{other}" under [columns]'
    )
    return [Notice("ignored column", message, "warning", sheet.reading.path, column=other)]


def _deposits(sheet: Sheet) -> pa.Int64Array:
    amounts = parse_numbers(sheet, "deposit", "shelf price", allow_text=True)
    message = "taken as no deposit: write the amount for the whole pack, such as 0.25"
    deposits = whole_minor_units(amounts, sheet.reading.settings.money)
    sheet.flag(
        np.isnan(deposits) & (yes_no_values(sheet, "deposit") != 0), "deposit", "not a number", message, "warning"
    )
    sheet.flag(amounts < 0, "deposit", "negative value", "a deposit cannot be negative: correct it or leave it empty")
    if (deposits > 0).any():
        where = "included in" if sheet.reading.settings.reading.deposit_in_price else "added to"
        sheet.reading.notes.append(f"deposits are {where} the shelf price (deposit_in_price)")
    return pa.array(deposits, mask=~(deposits > 0)).cast(pa.int64(), safe=False)
