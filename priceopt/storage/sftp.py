"""A drop on an SFTP server. Credentials and the known host keys come from the environment."""

import asyncio
import os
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

_Result = TypeVar("_Result")


@contextmanager
def connect(address: SftpAddress, feed: str) -> Iterator["SftpDrop"]:
    """`feed` is the format whose own variables, such as PRICEOPT_SFTP_PASSWORD_CSV, come before the general ones."""
    name = f"the SFTP server {address.host}:{address.port}"
    connection = _wait(f"connect to {name}", lambda: _log_in(address, feed))
    try:
        client = _wait(f"start SFTP on {name}", connection.start_sftp_client)
        if not _wait(f"find {address.folder} on {name}", lambda: client.isdir(address.folder)):
            raise StorageError(
                f"{name} has no folder {address.folder}: create it, or write /~/ before a path in the user's home"
            )
        yield SftpDrop(client, address.folder.rstrip("/"), name)
    finally:
        get_loop().call_soon_threadsafe(connection.close)


class SftpDrop:
    def __init__(self, client: asyncssh.SFTPClient, folder: str, server: str) -> None:
        self._client = client
        self._folder = folder
        self._server = server

    def stage(self, path: str, data: bytes, batch: str) -> str:
        async def upload() -> str:
            with suppress(asyncssh.SFTPError):
                await self._client.mkdir(self._path(batch_folder(batch)))
            staging_id = staging_name(batch, in_folder=await self._client.isdir(self._path(batch_folder(batch))))
            try:
                async with self._client.open(self._path(staging_id), "wb") as file:
                    await file.write(data)
                    with suppress(asyncssh.SFTPOpUnsupported):
                        await file.fsync()
            except asyncssh.SFTPError:
                with suppress(asyncssh.SFTPError):
                    await self._client.remove(self._path(staging_id))
                raise
            return staging_id

        return self._do("write", path, upload)

    def is_staged(self, path: str, staging_id: str) -> bool:
        return self._do("find", staging_id, lambda: self._exists(staging_id))

    def release(self, path: str, staging_id: str) -> Release:
        async def rename() -> Release:
            try:
                try:
                    await self._client.posix_rename(self._path(staging_id), self._path(path))
                except asyncssh.SFTPOpUnsupported:
                    await self._client.rename(self._path(staging_id), self._path(path))
            except (asyncssh.SFTPNoSuchFile, asyncssh.SFTPNoSuchPath, asyncssh.SFTPFailure):
                # Some servers answer with a bare failure whatever is wrong.
                if await self._exists(staging_id):
                    raise
                return "missing"
            return "released"

        return self._do("rename a file to", path, rename)

    def discard(self, path: str, staging_id: str) -> None:
        async def remove() -> None:
            with suppress(asyncssh.SFTPNoSuchFile, asyncssh.SFTPNoSuchPath):
                await self._client.remove(self._path(staging_id))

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


async def _log_in(address: SftpAddress, feed: str) -> asyncssh.SSHClientConnection:
    def variable(name: str) -> str | None:
        return os.environ.get(f"PRICEOPT_SFTP_{name}_{feed.upper()}") or os.environ.get(f"PRICEOPT_SFTP_{name}") or None

    user, password, key = address.user or variable("USER"), variable("PASSWORD"), variable("KEY")
    known_hosts = Path(variable("KNOWN_HOSTS") or "~/.ssh/known_hosts").expanduser()
    if not user:
        raise ValueError("write the user as in sftp://user@host/folder, or set PRICEOPT_SFTP_USER")
    if not password and not key:
        raise ValueError("set PRICEOPT_SFTP_PASSWORD, or PRICEOPT_SFTP_KEY to the file of a private key")
    try:
        keys = [asyncssh.read_private_key(Path(key).expanduser(), variable("PASSPHRASE"))] if key else None
    except (OSError, ValueError) as error:
        # Without the variable's value, in case it holds the key itself.
        cause = error.strerror if isinstance(error, OSError) else error
        advice = "it must name the file of a private key, whose passphrase goes in PRICEOPT_SFTP_PASSPHRASE"
        raise ValueError(f"PRICEOPT_SFTP_KEY cannot be used ({cause}): {advice}") from None
    try:
        return await asyncssh.connect(
            address.host,
            address.port,
            username=user,
            password=password,
            client_keys=keys,
            known_hosts=asyncssh.import_known_hosts(known_hosts.read_text() if known_hosts.exists() else ""),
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
