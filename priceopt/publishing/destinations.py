"""Opening the place that a delivery goes to, and making sure that it is the real one."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from priceopt.errors import StorageError
from priceopt.publishing.journal import Delivery
from priceopt.publishing.records import Claim
from priceopt.storage import Root
from priceopt.storage.mounts import FolderIdentity, create_drop, identify, mount_of, require_mounted
from priceopt.storage.names import foreign_path_advice, sftp_address
from priceopt.storage.staging import Drop


@contextmanager
def open_drop(root: Root, delivery: Delivery, location: str | None) -> Iterator[Drop]:
    if location and (address := sftp_address(location)):
        # Loads a cryptography library that nothing else needs, which warns of old ciphers as they are defined.
        with warnings.catch_warnings(action="ignore"):
            from priceopt.storage.sftp import connect

        with connect(address, delivery.destination) as drop:
            yield drop
    else:
        yield _as_root(root, delivery, location)


def local_folder(root: Root, delivery: Delivery, location: str | None) -> Path | None:
    """None for a location on S3 or SFTP."""
    if location and "://" in location:
        return None
    target = _as_root(root, delivery, location)
    return Path(target.location) if target.is_local else None


def check_folder(
    root: Root, delivery: Delivery, location: str | None, last: Claim | None, accept_other: bool = False
) -> FolderIdentity | None:
    """Make sure that a local folder exists and, if `last` was delivered to the same location, is still that folder."""
    folder = local_folder(root, delivery, location)
    if folder is None:
        return None
    last = last if last and last.location == location else None
    identity = last.folder if last else None
    try:
        require_mounted(folder, present=Path(root.location) if root.is_local else None)
        if location is None or (identity is None and _is_part_of(root, folder)):
            folder.mkdir(parents=True, exist_ok=True)
            return None
        if last is None:
            create_drop(folder)
        return identify(folder, identity, accept_other)
    except OSError as error:
        raise StorageError(f"cannot write {folder}: {error}") from error


def _is_part_of(root: Root, folder: Path) -> bool:
    """Such a folder is there whenever the root is, and moves with it."""
    return root.is_local and folder.is_relative_to(root.location) and mount_of(folder) == mount_of(Path(root.location))


def _as_root(root: Root, delivery: Delivery, location: str | None) -> Root:
    if location is None:
        return Root(root.url(f"feeds/{delivery.week}"))
    if advice := foreign_path_advice(location):  # In a claim of release 1.0, whose settings allowed it.
        raise StorageError(f"{location}: {advice}")
    if "://" in location or Path(location).expanduser().is_absolute():
        return Root.at(location)
    return Root.at(f"{root.location}/{location}")
