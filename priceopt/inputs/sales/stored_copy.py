"""The validated copy of a sales file under `models/sales/`.

Each batch is one Parquet file with a row group for each region, so that a region can be read without the others. An
index is written last and names them. A copy with a part missing or cut short is made again from the input.
"""

import io
import json
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import cast

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from pydantic import BaseModel, ValidationError

from priceopt.errors import InputError, Notice, StorageError
from priceopt.inputs import layouts
from priceopt.inputs.cells.dates import monday
from priceopt.inputs.discovery import partition_columns
from priceopt.inputs.formats import read_sheets
from priceopt.inputs.sales.validation import CodedRows, FileTotals, Listings, RegionProfile, validate
from priceopt.inputs.sheet import FileReading
from priceopt.settings import Settings
from priceopt.storage import Root, checksum

BATCH_ROWS = 1_500_000
FORMAT = 7
"""Raise it whenever the same file would be read differently. It is in the path, so releases never share a copy."""


@dataclass(frozen=True)
class StoredRows:
    path: str
    row_group: int


RowGroup = StoredRows | CodedRows


class CopyIndex(BaseModel):
    """What is known of a sales file without reading its rows."""

    summary: str
    notices: list[Notice]
    weekdays: list[int]
    """Those on which its dates fall. None, if it has only ISO weeks."""
    bare_weeks: bool
    """Whether labels such as 2026-03 were read as weeks."""
    profiles: dict[str, RegionProfile]
    skus: str
    """One to a line."""
    numeric_skus: list[str]
    numeric_regions: list[str]
    batches: list[list[str]]
    """For each batch, the region of each row group."""
    sizes: dict[str, int]
    """The bytes of each stored batch, by its name."""
    variant: str
    """Ends the names of what rests on the `Listings`, with their digest. Empty if no row needed them."""

    @cached_property
    def days(self) -> dict[int, int]:
        return RegionProfile.joined(list(self.profiles.values())).days


def copy_key(path: str, file_checksum: str, settings: Settings) -> str:
    """A digest of all that decides how a file is read. The product list is left out, since it changes weekly."""
    reading = settings.reading.model_dump(include={"decimal", "date_order", "encoding"})
    parts = [FORMAT, file_checksum, partition_columns(path), settings.currency, settings.money.decimals, reading]
    return checksum(json.dumps([*parts, settings.columns, settings.feeds.locale], sort_keys=True).encode())


def find_copy(root: Root, key: str, listings: Listings) -> tuple[CopyIndex, dict[str, list[RowGroup]]] | None:
    folder = copy_folder(key)
    try:
        sizes = {file.path.rpartition("/")[2]: file.size for file in root.files(folder)}
        name = "index.json" if "index.json" in sizes else f"index-{listings.digest}.json"
        index = CopyIndex.model_validate_json(root.read(f"{folder}/{name}"))
    except (FileNotFoundError, StorageError, ValidationError):
        return None
    if len(index.sizes) != len(index.batches) or not index.sizes.items() <= sizes.items():
        return None
    row_groups: dict[str, list[RowGroup]] = defaultdict(list)
    for name, regions in zip(index.sizes, index.batches, strict=True):
        for row_group, region in enumerate(regions):
            row_groups[region].append(StoredRows(f"{folder}/{name}", row_group))
    return index, dict(row_groups)


