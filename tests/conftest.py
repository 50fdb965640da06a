import gc
import os
import shutil
import signal
import uuid

import pytest

from priceopt.storage import Root
from priceopt_flows.collector import collect_seldom
from tests.processes import eventually
from tests.s3 import Proxy, credentials, seaweedfs


def pytest_collection_finish():
    gc.freeze()
    collect_seldom()
    # A suite that was started in the background ignores Ctrl-C, and the commands under test would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session", autouse=True)
def _isolated(tmp_path_factory, pytestconfig):
    """No test may reach a developer's own bucket, Prefect server, cluster or webhook."""
    with pytest.MonkeyPatch.context() as patch:
        for name in list(os.environ):
            if name.startswith(("AWS_", "PREFECT_", "PRICEOPT_", "DASK_")) and not name.startswith("PRICEOPT_TEST_"):
                patch.delenv(name)
        quiet = {"DO_NOT_TRACK": "1", "PREFECT_SERVER_ANALYTICS_ENABLED": "false"}
        home = tmp_path_factory.mktemp("prefect")
        if cache := getattr(pytestconfig, "cache", None):  # Prefect's migrated database is kept for all test processes.
            (home / "priceopt").symlink_to(cache.mkdir("empty-database"))
        for name, value in {**credentials(9), **quiet, "PREFECT_HOME": str(home)}.items():
            patch.setenv(name, value)
        yield patch


@pytest.fixture(scope="session")
def chromium():
    path = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if path is None:
        pytest.skip("Chromium is not on PATH")
    return path


@pytest.fixture(scope="module")
def browser(chromium):
    from playwright.sync_api import sync_playwright

    quiet = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=quiet)
        yield browser
        browser.close()


@pytest.fixture(scope="session")
def s3_server(tmp_path_factory, _isolated):
    """A bucket called priceopt, which this process and its children reach through the proxy."""
    from s3fs import S3FileSystem

    with seaweedfs(tmp_path_factory.mktemp("s3")) as port:
        proxy = Proxy(port)
        _isolated.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{proxy.server_port}")
        fs = S3FileSystem(skip_instance_cache=True)
        fs.mkdir("priceopt")
        eventually(lambda: fs.pipe_file("priceopt/ready", b"ready") or True)
        yield proxy
        proxy.shutdown()


@pytest.fixture
def proxy(s3_server):
    yield s3_server
    s3_server.reset()


@pytest.fixture
def s3_root(s3_server):
    return Root.at(f"s3://priceopt/{uuid.uuid4().hex}")


@pytest.fixture
def folder_root(tmp_path):
    return Root.at(tmp_path / "root")


@pytest.fixture(params=["folder_root", pytest.param("s3_root", marks=pytest.mark.slow)])
def any_root(request):
    return request.getfixturevalue(request.param)
