"""Names for stored things."""

import hashlib
import os
import re
from typing import NamedTuple


def checksum(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def safe_name(name: str) -> str:
    """A region's or store's name as one path segment that is the same on every file system.

    A name that had to be altered gains a checksum of the original after a dot, which no plain name holds, so
    `Nord/Ost` and `Nord_Ost` stay apart.
    """
    plain = re.sub(r"[^A-Za-z0-9_-]+", "_", name).lstrip("_-")[:60]
    return name if name and plain == name else f"{plain or 'x'}.{checksum(name.encode())[:8]}"


def foreign_path_advice(location: str) -> str | None:
    """What to do about a Windows share or drive on another system, which would take it for a relative folder."""
    if os.name != "nt" and re.match(r"\\|[A-Za-z]:(\\|/(?!/))", location):
        return "this is a Windows path. Mount the share on this machine, and give the folder where it is mounted"
    return None


class SftpAddress(NamedTuple):
    user: str | None
    host: str
    port: int
    folder: str


def sftp_address(location: str) -> SftpAddress | None:
    """The parts of `sftp://[user@]host[:port]/folder`. None for anything else, such as an address with a password."""
    match = re.fullmatch(
        r"sftp://(?:([^:/?#\s]+)@)?([A-Za-z0-9._-]+|\[[0-9A-Fa-f:]+\])(?::([0-9]{1,5}))?(/[^?@]*)?", location
    )
    if not match or not 0 < int(match[3] or 22) < 2**16:
        return None
    # As in curl, `/~` is the folder that the user starts in.
    folder = re.sub(r"^/~(?=/|$)", ".", match[4] or "/~")
    return SftpAddress(match[1], match[2].strip("[]"), int(match[3] or 22), folder)
