"""Parquet files.

They are read on the calling thread. One of Arrow's own would hold Python's bytes beyond the call, and abort the process
if it let go of them at exit.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from priceopt.errors import InputError, Notice
from priceopt.inputs import limits
from priceopt.inputs.layouts import Header
from priceopt.inputs.sheet import Column, FileReading, Sheet, constant_column

_PLAIN_TYPE = re.compile(
    r"null|bool|u?int|(half)?float|double|decimal|date|timestamp|(large_)?(string|binary)|dictionary"
)


def read_parquet(reading: FileReading, data: bytes, batch_rows: int) -> Iterator[Sheet]:
    reading.notes.append("Parquet")
    try:
        yield from _batches(reading, pa.py_buffer(data), batch_rows)
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        message = f"damaged Parquet ({str(error).strip()[:200]}): export it again"
        raise InputError(Notice("unreadable file", message, file=reading.path)) from None


def _batches(reading: FileReading, data: pa.Buffer, batch_rows: int) -> Iterator[Sheet]:
    metadata = pq.read_metadata(pa.BufferReader(data))
    limits.enforce(reading.path, metadata.num_rows, reading.layout.most_rows, "rows")
    unpacked = sum(metadata.row_group(group).total_byte_size for group in range(metadata.num_row_groups))
    limits.enforce(reading.path, unpacked, 4 * limits.FILE_BYTES, "unpacked bytes")

    schema = metadata.schema.to_arrow_schema()
    header = Header.match([*schema.names, *reading.folder_columns], reading.layout, reading.settings)
    fields = {name: schema.field(at) for name, at in reading.adopt(header, None).items() if at < len(schema)}
    for name, field in fields.items():
        if not _PLAIN_TYPE.match(str(field.type)):
            message = f"it holds {field.type}: store it as text, a number or a date"
            raise InputError(Notice("unreadable file", message, file=reading.path, column=name))

    stored = [field.name for field in fields.values()]
    file = pq.ParquetFile(pa.BufferReader(data), metadata=metadata, read_dictionary=stored, pre_buffer=False)
    row = 1
    for table in _tables(file, stored, batch_rows):
        columns = {name: Column(_checked(table[field.name])) for name, field in fields.items()}
        ignored = partial(_ignored_columns, data, header.unused, row - 1, len(table))
        yield Sheet(reading, columns, range(row, row + len(table)), ignored)
        row += len(table)
    if row == 1:
        yield Sheet(reading, {name: constant_column("", 0) for name in fields}, range(0))


def _ignored_columns(data: pa.Buffer, places: list[int], start: int, rows: int) -> dict[int, Column]:
    """Those that can be read: a fault in a column that is not needed stops nothing."""
    file = pq.ParquetFile(pa.BufferReader(data), pre_buffer=False)
    ends = np.cumsum([0, *(file.metadata.row_group(group).num_rows for group in range(file.num_row_groups))])
    groups = np.flatnonzero((ends[1:] > start) & (ends[:-1] < start + rows)).tolist()
    columns = {}
    for place, field in enumerate(file.schema_arrow):
        if place in places and _PLAIN_TYPE.match(str(field.type)):
            with suppress(pa.ArrowException, OSError):
                cells = file.read_row_groups(groups, [field.name], use_threads=False)[0]
                columns[place] = Column(_checked(cells.slice(start - ends[groups[0]], rows)).cast(pa.string()))
    return columns


def _tables(file: pq.ParquetFile, columns: list[str], batch_rows: int) -> Iterator[pa.Table]:
    """Arrow ends a batch with each row group, which may be tiny; gather them."""
    waiting: list[pa.RecordBatch] = []
    rows = 0
    for batch in file.iter_batches(min(batch_rows, 1 << 20), columns=columns, use_threads=False):
        waiting.append(batch)
        rows += len(batch)
        if rows >= batch_rows:
            yield pa.Table.from_batches(waiting)
            waiting, rows = [], 0
    if rows:
        yield pa.Table.from_batches(waiting)


def _checked(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """Whatever may fail on a damaged file, done here: Arrow trusts text to be UTF-8 and codes to be in range."""
    if pa.types.is_float16(cells.type):
        return cells.cast(pa.float32())
    if pa.types.is_decimal(cells.type) and cells.type.bit_width < 128:
        return cells.cast(pa.decimal128(cells.type.precision, cells.type.scale))
    if pa.types.is_null(cells.type):
        cells = cells.cast(pa.string())
    if pa.types.is_temporal(cells.type):
        cells = cells.dictionary_encode()
    if pa.types.is_dictionary(cells.type):
        cells.validate(full=True)
        cells = cells.cast(pa.dictionary(pa.int32(), pa.string()))
    return cells