def make_copy(
    root: Root, key: str, path: str, data: bytes, listings: Listings, settings: Settings, store: bool
) -> tuple[CopyIndex, dict[str, list[RowGroup]]]:
    """Validate a file. Its rows stay in memory unless `store` is set and the root can be written."""
    reading, totals = FileReading(path, layouts.SALES, settings, partition_columns(path)), FileTotals()
    row_groups: dict[str, list[RowGroup]] = defaultdict(list)
    batches: list[list[str]] = []
    sizes, variant = {}, ""
    profiles: dict[str, list[RegionProfile]] = defaultdict(list)
    try:
        for sheet in filter(len, read_sheets(reading, data, BATCH_ROWS)):
            if not (tables := validate(sheet, listings, totals)):
                continue
            variant = f"-{listings.digest}" if totals.needs_listings else ""
            name = f"{len(batches):04d}{variant}.parquet"
            target = f"{copy_folder(key)}/{name}"
            if store := store and not reading.has_errors:
                packed = _pack(tables)
                store = _try_writing(root, target, packed)
                sizes[name] = len(packed)
            for row_group, (region, table) in enumerate(tables.items()):
                row_groups[region].append(StoredRows(target, row_group) if store else table)
                profiles[region].append(RegionProfile.of(table.table, table.stores, table.skus))
            batches.append(list(tables))
    except InputError as error:
        # A text file with hardly any of the columns is somebody's notes, and no reason to stop.
        if path.lower().endswith(".txt") and len(reading.header.missing) >= 3:
            raise InputError(Notice("file not read", "it is not a table of sales", "warning", path)) from None
        raise InputError(*reading.notices, *error.notices) from None
    index = CopyIndex(
        summary=reading.summary,
        notices=reading.notices,
        weekdays=sorted({day - monday(day) for day in totals.dates}),
        bare_weeks=totals.bare_weeks and not reading.has_error_in("week"),
        profiles={region: RegionProfile.joined(parts) for region, parts in profiles.items()},
        skus=_to_lines(totals.skus),
        numeric_skus=sorted(totals.numeric_skus),
        numeric_regions=sorted(totals.numeric_regions),
        batches=batches,
        sizes=sizes,
        variant=variant,
    )
    if store and not reading.has_errors:
        _try_writing(root, f"{copy_folder(key)}/index{variant}.json", index.model_dump_json().encode())
    return index, dict(row_groups)


def read_row_group(root: Root, group: RowGroup) -> CodedRows:
    if isinstance(group, CodedRows):
        return group
    try:
        with root.open(group.path) as file:
            # One request fetches the row group. Arrow would do that on a thread that holds the file beyond the call.
            metadata = pq.read_metadata(file)
            size = sum(
                each["total_compressed_size"] for each in metadata.row_group(group.row_group).to_dict()["columns"]
            )
            source = file if root.is_local else io.BufferedReader(cast(io.RawIOBase, file), size + 1)
            stored = pq.ParquetFile(source, metadata=metadata, page_checksum_verification=True, pre_buffer=False)
            table = stored.read_row_group(group.row_group, use_threads=False)
        names = metadata.metadata
        return CodedRows(table, from_lines(names[b"stores"].decode()), from_lines(names[b"skus"].decode()))
    except (OSError, pa.ArrowException, KeyError, UnicodeError) as error:
        message = f"cannot read {root.url(group.path)} ({error}): delete models/sales, and run again to rebuild it"
        raise StorageError(message) from error


@lru_cache(maxsize=4)
def from_lines(text: str) -> pa.StringArray:
    """Cached, because one batch after another tends to list the same names."""
    return pc.split_pattern(pa.array([text]), "\n").flatten()


def _to_lines(names: pa.StringArray) -> str:
    """A tidied name holds no line break."""
    return str(pc.binary_join(pa.ListArray.from_arrays([0, len(names)], names), "\n")[0].as_py())


def stored_copies(root: Root) -> list[str]:
    """The folder of every copy, except those that a later release made."""
    versions = {f"v{version}" for version in range(1, FORMAT + 1)}
    folders = [f"models/sales/{name}" for name in root.names("models/sales") if name in versions]
    return [f"{folder}/{name}" for folder in folders for name in root.names(folder)]


def copy_folder(key: str) -> str:
    return f"models/sales/v{FORMAT}/{key[:32]}"


def _pack(regions: Mapping[str, CodedRows]) -> bytes:
    """The names are stored once for all regions: Parquet's own dictionaries would double the time to write."""
    sink = pa.BufferOutputStream()
    options = {"use_dictionary": False, "write_statistics": False, "store_schema": False}
    schema = next(iter(regions.values())).table.schema
    with pq.ParquetWriter(sink, schema, compression="lz4", write_page_checksum=True, **options) as writer:
        for rows in regions.values():
            writer.write_table(rows.table, row_group_size=len(rows.table))
        names = {"stores": _to_lines(rows.stores), "skus": _to_lines(rows.skus)}
        writer.add_key_value_metadata({"priceopt_sales_format": str(FORMAT), **names})
    return bytes(sink.getvalue())


def _try_writing(root: Root, path: str, data: bytes) -> bool:
    try:
        root.write(path, data)
    except StorageError:
        return False
    return True
