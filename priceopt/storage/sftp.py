"""A drop on an SFTP server. Credentials and the known host keys come from the environment.

A file is staged under a hidden name and released by a rename, so that a reader of the folder never sees half of one.
Some servers have no such reader: they act on each upload as it ends, whatever its name, and would take a staged file
for a delivery. For them a file is staged in this process's memory, and released by uploading it under its own name.
That too can happen only once, but a crash loses what was staged, so a person must then say what arrived.
"""

import asyncio
import os
import re
import time
import uuid
import warnings
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar, cast

from fsspec.asyn import get_loop

from priceopt.errors import StorageError
from priceopt.storage.names import SftpAddress
from priceopt.storage.staging import Release, batch_folder, staging_name

with warnings.catch_warnings():
    warnings.filterwarnings("ignore", "DSA is deprecated")  # Its import says so five times, whatever keys are used.
    import asyncssh

_CONNECT_SECONDS = 20
_OPERATION_SECONDS = 300
_KEEPALIVE_SECONDS = 10  # A server that misses three in a row counts as gone.
_PROBE_SECONDS = 5
"""How long a server gets to take an upload. One that needs longer would lose the race with the rename anyway."""
_IN_MEMORY = "memory:"
_HOST_PATTERNS = re.compile(r"^[ \t]*(?:@\S+[ \t]+)?[^|@\s]\S*", re.MULTILINE)
"""The start of a line of known_hosts, unless it is hashed."""

_Result = TypeVar("_Result")


@contextmanager
def connect(address: SftpAddress, feed: str) -> Iterator["SftpDrop"]:
    direct = (_variable("DIRECT", feed) or "false").lower()
    if direct not in ("true", "1", "false", "0"):
        raise StorageError(f"PRICEOPT_SFTP_DIRECT is {direct!r}: write true or false")
    name = f"the SFTP server {address.host}:{address.port}"
    connection = _wait(f"connect to {name}", lambda: _log_in(address, feed))
    try:
        client = _wait(f"start SFTP on {name}", connection.start_sftp_client)
        if not _wait(f"find {address.folder} on {name}", lambda: client.isdir(address.folder)):
            raise StorageError(
                f"{name} has no folder {address.folder}: create it, or write /~/ before a path in the user's home"
            )
        yield SftpDrop(client, address.folder.rstrip("/"), name, direct in ("true", "1"))
    finally:
        get_loop().call_soon_threadsafe(connection.close)


class SftpDrop:
    def __init__(self, client: asyncssh.SFTPClient, folder: str, server: str, direct: bool) -> None:
        self._client = client
        self._folder = folder
        self._server = server
        self._direct = direct
        """Whether the server is said or seen to act on each upload."""
        self._in_memory: dict[str, bytes] = {}
        self._uploaded: dict[str, str] = {}
        """The batch of each file that this connection has staged on the server, by its staging id."""
        self._probe: asyncio.Task[None] | None = None

    def stage(self, path: str, data: bytes, batch: str) -> str:
        async def upload() -> str:
            is_first = not self._uploaded
            staging_id = await self._upload_hidden(data, batch)
            self._uploaded[staging_id] = batch
            # The first file is a canary with no tags in it, so a server that is quick to act gives itself away in time.
            if is_first and not await self._exists(staging_id):
                await self._find_out_if_direct(batch)
            return staging_id

        if not self._direct:
            return self._do("write", path, upload)
        staging_id = f"{_IN_MEMORY}{uuid.uuid4().hex}"
        self._in_memory[staging_id] = data
        return staging_id

    def is_staged(self, path: str, staging_id: str) -> bool:
        if staging_id.startswith(_IN_MEMORY):
            return staging_id in self._in_memory
        return self._do("find", staging_id, lambda: self._exists(staging_id))

    def release(self, path: str, staging_id: str) -> Release:
        if staging_id.startswith(_IN_MEMORY):
            return self._do("write", path, lambda: self._upload_directly(path, staging_id))
        return self._do("rename a file to", path, lambda: self._rename(path, staging_id))

    def discard(self, path: str, staging_id: str) -> None:
        async def remove() -> None:
            with suppress(asyncssh.SFTPNoSuchFile, asyncssh.SFTPNoSuchPath):
                await self._client.remove(self._path(staging_id))

        if staging_id.startswith(_IN_MEMORY):
            self._in_memory.pop(staging_id, None)
        else:
            self._do("remove", staging_id, remove)

    def discard_batch(self, batch: str) -> None:
        async def remove() -> None:
            await self._client.rmtree(self._path(batch_folder(batch)), ignore_errors=True)
            for name in await self._client.listdir(self._path("")):
                if name.startswith(f"{batch_folder(batch)}."):
                    await self._client.remove(self._path(name))

        self._do("remove", batch_folder(batch), remove)

    def read(self, path: str) -> bytes:
        async def download() -> bytes:
            async with self._client.open(self._path(path), "rb") as file:
                return cast(bytes, await file.read())

        return self._do("read", path, download)

    async def _upload_hidden(self, data: bytes, batch: str) -> str:
        with suppress(asyncssh.SFTPError):
            await self._client.mkdir(self._path(batch_folder(batch)))
        staging_id = staging_name(batch, in_folder=await self._client.isdir(self._path(batch_folder(batch))))
        await self._fill(await self._client.open(self._path(staging_id), "wb"), staging_id, data)
        return staging_id

    async def _upload_directly(self, path: str, staging_id: str) -> Release:
        if staging_id not in self._in_memory:
            return "missing"
        file = await self._client.open(self._path(path), "wb")
        # Once the file is open, the server may act on it even if the upload breaks off. So it is no longer staged.
        await self._fill(file, path, self._in_memory.pop(staging_id))
        return "released"

    async def _fill(self, file: asyncssh.SFTPClientFile, name: str, data: bytes) -> None:
        try:
            async with file:
                await file.write(data)
                with suppress(asyncssh.SFTPOpUnsupported):
                    await file.fsync()
        except asyncssh.SFTPError:
            with suppress(asyncssh.SFTPError):
                await self._client.remove(self._path(name))
            raise

    async def _rename(self, path: str, staging_id: str) -> Release:
        try:
            try:
                await self._client.posix_rename(self._path(staging_id), self._path(path))
            except asyncssh.SFTPOpUnsupported:
                await self._client.rename(self._path(staging_id), self._path(path))
        except (asyncssh.SFTPNoSuchFile, asyncssh.SFTPNoSuchPath, asyncssh.SFTPFailure):
            # Some servers answer with a bare failure whatever is wrong.
            if await self._exists(staging_id):
                raise
            if staging_id not in self._uploaded:
                return "missing"
            await self._find_out_if_direct(self._uploaded[staging_id])
            return "unsure" if self._direct else "missing"
        return "released"

    async def _find_out_if_direct(self, batch: str) -> None:
        """A staged file has vanished. A cleaning job takes one now and then, but some servers take them all."""

        async def is_taken() -> bool:
            name = await self._upload_hidden(b"\n", batch)
            deadline = time.monotonic() + _PROBE_SECONDS
            while await self._exists(name):
                if time.monotonic() > deadline:
                    return False
                await asyncio.sleep(_PROBE_SECONDS / 50)
            return True

        async def probe() -> None:
            self._direct = await is_taken() and await is_taken()

        self._probe = self._probe or asyncio.create_task(probe())  # Once, for all the files that are missed.
        await self._probe

    async def _exists(self, path: str) -> bool:
        # The library's own test also says no where permission is denied.
        try:
            await self._client.stat(self._path(path))
        except (asyncssh.SFTPNoSuchFile, asyncssh.SFTPNoSuchPath):
            return False
        return True

    def _path(self, name: str) -> str:
        return f"{self._folder}/{name}"

    def _do(self, verb: str, path: str, work: Callable[[], Awaitable[_Result]]) -> _Result:
        return _wait(f"{verb} {self._path(path)} on {self._server}", work)


