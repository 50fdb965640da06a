"""CSV and its relatives. Arrow parses regular text; Python's csv module takes over where it is ragged."""

import csv
import io
import re
from collections.abc import Iterator, Mapping
from functools import cache, partial
from itertools import chain, islice, tee
from statistics import median_low

import pyarrow as pa
import pyarrow.csv

from priceopt.errors import InputError, Notice
from priceopt.inputs import limits
from priceopt.inputs.formats.decoding import Decoded
from priceopt.inputs.layouts import HEADER_ROWS, IDENTIFIERS, Header, find_header
from priceopt.inputs.sheet import Column, FileReading, Sheet

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}
_HEAD_BYTES = 1 << 18
_BYTES_PER_ROW = 40
_LINE = re.compile(rb"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+")
_SPLIT_NUMBER = re.compile(r"(^|,)[0-9]+,[0-9]{1,4}(,|$)")
_REPEATING = (*IDENTIFIERS, "week", "year")


def read_delimited(reading: FileReading, decoded: Decoded, batch_rows: int) -> Iterator[Sheet]:
    text = decoded.utf8
    limits.enforce_cell_length(reading.path, text, b"\n", b"\r")
    header, row, start = _find_header(reading, text)
    reading.notes.append(
        f"{decoded.encoding} text with {_SEPARATORS.get(reading.separator or '', 'a stated separator')}"
    )
    positions = reading.adopt(header, row)
    if decoded.guess:
        reading.add(decoded.guess)
    width = len(header.cells) - len(reading.folder_columns)
    positions = {name: place for name, place in positions.items() if place < width}
    names = list(header.cells[:width])

    for span in _batches(text, start, batch_rows * _BYTES_PER_ROW):
        if span.stop - span.start > reading.layout.most_rows:
            limits.enforce(reading.path, text.count(b"\n", span.start, span.stop), reading.layout.most_rows, "rows")
        table = _parse(reading, text, span, names, positions, row)
        columns = {name: Column(table[name]) for name in positions}
        ignored = partial(_ignored_columns, reading, text, span, names, [at for at in header.unused if at < width])
        yield Sheet(reading, columns, range(row + 1, row + 1 + len(table)), ignored)
        row += len(table)


def _ignored_columns(
    reading: FileReading, text: bytes, span: slice, names: list[str], places: list[int]
) -> dict[int, Column]:
    if not places:
        return {}
    # Broken rows have been reported already.
    again = FileReading(reading.path, reading.layout, reading.settings, separator=reading.separator)
    positions = {str(place): place for place in places}
    table = _parse(again, text, span, names, positions, 0)
    return {place: Column(table[name]) for name, place in positions.items()}


def _parse(
    reading: FileReading, text: bytes, span: slice, names: list[str], positions: Mapping[str, int], row: int
) -> pa.Table:
    table = _parse_regular(reading, text, span, names, positions)
    return _parse_ragged(reading, text[span], names, positions, row) if table is None else table


def _find_header(reading: FileReading, text: bytes) -> tuple[Header, int, int]:
    """Choose the separator under which a line looks most like the header. Gives its row, and where data starts."""
    lines = [match[0] for match in islice(_LINE.finditer(text, 0, _HEAD_BYTES), HEADER_ROWS)]
    if not any(line.strip() for line in lines):
        raise InputError(Notice("empty file", "there is nothing in it: export it again", file=reading.path))
    stated = re.fullmatch(rb'"?sep=([!#-~\t])"?[\s,;]*', lines[0], re.IGNORECASE)
    best = None
    present = [separator for separator in _SEPARATORS if any(separator.encode() in line for line in lines)]
    for separator in [stated[1].decode()] if stated else dict.fromkeys([",", *present]):
        records, ends = tee(_records(lines, separator))
        rows = ([*cells, *reading.folder_columns] for cells, _ in records)
        index, header = find_header(rows, reading.layout, reading.settings)
        if best is None or (header.fit, len(header.cells)) > (best[0].fit, len(best[0].cells)):
            best = header, index + 1, sum(map(len, lines[: next(islice(ends, index, None))[1]]))
            reading.separator = separator
        if header.is_certain:
            break
    assert best is not None
    return best


