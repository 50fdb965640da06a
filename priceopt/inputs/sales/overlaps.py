"""One region's rows from all its files to one row for each week, store and SKU."""

from dataclasses import replace

import numpy as np

from priceopt.arrays import Flags, Floats, Integers
from priceopt.errors import Notice
from priceopt.inputs.cells.dates import monday
from priceopt.inputs.notice_log import quoted_list
from priceopt.inputs.sales.repeats import find_copies, has_repeats, run_starts
from priceopt.inputs.sales.rows import NO_STORE, SalesRows, SourceFiles

_RESTATED = 0.8
"""The share of equal figures above which two lists of single sales are two exports of the same ones."""


def resolve_overlaps(rows: SalesRows, sources: SourceFiles) -> tuple[SalesRows, list[Notice]]:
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
        if not run_starts(period[order], rows.file[order]).all():
            figures = (rows.unit_cost, rows.regular_price, rows.mark, rows.promo, rows.units, rows.price)
            order = np.lexsort((*figures, rows.file, period))
        rows, period = rows[order], period[order]
        copies, itemised = find_copies(rows, period, sources, notices)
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
    starts = run_starts(period)
    group = np.cumsum(starts) - 1
    latest: Flags = rows.file == np.maximum.reduceat(rows.file, np.flatnonzero(starts))[group]
    week_starts = run_starts(period // 8)
    week = np.cumsum(week_starts) - 1
    covered = (period[week_starts] % 8 == 0)[week] & (period % 8 != 0)
    if covered.any():
        message = "days left out, because another file has the whole week"
        notices.append(sources.warning("overlapping sales", message, rows[covered]))

    if (older := ~latest & ~covered).any():
        statement = np.cumsum(run_starts(period, rows.file)) - 1
        same = np.ones(len(period), np.bool_)
        for values in (rows.units, rows.price, rows.promo):
            same &= np.isclose(np.bincount(statement, values)[statement], np.bincount(group, values * latest)[group])
        if (separate := _other_tills(rows, older, same, latest & np.isin(group, group[older]), itemised)).any():
            message = "another file has other receipts of the same days, and they are added up"
            notices.append(sources.warning("overlapping sales", message, rows[separate]))
            older, latest = older & ~separate, latest | separate
        if (older & same).any():
            notices.append(
                sources.warning(
                    "overlapping sales", "they are also in another file, and are counted once", rows[older & same]
                )
            )
        if (restated := older & ~same).any():
            winners = [sources.paths[file] for file in np.unique(rows.file[latest & np.isin(group, group[restated])])]
            message = f"replaced by other figures from {quoted_list(winners)}, whose name sorts later"
            notices.append(sources.warning("restated sales", message, rows[restated]))
    latest[covered] = False
    return latest


def _other_tills(rows: SalesRows, older: Flags, same: Flags, rivals: Flags, itemised: Flags) -> Flags:
    """The `older` rows of files that list other single sales than the later `rivals` of the same days do."""
    marked = itemised[rows.file] & (rows.mark > 0)
    if not marked[rivals].all():
        return np.zeros(len(older), np.bool_)
    contested, equal, shared = (
        np.bincount(rows.file, older & chosen, len(itemised))
        for chosen in (marked, same, np.isin(rows.mark, rows.mark[rivals]))
    )
    return np.asarray(older & ((equal < _RESTATED * contested) & (2 * shared < contested))[rows.file])


def _sum_by_week(rows: SalesRows, key: Integers) -> SalesRows:
    """Units are summed. Prices and promotion are averaged over the units sold, or over the rows if none were."""
    starts = run_starts(key)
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
    cost = np.fmax.reduceat(rows.unit_cost, np.flatnonzero(starts))
    if not np.isnan(cost).all():
        known = weights * ~np.isnan(rows.unit_cost)
        below = np.bincount(group, known * np.nan_to_num(rows.unit_cost - cost[group]))
        cost = cost + below / np.maximum(np.bincount(group, known), 1e-300)
    price = mean(rows.price, first.price)
    return replace(first, price=price, units=units, promo=promo, regular_price=regular, unit_cost=cost)
