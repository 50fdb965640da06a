"""What was read from a root, and what was found on the way."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from difflib import get_close_matches

from priceopt.errors import InputError, Notice
from priceopt.inputs import limits
from priceopt.storage import Root, StoredFile, checksum

_NOTICES_OF_A_KIND = 25


@dataclass
class NoticeLog:
    """Collects notices, so that reading can carry on past an error and list them all at once."""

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

    @contextmanager
    def collecting_errors(self) -> Iterator[None]:
        """Note an InputError and continue after the block."""
        try:
            yield
        except InputError as error:
            self.notices.extend(error.notices)

    def warnings_or_raise(self) -> tuple[Notice, ...]:
        """The warnings, or one InputError with every error."""
        if errors := [notice for notice in self.notices if notice.severity == "error"]:
            raise InputError(*cap_notices(errors))
        return cap_notices(self.notices)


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
