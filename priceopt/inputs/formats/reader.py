"""The one reader that serves every table: bytes in any supported format to sheets."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from priceopt.inputs import limits
from priceopt.inputs.column import constant_column
from priceopt.inputs.formats.decoding import decode, gunzip
from priceopt.inputs.formats.delimited import read_delimited
from priceopt.inputs.formats.non_data_rows import drop_non_data_rows
from priceopt.inputs.formats.parquet import read_parquet
from priceopt.inputs.formats.workbook import XLS_SIGNATURE, read_web_page, read_workbook
from priceopt.inputs.layouts import TableLayout
from priceopt.inputs.notice_log import NoticeLog
from priceopt.inputs.sheet import FileReading, Sheet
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
    for raw in _by_content(reading, data, batch_rows):
        limits.enforce(reading.path, reading.rows + len(raw), reading.layout.most_rows, "rows")
        _limit_cells(raw)
        sheet = drop_non_data_rows(raw)
        reading.rows += len(sheet)
        from_folders = {
            name: constant_column(reading.folder_columns[header], len(sheet))
            for name, header in reading.headers.items()
            if name not in sheet.columns
        }
        yield replace(sheet, columns={**sheet.columns, **from_folders})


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
