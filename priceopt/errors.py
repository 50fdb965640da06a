"""What can go wrong, in words that say where and what to do."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

Severity = Literal["error", "approval", "doubt", "warning"]
"""What a notice does to a run, the gravest first.

An *error* fails the run. *Approval* lets the plan be stored, and makes it wait for a person. A *doubt* says that an
input is probably wrong, and is shown before all warnings. A *warning* only goes into the report.
"""


@dataclass(frozen=True)
class Notice:
    """Anything to tell a person, from a cell that cannot be read to a plan that needs a second look.

    Code acts on `severity`, `limit` and `about`. `kind` and `message` are for people.
    """

    kind: str
    """A few words that group like notices, such as "missing column"."""
    message: str
    """What was found, in which products, and what to do about it."""
    severity: Severity = "error"
    file: str | None = None
    """Relative to the root."""
    row: int | None = None
    """As an editor or spreadsheet numbers it."""
    column: str | None = None
    value: str | None = None
    limit: str | None = None
    """The key in `[limits]` that was passed, if any."""
    about: Literal["decisions", "current prices"] | None = None
    """Where it tells of broken rules: whether decisions break them, or prices that are on the shelf already."""

    @property
    def stops_run(self) -> bool:
        return self.severity in ("error", "approval")

    def __str__(self) -> str:
        place = [
            self.file,
            None if self.row is None else f"row {self.row}",
            None if self.column is None else f"column {self.column}",
            None if self.value is None else f"value {self.value!r}",
        ]
        where = ", ".join(part for part in place if part)
        return f"{where}: {self.message}" if where else self.message


def doubts_among(notices: Iterable[Notice]) -> list[Notice]:
    """What a person should read first: all that stops the run, and then the doubts about single inputs."""
    grave = [notice for notice in notices if notice.severity != "warning"]
    return sorted(grave, key=lambda notice: not notice.stops_run)


def describe(notices: Iterable[Notice]) -> str:
    """List notices under a heading for each kind, errors first."""
    groups: dict[tuple[str, str], list[Notice]] = defaultdict(list)
    for notice in sorted(notices, key=lambda notice: notice.severity != "error"):
        groups["error" if notice.severity == "error" else "warning", notice.kind].append(notice)
    return "\n".join(
        f"{severity}: {kind}\n" + "\n".join(f"  {notice}" for notice in group)
        for (severity, kind), group in groups.items()
    )


class PriceoptError(Exception):
    """A failure whose message is enough for the user: the command line shows no traceback and exits with 1."""


class InputError(PriceoptError, ValueError):
    """Bad files, settings or arguments. The command line exits with 2."""

    def __init__(self, *notices: Notice) -> None:
        super().__init__(*notices)
        self.notices = notices

    def __str__(self) -> str:
        return describe(self.notices)


class StorageError(PriceoptError):
    """A folder or bucket could not be read or written."""
