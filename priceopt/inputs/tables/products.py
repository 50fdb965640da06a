"""The product list: `inputs/products.*`, with its VAT rates and with the groups of `inputs/groups.*`.

Groups may be kept in a table of their own, because a till exports the product list anew each week.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from priceopt.arrays import Codes, Flags, Floats
from priceopt.errors import InputError, Notice
from priceopt.inputs import layouts
from priceopt.inputs.cells.dates import NO_DAY, monday, parse_dates
from priceopt.inputs.cells.gtins import parse_product_codes
from priceopt.inputs.cells.identifiers import (
    UNKNOWN,
    KnownNames,
    fold_name,
    look_up,
    parse_identifiers,
    parse_text,
    parse_yes_no,
    sort_and_encode,
    unique_rows,
    yes_no_values,
)
from priceopt.inputs.cells.numbers import parse_numbers, parse_numbers_or_shares, whole_minor_units
from priceopt.inputs.cells.sizes import parse_sizes
from priceopt.inputs.discovery import find_optional, find_required
from priceopt.inputs.formats import open_table
from priceopt.inputs.notice_log import NoticeLog
from priceopt.inputs.schemas import PRODUCTS
from priceopt.inputs.sheet import Sheet, as_mask
from priceopt.settings import Settings
from priceopt.storage import Root
from priceopt.weeks import Week

_TEXTS = ("description", "category", "brand", "family", "size_group", "tier_group", "tier", "supplier")
_INHERITED = ("category", "family", "size_group", "tier_group", "tier", "key_item")


class LifeSpans(NamedTuple):
    """Where each product of the list stands in one week."""

    is_dated: Flags
    """It has a first_week."""
    is_on_sale: Flags
    """That week has come, and its last_week has not passed."""
    is_replaced: Flags
    """The first week of a successor has come."""


@dataclass(frozen=True)
class Products:
    table: pa.Table
    """Has the PRODUCTS schema, and is sorted by SKU."""
    notices: tuple[Notice, ...]
    checksum: str

    @property
    def known_skus(self) -> KnownNames:
        return KnownNames(self.table["sku"].combine_chunks(), "the product list")

    def life_spans(self, week: Week) -> LifeSpans:
        first, last = (self.table[name].to_numpy() for name in ("first_week", "last_week"))
        has_begun = first <= np.datetime64(week.monday)
        replaced = pc.is_in(self.table["sku"], self.table["replaces"].filter(has_begun).combine_chunks())
        return LifeSpans(~np.isnat(first), has_begun & ~(last < np.datetime64(week.monday)), replaced.to_numpy())


def read_products(root: Root, settings: Settings) -> Products:
    return NoticeLog(root).read(parse_products, settings)[0]


def parse_products(log: NoticeLog, settings: Settings) -> Products:
    """Bad cells go to the log, and the rest of the table is still given."""
    file, before = find_required(log.root, "inputs", "products"), len(log.notices)
    with open_table(log, file, layouts.PRODUCTS, settings) as sheet:
        require_rows(sheet)
        skus = parse_identifiers(sheet, "sku")
        names, positions = sort_and_encode(skus.texts)
        codes = positions[skus.codes]
        columns = {name: parse_text(sheet, name) for name in _TEXTS} | parse_sizes(sheet)
        product_codes, several_codes = parse_product_codes(sheet, codes, columns["sold_by"])
        columns |= product_codes
        columns["key_item"] = _key_items(sheet)
        columns |= {"vat_rate": pa.array(parse_vat_rates(sheet)), "deposit": _deposits(sheet)}
        columns |= _life_span(sheet) | {"replaces": _predecessors(sheet, names, codes)}
        _warn_of_missing_vat(sheet)
        _suggest_better_names(sheet)
        # Rows that agree in the size may still spell it differently.
        compared = {name: column for name, column in columns.items() if name != "size_text"}
        rows = unique_rows(sheet, codes >= 0, {"sku": codes}, compared, warn_of_repeats=not several_codes)
    table = pa.table({"sku": names} | {name: column.take(rows) for name, column in columns.items()}, PRODUCTS)
    table = _with_inherited_groups(log.attempt(_with_groups, settings, table) or table)
    return Products(table, tuple(log.notices[before:]), log.checksums[file.path])


def require_rows(sheet: Sheet) -> None:
    if not len(sheet):
        raise InputError(Notice("empty table", "it has a header and no rows: fill it in", file=sheet.reading.path))


def _key_items(sheet: Sheet) -> pa.BooleanArray:
    """Null where the cell is empty, so that inputs/groups or a predecessor can fill it."""
    answers = parse_yes_no(sheet, "key_item")
    return pa.array(answers, mask=~(answers | sheet.filled("key_item", ~answers)))


def _with_inherited_groups(products: pa.Table) -> pa.Table:
    """A successor's empty cells are filled from the nearest predecessor that has a value."""
    predecessor = older = pc.index_in(products["replaces"], products["sku"].combine_chunks())
    columns = dict(zip(products.column_names, products.columns, strict=True))
    for _ in range(len(products)):
        if older.null_count == len(older):
            break
        columns |= {name: pc.coalesce(columns[name], products[name].take(older)) for name in _INHERITED}
        older = predecessor.take(older)
    return pa.table(columns, PRODUCTS)


