"""A table as it stands in a file: cells under priceopt's column names, not yet understood.

Every format becomes a `Sheet` of `Column`s. A column is parsed through its `DistinctCells`, so a million rows with
fifty prices cost fifty parses. A fault is *flagged* on its rows and reading goes on, so that one pass finds them all.
The `FileReading` collects those notices, and what has been decided about the file, such as its decimal mark.
"""

import re
import string
import unicodedata
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from priceopt.arrays import Codes, Flags, Floats, Integers
from priceopt.errors import Notice, Severity
from priceopt.inputs import limits
from priceopt.inputs.layouts import Header, TableLayout
from priceopt.settings import Settings

NO_VALUE = frozenset({"", "-", "–", "—", "na", "n/a", "#n/a", "n.a.", "nan", "nat", "null", "none", "<na>", "\\n"})
"""How exports write a missing number or date. Never applied to names: NA is a fine region."""

_CODE_LETTERS = string.ascii_letters + "-_./"
_NEEDS_TIDYING = r"""^[ '=]| $|  |[^ -~]"""
_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x08\x0e-\x1b\x7f\xad\u200b\u200e\u200f\u202a-\u202e\u2060\ufeff]")
_KEPT_AS_TEXT = re.compile(r"""="(.*)"|'([0-9]+|[-=+@＝＋－＠].*)""")


def tidy(text: str) -> str:
    """A cell without what a reader of it cannot see, and without the wrappers that keep Excel from changing it."""
    text = " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).split())
    wrapped = _KEPT_AS_TEXT.fullmatch(text)
    return (wrapped[1] or wrapped[2] or "").strip() if wrapped else text


@dataclass(frozen=True)
class DistinctCells:
    """A column's cells, each spelling once, so that the cost of parsing does not grow with the rows."""

    texts: pa.StringArray
    """Tidied; "" for an empty cell. Two spellings may tidy to the same text."""
    typed: Flags
    """Which were stored as numbers: their point is a decimal point, and any leading zeros are gone."""
    codes: Codes
    """For each row, its place in `texts`."""

    def per_row(self, value: Callable[[str], float]) -> Floats:
        """A number for each row, worked out once for each distinct cell."""
        return np.array([value(text) for text in self.texts.to_pylist()], np.float64)[self.codes]

    def rows_where(self, chosen: Flags) -> Flags:
        return rows_where(chosen, self.codes)

    def equal(self, text: str) -> Flags:
        return as_mask(pc.equal(self.texts, text))

    def matching(self, pattern: str) -> Flags:
        return as_mask(pc.match_substring_regex(self.texts, pattern))

    def words_matching(self, pattern: str) -> Flags:
        """Like `matching` for a pattern that no code such as `A-417` can match, and several times quicker."""
        found = np.zeros(len(self.texts), np.bool_)
        if self._words.any():
            found[self._words] = as_mask(pc.match_substring_regex(self.texts.filter(self._words), pattern))
        return found

    @cached_property
    def _words(self) -> Flags:
        return ~_made_of(self.texts, _CODE_LETTERS + string.digits) | _made_of(self.texts, _CODE_LETTERS)


@dataclass(frozen=True)
class Column:
    cells: pa.ChunkedArray
    typed: Flags | None = None
    """For a workbook's column, which mixes numbers and text: the dictionary entries that are numbers."""

    @cached_property
    def distinct(self) -> DistinctCells:
        cells = self.cells if pa.types.is_dictionary(self.cells.type) else self.cells.dictionary_encode()
        encoded = cells.chunk(0) if cells.num_chunks == 1 else cells.combine_chunks()
        values, indices = encoded.dictionary, encoded.indices.cast(pa.int32())
        numeric = any(test(values.type) for test in (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal))
        typed = np.full(len(values), numeric) if self.typed is None else self.typed
        texts = _as_text(values).fill_null("")
        if indices.null_count:
            typed, texts = np.append(typed, False), pa.concat_arrays([texts, pa.array([""])])
            indices = indices.fill_null(len(values))
        codes, used = compact_codes(indices.to_numpy(), len(texts))
        return DistinctCells(_tidied(texts.filter(used)), typed[used], codes)

    def keep(self, wanted: Flags) -> "Column":
        return Column(self.cells.filter(wanted), self.typed)

    def text(self, index: int) -> str:
        return tidy(_as_text(self.cells.slice(index, 1).combine_chunks())[0].as_py() or "")


