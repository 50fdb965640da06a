"""Workbooks of any format, and web pages that are saved as `.xls`, to the one sheet that holds a table.

A cell is read as a person sees it. Calamine reads `.xlsx` quickly, but it allocates the whole rectangle around a
sheet's cells, gives a cell that shows 10% as 0.1, and gives an error as an empty cell. So the XML is scanned first for
its size and for such cells, and `.xls` and `.ods` are read without calamine.
"""

import io
import posixpath
import re
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from functools import partial
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pyarrow as pa
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from priceopt.errors import InputError, Notice
from priceopt.inputs import limits
from priceopt.inputs.formats.decoding import Decoded
from priceopt.inputs.layouts import HEADER_ROWS, Header, find_header
from priceopt.inputs.notice_log import quoted_list
from priceopt.inputs.sheet import Column, FileReading, Sheet

Grid = list[list[object]]

XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"


_DAMAGE = (zipfile.BadZipFile, zlib.error, ElementTree.ParseError, LookupError, ValueError, EOFError, RuntimeError)
"""What a damaged workbook raises."""

_FILLED = re.compile(rb"""<(?:\w+:)?c\s(?:[^<>]*?\s)?r=["']([A-Za-z]+)([0-9]+)["'][^<>]*(?<!/)>""")
_ROW = re.compile(rb"""<(?:\w+:)?row\s(?:[^<>]*?\s)?r=["']([0-9]+)["'][^<>]*(?<!/)>""")
_CELL = rb"""<(?:\w+:)?c(?=[^<>]*\sr=["']([A-Z]+)([0-9]+)["'])"""
_ERROR = re.compile(_CELL + rb"""[^<>]*\st=["']e["'][^<>]*>(?:<f[^<>]*(?:/>|>[^<]*</f>))?<v>([^<]*)""")
_NO_RESULT = re.compile(_CELL + rb"""(?![^<>]*\st=["']str)[^<>]*><f[^<>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>""")
_ROW_END = re.compile(rb"</(?:\w+:)?row>")
_UNPLACED = re.compile(rb"<(?:\w+:)?c(?![^<>]*\sr=)[\s/>]")
_SHARED = re.compile(rb"<(?:\w+:)?si[\s/>]")
_SHARED_CELL = re.compile(rb"""\st=["']s["'][^<>]*><(?:\w+:)?v>([0-9]+)""")
_BUILT_IN_FORMATS = {"9": "0%", "10": "0.00%"}
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
_TEXT = "{urn:oasis:names:tc:opendocument:xmlns:text:1.0}"
_STYLE = "{urn:oasis:names:tc:opendocument:xmlns:style:1.0}"


@dataclass(frozen=True)
class CellDisplay:
    text: str | None = None
    percent: bool = False
    digits: int = 0
    """A format such as 00000 pads a number with zeros."""

    def shown(self, value: object) -> object:
        if self.text is not None:
            return self.text
        if isinstance(value, bool) or not isinstance(value, int | float):
            return value
        if self.percent:
            # With an exponent, no decimal mark is left to be misread.
            sign, digits, exponent = (Decimal(f"{value:.15g}") * 100).as_tuple()
            return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}%"
        return f"{value:0{self.digits}.0f}" if float(value).is_integer() else value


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
            pages = [_Page.of(*sheet) for sheet in _xls_sheets(reading.path, data)]
        elif "content.xml" in (parts := _unzip(reading.path, data)):
            pages = [_Page.of(*sheet) for sheet in _ods_sheets(reading.path, parts.pop("content.xml"))]
        else:
            pages = _xlsx_pages(reading.path, data, parts)
        sheet = _table(reading, pages, "workbook")
    except InputError:
        raise
    except (CalamineError, *_DAMAGE) as error:
        message = f"it is not a workbook that can be read ({error}): save it again as .xlsx or .csv"
        raise InputError(Notice("unreadable file", message, file=reading.path)) from None
    yield sheet


