"""One region's rows from all its files to one row for each week, store and SKU."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from datetime import timedelta
from typing import Self

import numpy as np

from priceopt.arrays import Codes, Flags, Floats, Indices, Integers
from priceopt.errors import Finding
from priceopt.inputs.cells.dates import EPOCH, monday
from priceopt.inputs.finding_log import quoted_list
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
    """NaN where none is given."""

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

    def warning(self, kind: str, message: str, rows: SalesRows) -> Finding:
        paths = [self.paths[file] for file in np.unique(rows.file)]
        weeks = [str(Week.of(EPOCH + timedelta(int(day)))) for day in np.unique(monday(rows.day))]
        where = f"in {quoted_list(weeks, 3)}" + (f" of {quoted_list(paths, 3)}" if len(paths) > 1 else "")
        return Finding(kind, f"region {self.region!r}, {len(rows.day):,} rows {where}: {message}", "warning", paths[0])


def resolve_overlaps(rows: SalesRows, sources: SourceFiles) -> tuple[SalesRows, list[Finding]]:
    findings: list[Finding] = []
    if len(rows.day) and rows.store.min() == NO_STORE != rows.store.max():
        rows = _without_totals(rows, sources, findings)
    if (returns := rows.units < 0).any():
        message = "negative units (returns) are netted against the week's sales, and a week below zero is left out"
        findings.append(sources.warning("returns in sales", message, rows[returns]))
    if len(rows.day) and _has_repeats(key := rows.keys()):
        # Sorting by the values too makes the sums the same whatever the order of the rows.
        weekday = np.where(sources.weekly[rows.file], 0, rows.day - monday(rows.day) + 1)
        period = key * 8 + weekday
        order = np.lexsort((rows.file, period))
        if not _run_starts(period[order], rows.file[order]).all():
            order = np.lexsort((rows.regular_price, rows.promo, rows.units, rows.price, rows.file, period))
        rows, period = rows[order], period[order]
        kept = ~_exact_copies(rows, period, sources, findings)
        rows, period = rows[kept], period[kept]
        kept = _latest_statements(rows, period, sources, findings)
        rows = _sum_by_week(rows[kept], period[kept] // 8)
    return (rows[rows.units >= 0] if returns.any() else rows), findings


def _has_repeats(key: Integers) -> bool:
    if key.max() < 16 * len(key):
        seen = np.zeros(key.max() + 1, np.bool_)
        seen[key] = True
        return bool(np.count_nonzero(seen) < len(key))
    return not _run_starts(np.sort(key)).all()


def _run_starts(*columns: Integers | Codes | Floats) -> Flags:
    """In sorted rows, where a run of equal values begins."""
    starts = np.zeros(len(columns[0]), np.bool_)
    starts[:1] = True
    for column in columns:
        starts[1:] |= column[1:] != column[:-1]
    return starts


def _without_totals(rows: SalesRows, sources: SourceFiles, findings: list[Finding]) -> SalesRows:
    """A file without stores holds the sum of what another file gives store by store."""
    named = rows.store != NO_STORE
    key = rows.keys(by_store=False)
    totals = ~np.isin(rows.file, np.unique(rows.file[named])) & np.isin(key, key[named])
    if totals.any():
        message = "left out, because another file has the same weeks store by store"
        findings.append(sources.warning("overlapping sales", message, rows[totals]))
    return rows[~totals]


def _exact_copies(rows: SalesRows, period: Integers, sources: SourceFiles, findings: list[Finding]) -> Flags:
    """Rows that one file holds twice. Where its repeats mostly differ, it lists single sales, and all of them count."""
    starts = _run_starts(period, rows.file)
    if starts.all():
        return ~starts
    copies = ~_run_starts(period, rows.file, rows.price, rows.units, rows.promo)
    differing = ~starts & ~copies
    group = np.cumsum(starts) - 1
    varied = np.bincount(group, differing) > 0
    doubled = (np.bincount(group) > 1) & ~varied
    files = rows.file[starts]
    itemised = np.bincount(files, varied) > np.bincount(files, doubled)
    copies &= ~itemised[rows.file]
    if copies.any():
        findings.append(sources.warning("repeated sales", "exact copies of other rows, counted once", rows[copies]))
    if (added := ~starts & ~copies & (rows.units >= 0) & (np.roll(rows.units, 1) >= 0)).any():
        message = "they share their date, store and SKU with other rows, and are added to them"
        findings.append(sources.warning("repeated sales", message, rows[added]))
    return copies


def _latest_statements(rows: SalesRows, period: Integers, sources: SourceFiles, findings: list[Finding]) -> Flags:
    """The rows that count: of each day or week those of the last file, and no days of a week that is given whole."""
    starts = _run_starts(period)
    group = np.cumsum(starts) - 1
    latest: Flags = rows.file == np.maximum.reduceat(rows.file, np.flatnonzero(starts))[group]
    week_starts = _run_starts(period // 8)
    week = np.cumsum(week_starts) - 1
    covered = (period[week_starts] % 8 == 0)[week] & (period % 8 != 0)
    if covered.any():
        message = "days left out, because another file has the whole week"
        findings.append(sources.warning("overlapping sales", message, rows[covered]))

    if (older := ~latest & ~covered).any():
        statement = np.cumsum(_run_starts(period, rows.file)) - 1
        same = np.ones(len(period), np.bool_)
        for values in (rows.units, rows.price, rows.promo):
            same &= np.isclose(np.bincount(statement, values)[statement], np.bincount(group, values * latest)[group])
        if (older & same).any():
            findings.append(
                sources.warning("overlapping sales", "also in another file, and counted once", rows[older & same])
            )
        if (restated := older & ~same).any():
            winners = [sources.paths[file] for file in np.unique(rows.file[latest & np.isin(group, group[restated])])]
            message = f"replaced by other figures from {quoted_list(winners)}, whose name sorts later"
            findings.append(sources.warning("restated sales", message, rows[restated]))
    latest[covered] = False
    return latest


def _sum_by_week(rows: SalesRows, key: Integers) -> SalesRows:
    """Units are summed. Prices and promotion are averaged over the units sold, or over the rows if none were."""
    starts = _run_starts(key)
    group, first = np.cumsum(starts) - 1, rows[starts]
    sold = np.maximum(rows.units, 0)
    weights = np.where(np.bincount(group, sold)[group] > 0, sold, 1)

    def mean(values: Floats, base: Floats) -> Floats:
        # Taken around the first value, so that a price that never moved stays exact.
        return base + np.bincount(group, weights * (values - base[group])) / np.bincount(group, weights)

    units = np.bincount(group, rows.units).astype(np.float64)
    promo = np.clip(mean(rows.promo, first.promo), 0, 1)
    regular = np.fmax.reduceat(rows.regular_price, np.flatnonzero(starts))
    if not np.isnan(regular).all():
        regular = mean(np.where(np.isnan(rows.regular_price), regular[group], rows.regular_price), regular)
    return SalesRows(
        first.file, first.day, first.store, first.sku, mean(rows.price, first.price), units, promo, regular
    )
