"""The visible sheets of `.xls` and `.ods` workbooks, and the tables of web pages that are saved as `.xls`.

Calamine reads the first two, but tells neither a percentage from a number nor an error from an empty cell.
"""

import io
import re
import struct
import zipfile
from collections.abc import Iterator
from html.parser import HTMLParser
from xml.etree import ElementTree

from priceopt.inputs import limits
from priceopt.inputs.formats.workbook_xml import CellDisplay, display_of, limit_cells

Grid = list[list[object]]

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
_TEXT = "{urn:oasis:names:tc:opendocument:xmlns:text:1.0}"
_STYLE = "{urn:oasis:names:tc:opendocument:xmlns:style:1.0}"


def xls_sheets(path: str, data: bytes) -> Iterator[tuple[str, Grid]]:
    import xlrd  # Seldom needed.

    def value(cell: xlrd.sheet.Cell) -> object:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_DATE and cell.value >= 1:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        display = displays[cell.xf_index]
        return display.shown(cell.value) if display else cell.value

    try:
        book = xlrd.open_workbook(file_contents=data, formatting_info=True, logfile=io.StringIO(), ragged_rows=True)
    except (xlrd.XLRDError, xlrd.compdoc.CompDocError, struct.error, AssertionError) as error:
        raise ValueError(f"{error}; it may have a password") from None
    displays = [display_of(book.format_map[style.format_key].format_str or "") for style in book.xf_list]
    for sheet in book.sheets():
        if sheet.visibility == 0:
            limit_cells(path, sheet.nrows * sheet.ncols)
            grid = _rectangular([list(map(value, row)) for row in sheet.get_rows()])
            for top, end, left, _ in sheet.merged_cells:
                spread_down(grid, top, end - 1, left)
            yield sheet.name, grid


def ods_sheets(path: str, data: bytes) -> Iterator[tuple[str, Grid]]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        unpacked, limit = (
            archive.getinfo("content.xml").file_size,
            limits.unpacked_limit(len(data), limits.WORKBOOK_BYTES),
        )
        limits.enforce(path, unpacked, limit, "unpacked bytes for a workbook of its size", "save it as CSV")
        content = io.BytesIO(archive.read("content.xml"))
    hidden: set[str | None] = set()
    grid: Grid = []
    merged: list[tuple[int, int, int]] = []
    height = width = 0
    for _, element in ElementTree.iterparse(content):
        if element.tag == f"{_STYLE}style" and any(part.get(f"{_TABLE}display") == "false" for part in element):
            hidden.add(element.get(f"{_STYLE}name"))
        elif element.tag == f"{_TABLE}table-row":
            # Sheets end with a million empty rows, which are counted and never made.
            repeats = int(element.get(f"{_TABLE}number-rows-repeated", 1))
            if cells := _ods_row(path, element, height, merged):
                width = max(width, len(cells))
                limit_cells(path, (height + repeats) * width)
                grid += [[] for _ in range(height - len(grid))] + [list(cells) for _ in range(repeats)]
            height += repeats
            element.clear()
        elif element.tag == f"{_TABLE}table":
            if element.get(f"{_TABLE}style-name") not in hidden:
                grid = _rectangular(grid)
                for span in merged:
                    spread_down(grid, *span)
                yield element.get(f"{_TABLE}name", ""), grid
            grid, merged, height, width = [], [], 0, 0


def _ods_row(path: str, row: ElementTree.Element, number: int, merged: list[tuple[int, int, int]]) -> list[object]:
    cells: list[object] = []
    place = 0
    for cell in row:
        repeats = int(cell.get(f"{_TABLE}number-columns-repeated", 1))
        if (value := _ods_value(cell)) != "":
            limits.enforce(path, place + repeats, limits.COLUMNS, "columns", "remove those that are not needed")
            cells += [""] * (place - len(cells)) + [value] * repeats
            if (rows := int(cell.get(f"{_TABLE}number-rows-spanned", 1))) > 1:
                merged.append((number, number + rows - 1, place))
        place += repeats
    return cells


def _ods_value(cell: ElementTree.Element) -> object:
    for space in (part for tag in ("s", "tab", "line-break") for part in cell.iter(_TEXT + tag)):
        space.text = " "
    shown = " ".join("".join(line.itertext()) for line in cell.iterfind(f"{_TEXT}p"))
    kind = cell.get(f"{_OFFICE}value-type")
    if kind in ("float", "currency", "percentage") and not re.match("#[A-Z]|Err:", shown):
        number = float(cell.get(f"{_OFFICE}value", ""))
        if kind == "percentage":
            return CellDisplay(percent=True).shown(number)
        return shown if re.fullmatch("0[0-9]+", shown) and int(shown) == number else number
    if not shown and kind is None and cell.get(f"{_TABLE}formula"):
        return "a formula that was saved without its result"
    return cell.get(f"{_OFFICE}date-value") or cell.get(f"{_OFFICE}boolean-value") or shown


class _HtmlTables(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.tables: list[list[list[str]]] = []
        self._open: list[list[list[str]]] = []
        self._cell: int | None = None

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "table":
            self.tables.append([])
            self._open.append(self.tables[-1])
            self._cell = None
        elif tag == "tr" and self._open:
            self._open[-1].append([])
            self._cell = None
        elif tag in ("td", "th") and self._open and self._open[-1]:
            row, span = self._open[-1][-1], dict(attrs).get("colspan") or ""
            self._cell = len(row)
            row += [""] * (min(max(int(span), 1), limits.COLUMNS) if span.isdecimal() else 1)
        elif tag == "br":
            self.handle_data(" ")

    def handle_endtag(self, tag: str) -> None:
        if tag in ("td", "th", "table"):
            self._cell = None
        if tag == "table" and self._open:
            self._open.pop()

    def handle_data(self, data: str) -> None:
        if self._cell is not None:
            self._open[-1][-1][self._cell] += data


def html_tables(path: str, text: str) -> Iterator[tuple[str, Grid]]:
    parser = _HtmlTables()
    parser.feed(text)
    for number, rows in enumerate(parser.tables, 1):
        limit_cells(path, len(rows) * max(map(len, rows), default=0))
        yield f"table {number}", _rectangular([list(row) for row in rows])


def _rectangular(grid: Grid) -> Grid:
    width = max(map(len, grid), default=0)
    return [row + [""] * (width - len(row)) for row in grid]


def spread_down(grid: Grid, top: int, bottom: int, place: int) -> None:
    """A cell merged down over several rows holds for each of them."""
    if top < len(grid) and place < len(grid[top]):
        for row in grid[top + 1 : bottom + 1]:
            row[place] = grid[top][place]
