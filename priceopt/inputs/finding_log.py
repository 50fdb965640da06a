"""What was read from a root, and what was found on the way."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from difflib import get_close_matches

from priceopt.errors import Finding, InputError
from priceopt.inputs import limits
from priceopt.storage import Root, StoredFile, checksum

_FINDINGS_OF_A_KIND = 25


@dataclass
class FindingLog:
    """Collects findings, so that reading can carry on past an error and list them all at once."""

    root: Root
    findings: list[Finding] = field(default_factory=list)
    checksums: dict[str, str] = field(default_factory=dict)
    file_summaries: list[str] = field(default_factory=list)

    def fetch(self, file: StoredFile) -> bytes:
        """A file's bytes. They are read once, so the checksum is of the very bytes that are parsed."""
        limits.enforce(file.path, file.size, limits.FILE_BYTES, "bytes in a file")
        try:
            data = self.root.read(file.path)
        except FileNotFoundError:
            raise InputError(Finding("missing file", "it vanished while being read", file=file.path)) from None
        self.checksums[file.path] = checksum(data)
        return data

    @contextmanager
    def collecting_errors(self) -> Iterator[None]:
        """Note an InputError and continue after the block."""
        try:
            yield
        except InputError as error:
            self.findings.extend(error.findings)

    def warnings_or_raise(self) -> tuple[Finding, ...]:
        """The warnings, or one InputError with every error."""
        if errors := [finding for finding in self.findings if finding.severity == "error"]:
            raise InputError(*cap_findings(errors))
        return cap_findings(self.findings)


def cap_findings(findings: Iterable[Finding]) -> tuple[Finding, ...]:
    """Drop repeats, and cut a long run of one kind short."""
    kept = []
    seen: Counter[Finding] = Counter()
    for finding in dict.fromkeys(findings):
        group = Finding(finding.kind, "", finding.severity)
        seen[group] += 1
        if seen[group] <= _FINDINGS_OF_A_KIND:
            kept.append(finding)
    rest = [
        Finding(group.kind, f"and {count - _FINDINGS_OF_A_KIND:,} more of this kind", group.severity)
        for group, count in seen.items()
        if count > _FINDINGS_OF_A_KIND
    ]
    return (*kept, *rest)


def once_for_all_files(findings: Iterable[Finding]) -> list[Finding]:
    """Report what several files have in common for the first of them, and count the others."""
    files: dict[Finding, list[str | None]] = defaultdict(list)
    for finding in dict.fromkeys(findings):
        files[replace(finding, file=None)].append(finding.file)
    return [
        replace(finding, file=first, message=finding.message + _also_in(len(others)))
        for finding, (first, *others) in files.items()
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
