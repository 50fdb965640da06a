"""A copy of Prefect's database as its migrations leave it, which saves a temporary server most of its start.

Each server works on a copy of its own. Without a sound copy for this version of Prefect, it migrates as usual.
"""

import gzip
import sqlite3
import zlib
from contextlib import closing, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import prefect
from prefect.settings import get_current_settings


def restore(database: Path) -> bool:
    """Write the kept copy to `database`, if there is one and gzip's checksum vouches for it."""
    try:
        contents = gzip.decompress(_kept().read_bytes())
    except (OSError, EOFError, zlib.error):
        return False
    return database.write_bytes(contents) > 0


def keep(database: Path) -> None:
    """Keep a database that no run has used yet, if Prefect's home folder can be written."""
    with suppress(OSError, sqlite3.Error):
        _kept().parent.mkdir(exist_ok=True)
        with TemporaryDirectory(dir=_kept().parent) as folder, closing(sqlite3.connect(database)) as connection:
            copy = Path(folder) / "copy"
            connection.execute("VACUUM INTO ?", [str(copy)])
            copy.write_bytes(gzip.compress(copy.read_bytes()))
            copy.replace(_kept())  # In one step, because another run may be reading or keeping it too.


def _kept() -> Path:
    return get_current_settings().home / "priceopt" / f"empty-{prefect.__version__}.db.gz"
