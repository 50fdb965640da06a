"""A region's plan as the files that a run stores, so that a chain of any size can be held without its tables."""

import tempfile
import threading
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple, Self

import pyarrow as pa

from priceopt.errors import StorageError
from priceopt.publishing.basis import decode_region, encode_basis
from priceopt.publishing.migration import WORDED_COLUMNS, migrated_prices
from priceopt.publishing.parquet import decode_table, encode_table, with_schema
from priceopt.results import PRICES, Basis, RegionPlan
from priceopt.settings import Settings
from priceopt.storage import checksum
from priceopt.weeks import Week

_IN_MEMORY = 8 * 2**20
"""In bytes. A small chain's spool never touches the disk."""


class File(NamedTuple):
    checksum: str
    read: Callable[[], bytes]

    @classmethod
    def of(cls, data: bytes) -> Self:
        return cls(checksum(data), partial(bytes, data))


class PackedRegion(RegionPlan):
    """Its tables are decoded each time that they are asked for."""

    files: Mapping[str, File]
    """By the run's folder that they belong in."""
    week: Week
    settings: Settings

    def __init__(self, plan: RegionPlan, files: Mapping[str, File], week: Week, settings: Settings) -> None:
        small = {name: getattr(plan, name) for name in ("summary", "notices", "track_record")}
        vars(self).update(small, files=files, week=week, settings=settings)

    @property
    def prices(self) -> pa.Table:
        return decode_prices(self.files["prices"].read())

    @property
    def basis(self) -> Basis | None:
        return self.unpacked().basis

    def unpacked(self) -> RegionPlan:
        if "basis" not in self.files:
            return RegionPlan(self.summary, self.prices, self.notices, self.track_record)
        return decode_region(self.files["basis"].read(), self.summary, self.prices, self.week, self.settings)


def decode_prices(data: bytes, columns: Sequence[str] = PRICES.names) -> pa.Table:
    """These columns of a stored price table. One that its release did not have is migrated, or else null."""
    table = decode_table(data, list({"sku", "origin", *columns}))
    if "origin" not in table.column_names:
        table = migrated_prices(decode_table(data, list({*table.column_names, *WORDED_COLUMNS})))
    return with_schema(table, pa.schema([PRICES.field(name) for name in columns]))


def pack(plan: RegionPlan, week: Week, settings: Settings) -> PackedRegion:
    if isinstance(plan, PackedRegion):
        return plan
    files = {"prices": File.of(encode_table(plan.prices))}
    if plan.basis:
        files["basis"] = File.of(encode_basis(plan))
    return PackedRegion(plan, files, week, settings)


class Spool:
    """A nameless temporary file for packed regions, which threads may share. It lasts as long as any of them."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
        self._lock = threading.Lock()

    def __del__(self) -> None:
        self._file.close()

    def keep(self, region: PackedRegion, settings: Settings) -> PackedRegion:
        """The region with its files in the spool. It takes `settings`, so that all regions share one copy."""
        files = {name: File(file.checksum, self._append(file.read())) for name, file in region.files.items()}
        return PackedRegion(region, files, region.week, settings)

    def _append(self, data: bytes) -> Callable[[], bytes]:
        try:
            with self._lock:
                start = self._file.seek(0, 2)
                self._file.write(data)
                self._file.flush()
        except OSError as error:
            advice = "make room there, or name another folder in TMPDIR"
            raise StorageError(f"cannot keep the plan in the temporary folder ({error}): {advice}") from error
        return partial(self._read, start, len(data))

    def _read(self, start: int, size: int) -> bytes:
        with self._lock:
            self._file.seek(start)
            return self._file.read(size)
