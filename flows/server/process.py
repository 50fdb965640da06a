"""A Prefect server that ends with the command that started it, however that ends.

    python -m priceopt_flows.server.process [HOST PORT]

Without an address it is a temporary server on a free port of loopback. It prints its port once it answers, and stops
when its standard input closes, which the operating system sees to even if the command is killed.

A temporary server works on a copy of an empty database that an earlier one has migrated, which saves most of its start.
Without a sound copy for this version of Prefect, it migrates as usual.
"""

import asyncio
import gzip
import logging
import os
import shutil
import signal
import socket
import sqlite3
import sys
import threading
import time
import zlib
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp
from typing import Any

from ..collector import collector_paused

_STOP_SECONDS = 10
_DISCONNECTS = ("ClientDisconnect", "WebSocketDisconnect")


def _serve_temporarily() -> None:
    folder = Path(mkdtemp(prefix="priceopt-"))

    def discard() -> None:
        for _ in range(3):  # SQLite may add its journal meanwhile.
            shutil.rmtree(folder, ignore_errors=True)

    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    _at_end_of_input(discard)
    try:
        with collector_paused():
            from prefect.settings import temporary_settings

        # A database of its own: runs that start together would otherwise race for the one in the home folder.
        database = folder / "prefect.db"
        migrated = restore_database(database)
        settings: dict[Any, object] = {
            "server.database.connection_url": f"sqlite+aiosqlite:///{database}",
            "server.database.migrate_on_start": not migrated,
            "server.register_blocks_on_start": False,
            "server.ui.enabled": False,
            "server.api.base_path": "/api",
        }
        with temporary_settings(settings):
            _serve("127.0.0.1", 0, temporary=True, started=lambda: None if migrated else keep_database(database))
    finally:
        discard()


def _serve_with_history(host: str, port: int) -> None:
    def shut_down() -> None:
        signal.raise_signal(signal.SIGTERM)
        time.sleep(_STOP_SECONDS)

    _at_end_of_input(shut_down)
    _serve(host, port, temporary=False, started=lambda: None)


def _serve(host: str, port: int, *, temporary: bool, started: Callable[[], None]) -> None:
    with collector_paused():
        import uvicorn
        from prefect.server.api.server import create_app
        from prefect.settings import get_current_settings

        # The services schedule runs and record history, and a temporary server does neither.
        app = create_app(ephemeral=temporary, webserver_only=temporary)

    class Server(uvicorn.Server):
        async def startup(self, sockets: list[socket.socket] | None = None) -> None:
            with collector_paused():
                await super().startup(sockets)
            if self.started:
                started()
                print(self.servers[0].sockets[0].getsockname()[1], flush=True)
                os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # Nobody reads on, and a full pipe would block.

    for name in ("prefect.server", "uvicorn.error"):
        logging.getLogger(name).addFilter(lambda record: not (record.exc_info and _is_disconnect(record.exc_info[1])))
    keep_alive = get_current_settings().server.api.keepalive_timeout
    # Prefect has configured uvicorn's loggers.
    config = uvicorn.Config(app, host, port, log_config=None, access_log=False, timeout_keep_alive=keep_alive)
    asyncio.run(Server(config).serve())


def _is_disconnect(error: BaseException | None) -> bool:
    """Whether a request failed only because its browser went away."""
    if isinstance(error, BaseExceptionGroup):
        return all(map(_is_disconnect, error.exceptions))
    return type(error).__name__ in _DISCONNECTS


def _at_end_of_input(last_step: Callable[[], None]) -> None:
    def watch() -> None:
        os.read(sys.stdin.fileno(), 1)
        last_step()
        os._exit(0)

    threading.Thread(target=watch, daemon=True).start()


def restore_database(database: Path) -> bool:
    """Write the kept copy to `database`, if there is one and gzip's checksum vouches for it."""
    try:
        contents = gzip.decompress(_kept().read_bytes())
    except (OSError, EOFError, zlib.error):
        return False
    return database.write_bytes(contents) > 0


def keep_database(database: Path) -> None:
    """Keep a database that no run has used yet, if Prefect's home folder can be written."""
    with suppress(OSError, sqlite3.Error):
        _kept().parent.mkdir(exist_ok=True)
        with TemporaryDirectory(dir=_kept().parent) as folder, closing(sqlite3.connect(database)) as connection:
            copy = Path(folder) / "copy"
            connection.execute("VACUUM INTO ?", [str(copy)])
            copy.write_bytes(gzip.compress(copy.read_bytes()))
            copy.replace(_kept())  # In one step, because another run may be reading or keeping it too.


def _kept() -> Path:
    from prefect import __version__
    from prefect.settings import get_current_settings

    return get_current_settings().home / "priceopt" / f"empty-{__version__}.db.gz"


if __name__ == "__main__":
    if sys.argv[1:]:
        _serve_with_history(sys.argv[1], int(sys.argv[2]))
    else:
        _serve_temporarily()
