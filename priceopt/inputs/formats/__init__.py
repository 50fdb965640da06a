"""Bytes in any supported format to sheets of unparsed cells. One reader serves every table.

The first bytes name the format, and each format has a module that finds the header and gives the columns. This module
then drops the rows that exports put among and below the data: blanks, rules, repeated headers, totals and footers.
"""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from priceopt.arrays import Flags
from priceopt.errors import InputError, Notice
from priceopt.inputs import limits
from priceopt.inputs.formats.decoding import decode, gunzip
from priceopt.inputs.formats.delimited import read_delimited
from priceopt.inputs.formats.parquet import read_parquet
from priceopt.inputs.formats.workbook import XLS_SIGNATURE, read_web_page, read_workbook
from priceopt.inputs.layouts import TableLayout
from priceopt.inputs.notice_log import NoticeLog
from priceopt.inputs.sheet import DistinctCells, FileReading, Sheet, constant_column
from priceopt.settings import Settings
from priceopt.storage import StoredFile

_MARKUP = re.compile(rb"\s*<(\?xml|!doctype|html|head|meta|style|body|div|table)\b", re.IGNORECASE)


@contextmanager
def open_table(log: NoticeLog, file: StoredFile, layout: TableLayout, settings: Settings) -> Iterator[Sheet]:
    """A whole file as one sheet. What is found in it goes to the log when the block ends."""
    reading = FileReading(file.path, layout, settings)
    try:
        (sheet,) = read_sheets(reading, log.fetch(file), batch_rows=limits.FILE_BYTES)
        yield sheet
        log.file_summaries.append(f"{file.path}: {reading.summary}")
    finally:
        log.notices += reading.notices


def read_sheets(reading: FileReading, data: bytes, batch_rows: int) -> Iterator[Sheet]:
    """A file in batches of about `batch_rows` rows, at least one."""
    try:
        for raw in _by_content(reading, data, batch_rows):
            limits.enforce(reading.path, reading.rows + len(raw), reading.layout.most_rows, "rows")
            _limit_cells(raw)
            sheet = _drop_non_data_rows(raw)
            reading.rows += len(sheet)
            lacking = {name: header for name, header in reading.headers.items() if name not in sheet.columns}
            added = {name: constant_column(reading.folder_columns[own], len(sheet)) for name, own in lacking.items()}
            yield replace(sheet, columns={**sheet.columns, **added})
    except MemoryError:
        message = (
            "it does not fit into this process's memory: shorten any very long cell, or split it into smaller files"
        )
        raise InputError(Notice("too large", message, file=reading.path)) from None


def _by_content(reading: FileReading, data: bytes, batch_rows: int) -> Iterator[Sheet]:
    """The first bytes name the format; extensions lie."""
    if data.startswith(b"\x1f\x8b"):
        data = gunzip(reading.path, data)
        reading.notes.append("gzip")
    if data.startswith(b"PAR1"):
        return read_parquet(reading, data, batch_rows)
    if data.startswith((b"PK\x03\x04", XLS_SIGNATURE)):
        return read_workbook(reading, data)
    decoded = decode(reading.path, data, reading.settings)
    if _MARKUP.match(decoded.utf8):
        return read_web_page(reading, decoded)
    return read_delimited(reading, decoded, batch_rows)


def _limit_cells(sheet: Sheet) -> None:
    for name, column in sheet.columns.items():
        for chunk in column.cells.chunks:
            texts = chunk.dictionary if pa.types.is_dictionary(chunk.type) else chunk
            # Bytes are counted at no cost, and characters only where the bytes leave a doubt.
            if pa.types.is_string(texts.type) and _longest(pc.binary_length(texts)) > limits.CELL_CHARACTERS:
                longest, what = _longest(pc.utf8_length(texts)), f"characters in a cell, in column {name}"
                limits.enforce(sheet.reading.path, longest, limits.CELL_CHARACTERS, what, "shorten it")


def _longest(lengths: pa.Int32Array) -> int:
    return int(pc.max(lengths).as_py() or 0)


_TOTAL_WORDS = (
    "(grand |sub-?)?totals?|sum|(zwischen|gesamt)?summe|gesamt(ergebnis)?|totaal|totale|totalt|suma|razem|итого"
)
_TOTAL = rf"(?i)^({_TOTAL_WORDS})(:| .*)?$|^.* ({_TOTAL_WORDS}):?$"
_BARE_TOTAL = re.compile(rf"(?i)({_TOTAL_WORDS}):?")
_NOTE = re.compile(r"(?i)(exported|generated|printed|created|source|page|end of|erstellt|quelle|seite)( .*)?|.*:( .*)?")
_RULE = r"^[-=_*+`~ ]*$"
_OTHER_SCALE = re.compile(r"(?i)\b(cents?|ct|c|p|pence|øre|öre|rp|minor|thousands?|k)\b|[0-9¢]")
_FOOTER_ROWS = 20


