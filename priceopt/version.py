"""Which priceopt this is, and digests of its source for keying what was computed with it."""

import hashlib
import re
from collections.abc import Iterable
from functools import cache
from importlib.metadata import version
from pathlib import Path

_PACKAGE = Path(__file__).parent
_IMPORT = re.compile(r"^ *(?:from|import) (priceopt[\w.]*)(?: import (\([^)]*\)|.*))?", re.MULTILINE)


@cache
def build() -> str:
    """The version and a digest of the library's source: two installs from git can differ under one version."""
    return f"{version('priceopt')}+{_digest(_PACKAGE.rglob('*.py'))[:8]}"


@cache
def source_digest(module: str) -> str:
    """A digest of a module's source and of all of priceopt that it imports, directly or not.

    As a cache key, it changes with any edit that could change what the module computes.
    """
    found, pending = set[Path](), [module]
    while pending:
        if (path := _source_file(pending.pop())) and path not in found:
            found.add(path)
            for source, names in _IMPORT.findall(path.read_text(encoding="utf-8")):
                pending += [source, *(f"{source}.{name}" for name in re.findall(r"\b[a-z_]+\b", names))]
    return _digest(found)


def _source_file(module: str) -> Path | None:
    path = _PACKAGE.joinpath(*module.split(".")[1:])
    return next((file for file in (path / "__init__.py", path.with_suffix(".py")) if file.is_file()), None)


def _digest(paths: Iterable[Path]) -> str:
    digest = hashlib.sha256()
    for path in sorted(paths, key=Path.as_posix):
        digest.update(path.read_text(encoding="utf-8").encode())
    return digest.hexdigest()