def _records(lines: list[bytes], separator: str) -> Iterator[tuple[list[str], int]]:
    """Each record with the number of lines up to its end. A header may wrap; a title's stray quote must not."""
    texts = [line[: csv.field_size_limit() // 4].decode(errors="ignore") for line in lines]
    start = 0
    while start < len(texts):
        reader = csv.reader(texts[start : start + 4], delimiter=separator, skipinitialspace=True, strict=True)
        try:
            cells, taken = next(reader), reader.line_num
        except csv.Error:
            cells, taken = next(csv.reader(texts[start : start + 1], delimiter=separator, skipinitialspace=True)), 1
        start += taken
        yield cells, start


def _batches(text: bytes, start: int, size: int) -> Iterator[slice]:
    """Cut at line ends outside quotes. Gives one empty slice for a table without rows."""
    while True:
        end = text.find(b"\n", start + size) + 1 or len(text)
        if end < len(text) and text.find(b'"', start, end) >= 0 and text.count(b'"', start, end) % 2:
            # Inside a quoted cell, unless the odd quote is an inch mark; either way the next quote's line ends it.
            closing = text.find(b'"', end, end + limits.CELL_CHARACTERS)
            end = end if closing < 0 else text.find(b"\n", closing) + 1 or len(text)
        yield slice(start, end)
        if end >= len(text):
            return
        start = end


def _parse_regular(
    reading: FileReading, text: bytes, span: slice, names: list[str], positions: Mapping[str, int]
) -> pa.Table | None:
    """None where Arrow cannot read the rows, or might read them otherwise than a person."""
    quoted = text.find(b'"', span.start, span.stop) >= 0
    padded = quoted and text.find(f'{reading.separator} "'.encode(), span.start, span.stop) >= 0
    if padded or (reading.separator == "," and not names[-1].strip()):
        return None
    by_place = {place: name for name, place in positions.items()}
    types = {name: pa.dictionary(pa.int32(), pa.string()) if name in _REPEATING else pa.string() for name in positions}
    columns = [by_place.get(place, str(place)) for place in range(len(names))]
    # Arrow's threads may outlast the call, and one that lets go of Python's bytes at exit aborts the process.
    copy = pa.allocate_buffer(span.stop - span.start)
    memoryview(copy).cast("B")[:] = memoryview(text)[span]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(copy),
            pyarrow.csv.ReadOptions(column_names=columns, block_size=1 << 23),
            # Empty lines are kept so that rows keep their numbers.
            pyarrow.csv.ParseOptions(delimiter=reading.separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=types, include_columns=list(positions), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    # A quote that is never closed swallows lines without any error.
    return None if quoted and len(table) != text.count(b"\n", span.start, span.stop - 1) + 1 else table


def _parse_ragged(
    reading: FileReading, text: bytes, names: list[str], positions: Mapping[str, int], row: int
) -> pa.Table:
    assert reading.separator is not None
    named = max(place for place, name in enumerate(names) if name.strip()) + 1
    columns: dict[str, list[str]] = {name: [] for name in positions}
    records = csv.reader(_lines(text), delimiter=reading.separator, skipinitialspace=True)
    quotes_pair_up = cache(partial(_quotes_pair_up, text, reading.separator))
    try:
        first = list(islice(records, HEADER_ROWS))
        # Some exports end every row but the header with a separator.
        width = max(len(names), median_low([len(cells) for cells in first if any(cells)] or [0]))
        for cells in chain(first, records):
            row += 1
            problem = _overflow(cells, named, len(names), width, reading.separator)
            if problem is None and _holds_rows(cells, named, reading.separator) and not quotes_pair_up():
                problem = "a quote opens here and takes in the rows below: close or remove it"
            if problem:
                value = reading.separator.join(cells)[:80]
                reading.add_for_row(Notice("broken row", problem, file=reading.path, row=row, value=value))
                cells = []
            for name, place in positions.items():
                columns[name].append(cells[place] if place < len(cells) else "")
    except csv.Error:
        message = f"a cell is past the limit of {limits.CELL_CHARACTERS:,} characters: look for a quote left open"
        raise InputError(Notice("too large", message, file=reading.path)) from None
    return pa.table({name: pa.array(cells, pa.string()) for name, cells in columns.items()})


def _overflow(cells: list[str], named: int, headed: int, usual: int, separator: str) -> str | None:
    """`named` columns have a name, `headed` ones a cell in the header, and most rows have `usual` cells."""
    if len(cells) <= named or not any(cells):
        return None
    overflows = any(cell.strip() for cell in cells[headed:])
    if separator == ",":
        # An unquoted 5,60 shifts the cells after it, and what falls off the end may well be empty.
        last_is_split = cells[named].isdigit() and cells[named - 1][-1:].isdigit()
        one_is_split = len(cells) > headed and _SPLIT_NUMBER.search(line := ",".join(cells)) and "." not in line
        overflows = bool(overflows or len(cells) > usual or last_is_split or one_is_split)
    if not overflows:
        return None
    advice = f"put quotes around any text or number that holds {separator!r}"
    return f"it has {len(cells)} cells and the header has {named}: {advice}"


def _holds_rows(cells: list[str], named: int, separator: str) -> bool:
    """Whether a cell runs on over lines that look like rows of the table."""
    long = (cell for cell in cells if "\n" in cell or "\r" in cell)
    return any(line.count(separator) >= named - 1 for cell in long for line in cell.strip().splitlines()[1:])


def _lines(text: bytes) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(text), "utf-8", newline="")


def _quotes_pair_up(text: bytes, separator: str) -> bool:
    try:
        for _ in csv.reader(_lines(text), delimiter=separator, skipinitialspace=True, strict=True):
            pass
    except csv.Error:
        return False
    return True
