import json
import os
import threading
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from prefect.settings import temporary_settings

from priceopt_flows.server.connection import temporary_server
from priceopt_flows.server.process import restore_database
from tests.processes import dask_cluster, postgres, postgres_programs, prefect_api


@pytest.fixture(scope="session")
def new_database(tmp_path_factory):
    """Gives the environment of a Prefect server with a database of its own, which is migrated already."""

    def variables():
        database = tmp_path_factory.mktemp("database") / "prefect.db"
        with temporary_settings({"home": os.environ["PREFECT_HOME"]}):
            if not restore_database(database):
                with temporary_server() as join:
                    join()
                assert restore_database(database)
        return {
            "PREFECT_SERVER_DATABASE_CONNECTION_URL": f"sqlite+aiosqlite:///{database}",
            "PREFECT_SERVER_DATABASE_MIGRATE_ON_START": "false",
            "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
        }

    return variables


@pytest.fixture(scope="package")
def prefect_server(tmp_path_factory, new_database):
    """The environment in which a command uses a running `prefect server`, on PostgreSQL if that is installed."""
    with ExitStack() as stack:
        if postgres_programs():
            database = {"PREFECT_SERVER_DATABASE_CONNECTION_URL": stack.enter_context(postgres())}
            database["PREFECT_SERVER_REGISTER_BLOCKS_ON_START"] = "false"
        else:
            database = new_database()
        yield stack.enter_context(prefect_api(tmp_path_factory.mktemp("server"), database, "--no-ui"))


@pytest.fixture(scope="package")
def scheduler(tmp_path_factory, s3_server):
    """The address of a `dask scheduler` with two `dask worker`s that reach S3."""
    with dask_cluster(tmp_path_factory.mktemp("dask"), workers=2) as (address, _):
        yield address


@pytest.fixture
def webhook():
    """Its address, and the list of what it has heard."""
    heard = []

    class Listener(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            refused = self.path.endswith("?text-only") and body.keys() != {"text"}
            if not refused:
                heard.append(body)
            self.send_response_only(400 if refused else 204)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Listener) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield {"PRICEOPT_WEBHOOK_URL": f"http://127.0.0.1:{server.server_port}/secret-token"}, heard
        server.shutdown()
