"""Excel workbooks."""

import io
from collections.abc import Iterator, Mapping
from datetime import date

import numpy as np
import pyarrow as pa
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from priceopt.errors import Finding, InputError
from priceopt.inputs.column import Column
from priceopt.inputs.finding_log import quoted_list
from priceopt.inputs.formats.workbook_xml import DAMAGE, CellDisplay, inspect_workbook
from priceopt.inputs.layouts import HEADER_ROWS, Header, find_header
from priceopt.inputs.sheet import FileReading, Sheet


def read_workbook(reading: FileReading, data: bytes) -> Iterator[Sheet]:
    try:
        marks = inspect_workbook(reading.path, data)
        sheet, index, header = _choose_sheet(reading, CalamineWorkbook.from_filelike(io.BytesIO(data)))
        grid: list[list[object]] = [list(row) for row in sheet.to_python(skip_empty_area=False)]
    except InputError:
        raise
    except (CalamineError, *DAMAGE) as error:
        message = f"it is not a workbook that can be read ({error}): save it again as .xlsx or .csv"
        raise InputError(Finding("unreadable file", message, file=reading.path)) from None

    reading.notes.append(f"workbook, sheet {sheet.name!r}")
    positions = reading.adopt(header, index + 1)
    _apply_displays(grid, marks.get(sheet.name, {}))
    _spread_merged_cells(grid, sheet)
    body = grid[index + 1 :]
    columns = {name: _column([row[at] for row in body]) for name, at in positions.items() if at < len(grid[index])}
    yield Sheet(reading, columns, range(index + 2, len(grid) + 1))


def _choose_sheet(reading: FileReading, book: CalamineWorkbook) -> tuple[CalamineSheet, int, Header]:
    """The visible sheet that has the table's columns. Among several, the one named after the table."""
    found = []
    for entry in book.sheets_metadata:
        if entry.typ == SheetTypeEnum.WorkSheet and entry.visible == SheetVisibleEnum.Visible:
            sheet = book.get_sheet_by_name(entry.name)
            top = sheet.to_python(skip_empty_area=False, nrows=HEADER_ROWS)
            rows = [[*map(_text, row), *reading.folder_columns] for row in top]
            found.append((sheet, *find_header(rows, reading.layout, reading.settings)))
    if not found:
        raise InputError(Finding("empty file", "it has no visible sheet", file=reading.path))
    fitting = [choice for choice in found if not choice[2].missing]
    named = [choice for choice in fitting if choice[0].name.strip().casefold() == reading.layout.name]
    if len(fitting) > 1 and len(named) != 1:
        message = (
            f"sheets {quoted_list(sheet.name for sheet, _, _ in fitting)} could each be the table: "
            f"name the right one {reading.layout.name!r}, or save each as a file of its own"
        )
        raise InputError(Finding("two sheets for one table", message, file=reading.path))
    return max(named or found, key=lambda choice: choice[2].fit)


def _apply_displays(grid: list[list[object]], marks: Mapping[tuple[int, int], CellDisplay]) -> None:
    """Put in each marked cell what a person sees there."""
    for (row, place), mark in marks.items():
        if row < len(grid) and place < len(grid[row]):
            grid[row][place] = mark.shown(grid[row][place])


def _spread_merged_cells(grid: list[list[object]], sheet: CalamineSheet) -> None:
    """A cell merged down over several rows holds for each of them."""
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or []:
        if top < len(grid) and left < len(grid[top]):
            for row in grid[top + 1 : bottom + 1]:
                row[left] = grid[top][left]


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return np.format_float_positional(cell, trim="-")
    return cell.isoformat() if isinstance(cell, date) else str(cell)


def _column(cells: list[object]) -> Column:
    entries: dict[tuple[str, bool], int] = {}
    codes = [entries.setdefault((_text(cell), type(cell) in (int, float)), len(entries)) for cell in cells]
    texts = pa.array([text for text, _ in entries], pa.string())
    encoded = pa.DictionaryArray.from_arrays(pa.array(codes, pa.int32()), texts)
    return Column(pa.chunked_array([encoded]), np.array([typed for _, typed in entries], np.bool_))
