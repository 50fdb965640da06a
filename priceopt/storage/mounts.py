"""Telling a drop's folder from the bare directory that stands in its place while its share is not mounted."""

import os
import re
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from priceopt.errors import StorageError

_MOUNTED, _CONFIGURED = Path("/proc/self/mounts"), Path("/etc/fstab")
_NETWORK_TYPES = ("nfs", "cifs", "smb", "fuse.", "9p", "ceph", "virtiofs")
# An extended attribute and not a file, which a consumer could take.
_MARK = "user.priceopt.drop"
_ABANDONED_AFTER_SECONDS = 3600


@dataclass(frozen=True)
class FolderIdentity:
    mount_point: str
    file_system: str
    """Its type, such as "cifs". Empty where the system does not say."""
    marked: bool
    """Whether the folder carries our mark."""


class OtherFolderError(StorageError):
    """The folder is not the one that took the last delivery."""


def require_mounted(folder: Path, present: Path | None = None) -> None:
    """Refuse a folder whose nearest mount point in the system's tables has nothing mounted on it.

    `present` is a folder that is known to be the real one, so a mount point above it is not missing.
    """
    os.path.lexists(folder / "any")  # Wakes an automounter.
    if not (mounted := _mount_table(_MOUNTED)):
        return
    # Only the nearest counts: an automounter of /home stays listed there, and mounts each share one folder below.
    points = _mount_table(_CONFIGURED).keys() | mounted.keys()
    point = next((place.as_posix() for place in (folder, *folder.parents) if place.as_posix() in points), "/")
    is_known = point == "/" or (present is not None and present.is_relative_to(point))
    if mounted.get(point) == "autofs" or (point not in mounted and not is_known):
        raise StorageError(f"nothing is mounted on {point}, where the drop {folder} lies: mount it")


def create_drop(folder: Path) -> None:
    """Make a new drop's folder, but not where it looks as if a share should be."""
    if folder.is_dir():
        return
    if not folder.parent.is_dir() or not any(folder.parent.iterdir()):
        raise StorageError(
            f"the drop {folder} does not exist, and the folder above it is missing or empty: mount its share, or "
            "create the drop"
        )
    folder.mkdir(exist_ok=True)


def identify(folder: Path, last: FolderIdentity | None, accept_other: bool = False) -> FolderIdentity:
    """How to recognise the folder next time. It must be the one that `last` describes."""
    if not folder.is_dir():
        raise StorageError(f"the drop {folder} is gone: mount its share, or create the folder again")
    point, file_system = mount_of(folder)
    same_mount = last is not None and (last.mount_point, last.file_system) == (point, file_system)
    if last and last.marked and _has_mark(folder):
        return FolderIdentity(point, file_system, marked=True)
    if last and not accept_other and not (same_mount and (not last.marked or file_system.startswith(_NETWORK_TYPES))):
        was = "" if same_mount else f", which was on the {last.file_system or 'volume'} at {last.mount_point}"
        raise OtherFolderError(f"{folder} is not the folder that took the last delivery{was}: mount its share")
    # A folder that is known to get replaced, as some consumers do, is recognised by its mount alone from then on.
    return FolderIdentity(point, file_system, marked=not same_mount and _set_mark(folder))


def mount_of(folder: Path) -> tuple[str, str]:
    """The mount point that a folder lies under, and the type of its file system."""
    mounted = _mount_table(_MOUNTED)
    for place in (folder, *folder.parents):
        if place.as_posix() in mounted or (not mounted and os.path.ismount(place)):
            return place.as_posix(), mounted.get(place.as_posix(), "")
    return folder.anchor, ""


def remove_abandoned_files(folder: Path) -> None:
    """Release 1.0 left its staged files in the drop when staging failed, so that a full drop stayed full."""
    for file in folder.glob(f".{'[0-9a-f]' * 32}.tmp"):
        with suppress(OSError):
            if time.time() - file.stat().st_mtime > _ABANDONED_AFTER_SECONDS:
                file.unlink()


def _mount_table(path: Path) -> dict[str, str]:
    """The type of file system at each mount point, from a file in the format of fstab(5). The last one on top."""
    try:
        rows = [line.split() for line in os.fsdecode(path.read_bytes()).splitlines()]
    except OSError:
        return {}
    table = {}
    for row in rows:
        if len(row) > 2 and not row[0].startswith("#") and row[1].startswith("/"):
            point = re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), row[1])
            table[point.rstrip("/") or "/"] = row[2]
    return table


def _has_mark(folder: Path) -> bool:
    if sys.platform == "linux":
        with suppress(OSError):
            return bool(os.getxattr(folder, _MARK))
    return False


def _set_mark(folder: Path) -> bool:
    if sys.platform == "linux":
        with suppress(OSError):
            os.setxattr(folder, _MARK, b"1")
    return _has_mark(folder)
