"""Atomic writes on a local or mounted file system."""

import errno
import os
import shutil
import uuid
from contextlib import suppress
from pathlib import Path

from fsspec.implementations.local import LocalFileSystem

from priceopt.storage.staging import Release, batch_folder, staging_name

# How shares, and folders that may be written but not listed, say that they do not sync a folder.
_SYNC_REFUSED = {errno.EINVAL, errno.ENOTSUP, errno.ENOSYS, errno.EBADF, errno.EACCES, errno.EPERM, errno.EISDIR}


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
        _staged(path, _write_hidden(path, data)).replace(path)
        _sync_folder(Path(path).parent)

    def create(self, path: str, data: bytes) -> None:
        # A hard link fails if the name is taken and shows the whole file or nothing; O_EXCL would show a part.
        staging_id = _write_hidden(path, data)
        try:
            os.link(_staged(path, staging_id), path)
        finally:
            self.discard(path, staging_id)
        _sync_folder(Path(path).parent)

    def stage(self, path: str, data: bytes, batch: str | None = None) -> str:
        staging_id = _write_hidden(path, data, batch)
        for folder in {_staged(path, staging_id).parent, Path(path).parent}:
            _sync_folder(folder)
        return staging_id

    def is_staged(self, path: str, staging_id: str) -> bool:
        return _staged(path, staging_id).exists()

    def release(self, path: str, staging_id: str) -> Release:
        try:
            _staged(path, staging_id).replace(path)
        except FileNotFoundError:
            return "missing"
        _sync_folder(Path(path).parent)
        return "released"

    def discard(self, path: str, staging_id: str) -> None:
        _staged(path, staging_id).unlink(missing_ok=True)

    def discard_batch(self, folder: str, batch: str) -> None:
        shutil.rmtree(Path(folder, batch_folder(batch)), ignore_errors=True)
        for staged in Path(folder).glob(f"{batch_folder(batch)}.*.tmp"):
            staged.unlink(missing_ok=True)


def _write_hidden(path: str, data: bytes, batch: str | None = None) -> str:
    folder = Path(path).parent
    if batch is None:
        folder.mkdir(parents=True, exist_ok=True)
        staging_id = uuid.uuid4().hex
    else:
        with suppress(OSError):
            (folder / batch_folder(batch)).mkdir()
        staging_id = staging_name(batch, in_folder=(folder / batch_folder(batch)).is_dir())
    try:
        with _staged(path, staging_id).open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
    except OSError:
        with suppress(OSError):
            _staged(path, staging_id).unlink()
        raise
    return staging_id


def _staged(path: str, staging_id: str) -> Path:
    """A file of a batch has its relative path for an id. Others have a bare number, as all had in release 1.0."""
    return Path(path).parent / (staging_id if staging_id.startswith(".") else f".{staging_id}.tmp")


def _sync_folder(folder: Path) -> None:
    """Make a new name survive a power cut. Windows cannot open a folder, and journals names itself."""
    if os.name != "posix":
        return
    try:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno not in _SYNC_REFUSED:
            raise
