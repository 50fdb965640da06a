"""What was read from a root, and what was found on the way."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from typing import Concatenate, ParamSpec, TypeVar

from priceopt.errors import InputError, Notice
from priceopt.inputs import limits
from priceopt.storage import Root, StoredFile, checksum

_NOTICES_OF_A_KIND = 25
_P = ParamSpec("_P")
_T = TypeVar("_T")


@dataclass
class NoticeLog:
    """Collects notices, so that reading can carry on past an error and list them all at once.

    Each table has a `parse_` function that takes the log. It notes bad cells and gives the rest of the table, and
    raises an InputError only where it cannot go on. The public `read_` functions run those through `read`.
    """

    root: Root
    notices: list[Notice] = field(default_factory=list)
    checksums: dict[str, str] = field(default_factory=dict)
    file_summaries: list[str] = field(default_factory=list)

    def fetch(self, file: StoredFile) -> bytes:
        """A file's bytes. They are read once, so the checksum is of the very bytes that are parsed."""
        limits.enforce(file.path, file.size, limits.FILE_BYTES, "bytes in a file")
        try:
            data = self.root.read(file.path)
        except FileNotFoundError:
            raise InputError(Notice("missing file", "it vanished while being read", file=file.path)) from None
        self.checksums[file.path] = checksum(data)
        return data

    def attempt(self, parse: "_Parser[_P, _T]", *arguments: _P.args, **options: _P.kwargs) -> _T | None:
        """What a parser gives. If it has to give up, its errors are noted and the result is None."""
        try:
            return parse(self, *arguments, **options)
        except InputError as error:
            self.notices.extend(error.notices)
            return None

    def read(
        self, parse: "_Parser[_P, _T]", *arguments: _P.args, **options: _P.kwargs
    ) -> tuple[_T, tuple[Notice, ...]]:
        """What a parser gives, with the warnings; or else one InputError with every error."""
        found = self.attempt(parse, *arguments, **options)
        if errors := [notice for notice in self.notices if notice.severity == "error"]:
            raise InputError(*cap_notices(errors))
        assert found is not None
        return found, cap_notices(self.notices)


_Parser = Callable[Concatenate[NoticeLog, _P], _T]


def cap_notices(notices: Iterable[Notice]) -> tuple[Notice, ...]:
    """Drop repeats, and cut a long run of one kind short."""
    kept = []
    seen: Counter[Notice] = Counter()
    for notice in dict.fromkeys(notices):
        group = Notice(notice.kind, "", notice.severity)
        seen[group] += 1
        if seen[group] <= _NOTICES_OF_A_KIND:
            kept.append(notice)
    rest = [
        Notice(group.kind, f"and {count - _NOTICES_OF_A_KIND:,} more of this kind", group.severity)
        for group, count in seen.items()
        if count > _NOTICES_OF_A_KIND
    ]
    return (*kept, *rest)


def once_for_all_files(notices: Iterable[Notice]) -> list[Notice]:
    """Report what several files have in common for the first of them, and count the others."""
    files: dict[Notice, list[str | None]] = defaultdict(list)
    for notice in dict.fromkeys(notices):
        files[replace(notice, file=None)].append(notice.file)
    return [
        replace(notice, file=first, message=notice.message + _also_in(len(others)))
        for notice, (first, *others) in files.items()
    ]


def _also_in(files: int) -> str:
    return f" (also in {files:,} more file{'s' * (files > 1)})" if files else ""


def closest_name(name: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    spellings = {candidate.casefold(): candidate for candidate in known}
    close = get_close_matches(name.casefold(), spellings, n=1, cutoff=cutoff)
    return spellings[close[0]] if close else None


def suggestion(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or else what there is to choose from."""
    choices = sorted(known)
    if close := closest_name(name, choices):
        return f"did you mean {close!r}?"
    return f"choose from {quoted_list(choices, 12)}"


def quoted_list(names: Iterable[str], most: int = 5) -> str:
    names = list(names)
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(repr(name[:60]) for name in names[:most]) + rest