def read_web_page(reading: FileReading, decoded: Decoded) -> Iterator[Sheet]:
    limits.enforce_cell_length(reading.path, decoded.utf8, b"<")
    pages = [_Page.of(*table) for table in _html_tables(reading.path, decoded.utf8.decode())]
    if not any(page.top for page in pages):
        message = "it is XML, or a web page without a table: save it as .xlsx or .csv"
        raise InputError(Notice("unsupported file", message, file=reading.path))
    if decoded.guess:
        reading.add(decoded.guess)
    yield _table(reading, pages, "web page")


def _unzip(path: str, data: bytes) -> dict[str, bytes]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        # zipfile never yields more than an entry declares, and fails on the checksum where that was a lie.
        unpacked = sum(entry.file_size for entry in archive.infolist())
        limit = limits.unpacked_limit(len(data), limits.WORKBOOK_BYTES)
        limits.enforce(path, unpacked, limit, "unpacked bytes for a workbook of its size", "save it as CSV")
        parts = {entry.filename.replace("\\", "/").lower(): archive.read(entry) for entry in archive.infolist()}
    for xml in (part for name, part in parts.items() if name.endswith(".xml")):
        limits.enforce_cell_length(path, xml, b"<")
    return parts


def _xlsx_pages(path: str, data: bytes, parts: dict[str, bytes]) -> list[_Page]:
    marks = _inspect_workbook(path, parts)
    parts.clear()
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))

    def whole(sheet: CalamineSheet) -> Grid:
        grid = _grid(sheet, None)
        _apply_displays(grid, marks.get(sheet.name, {}))
        for (top, left), (bottom, _) in sheet.merged_cell_ranges or []:
            _spread_down(grid, top, bottom, left)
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
    fitting = [choice for choice in fitting if "price" in choice[2].places or not reading.layout.wide]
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


def _inspect_workbook(path: str, parts: dict[str, bytes]) -> dict[str, dict[tuple[int, int], CellDisplay]]:
    """Enforce the limits. Gives, for each sheet's name, the marked cells by their row and column from 0."""
    unpacked = sum(map(len, parts.values()))
    styles = _styles(parts.get("xl/styles.xml", b"<none/>"))
    marks = {}
    shared = [len(text) for text in _SHARED.split(parts.get("xl/sharedstrings.xml", b""))[1:]]
    cells = 0
    for name, xml in _sheets(parts).items():
        cells += _rectangle(xml)
        _limit_cells(path, cells)
        # A shared string is stored once, and copied into every cell that shows it.
        unpacked += sum(shared[int(number)] for number in _SHARED_CELL.findall(xml))
        limits.enforce(path, unpacked, 2 * limits.WORKBOOK_BYTES, "bytes of text in a workbook", "save it as CSV")
        marks[name] = _cell_displays(xml, styles)
    return marks


def _limit_cells(path: str, cells: int) -> None:
    advice = "delete stray cells far from the table, or save it as CSV"
    limits.enforce(path, cells, limits.WORKBOOK_CELLS, "cells, counting the empty ones between", advice)


def _sheets(parts: dict[str, bytes]) -> dict[str, bytes]:
    links = ElementTree.fromstring(parts["xl/_rels/workbook.xml.rels"])
    targets = {link.get("Id"): posixpath.join("/xl", link.get("Target", "")) for link in links}
    return {
        sheet.get("name", ""): parts.get(posixpath.normpath(targets[link]).lstrip("/").lower(), b"")
        for sheet in ElementTree.fromstring(parts["xl/workbook.xml"]).iterfind(".//{*}sheet")
        for attribute, link in sheet.attrib.items()
        if attribute.endswith("}id")
    }


def _styles(xml: bytes) -> dict[int, CellDisplay]:
    sheet = ElementTree.fromstring(xml)
    own = {code.get("numFmtId", ""): code.get("formatCode", "") for code in sheet.iterfind("{*}numFmts/{*}numFmt")}
    codes = (
        (_BUILT_IN_FORMATS | own).get(style.get("numFmtId", ""), "") for style in sheet.iterfind("{*}cellXfs/{*}xf")
    )
    return {number: display for number, code in enumerate(codes) if (display := _display_of(code))}


def _display_of(number_format: str) -> CellDisplay | None:
    """None for a format that changes nothing about what a number means."""
    code = re.sub(r'"[^"]*"|[\\_*].', "", number_format)
    if "%" in code:
        return CellDisplay(percent=True)
    return CellDisplay(digits=len(code)) if re.fullmatch("0{2,30}", code) else None


