"""Rows of one file that share their date, store and SKU: copies, or the single sales of a till."""

import numpy as np

from priceopt.arrays import Codes, Flags, Floats, Integers
from priceopt.errors import Notice
from priceopt.inputs.sales.rows import SalesRows, SourceFiles

_SINGLES = 0.9
"""The share of a file's rows with one unit at which it lists scans, if its repeats vary in number."""


def has_repeats(key: Integers) -> bool:
    if key.max() < 16 * len(key):
        seen = np.zeros(key.max() + 1, np.bool_)
        seen[key] = True
        return bool(np.count_nonzero(seen) < len(key))
    return not run_starts(np.sort(key)).all()


def run_starts(*columns: Integers | Codes | Floats) -> Flags:
    """In sorted rows, where a run of equal values begins."""
    starts = np.zeros(len(columns[0]), np.bool_)
    starts[:1] = True
    for column in columns:
        starts[1:] |= column[1:] != column[:-1]
    return starts


def find_copies(rows: SalesRows, period: Integers, sources: SourceFiles, notices: list[Notice]) -> tuple[Flags, Flags]:
    """The rows that one file holds twice, and the files that list single sales. The rows are sorted by all columns."""
    starts = run_starts(period, rows.file)
    if starts.all():
        return ~starts, np.zeros(len(sources.paths), np.bool_)
    copies = ~run_starts(period, rows.file, rows.price, rows.units, rows.promo, rows.mark)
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
    other_figures = ~starts & run_starts(rows.price, rows.units, rows.promo)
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