def _life_span(sheet: Sheet) -> dict[str, pa.Array]:
    """The Mondays of first_week and last_week."""
    columns = {}
    for name in ("first_week", "last_week"):
        days = parse_dates(sheet, name).days
        columns[name] = pa.array(monday(days), mask=days == NO_DAY).view(pa.date32())
    crossed = as_mask(pc.less(columns["last_week"], columns["first_week"]).fill_null(False))
    sheet.flag(crossed, "last_week", "bad period", "it is before first_week: correct one of the two")
    return columns


def _predecessors(
    sheet: Sheet, names: pa.StringArray, skus: Codes, known: pa.ChunkedArray | None = None
) -> pa.StringArray:
    """The SKU that each row's product replaces.

    `skus` are the rows' positions in `names`, and `known` those of the predecessors that another table has given.
    """
    older = np.full(len(sheet), -1, np.int32)
    given = sheet.filled("replaces", skus >= 0)
    if given.any():
        older[given] = look_up(sheet.keep(given), "replaces", KnownNames(names, "the product list"))
        message = "it is not in the product list: keep a row for the old product there, or leave this empty"
        sheet.flag(older == UNKNOWN, "replaces", "unknown SKU", message)
        # The last entry stands for "none". After more steps than there are products, only circles are still walked.
        steps = np.full(len(names) + 1, -1)
        steps[skus[older >= 0]] = older[older >= 0]
        if known is not None:
            steps[:-1] = pc.coalesce(known, steps[:-1])
        for _ in range(len(names).bit_length()):
            steps = steps[steps]
        circular = (older >= 0) & np.isin(skus, steps)
        message = "the product would replace itself, directly or through others: name an older product"
        sheet.flag(circular, "replaces", "circle of products", message)
        older[circular] = -1
    return names.take(pa.array(older, mask=older < 0))


def _suggest_better_names(sheet: Sheet) -> None:
    """Web shops export the name as Item Name, and keep their prose under Description."""
    header, cells = sheet.reading.header, sheet.column("description").distinct
    other = "description" in sheet.columns and header.lookalike("description")
    if other and (cells.equal("") | cells.matching("<[a-z/][^<>]*>|&[a-z]+;|.{100}")).any():
        advice = f"if this has the names, {header.naming('description', other)}"
        sheet.reading.note(
            "ignored column", f"some descriptions are empty, long or hold markup: {advice}", column=other
        )


def _deposits(sheet: Sheet) -> pa.Int64Array:
    amounts = parse_numbers(sheet, "deposit", "shelf price", allow_text=True)
    message = "taken as no deposit: write the amount for the whole pack, such as 0.25"
    deposits = whole_minor_units(amounts, sheet.reading.settings.money)
    unread = np.isnan(deposits) & (yes_no_values(sheet, "deposit") != 0)
    sheet.flag(unread, "deposit", "not a number", message, "warning")
    sheet.flag(amounts < 0, "deposit", "negative value", "a deposit cannot be negative: correct it or leave it empty")
    if (deposits > 0).any():
        where = "included in" if sheet.reading.settings.reading.deposit_in_price else "added to"
        sheet.reading.notes.append(f"deposits are {where} the shelf price (deposit_in_price)")
    return pa.array(deposits, mask=~(deposits > 0)).cast(pa.int64(), safe=False)


def _with_groups(log: NoticeLog, settings: Settings, products: pa.Table) -> pa.Table:
    """The product list, with those of its group columns that are empty filled in."""
    file = find_optional(log.root, "inputs", "groups")
    if file is None or file.size == 0:  # A shell makes the file before the command that is to fill it reads the root.
        return products
    with open_table(log, file, layouts.GROUPS, settings) as sheet:
        codes = look_up(sheet, "sku", KnownNames(products["sku"].combine_chunks(), "the product list"))
        sheet.flag(codes == UNKNOWN, "sku", "unknown SKU", "it is not in the product list, and is left out", "warning")
        columns = {str(name): parse_text(sheet, name) for name in _TEXTS if name in layouts.GROUPS.optional}
        columns["key_item"] = _key_items(sheet)
        names = products["sku"].combine_chunks()
        columns["replaces"] = _predecessors(sheet, names, codes, pc.index_in(products["replaces"], names))
        rows = unique_rows(sheet, codes >= 0, {"sku": codes}, columns)
    row_of_product = np.full(len(products), -1)
    row_of_product[codes[rows]] = rows
    for name, column in columns.items():
        filled = pc.coalesce(products[name], column.take(pa.array(row_of_product, mask=row_of_product < 0)))
        products = products.set_column(products.schema.get_field_index(name), name, filled)
    return products