def _variable(name: str, feed: str) -> str | None:
    """A format's own variable, such as PRICEOPT_SFTP_PASSWORD_CSV, comes before the general one."""
    return os.environ.get(f"PRICEOPT_SFTP_{name}_{feed.upper()}") or os.environ.get(f"PRICEOPT_SFTP_{name}") or None


async def _log_in(address: SftpAddress, feed: str) -> asyncssh.SSHClientConnection:
    user = address.user or _variable("USER", feed)
    password = _variable("PASSWORD", feed)
    key = _variable("KEY", feed)
    known_hosts = Path(_variable("KNOWN_HOSTS", feed) or "~/.ssh/known_hosts").expanduser()
    if not user:
        raise ValueError("write the user as in sftp://user@host/folder, or set PRICEOPT_SFTP_USER")
    if not password and not key:
        raise ValueError("set PRICEOPT_SFTP_PASSWORD, or PRICEOPT_SFTP_KEY to the file of a private key")
    try:
        keys = [asyncssh.read_private_key(Path(key).expanduser(), _variable("PASSPHRASE", feed))] if key else None
    except (OSError, ValueError) as error:
        # Without the variable's value, in case it holds the key itself.
        cause = error.strerror if isinstance(error, OSError) else error
        advice = "it must name the file of a private key, whose passphrase goes in PRICEOPT_SFTP_PASSPHRASE"
        raise ValueError(f"PRICEOPT_SFTP_KEY cannot be used ({cause}): {advice}") from None
    # OpenSSH compares host names in lower case, and asyncssh as they are written.
    host_keys = _HOST_PATTERNS.sub(
        lambda hosts: hosts[0].lower(), known_hosts.read_text() if known_hosts.exists() else ""
    )
    try:
        return await asyncssh.connect(
            address.host.lower(),
            address.port,
            username=user,
            password=password,
            client_keys=keys,
            known_hosts=asyncssh.import_known_hosts(host_keys),
            # Nothing but the variables decides where we connect and as whom.
            config=None,
            agent_path=None,
            gss_host=None,
            x509_trusted_certs=None,
            connect_timeout=_CONNECT_SECONDS,
            keepalive_interval=_KEEPALIVE_SECONDS,
        )
    except asyncssh.HostKeyNotVerifiable as error:
        raise ValueError(
            f"its host key is not the one in {known_hosts}, or that file has none for it. Get the key with "
            f"`ssh-keyscan -p {address.port} {address.host}`, confirm it with whoever runs the server, and add it to "
            "that file or to the one that PRICEOPT_SFTP_KNOWN_HOSTS names"
        ) from error
    except asyncssh.PermissionDenied as error:
        raise ValueError(f"it refused the user {user}: check PRICEOPT_SFTP_PASSWORD or PRICEOPT_SFTP_KEY") from error


def _wait(purpose: str, work: Callable[[], Awaitable[_Result]]) -> _Result:
    """Run on fsspec's background loop, so that any thread may call."""

    async def limited() -> _Result:
        async with asyncio.timeout(_OPERATION_SECONDS):
            return await work()

    try:
        return asyncio.run_coroutine_threadsafe(limited(), get_loop()).result()
    except (asyncssh.Error, OSError, ValueError) as error:
        cause = "it did not answer in time" if isinstance(error, TimeoutError) else error
        raise StorageError(f"cannot {purpose}: {cause}") from error
