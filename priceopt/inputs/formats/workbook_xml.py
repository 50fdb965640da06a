"""What calamine does not tell about a workbook: how large it would become, and what some cells look like.

Calamine allocates the whole rectangle around a sheet's cells, gives a cell that shows 10% as 0.1, and gives an error
or a formula without a result as an empty cell. Each would do harm, so the XML is scanned first.
"""

import io
import posixpath
import re
import zipfile
import zlib
from dataclasses import dataclass
from decimal import Decimal
from xml.etree import ElementTree

from priceopt.inputs import limits

DAMAGE = (zipfile.BadZipFile, zlib.error, ElementTree.ParseError, LookupError, ValueError, EOFError, RuntimeError)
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


def inspect_workbook(path: str, data: bytes) -> dict[str, dict[tuple[int, int], CellDisplay]]:
    """Enforce the limits. Gives, for each sheet's name, the marked cells by their row and column from 0."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        # zipfile never yields more than an entry declares, and fails on the checksum where that was a lie.
        unpacked = sum(entry.file_size for entry in archive.infolist())
        limit = limits.unpacked_limit(len(data), limits.WORKBOOK_BYTES)
        limits.enforce(path, unpacked, limit, "unpacked bytes for a workbook of its size", "save it as CSV")
        parts = {entry.filename.replace("\\", "/").lower(): archive.read(entry) for entry in archive.infolist()}

    styles = _styles(parts.get("xl/styles.xml", b"<none/>"))
    marks = {}
    shared = [len(text) for text in _SHARED.split(parts.get("xl/sharedstrings.xml", b""))[1:]]
    cells = 0
    for name, xml in _sheets(parts).items():
        cells += _rectangle(xml)
        limit_cells(path, cells)
        # A shared string is stored once, and copied into every cell that shows it.
        unpacked += sum(shared[int(number)] for number in _SHARED_CELL.findall(xml))
        limits.enforce(path, unpacked, 2 * limits.WORKBOOK_BYTES, "bytes of text in a workbook", "save it as CSV")
        marks[name] = _cell_displays(xml, styles)
    return marks


def limit_cells(path: str, cells: int) -> None:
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
    return {number: display for number, code in enumerate(codes) if (display := display_of(code))}


def display_of(number_format: str) -> CellDisplay | None:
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
