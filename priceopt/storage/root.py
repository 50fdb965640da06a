"""The folder or S3 prefix that holds one chain's inputs and results."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, Self, cast

from priceopt.errors import InputError, Notice, StorageError
from priceopt.storage.local import LocalStore
from priceopt.storage.names import foreign_path_advice
from priceopt.storage.staging import Release

if TYPE_CHECKING:
    from priceopt.storage.s3 import S3Store


@dataclass(frozen=True, order=True)
class StoredFile:
    path: str
    """Relative to the root, with forward slashes."""
    size: int


@dataclass(frozen=True)
class Root:
    """Paths given to its methods are relative and use forward slashes. It pickles, and holds no credentials.

    A missing file raises FileNotFoundError; every other failure raises StorageError.
    """

    location: str

    @classmethod
    def at(cls, location: str | Path) -> Self:
        text = str(location)
        if advice := foreign_path_advice(text):
            raise InputError(Notice("bad location", f"{text}: {advice}"))
        if "://" not in text:
            return cls(Path(text).expanduser().resolve().as_posix())
        if not re.fullmatch(r"s3://[A-Za-z0-9._-]+(/.*)?", text):
            # The text is not repeated: a URL that fails here may hold a password.
            raise InputError(
                Notice("bad location", "give a folder or s3://bucket/prefix, with credentials in the AWS variables")
            )
        return cls(text.rstrip("/"))

    @property
    def is_local(self) -> bool:
        return "://" not in self.location

    def url(self, path: str) -> str:
        if path.startswith("/") or ".." in path.split("/"):
            raise InputError(Notice("bad path", f"{path!r} points outside {self.location}"))
        return f"{self.location}/{path}".rstrip("/")

    def files(self, folder: str = "") -> list[StoredFile]:
        """Every file under a folder at any depth, sorted. A missing folder has none."""
        with self._access("list", folder) as store:
            found = store.files(self.url(folder))
        top = self.location.removeprefix("s3://")
        return sorted(StoredFile(name.removeprefix(top).lstrip("/"), size) for name, size in found)

    def names(self, folder: str = "") -> list[str]:
        """The names of the files and folders directly in a folder, sorted. A missing folder has none."""
        try:
            with self._access("list", folder) as store:
                entries = store.fs.ls(self.url(folder), detail=False)
        except FileNotFoundError:
            return []
        own = self.url(folder).removeprefix("s3://")
        return sorted({entry.rstrip("/").rpartition("/")[2] for entry in entries if entry.rstrip("/") != own})

    def exists(self, path: str) -> bool:
        try:
            with self._access("find", path) as store:
                store.fs.info(self.url(path))
        except FileNotFoundError:
            return False
        return True

    def read(self, path: str) -> bytes:
        with self._access("read", path) as store:
            return cast(bytes, store.fs.cat_file(self.url(path)))

    @contextmanager
    def open(self, path: str) -> Iterator[BinaryIO]:
        """A seekable file for reading parts of a large object."""
        with self._access("read", path) as store:
            file = store.fs.open(self.url(path), "rb", cache_type="none")
        with file:
            yield file

    def write(self, path: str, data: bytes) -> None:
        """Write or replace a file. A reader sees all of it or none."""
        with self._access("write", path) as store:
            store.write(self.url(path), data)

    def create(self, path: str, data: bytes) -> bool:
        """Write a file unless the path is taken, atomically. True if the file now holds `data`.

        Comparing the contents tells a lost race from a write that succeeded but whose reply was lost.
        """
        try:
            with self._access("write", path) as store:
                store.create(self.url(path), data)
        except FileExistsError:
            return self.read(path) == data
        return True

    def delete(self, folder: str) -> None:
        """Remove a folder and all that it holds, if it is there."""
        with suppress(FileNotFoundError), self._access("delete", folder) as store:
            store.fs.rm(self.url(folder), recursive=True)

    def stage(self, path: str, data: bytes, batch: str | None = None) -> str:
        """Store a file out of sight, and return the id that releases it. A batch needs its folder to exist."""
        with self._access("write", path) as store:
            return store.stage(self.url(path), data, batch)

    def is_staged(self, path: str, staging_id: str) -> bool:
        with self._access("write", path) as store:
            return store.is_staged(self.url(path), staging_id)

    def release(self, path: str, staging_id: str) -> Release:
        """Make a staged file appear, whole. An id works once, even if the file has been deleted since."""
        with self._access("write", path) as store:
            return store.release(self.url(path), staging_id)

    def discard(self, path: str, staging_id: str) -> None:
        with self._access("write", path) as store:
            store.discard(self.url(path), staging_id)

    def discard_batch(self, batch: str) -> None:
        """Remove what is staged under this name at the top of the root, also by a process that has died."""
        with self._access("write", "") as store:
            store.discard_batch(self.location, batch)

    @contextmanager
    def _access(self, verb: str, path: str) -> Iterator["LocalStore | S3Store"]:
        url = self.url(path)
        try:
            yield _store(self.is_local)
        except Exception as error:
            absent = isinstance(error, FileNotFoundError) and verb != "write"
            # A file where a folder should be raises the same error as a name that is taken.
            taken = isinstance(error, FileExistsError) and (not self.is_local or Path(url).is_file())
            if absent or taken:
                raise
            advice = ". Check the AWS credentials, and that they may also list the bucket"
            denied = isinstance(error, PermissionError) and not self.is_local
            raise StorageError(f"cannot {verb} {url}: {error}{advice if denied else ''}") from error


@cache
def _store(local: bool) -> "LocalStore | S3Store":
    if local:
        return LocalStore()
    from priceopt.storage.s3 import S3Store  # Half a second that a folder does not need.

    return S3Store()
