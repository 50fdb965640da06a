"""The rows that exports put among and below the data: blanks, rules, repeated headers, totals and footers."""

import re
from collections.abc import Callable

import numpy as np

from priceopt.arrays import Flags
from priceopt.errors import Notice
from priceopt.inputs.column import DistinctCells
from priceopt.inputs.sheet import Sheet

_TOTAL_WORDS = (
    "(grand |sub-?)?totals?|sum|(zwischen|gesamt)?summe|gesamt(ergebnis)?|totaal|totale|totalt|suma|razem|итого"
)
_TOTAL = rf"(?i)^({_TOTAL_WORDS})(:| .*)?$|^.* ({_TOTAL_WORDS}):?$"
_BARE_TOTAL = re.compile(rf"(?i)({_TOTAL_WORDS}):?")
_NOTE = re.compile(r"(?i)(exported|generated|printed|created|source|page|end of|erstellt|quelle|seite)( .*)?|.*:( .*)?")
_RULE = r"^[-=_*+`~ ]*$"
_OTHER_SCALE = re.compile(r"(?i)\b(cents?|ct|c|p|pence|øre|öre|rp|minor|thousands?|k)\b|[0-9¢]")
_FOOTER_ROWS = 20


def drop_non_data_rows(sheet: Sheet) -> Sheet:
    """Only rows whose identifiers look odd are examined, so a clean table costs next to nothing."""
    reading = sheet.reading
    keyless, totalled, commented, headed = np.zeros((4, len(sheet)), np.bool_)
    for name in sheet.columns.keys() & {*reading.layout.keys, "week"}:
        cells = sheet.columns[name].distinct
        if name != "week":
            keyless |= cells.rows_where(cells.words_matching(_RULE))
        totalled |= cells.rows_where(cells.words_matching(_TOTAL))
        commented |= cells.rows_where(cells.words_matching(r"^# \pL"))
        headed |= cells.rows_where(cells.equal(reading.headers[name]))

    blank = _whole_rows(sheet, keyless, lambda _, cells: cells.matching(_RULE))
    silent = blank | _whole_rows(sheet, headed, lambda name, cells: cells.equal(reading.headers[name]))
    reported = (keyless & totalled) | commented | _units_row(sheet, keyless) | _footer(sheet, blank)
    for index in np.flatnonzero(reported & ~silent).tolist():
        message = "taken for a total or a note, and left out"
        value = " ".join(filter(None, _cells(sheet, index).values()))[:80]
        reading.add_for_row(
            Notice("skipped row", message, "warning", reading.path, int(sheet.rows[index]), None, value)
        )
    return sheet.keep(~(silent | reported))


def _cells(sheet: Sheet, index: int) -> dict[str, str]:
    return {name: column.text(index) for name, column in sheet.columns.items()}


def _whole_rows(sheet: Sheet, candidates: Flags, test: Callable[[str, DistinctCells], Flags]) -> Flags:
    """Those of the candidate rows in which every cell passes a test."""
    found = candidates.copy()
    if candidates.any():
        columns = {name: column.distinct for name, column in sheet.keep(candidates).columns.items()}
        found[candidates] = np.logical_and.reduce(
            [cells.rows_where(test(name, cells)) for name, cells in columns.items()]
        )
    return found


def _units_row(sheet: Sheet, keyless: Flags) -> Flags:
    """A row such as `,,EUR` under the header. One that says "cents" changes the numbers, and is left to fail."""
    found = np.zeros(len(sheet), np.bool_)
    if keyless[:1].any() and sheet.reading.rows == 0:
        cells = _cells(sheet, 0)
        nameless = not any(cells.get(name, "").strip("-") for name in sheet.reading.layout.keys)
        rescales = any(map(_OTHER_SCALE.search, cells.values())) or "%" in cells.get("min_change", "")
        found[0] = nameless and not rescales
    return found


def _footer(sheet: Sheet, blank: Flags) -> Flags:
    """The last rows, as far up as they cannot be data. The first row is never one."""
    found = np.zeros(len(sheet), np.bool_)
    top = max(0, len(sheet) - _FOOTER_ROWS)
    last = np.flatnonzero(~blank)[-_FOOTER_ROWS:] if blank[top:].any() else np.arange(top, len(sheet))
    for index in last[:0:-1].tolist():
        if not _is_footer(sheet, _cells(sheet, index)):
            break
        found[index] = True
    return found


def _is_footer(sheet: Sheet, cells: dict[str, str]) -> bool:
    layout = sheet.reading.layout
    filled = {name: cell for name, cell in cells.items() if cell}
    keys = [name for name in layout.keys if name in cells]
    described = "description" in filled and not _BARE_TOTAL.fullmatch(filled["description"])
    if described or not filled or not keys:
        return False
    if not filled.keys() & {*keys, "week"}:
        return True
    name, label = next(iter(filled.items()))
    if len(filled) == 1 and not layout.bare_rows and (len(keys) > 1 or " " in label):
        return True
    # A label that other rows share is a name, however much it looks like a total.
    labelled = _BARE_TOTAL.fullmatch(label) or (_NOTE.fullmatch(label) and (" " in label or label.endswith(":")))
    column = sheet.columns[name].distinct if labelled else None
    return column is not None and np.count_nonzero(column.rows_where(column.equal(label))) == 1
