"""Files that are stored out of sight first, and then made to appear by an operation that cannot happen twice."""

import uuid
from typing import Literal, Protocol

Release = Literal["released", "missing", "unsure"]
"""What a release found. "missing": the staged file was gone before the call, whether released earlier or removed.
"unsure": it is gone, and may have arrived all the same: through a request of this call whose reply was lost, or
because the server acts on every upload."""


class Drop(Protocol):
    """A place that takes feed files: a `Root`, or a folder on an SFTP server."""

    def stage(self, path: str, data: bytes, batch: str) -> str: ...
    def is_staged(self, path: str, staging_id: str) -> bool: ...
    def release(self, path: str, staging_id: str) -> Release: ...
    def discard(self, path: str, staging_id: str) -> None: ...
    def discard_batch(self, batch: str) -> None: ...
    def read(self, path: str) -> bytes: ...


def batch_folder(batch: str) -> str:
    """A hidden folder in the drop, which a consumer that takes every file of the drop does not look into."""
    return f".priceopt-{batch}"


def staging_name(batch: str, in_folder: bool) -> str:
    """Relative to the drop. A drop that allows no folders gets hidden files that start with the folder's name."""
    return f"{batch_folder(batch)}{'/' if in_folder else ''}.{uuid.uuid4().hex}.tmp"