_HIGHEST_RATE = 0.5
"""No country has a higher one."""
_LOWEST_TOP_PERCENTAGE = 5
"""Bare numbers are percentages only if one is this high, as every country's standard rate is."""
_PERCENTAGE = r"^[0-9]+([.,][0-9]+)?(e[-+]?[0-9]+)? ?%$"
_MOST_RATES = 8
"""A column with more different values holds margins or strengths of drink."""
_TAX_AT_THE_TILL = frozenset({"USD", "CAD", "HKD", "MOP", "KWD", "QAR"})
"""Currencies whose shelf prices usually hold no tax."""


def parse_vat_rates(sheet: Sheet) -> Floats:
    """As shares, with 0 where none is given."""
    codes = {_code(code): float(rate.share) for code, rate in sheet.reading.settings.reading.vat_codes.items()}
    rates = sheet.column("vat_rate").distinct.per_row(lambda text: codes.get(_code(text), np.nan))
    uncoded = np.isnan(rates)
    rates[uncoded] = _written_rates(sheet.keep(uncoded), among_codes=not uncoded.all())
    if (rates > 0).any():
        empty = np.isnan(rates) & ~sheet.filled("vat_rate", np.isnan(rates))
        sheet.flag(empty, "vat_rate", "no VAT rate", "taken as 0, though other products have a rate", "warning")
    return np.where(np.isnan(rates), 0, rates).round(9)


def _warn_of_missing_vat(sheet: Sheet) -> None:
    """In a product list without rates, every margin would be too high by the tax."""
    reading, absent = sheet.reading, "vat_rate" not in sheet.columns
    # A column that is named like VAT has been warned of by its name.
    if not sheet.column("vat_rate").distinct.equal("").all() or (absent and reading.header.lookalike("vat_rate")):
        return
    effect = "VAT is taken as 0, so margins are too high by the tax"
    for header, column in sheet.unread().columns.items() if absent else ():
        rates, filled = column.distinct.matching(_PERCENTAGE), ~column.distinct.equal("")
        rows = [column.distinct.rows_where(cells).sum() for cells in (rates, filled)]
        if filled.sum() <= _MOST_RATES and rows[0] > 0.8 * rows[1]:
            message = f"it holds percentages, and {effect}: if it is VAT, {reading.header.naming('vat_rate', header)}"
            reading.note("ignored column", message, column=header)
            return
    if "currency" in reading.settings.model_fields_set and reading.settings.currency not in _TAX_AT_THE_TILL:
        message = f"no product has a rate and {effect}: fill in a vat_rate column, with 0 where prices hold none"
        reading.note("no VAT rate", message, column="vat_rate")


def _code(text: str) -> str:
    """A workbook stores the code 01 as the number 1."""
    return fold_name(text).lstrip("0") or text[:1]


def _written_rates(sheet: Sheet, among_codes: bool) -> Floats:
    rates, percent = parse_numbers_or_shares(sheet, "vat_rate", allow_text=True)
    bare = ~percent & (rates > 0)
    unknown = sheet.filled("vat_rate", np.isnan(rates)) & (not sheet.reading.has_error_in("vat_rate"))
    if among_codes:
        unknown |= bare & (rates >= 1)
    elif bare.any() and rates[bare].min() >= 1 and rates[bare].max() >= _LOWEST_TOP_PERCENTAGE:
        _report_codes(sheet, rates, bare)
        rates = np.where(bare, rates / 100, rates)
        sheet.reading.formats["vat_rate"] = "percentages"
    wrong = unknown | (rates < 0) | (rates > _HIGHEST_RATE)
    if wrong.any():
        message = f"write a rate such as 0.19 or 19%, or {_codes_advice(sheet, wrong | (bare & (rates >= 1)))}"
        sheet.flag_each_value(wrong, "vat_rate", "bad VAT rate", message)
    return np.where(wrong, np.nan, rates)


def _codes_advice(sheet: Sheet, rows: Flags) -> str:
    """With the list's own codes and no rates, since an example's rates would be copied and could be wrong."""
    codes = sorted(set(sheet.keep(rows).column("vat_rate").distinct.texts.to_pylist()))
    entries = ", ".join(f'"{code[:20]}" = "?%"' for code in codes[:_MOST_RATES])
    return f"give each tax code its rate under [reading], as in vat_codes = {{ {entries} }}"


def _report_codes(sheet: Sheet, rates: Floats, bare: Flags) -> None:
    """Tax codes are small whole numbers that count up. Rates that do so, as 4, 5, 10 and 22, reach 10 or more."""
    values = np.unique(rates[bare])
    if (values % 1).any():
        return
    certain = values[-1] < 10 and (values[0] <= 2 or (np.diff(values) == 1).any())
    if certain or np.isin([1, 2], values).all():
        shown = ", ".join(f"{value:g}" for value in values[:6])
        found = f"{shown} look like tax codes" + ("" if certain else ", and are read as percentages")
        message = f"{found}: {_codes_advice(sheet, bare)}, or write rates with a % sign"
        sheet.flag_first(bare, "vat_rate", "tax codes", message, "error" if certain else "warning")
