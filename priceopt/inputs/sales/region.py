"""One region's rows from all its files to one row for each week, store and SKU.

Rows that share those three are either different sales, which add up, or the same sales stated twice, which must not.
Within a file, `_find_copies` tells copies from the single sales of a till. Between files, the later one restates the
earlier one, unless they hold different receipts. A region is merged by the worker that needs it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from priceopt.arrays import Codes, Flags, Floats, Indices, Integers
from priceopt.errors import Notice
from priceopt.inputs.cells.dates import day_of, monday
from priceopt.inputs.cells.identifiers import BLANK, sort_and_encode
from priceopt.inputs.notice_log import quoted_list
from priceopt.inputs.sales.stored_copy import RowGroup, read_row_group
from priceopt.inputs.sales.validation import RECEIPTS_OF_A_KIND
from priceopt.inputs.schemas import SALES
from priceopt.inputs.sheet import compact_codes, has_repeats
from priceopt.storage import Root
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
    receipt: Floats
    """Digests of all the columns that are not read, and of those that name the sale; 0 where a file needs none."""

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
        weeks = [str(Week(day_of(day))) for day in np.unique(monday(rows.day))]
        where = f"in {quoted_list(weeks, 3)}" + (f" of {quoted_list(paths, 3)}" if len(paths) > 1 else "")
        return Notice(kind, f"region {self.region!r}, {len(rows.day):,} rows {where}: {message}", "warning", paths[0])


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
    stores: Mapping[str, str]
    """The stores that other tables spell otherwise."""
    left_out_from: int | None = None
    """The day since 1970 from which rows are left out."""

    def read(self) -> tuple[pa.Table, tuple[Notice, ...]]:
        """The rows with the SALES schema, and warnings about overlaps and returns."""
        rows, stores, skus = self._read_rows()
        sources = SourceFiles(self.region, [file.path for file in self.files], np.array([f.weekly for f in self.files]))
        rows, notices = _resolve_overlaps(rows, sources)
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
        spelt = [_respelt(part.stores, self.stores) for part in parts]
        stores, store_codes = _unify_dictionaries(spelt, [part.table["store"] for part in parts])
        # The first store is "", for rows without one.
        stores, store_codes = pa.concat_arrays([pa.array([""]), stores]), store_codes - np.int32(BLANK)

        table = pa.concat_tables((part.table for part in parts), promote_options="default")
        files = np.repeat(np.array(numbers, np.int32), [len(part.table) for part in parts])
        values = [table[name].to_numpy() for name in ("price", "units", "promo")]
        values += [_optional(table, name, np.nan) for name in ("regular_price", "unit_cost")]
        values += [_optional(table, name, 0.0) for name in ("mark", "receipt")]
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


_RESTATED = 0.8
"""The share of equal figures above which two lists of single sales are two exports of the same ones."""


def _resolve_overlaps(rows: SalesRows, sources: SourceFiles) -> tuple[SalesRows, list[Notice]]:
    notices: list[Notice] = []
    if len(rows.day) and rows.store.min() == NO_STORE != rows.store.max():
        rows = _without_totals(rows, sources, notices)
    if (returns := rows.units < 0).any():
        message = "negative units (returns) are taken off the week's sales, and a week that ends below zero is left out"
        notices.append(sources.warning("returns in sales", message, rows[returns]))
    if len(rows.day) and has_repeats(key := rows.keys()):
        # Sorting by the values too makes the sums the same whatever the order of the rows.
        weekday = np.where(sources.weekly[rows.file], 0, rows.day - monday(rows.day) + 1)
        period = key * 8 + weekday
        order = np.lexsort((rows.file, period))
        if not _run_starts(period[order], rows.file[order]).all():
            figures = (rows.unit_cost, rows.regular_price, rows.mark, rows.promo, rows.units, rows.price)
            order = np.lexsort((*figures, rows.file, period))
        rows, period = rows[order], period[order]
        copies, itemised = _find_copies(rows, period, sources, notices)
        rows, period = rows[~copies], period[~copies]
        kept = _latest_statements(rows, period, itemised, sources, notices)
        rows = _sum_by_week(rows[kept], period[kept] // 8)
    return (rows[rows.units >= 0] if returns.any() else rows), notices


def _without_totals(rows: SalesRows, sources: SourceFiles, notices: list[Notice]) -> SalesRows:
    """A file without stores holds the sum of what another file gives store by store."""
    named = rows.store != NO_STORE
    key = rows.keys(by_store=False)
    totals = ~np.isin(rows.file, np.unique(rows.file[named])) & np.isin(key, key[named])
    if totals.any():
        message = "left out, because another file has the same weeks store by store"
        notices.append(sources.warning("overlapping sales", message, rows[totals]))
    return rows[~totals]


def _latest_statements(
    rows: SalesRows, period: Integers, itemised: Flags, sources: SourceFiles, notices: list[Notice]
) -> Flags:
    """The rows that count: of each day or week those of the last file, and no days of a week that is given whole."""
    starts = _run_starts(period)
    group = np.cumsum(starts) - 1
    latest: Flags = rows.file == np.maximum.reduceat(rows.file, np.flatnonzero(starts))[group]
    week_starts = _run_starts(period // 8)
    week = np.cumsum(week_starts) - 1
    covered = (period[week_starts] % 8 == 0)[week] & (period % 8 != 0)
    if covered.any():
        message = "days left out, because another file has the whole week"
        notices.append(sources.warning("overlapping sales", message, rows[covered]))

    if (older := ~latest & ~covered).any():
        statement = np.cumsum(_run_starts(period, rows.file)) - 1
        same = np.ones(len(period), np.bool_)
        for values in (rows.units, rows.price, rows.promo):
            same &= np.isclose(np.bincount(statement, values)[statement], np.bincount(group, values * latest)[group])
        if (separate := _other_tills(rows, group, older, same, latest & np.isin(group, group[older]), itemised)).any():
            message = "another file has other receipts of the same days, and they are added up"
            notices.append(sources.warning("overlapping sales", message, rows[separate]))
            older, latest = older & ~separate, latest | separate
        if (older & same).any():
            message = "they are also in another file, and are counted once"
            notices.append(sources.warning("overlapping sales", message, rows[older & same]))
        if (restated := older & ~same).any():
            winners = [sources.paths[file] for file in np.unique(rows.file[latest & np.isin(group, group[restated])])]
            message = f"replaced by other figures from {quoted_list(winners)}, whose name sorts later"
            notices.append(sources.warning("restated sales", message, rows[restated]))
    latest[covered] = False
    return latest


def _other_tills(rows: SalesRows, group: Integers, older: Flags, same: Flags, rivals: Flags, itemised: Flags) -> Flags:
    """The `older` rows of files that list other sales than the later `rivals` of the same day, store and SKU do."""

    def count(chosen: Flags) -> Floats:
        return np.bincount(rows.file, older & chosen, len(itemised))[rows.file].astype(np.float64)

    # Exports that name their sales in the same way are compared by those names.
    kind = rows.receipt // RECEIPTS_OF_A_KIND
    named = older & (kind > 0) & (kind == kind[np.cumsum(np.bincount(group)) - 1][group])
    sale = np.unique(rows.receipt.astype(np.int64) * 1_000_003 + group, return_inverse=True)[1]
    last_file = np.zeros(len(sale), np.int32)
    np.maximum.at(last_file, sale, rows.file)
    again = rows.file < last_file[sale]
    separate = named & ~again & (2 * count(again) < count(named))
    # Others differ in a row number or a date of export alone, if their figures agree.
    marked = itemised[rows.file] & (rows.mark > 0)
    if marked[rivals].all():
        shared = np.isin(rows.mark, rows.mark[rivals])
        separate |= older & ~named & (count(same) < _RESTATED * count(marked)) & (2 * count(shared) < count(marked))
    return np.asarray(separate)


def _sum_by_week(rows: SalesRows, key: Integers) -> SalesRows:
    """Units are summed. Prices and promotion are averaged over the units sold, or over the rows if none were."""
    starts = _run_starts(key)
    group, first = np.cumsum(starts) - 1, rows[starts]
    sold = np.maximum(rows.units, 0)
    weights = np.where(np.bincount(group, sold)[group] > 0, sold, 1)

    def mean(values: Floats) -> Floats:
        """Over the rows that have a value. Taken around the highest, so that a price that never moved stays exact."""
        base = np.fmax.reduceat(values, np.flatnonzero(starts))
        if np.isnan(base).all():
            return np.asarray(base)
        known = weights * ~np.isnan(values)
        below = np.bincount(group, known * np.nan_to_num(values - base[group]))
        return np.asarray(base + below / np.maximum(np.bincount(group, known), 1e-300))

    # A row without a regular price was sold at it, as far as is known.
    highest = np.fmax.reduceat(rows.regular_price, np.flatnonzero(starts))
    regular = mean(np.where(np.isnan(rows.regular_price), highest[group], rows.regular_price))
    units, promo = np.bincount(group, rows.units).astype(np.float64), np.clip(mean(rows.promo), 0, 1)
    price, cost = mean(rows.price), mean(rows.unit_cost)
    return replace(first, price=price, units=units, promo=promo, regular_price=regular, unit_cost=cost)


_SINGLES = 0.9
"""The share of a file's rows with one unit at which it lists scans, if its repeats vary in number."""