def _place(letters: bytes) -> int:
    place = 0
    for letter in letters.upper():
        place = place * 26 + letter - ord("A") + 1
    return place - 1


def _rectangle(xml: bytes) -> int:
    letters, height = {b"A"}, max(map(int, _ROW.findall(xml)), default=0)
    for cell in _FILLED.finditer(xml):
        letters.add(cell[1])
        height = max(height, int(cell[2]))
    width = max(map(_place, letters)) + 1
    if _UNPLACED.search(xml):
        # A cell or row without an address follows the one before it.
        rows = _ROW_END.split(xml)
        height, width = height + len(rows), width + max(len(_UNPLACED.findall(row)) for row in rows)
    return height * width


def _cell_displays(xml: bytes, styles: dict[int, CellDisplay]) -> dict[tuple[int, int], CellDisplay]:
    found = []
    if styles:
        styled = _CELL + rb"""[^<>]*\ss=["'](%b)["']""" % b"|".join(b"%d" % number for number in styles)
        found += [(column, row, styles[int(style)]) for column, row, style in re.findall(styled, xml)]
    if b"<f" in xml:
        unsaved = CellDisplay("a formula that was saved without its result")
        found += [(column, row, unsaved) for column, row in _NO_RESULT.findall(xml)]
    if b">#" in xml:
        found += [(column, row, CellDisplay(text.decode())) for column, row, text in _ERROR.findall(xml)]
    return {(int(row) - 1, _place(column)): mark for column, row, mark in found}


def _xls_sheets(path: str, data: bytes) -> Iterator[tuple[str, Grid]]:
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
    displays = [_display_of(book.format_map[style.format_key].format_str or "") for style in book.xf_list]
    for sheet in book.sheets():
        if sheet.visibility == 0:
            _limit_cells(path, sheet.nrows * sheet.ncols)
            grid = _rectangular([list(map(value, row)) for row in sheet.get_rows()])
            for top, end, left, _ in sheet.merged_cells:
                _spread_down(grid, top, end - 1, left)
            yield sheet.name, grid


def _ods_sheets(path: str, content: bytes) -> Iterator[tuple[str, Grid]]:
    hidden: set[str | None] = set()
    grid: Grid = []
    merged: list[tuple[int, int, int]] = []
    height = width = 0
    for _, element in ElementTree.iterparse(io.BytesIO(content)):
        if element.tag == f"{_STYLE}style" and any(part.get(f"{_TABLE}display") == "false" for part in element):
            hidden.add(element.get(f"{_STYLE}name"))
        elif element.tag == f"{_TABLE}table-row":
            # Sheets end with a million empty rows, which are counted and never made.
            repeats = int(element.get(f"{_TABLE}number-rows-repeated", 1))
            if cells := _ods_row(path, element, height, merged):
                width = max(width, len(cells))
                _limit_cells(path, (height + repeats) * width)
                grid += [[] for _ in range(height - len(grid))] + [list(cells) for _ in range(repeats)]
            height += repeats
            element.clear()
        elif element.tag == f"{_TABLE}table":
            if element.get(f"{_TABLE}style-name") not in hidden:
                grid = _rectangular(grid)
                for span in merged:
                    _spread_down(grid, *span)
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


def _html_tables(path: str, text: str) -> Iterator[tuple[str, Grid]]:
    parser = _HtmlTables()
    parser.feed(text)
    for number, rows in enumerate(parser.tables, 1):
        _limit_cells(path, len(rows) * max(map(len, rows), default=0))
        yield f"table {number}", _rectangular([list(row) for row in rows])


def _rectangular(grid: Grid) -> Grid:
    width = max(map(len, grid), default=0)
    return [row + [""] * (width - len(row)) for row in grid]


def _spread_down(grid: Grid, top: int, bottom: int, place: int) -> None:
    """A cell merged down over several rows holds for each of them."""
    if top < len(grid) and place < len(grid[top]):
        for row in grid[top + 1 : bottom + 1]:
            row[place] = grid[top][place]
