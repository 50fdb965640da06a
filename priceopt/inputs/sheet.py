"""A table as it stands in a file: cells under priceopt's column names, not yet understood."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from priceopt.arrays import Flags, Integers
from priceopt.errors import Notice, Severity
from priceopt.inputs import limits
from priceopt.inputs.column import NO_VALUE, Column, constant_column, tidy
from priceopt.inputs.header_names import header_key
from priceopt.inputs.layouts import Header, TableLayout
from priceopt.settings import Settings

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
    header: Header | None = None
    headers: dict[str, str] = field(default_factory=dict)
    formats: dict[str, str] = field(default_factory=dict)
    """What has been decided about a column. The whole column is held to it."""
    notes: list[str] = field(default_factory=list)
    rows: int = 0
    _notices: list[Notice] = field(default_factory=list)
    _counts: Counter[Notice] = field(default_factory=Counter)

    def adopt(self, header: Header, row: int | None) -> dict[str, int]:
        """Take a row as the header, and give the position of each column in it."""
        limits.enforce(self.path, len(header.cells), limits.COLUMNS, "columns", "remove those that are not needed")
        positions = header.positions(self.path, row)
        self.header = header
        self.headers = {name: tidy(header.cells[place]) for name, place in positions.items()}
        self._notices += header.near_misses(self.path, row)
        own = [header_key(name) for name in ("revenue", *self.settings.columns.get("revenue", ()))]
        if (revenue := self.headers.get("revenue")) and not header_key(revenue).startswith(tuple(own)):
            message = f'read as what shoppers paid, with VAT: set revenue = "{revenue}" under [columns] to confirm it'
            self.add(Notice("guessed column", message, "warning", self.path, row, revenue))
        if row is not None and row > 1:
            self.notes.append(f"header in row {row}")
        if header.ignored:
            names = ", ".join(tidy(cell)[:40] for cell in header.ignored[:_IGNORED_COLUMNS])
            more = len(header.ignored) - _IGNORED_COLUMNS
            self.notes.append(f"ignored {names}" + (f" and {more:,} more" if more > 0 else ""))
        return positions

    def add(self, notice: Notice) -> None:
        self._notices.append(notice)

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

    def filled(self, name: str, among: Flags) -> Flags:
        """Those of some rows whose cell holds something other than a word for "no value"."""
        found = among.copy()
        if among.any():
            cells = self.keep(among).column(name).distinct
            found[among] = np.array([text.casefold() not in NO_VALUE for text in cells.texts.to_pylist()])[cells.codes]
        return found

    def keep(self, wanted: Flags) -> "Sheet":
        if wanted.all():
            return self
        return Sheet(
            self.reading,
            {name: column.keep(wanted) for name, column in self.columns.items()},
            np.asarray(self.rows)[wanted],
            lambda: {place: column.keep(wanted) for place, column in self.ignored().items()},
        )

    def flag(
        self, where: Flags, name: str, kind: str, message: str | Callable[[int], str], severity: Severity = "error"
    ) -> None:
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
        self.flag(np.arange(len(self)) == np.argmax(where), name, kind, message, severity)