def rows_where(chosen: Flags, codes: Codes) -> Flags:
    """The rows whose codes are chosen. Usually none is, and then the rows need not be visited."""
    return chosen[codes] if chosen.any() else np.zeros(len(codes), np.bool_)


def compact_codes(codes: Codes, size: int) -> tuple[Codes, Flags]:
    """Renumber codes below `size` without gaps, and say which of the old ones occur."""
    used = np.zeros(size, np.bool_)
    # A sample nearly always shows that every code occurs, at a small part of the cost.
    for sample in (codes[: 4 * size], codes[::101], codes):
        used[sample.astype(np.intp)] = True
        if used.all():
            return codes, used
    return (np.cumsum(used, dtype=np.int32) - 1).take(codes), used


def has_repeats(key: Integers) -> bool:
    if key.max() < 16 * len(key):
        seen = np.zeros(key.max() + 1, np.bool_)
        seen[key] = True
        return bool(np.count_nonzero(seen) < len(key))
    return not np.diff(np.sort(key)).all()


def as_mask(array: pa.BooleanArray) -> Flags:
    return np.asarray(array.to_numpy(zero_copy_only=False), np.bool_)


def _as_text(values: pa.Array) -> pa.StringArray:
    if pa.types.is_dictionary(values.type):
        values = values.dictionary_decode()
    if pa.types.is_floating(values.type):
        # Arrow writes 4006381333931.0 with an exponent. NumPy gives float32 its own shortest digits, too.
        numbers = values.to_numpy(zero_copy_only=False)
        return pa.array(["" if np.isnan(n) else np.format_float_positional(n, trim="-") for n in numbers], pa.string())
    return values.cast(pa.string())


def _made_of(texts: pa.StringArray, characters: str) -> Flags:
    return as_mask(pc.equal(pc.binary_length(pc.ascii_ltrim(texts, characters)), 0))


def _tidied(texts: pa.StringArray) -> pa.StringArray:
    if _made_of(texts, _CODE_LETTERS + string.digits).all():
        return texts
    untidy = pc.match_substring_regex(texts, _NEEDS_TIDYING)
    tidied = [tidy(text) for text in texts.filter(untidy).to_pylist()]
    return pc.replace_with_mask(texts, untidy, pa.array(tidied, pa.string()))


def constant_column(text: str, rows: int) -> Column:
    return Column(pa.chunked_array([pa.DictionaryArray.from_arrays(np.zeros(rows, np.int32), [text], safe=False)]))


_Message = str | Callable[[int], str]
_ROWS_OF_A_KIND = 10
_IGNORED_COLUMNS = 12


@dataclass
class FileReading:
    """The reading of one file, which a large file's batches share."""

    path: str
    layout: TableLayout
    settings: Settings
    folder_columns: Mapping[str, str] = field(default_factory=dict)
    """Columns whose one value stands in the file's path."""
    separator: str | None = None
    header: Header = field(init=False)
    headers: dict[str, str] = field(default_factory=dict)
    formats: dict[str, str] = field(default_factory=dict)
    """What has been decided about a column. The whole column is held to it."""
    notes: list[str] = field(default_factory=list)
    rows: int = 0
    _notices: list[Notice] = field(default_factory=list)
    _counts: Counter[Notice] = field(default_factory=Counter)

    def __post_init__(self) -> None:
        self.header = Header(self.layout, self.settings, [], {}, {})

    def adopt(self, header: Header, row: int | None) -> dict[str, int]:
        """Take a row as the header, and give the position of each column in it."""
        limits.enforce(self.path, len(header.cells), limits.COLUMNS, "columns", "remove those that are not needed")
        self.header = header
        positions = header.positions(self.path, row)
        self.headers = {name: tidy(header.cells[place]) for name, place in positions.items()}
        self._notices += header.near_misses(self.path, row)
        if row is not None and row > 1:
            self.notes.append(f"header in row {row}")
        if header.ignored:
            names = ", ".join(tidy(cell)[:40] for cell in header.ignored[:_IGNORED_COLUMNS])
            more = len(header.ignored) - _IGNORED_COLUMNS
            self.notes.append(f"ignored {names}" + (f" and {more:,} more" if more > 0 else ""))
        return positions

    def add(self, notice: Notice) -> None:
        self._notices.append(notice)

    def note(self, kind: str, message: str, severity: Severity = "warning", column: str | None = None) -> None:
        """Report something of the whole file or column."""
        self.add(Notice(kind, message, severity, self.path, column=column))

    def add_for_row(self, notice: Notice) -> None:
        """Like `add`, where there may be one for every row."""
        if self.room_for(replace(notice, message="", row=None, value=None), 1):
            self.add(notice)

    def room_for(self, group: Notice, count: int) -> int:
        """Count more notices like `group`, and say how many of them are worth listing."""
        room = max(0, _ROWS_OF_A_KIND - self._counts[group])
        self._counts[group] += count
        return room

    @property
    def has_errors(self) -> bool:
        return any(notice.severity == "error" for notice in self._notices)

    def has_error_in(self, column: str) -> bool:
        return any(notice.severity == "error" and notice.column == column for notice in self._notices)

    @property
    def notices(self) -> list[Notice]:
        rest = [
            replace(group, message=f"and {count - _ROWS_OF_A_KIND:,} more rows like these")
            for group, count in self._counts.items()
            if count > _ROWS_OF_A_KIND
        ]
        return self._notices + rest

    @property
    def summary(self) -> str:
        formats = [f"{name}: {decided}" for name, decided in self.formats.items() if decided != "decimal point"]
        return "; ".join([f"{self.rows:,} rows", *dict.fromkeys(self.notes), *formats])


