"""One region's sales, read where they are needed."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from priceopt.arrays import Codes, Floats
from priceopt.errors import Notice
from priceopt.inputs.cells.dates import monday
from priceopt.inputs.cells.identifiers import BLANK, commonest_spellings, sort_and_encode
from priceopt.inputs.column import compact_codes
from priceopt.inputs.sales.overlaps import resolve_overlaps
from priceopt.inputs.sales.rows import SalesRows, SourceFiles
from priceopt.inputs.sales.stored_copy import RowGroup, read_row_group
from priceopt.inputs.sales.validation import CodedRows
from priceopt.inputs.schemas import SALES
from priceopt.storage import Root


@dataclass(frozen=True)
class FileRows:
    """What one file holds of one region."""

    path: str
    weekly: bool
    row_groups: tuple[RowGroup, ...]
    respelt: Mapping[str, str]
    """SKUs that the product list spells otherwise, and "" for those that it lacks."""


@dataclass(frozen=True)
class RegionSales:
    """A handle that is small enough to send to a worker, unless the rows could not be stored."""

    region: str
    root: Root
    files: tuple[FileRows, ...]
    """A later one restates an earlier one."""
    left_out_from: int | None = None
    """The day since 1970 from which rows are left out."""

    def read(self) -> tuple[pa.Table, tuple[Notice, ...]]:
        """The rows with the SALES schema, and warnings about overlaps and returns."""
        rows, stores, skus = self._read_rows()
        sources = SourceFiles(self.region, [file.path for file in self.files], np.array([f.weekly for f in self.files]))
        rows, notices = resolve_overlaps(rows, sources)
        week = pa.array(monday(rows.day)).view(pa.date32())
        columns = [
            week,
            _dictionary_array(rows.store, stores),
            _dictionary_array(rows.sku, skus),
            rows.price,
            rows.units,
            rows.promo,
            _nullable(rows.regular_price),
            _nullable(rows.unit_cost),
        ]
        return pa.Table.from_arrays(columns, schema=SALES), tuple(notices)

    def _read_rows(self) -> tuple[SalesRows, pa.StringArray, pa.StringArray]:
        numbers = [number for number, file in enumerate(self.files) for _ in file.row_groups]
        parts = [read_row_group(self.root, group) for file in self.files for group in file.row_groups]
        spelt = [_respelt(part.skus, self.files[number].respelt) for number, part in zip(numbers, parts, strict=True)]
        skus, sku_codes = _unify_dictionaries(spelt, [part.table["sku"] for part in parts])
        stores, store_codes = _stores(parts)

        table = pa.concat_tables((part.table for part in parts), promote_options="default")
        files = np.repeat(np.array(numbers, np.int32), [len(part.table) for part in parts])
        values = [table[name].to_numpy() for name in ("price", "units", "promo")]
        values += [_optional(table, name, np.nan) for name in ("regular_price", "unit_cost")]
        values.append(_optional(table, "mark", 0.0))
        rows = SalesRows(files, table["day"].cast(pa.int32()).to_numpy(), store_codes, sku_codes, *values)
        if sku_codes.min() < 0:
            rows = rows[sku_codes >= 0]
        return (rows if self.left_out_from is None else rows[rows.day < self.left_out_from]), stores, skus


def _nullable(values: Floats) -> pa.DoubleArray:
    unknown = np.isnan(values)
    return pa.nulls(len(values), pa.float64()) if unknown.all() else pa.array(values, mask=unknown)


def _optional(table: pa.Table, name: str, default: float) -> Floats:
    """A column that only some files have. Where none has it, it takes no memory."""
    if name not in table.column_names:
        return np.broadcast_to(default, len(table))
    return np.asarray(table[name].fill_null(default).to_numpy())


def _stores(parts: list[CodedRows]) -> tuple[pa.StringArray, Codes]:
    """The first store is "", for rows without one. Store 007 in one file is store 7 in another."""
    written = pc.unique(pa.chunked_array([part.stores for part in parts])).to_pylist()
    spelling = commonest_spellings(Counter(written), ignore_zeros=True)
    spelling = {name: chosen for name, chosen in spelling.items() if name != chosen}
    names, codes = _unify_dictionaries(
        [_respelt(part.stores, spelling) for part in parts], [p.table["store"] for p in parts]
    )
    return pa.concat_arrays([pa.array([""]), names]), codes - np.int32(BLANK)


def _respelt(names: pa.StringArray, spelling: Mapping[str, str]) -> pa.StringArray:
    if not spelling:
        return names
    at = pc.index_in(names, pa.array(list(spelling)))
    return pc.coalesce(pa.array(list(spelling.values())).take(at), names)


def _unify_dictionaries(
    dictionaries: list[pa.StringArray], columns: list[pa.ChunkedArray]
) -> tuple[pa.StringArray, Codes]:
    """One sorted dictionary for all the batches, and every row's code in it; BLANK for the empty name."""
    # Weekly files mostly repeat one dictionary, which then need not be hashed again.
    fresh = [index == 0 or not names.equals(dictionaries[index - 1]) for index, names in enumerate(dictionaries)]
    distinct = [names for names, is_fresh in zip(dictionaries, fresh, strict=True) if is_fresh]
    names, positions = sort_and_encode(pa.concat_arrays(distinct))
    lookups = np.split(positions, np.cumsum([len(part) for part in distinct]))
    which = np.cumsum(fresh) - 1
    return names, np.concatenate(
        [lookups[at].take(column.to_numpy()) for at, column in zip(which, columns, strict=True)]
    )


def _dictionary_array(codes: Codes, names: pa.StringArray) -> pa.DictionaryArray:
    """With only the names that occur, so that the table does not depend on what else its files hold."""
    codes, used = compact_codes(codes, len(names))
    return pa.DictionaryArray.from_arrays(codes, names.filter(used), safe=False)
