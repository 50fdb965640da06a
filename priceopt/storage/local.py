"""Atomic writes on a local or mounted file system."""

import os
import uuid
from contextlib import suppress
from pathlib import Path

from fsspec.implementations.local import LocalFileSystem


class LocalStore:
    def __init__(self) -> None:
        self.fs = LocalFileSystem()

    def files(self, folder: str) -> list[tuple[str, int]]:
        # fsspec skips linked folders and unreadable ones without a word, which would lose sales silently.
        def raise_unless_missing(error: OSError) -> None:
            if not isinstance(error, FileNotFoundError | NotADirectoryError):
                raise error

        found = []
        for parent, _, names in os.walk(folder, onerror=raise_unless_missing, followlinks=True):
            for name in names:
                with suppress(FileNotFoundError):
                    found.append((Path(parent, name).as_posix(), Path(parent, name).stat().st_size))
        return found

    def write(self, path: str, data: bytes) -> None:
        self.release(path, self.stage(path, data))

    def create(self, path: str, data: bytes) -> None:
        # A hard link fails if the name is taken and shows the whole file or nothing; O_EXCL would show a part.
        staging_id = self.stage(path, data)
        try:
            os.link(_staged(path, staging_id), path)
        finally:
            self.discard(path, staging_id)
        _sync_folder(path)

    def stage(self, path: str, data: bytes) -> str:
        staging_id = uuid.uuid4().hex
        staged = _staged(path, staging_id)
        staged.parent.mkdir(parents=True, exist_ok=True)
        with staged.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        _sync_folder(path)
        return staging_id

    def release(self, path: str, staging_id: str) -> None:
        try:
            _staged(path, staging_id).replace(path)
        except FileNotFoundError:
            # Released before, unless the whole folder is gone: an unmounted share must not pass for a delivery.
            if not Path(path).parent.is_dir():
                raise
        _sync_folder(path)

    def discard(self, path: str, staging_id: str) -> None:
        _staged(path, staging_id).unlink(missing_ok=True)


def _staged(path: str, staging_id: str) -> Path:
    return Path(path).with_name(f".{staging_id}.tmp")


def _sync_folder(path: str) -> None:
    """Make a new name survive a power cut. Windows cannot open a folder, and journals names itself."""
    if os.name == "posix":
        folder = os.open(Path(path).parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
