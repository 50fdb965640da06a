"""Where files are kept and delivered: a folder, S3 or an SFTP server.

A `Root` holds one chain's inputs and results. There is no database and no lock, so publishing rests on two operations
that `local` and `s3` each make atomic:

- `create` writes a file only if its name is free. Of two runs that commit the same revision, one wins.
- `stage` and then `release` make a file appear whole and once, even if its reader deletes it (see `staging`).

A drop, which takes the feeds, needs only the second, so it may also be on `sftp`. `mounts` tells a drop on a share from
the empty folder that is left when the share is not mounted.
"""

from priceopt.storage.names import checksum, safe_name
from priceopt.storage.root import Root, StoredFile

__all__ = ["Root", "StoredFile", "checksum", "safe_name"]