def _run_starts(*columns: Integers | Codes | Floats) -> Flags:
    """In sorted rows, where a run of equal values begins."""
    starts = np.zeros(len(columns[0]), np.bool_)
    starts[:1] = True
    for column in columns:
        starts[1:] |= column[1:] != column[:-1]
    return starts


def _find_copies(rows: SalesRows, period: Integers, sources: SourceFiles, notices: list[Notice]) -> tuple[Flags, Flags]:
    """The rows that one file holds twice, and the files that list single sales. The rows are sorted by all columns."""
    starts = _run_starts(period, rows.file)
    if starts.all():
        return ~starts, np.zeros(len(sources.paths), np.bool_)
    copies = ~_run_starts(period, rows.file, rows.price, rows.units, rows.promo, rows.mark)
    itemised = _itemised(rows, starts, copies, len(sources.paths))
    # Two of an item on one receipt make two equal rows. Where every row has its twin, the file was pasted twice.
    alone = ~copies & ~np.append(copies[1:], False)
    told_apart = np.bincount(rows.file, ~starts & ~copies & (rows.mark > 0), len(itemised)) > 0
    pasted = told_apart & (np.bincount(rows.file, alone, len(itemised)) == 0)
    copies &= (~itemised | pasted)[rows.file]
    if copies.any():
        notices.append(
            sources.warning("repeated sales", "they are exact copies of other rows, and are counted once", rows[copies])
        )
    # Totals that are equal in every figure, and differ only in a row number or a date of export, may yet be copies.
    other_figures = ~starts & _run_starts(rows.price, rows.units, rows.promo)
    like_receipts = (np.bincount(rows.file, other_figures, len(itemised)) > 0) | _mostly_singles(rows, len(itemised))
    added = ~starts & ~copies & (rows.units >= 0) & (np.roll(rows.units, 1) >= 0)
    added &= ~(itemised & told_apart & like_receipts)[rows.file]
    if added.any():
        message = (
            "they have the same date, store and SKU as other rows, and are added to them. Remove any that are copies"
        )
        notices.append(sources.warning("repeated sales", message, rows[added]))
    return copies, itemised


def _itemised(rows: SalesRows, starts: Flags, copies: Flags, files: int) -> Flags:
    """A file lists single sales if its repeats mostly differ, or if they are single units in varying numbers."""
    group = np.cumsum(starts) - 1
    sizes, owners = np.bincount(group), rows.file[starts]
    varied = np.bincount(group, ~starts & ~copies) > 0
    differing = np.bincount(owners, varied, files) > np.bincount(owners, (sizes > 1) & ~varied, files)
    different_sizes = np.bincount(np.unique(sizes * files + owners) % files, minlength=files)
    return np.asarray(differing | (_mostly_singles(rows, files) & (different_sizes > 2)))


def _mostly_singles(rows: SalesRows, files: int) -> Flags:
    singles = np.bincount(rows.file, np.abs(rows.units) == 1, files)
    return np.asarray(singles >= _SINGLES * np.bincount(rows.file, minlength=files))