def _drop_non_data_rows(sheet: Sheet) -> Sheet:
    """Only rows whose identifiers look odd are examined, so a clean table costs next to nothing."""
    reading = sheet.reading
    keyless, totalled, commented, headed = np.zeros((4, len(sheet)), np.bool_)
    for name in sheet.columns.keys() & {*reading.layout.keys, "week"}:
        cells = sheet.columns[name].distinct
        if name != "week":
            keyless |= cells.rows_where(cells.words_matching(_RULE))
        totalled |= cells.rows_where(cells.words_matching(_TOTAL))
        commented |= cells.rows_where(cells.words_matching(r"^# \pL"))
        headed |= cells.rows_where(cells.equal(reading.headers[name]))

    blank = _whole_rows(sheet, keyless, lambda _, cells: cells.matching(_RULE))
    silent = blank | _whole_rows(sheet, headed, lambda name, cells: cells.equal(reading.headers[name]))
    reported = (keyless & totalled) | commented | _units_row(sheet, keyless) | _footer(sheet, blank)
    for index in np.flatnonzero(reported & ~silent).tolist():
        message = "taken for a total or a note, and left out"
        value = " ".join(filter(None, _cells(sheet, index).values()))[:80]
        reading.add_for_row(
            Notice("skipped row", message, "warning", reading.path, int(sheet.rows[index]), None, value)
        )
    return sheet.keep(~(silent | reported))


def _cells(sheet: Sheet, index: int) -> dict[str, str]:
    return {name: column.text(index) for name, column in sheet.columns.items()}


def _whole_rows(sheet: Sheet, candidates: Flags, test: Callable[[str, DistinctCells], Flags]) -> Flags:
    """Those of the candidate rows in which every cell passes a test."""
    found = candidates.copy()
    if candidates.any():
        columns = {name: column.distinct for name, column in sheet.keep(candidates).columns.items()}
        found[candidates] = np.logical_and.reduce(
            [cells.rows_where(test(name, cells)) for name, cells in columns.items()]
        )
    return found


def _units_row(sheet: Sheet, keyless: Flags) -> Flags:
    """A row such as `,,EUR` under the header. One that says "cents" changes the numbers, and is left to fail."""
    found = np.zeros(len(sheet), np.bool_)
    if keyless[:1].any() and sheet.reading.rows == 0:
        cells = _cells(sheet, 0)
        nameless = not any(cells.get(name, "").strip("-") for name in sheet.reading.layout.keys)
        rescales = any(map(_OTHER_SCALE.search, cells.values())) or "%" in cells.get("min_change", "")
        found[0] = nameless and not rescales
    return found


def _footer(sheet: Sheet, blank: Flags) -> Flags:
    """The last rows, as far up as they cannot be data. The first row is never one."""
    found = np.zeros(len(sheet), np.bool_)
    top = max(0, len(sheet) - _FOOTER_ROWS)
    last = np.flatnonzero(~blank)[-_FOOTER_ROWS:] if blank[top:].any() else np.arange(top, len(sheet))
    for index in last[:0:-1].tolist():
        if not _is_footer(sheet, _cells(sheet, index)):
            break
        found[index] = True
    return found


def _is_footer(sheet: Sheet, cells: dict[str, str]) -> bool:
    layout = sheet.reading.layout
    filled = {name: cell for name, cell in cells.items() if cell}
    keys = [name for name in layout.keys if name in cells]
    described = "description" in filled and not _BARE_TOTAL.fullmatch(filled["description"])
    if described or not filled or not keys:
        return False
    if not filled.keys() & {*keys, "week"}:
        return True
    name, label = next(iter(filled.items()))
    if len(filled) == 1 and not layout.bare_rows and (len(keys) > 1 or " " in label):
        return True
    # A label that other rows share is a name, however much it looks like a total.
    labelled = _BARE_TOTAL.fullmatch(label) or (_NOTE.fullmatch(label) and (" " in label or label.endswith(":")))
    column = sheet.columns[name].distinct if labelled else None
    return column is not None and np.count_nonzero(column.rows_where(column.equal(label))) == 1
