import shutil
import uuid

import pytest

from priceopt.storage import Root
from tests.publishing.tills import Till, commit, write_chain
from tests.sftp import PASSWORD, sftp_server


@pytest.fixture(scope="session")
def _sftp_server(tmp_path_factory):
    with sftp_server(tmp_path_factory.mktemp("sftp")) as server:
        yield server


@pytest.fixture
def sftp(_sftp_server, monkeypatch):
    monkeypatch.setenv("PRICEOPT_SFTP_KNOWN_HOSTS", str(_sftp_server.known_hosts))
    monkeypatch.setenv("PRICEOPT_SFTP_PASSWORD", PASSWORD)
    monkeypatch.setattr("priceopt.storage.sftp._PROBE_SECONDS", 0.05)
    _sftp_server.plain = False
    _sftp_server.on_upload = None
    return _sftp_server


@pytest.fixture(scope="session")
def _undelivered(tmp_path_factory):
    return commit(write_chain(Root.at(tmp_path_factory.mktemp("undelivered")), "labels"))


@pytest.fixture
def till(request, _undelivered, folder_root, tmp_path):
    """The till at a drop of `folder_root`, whose week is published and not yet delivered. A folder unless told."""
    kind = getattr(request, "param", "folder")
    if kind == "s3":
        folder = drop = request.getfixturevalue("s3_root").location
    elif kind == "sftp":
        server, name = request.getfixturevalue("sftp"), uuid.uuid4().hex
        folder, drop = server.files / name, f"{server.url}/{name}"
        folder.mkdir()
    else:
        folder = drop = tmp_path / "share" / "labels"
        folder.mkdir(parents=True)
    shutil.copytree(_undelivered.location, folder_root.location)
    write_chain(folder_root, drop)
    return Till(folder)
