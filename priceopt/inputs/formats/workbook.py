"""Workbooks of any format to the one sheet that holds a table."""

import io
import zipfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from functools import partial

import numpy as np
import pyarrow as pa
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from priceopt.errors import InputError, Notice
from priceopt.inputs.column import Column
from priceopt.inputs.formats.decoding import Decoded
from priceopt.inputs.formats.other_workbooks import Grid, html_tables, ods_sheets, spread_down, xls_sheets
from priceopt.inputs.formats.workbook_xml import DAMAGE, CellDisplay, inspect_workbook
from priceopt.inputs.layouts import HEADER_ROWS, Header, find_header
from priceopt.inputs.notice_log import quoted_list
from priceopt.inputs.sheet import FileReading, Sheet

XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"


@dataclass(frozen=True)
class _Page:
    """A visible sheet. Only the one that holds the table is read to its end."""

    name: str
    top: Grid
    whole: Callable[[], Grid]

    @classmethod
    def of(cls, name: str, grid: Grid) -> "_Page":
        return cls(name, grid[:HEADER_ROWS], lambda: grid)


def read_workbook(reading: FileReading, data: bytes) -> Iterator[Sheet]:
    try:
        if data.startswith(XLS_SIGNATURE):
            pages = [_Page.of(*sheet) for sheet in xls_sheets(reading.path, data)]
        elif _is_ods(data):
            pages = [_Page.of(*sheet) for sheet in ods_sheets(reading.path, data)]
        else:
            pages = _xlsx_pages(reading.path, data)
        sheet = _table(reading, pages, "workbook")
    except InputError:
        raise
    except (CalamineError, *DAMAGE) as error:
        message = f"it is not a workbook that can be read ({error}): save it again as .xlsx or .csv"
        raise InputError(Notice("unreadable file", message, file=reading.path)) from None
    yield sheet


def read_web_page(reading: FileReading, decoded: Decoded) -> Iterator[Sheet]:
    pages = [_Page.of(*table) for table in html_tables(reading.path, decoded.utf8.decode())]
    if not any(page.top for page in pages):
        message = "it is XML, or a web page without a table: save it as .xlsx or .csv"
        raise InputError(Notice("unsupported file", message, file=reading.path))
    if decoded.guess:
        reading.add(decoded.guess)
    yield _table(reading, pages, "web page")


def _is_ods(data: bytes) -> bool:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return "content.xml" in archive.namelist()


def _xlsx_pages(path: str, data: bytes) -> list[_Page]:
    marks, book = inspect_workbook(path, data), CalamineWorkbook.from_filelike(io.BytesIO(data))

    def whole(sheet: CalamineSheet) -> Grid:
        grid = _grid(sheet, None)
        _apply_displays(grid, marks.get(sheet.name, {}))
        for (top, left), (bottom, _) in sheet.merged_cell_ranges or []:
            spread_down(grid, top, bottom, left)
        return grid

    sheets = [
        book.get_sheet_by_name(entry.name)
        for entry in book.sheets_metadata
        if entry.typ == SheetTypeEnum.WorkSheet and entry.visible == SheetVisibleEnum.Visible
    ]
    return [_Page(sheet.name, _grid(sheet, HEADER_ROWS), partial(whole, sheet)) for sheet in sheets]


def _grid(sheet: CalamineSheet, rows: int | None) -> Grid:
    return [list(row) for row in sheet.to_python(skip_empty_area=False, nrows=rows)]


def _table(reading: FileReading, pages: list[_Page], kind: str) -> Sheet:
    page, index, header = _choose_page(reading, pages)
    reading.notes.append(f"{kind}, sheet {page.name!r}")
    positions = reading.adopt(header, index + 1)
    grid = page.whole()
    body, width = grid[index + 1 :], len(grid[index])
    columns = {name: _column([row[at] for row in body]) for name, at in positions.items() if at < width}
    unused, rows = [at for at in header.unused if at < width], range(index + 2, len(grid) + 1)
    return Sheet(reading, columns, rows, lambda: {at: _column([row[at] for row in body]) for at in unused})


def _choose_page(reading: FileReading, pages: list[_Page]) -> tuple[_Page, int, Header]:
    """The one that has the table's columns. Among several, the one named after the table."""
    found = []
    for page in pages:
        rows = [[*map(_text, row), *reading.folder_columns] for row in page.top]
        found.append((page, *find_header(rows, reading.layout, reading.settings)))
    if not found:
        raise InputError(Notice("empty file", "it has no visible sheet", file=reading.path))
    fitting = [choice for choice in found if not choice[2].missing]
    named = [choice for choice in fitting if choice[0].name.strip().casefold() == reading.layout.name]
    if len(fitting) > 1 and len(named) != 1:
        message = (
            f"sheets {quoted_list(sheet.name for sheet, _, _ in fitting)} could each be the table: "
            f"name the right one {reading.layout.name!r}, or save each as a file of its own"
        )
        raise InputError(Notice("two sheets for one table", message, file=reading.path))
    return max(named or found, key=lambda choice: choice[2].fit)


def _apply_displays(grid: Grid, marks: Mapping[tuple[int, int], CellDisplay]) -> None:
    """Put in each marked cell what a person sees there."""
    for (row, place), mark in marks.items():
        if row < len(grid) and place < len(grid[row]):
            grid[row][place] = mark.shown(grid[row][place])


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
