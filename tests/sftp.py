"""An SFTP server on loopback, which keeps its files in a folder."""

import asyncio
import os
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import asyncssh
from fsspec.asyn import get_loop

USER, PASSWORD = "labels", "test-password-never-logged"


class _Login(asyncssh.SSHServer):
    def password_auth_supported(self):
        return True

    def validate_password(self, username, password):
        return (username, password) == (USER, PASSWORD)


@contextmanager
def sftp_server(folder):
    """Gives its `url`, its `files`, and the files of its `known_hosts` line and of a user's private `key`.

    While `plain` is set it has no extensions and allows no new folders, like the servers built into some tills.
    `on_upload` is called with the path of each file as its upload ends.
    """
    host_key, user_key = (asyncssh.generate_private_key("ssh-ed25519") for _ in range(2))
    state = SimpleNamespace(files=folder / "files", known_hosts=folder / "hosts", key=folder / "key", plain=False)
    state.on_upload = None
    state.files.mkdir()
    user_key.write_private_key(state.key)

    class Files(asyncssh.SFTPServer):
        def close(self, file):
            super().close(file)
            if state.on_upload and "w" in file.mode:
                state.on_upload(Path(os.fsdecode(file.name)))

        def posix_rename(self, old, new):
            if state.plain:
                raise asyncssh.SFTPOpUnsupported("no such extension")
            return super().posix_rename(old, new)

        def mkdir(self, path, attrs):
            if state.plain:
                raise asyncssh.SFTPPermissionDenied("no folders")
            return super().mkdir(path, attrs)

    async def listen():
        return await asyncssh.listen(
            "127.0.0.1",
            0,
            server_factory=_Login,
            server_host_keys=[host_key],
            authorized_client_keys=asyncssh.import_authorized_keys(user_key.export_public_key().decode()),
            sftp_factory=lambda channel: Files(channel, chroot=bytes(state.files)),
            gss_host=None,
        )

    server = asyncio.run_coroutine_threadsafe(listen(), get_loop()).result()
    state.url = f"sftp://{USER}@127.0.0.1:{server.get_port()}"
    state.known_hosts.write_text(f"[127.0.0.1]:{server.get_port()} {host_key.export_public_key().decode()}")
    try:
        yield state
    finally:
        get_loop().call_soon_threadsafe(server.close)
