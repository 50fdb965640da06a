"""One region's rows from all its files, before they are added up."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from datetime import timedelta
from typing import Self

import numpy as np

from priceopt.arrays import Codes, Flags, Floats, Indices, Integers
from priceopt.errors import Notice
from priceopt.inputs.cells.dates import EPOCH, monday
from priceopt.inputs.notice_log import quoted_list
from priceopt.weeks import Week

NO_STORE = 0


@dataclass(frozen=True)
class SalesRows:
    file: Codes
    """Files are numbered so that a later one restates an earlier one."""
    day: Codes
    store: Codes
    sku: Codes
    price: Floats
    units: Floats
    promo: Floats
    regular_price: Floats
    unit_cost: Floats
    """Both are NaN where none is given."""
    mark: Floats
    """A digest of the columns that are not read, such as a receipt's number; 0 where the file needs none."""

    def __getitem__(self, chosen: Flags | Indices) -> Self:
        return type(self)(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def keys(self, by_store: bool = True) -> Integers:
        """The same for rows of one week, store and SKU."""
        key = ((self.day - monday(int(self.day.min()))) // 7).astype(np.int64)
        for codes in (self.store, self.sku) if by_store else (self.sku,):
            key *= int(codes.max()) + 1
            key += codes
        return key


@dataclass(frozen=True)
class SourceFiles:
    """The files of one region, by their numbers."""

    region: str
    paths: Sequence[str]
    weekly: Flags

    def warning(self, kind: str, message: str, rows: SalesRows) -> Notice:
        paths = [self.paths[file] for file in np.unique(rows.file)]
        weeks = [str(Week.of(EPOCH + timedelta(int(day)))) for day in np.unique(monday(rows.day))]
        where = f"in {quoted_list(weeks, 3)}" + (f" of {quoted_list(paths, 3)}" if len(paths) > 1 else "")
        return Notice(kind, f"region {self.region!r}, {len(rows.day):,} rows {where}: {message}", "warning", paths[0])
