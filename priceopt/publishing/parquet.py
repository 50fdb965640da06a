"""Tables as versioned Parquet, checked against their checksums when read."""

from collections.abc import Sequence

import pyarrow as pa
import pyarrow.parquet as pq

from priceopt.publishing.records import FORMAT_VERSION, LostFileError
from priceopt.storage import Root, checksum


def encode_table(table: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    stamped = table.combine_chunks().replace_schema_metadata({"priceopt.format_version": str(FORMAT_VERSION)})
    pq.write_table(stamped, sink, compression="zstd")
    return bytes(sink.getvalue())


def read_checked(root: Root, path: str, expected: str) -> bytes:
    try:
        data = root.read(path)
    except FileNotFoundError as error:
        raise LostFileError(root, path, "is missing") from error
    if checksum(data) != expected:
        raise LostFileError(root, path, "has changed since it was written")
    return data


def read_table(root: Root, path: str, expected: str, columns: Sequence[str]) -> pa.Table:
    return decode_table(read_checked(root, path, expected), columns)


def decode_table(data: bytes, columns: Sequence[str]) -> pa.Table:
    """Those of `columns` that the stored table has. An earlier release wrote fewer."""
    file = pq.ParquetFile(pa.BufferReader(data))
    stored = file.schema_arrow.names
    return file.read([name for name in columns if name in stored], use_threads=False).replace_schema_metadata()


def with_schema(table: pa.Table, schema: pa.Schema) -> pa.Table:
    """The schema's columns in its order, with nulls in those that the table lacks."""
    stored = table.column_names
    columns = [table[field.name] if field.name in stored else pa.nulls(len(table), field.type) for field in schema]
    return pa.table(columns, schema=schema)