@dataclass(frozen=True)
class Sheet:
    """A file's rows, or a batch of them."""

    reading: FileReading
    columns: Mapping[str, Column]
    rows: Integers | range
    """The number of each row, as a spreadsheet shows it."""
    ignored: Callable[[], Mapping[int, Column]] = dict
    """Reads the file's other columns, by their positions. That takes time, and is seldom needed."""

    def __len__(self) -> int:
        return len(self.rows)

    def column(self, name: str) -> Column:
        """An optional column that the file lacks reads as empty cells."""
        if name in self.columns:
            return self.columns[name]
        return constant_column("", len(self))

    @cached_property
    def other_columns(self) -> Mapping[int, Column]:
        return self.ignored()

    def unread(self, pattern: str = ".*") -> "Sheet":
        """The columns that are neither read nor to be ignored and whose keys match, under their own headers."""
        named = self.reading.header.named(pattern)
        columns = {cell: self.other_columns[at] for at, cell in named.items() if at in self.other_columns}
        return Sheet(self.reading, columns, self.rows)

    def ignoring(self, name: str) -> str:
        """The advice on how to have a column ignored, whether it is read or not."""
        return self.reading.header.ignoring(self.reading.headers.get(name, name))

    def filled(self, name: str, among: Flags) -> Flags:
        """Those of some rows whose cell holds something other than a word for "no value"."""
        found = among.copy()
        if among.any():
            found[among] = self.keep(among).column(name).distinct.per_row(lambda text: text.casefold() not in NO_VALUE)
        return found

    def keep(self, wanted: Flags) -> "Sheet":
        if wanted.all():
            return self
        return Sheet(
            self.reading,
            {name: column.keep(wanted) for name, column in self.columns.items()},
            np.asarray(self.rows)[wanted],
            lambda: {place: column.keep(wanted) for place, column in self.other_columns.items()},
        )

    def flag(self, where: Flags, name: str, kind: str, message: _Message, severity: Severity = "error") -> None:
        """Report the first few of some rows, and count the rest. A callable message gets the row's index."""
        if not where.any():
            return
        indices = np.flatnonzero(where)
        group = Notice(kind, "", severity, self.reading.path, column=name)
        for index in indices[: self.reading.room_for(group, len(indices))].tolist():
            text = message if isinstance(message, str) else message(index)
            value = self.column(name).text(index)[:80]
            self.reading.add(replace(group, message=text, row=int(self.rows[index]), value=value))

    def flag_first(self, where: Flags, name: str, kind: str, message: str, severity: Severity = "error") -> None:
        """Report a fault of the whole column once, at the first row that shows it."""
        self.flag(where & (np.cumsum(where) == 1), name, kind, message, severity)

    def flag_each_value(
        self, where: Flags, name: str, kind: str, message: _Message, severity: Severity = "error"
    ) -> None:
        """Report each different cell of some rows once."""
        first = np.zeros(len(self), np.bool_)
        if where.any():
            first[np.flatnonzero(where)[np.unique(self.column(name).distinct.codes[where], return_index=True)[1]]] = (
                True
            )
        self.flag(first, name, kind, message, severity)
