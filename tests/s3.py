"""SeaweedFS, behind a proxy that can lose requests and replies."""

import http.client
import json
import re
import subprocess
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx

from tests.processes import BIN, eventually, free_ports, running

KEY, SECRET = "test-key", "test-secret-never-logged"


@contextmanager
def seaweedfs(folder):
    """Gives the port of an S3 server that checks credentials."""
    identity = {"name": "tests", "credentials": [{"accessKey": KEY, "secretKey": SECRET}], "actions": ["Admin"]}
    (folder / "s3.json").write_text(json.dumps({"identities": [identity]}))
    names = [f"{server}.port{kind}" for server in ("s3", "master", "volume", "filer") for kind in ("", ".grpc")]
    ports = dict(zip(names, free_ports(len(names)), strict=True))
    options = subprocess.run([BIN / "weed", "server", "-h"], capture_output=True, text=True, check=False)
    unused = {f"{name}=0" for name in re.findall(r"-s3\.port\.(?:iceberg|lance)", options.stdout + options.stderr)}
    command = [
        *("weed", "server", f"-dir={folder}", "-ip=127.0.0.1", "-ip.bind=127.0.0.1", "-master.telemetry=false"),
        *("-s3", "-s3.config=s3.json", *unused),
        *("-master.volumeSizeLimitMB=64", "-volume.max=100", "-volume.preStopSeconds=0"),
        *(f"-{name}={port}" for name, port in ports.items()),
    ]
    with running(command, folder / "weed.log", {"WEED_JWT_FILER_SIGNING_KEY": "as-in-the-compose-stack"}):
        eventually(lambda: httpx.get(f"http://127.0.0.1:{ports['s3.port']}/healthz").is_success)
        yield ports["s3.port"]


def credentials(port):
    return {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_ACCESS_KEY_ID": KEY,
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
    }


class Proxy(ThreadingHTTPServer):
    """`before(method, path)` may return a status to answer with. `after` may return True to lose the reply."""

    daemon_threads = True
    request_queue_size = 64

    def __init__(self, target):
        super().__init__(("127.0.0.1", 0), _Forward)
        self.target = target
        self.reset()
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def reset(self):
        self.before = self.after = lambda method, path: None

    def handle_error(self, request, client_address):
        """Tests kill clients on purpose."""


class _Forward(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def forward(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if status := self.server.before(self.command, self.path):
            code = {409: "ConditionalRequestConflict", 500: "InternalError", 503: "SlowDown"}[status]
            error = f"<Error><Code>{code}</Code></Error>".encode()
            self.answer(status, [("Content-Length", len(error))], error)
            return
        upstream = http.client.HTTPConnection("127.0.0.1", self.server.target)
        upstream.request(self.command, self.path, body, {k: v for k, v in self.headers.items() if k != "Expect"})
        reply = upstream.getresponse()
        data = reply.read()
        upstream.close()
        if self.server.after(self.command, self.path):
            self.close_connection = True
            return
        headers = {name.title(): value for name, value in reply.getheaders() if name != "Transfer-Encoding"}
        self.answer(reply.status, ({"Content-Length": len(data)} | headers).items(), data)

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = forward

    def answer(self, status, headers, data):
        with suppress(ConnectionError):
            self.send_response_only(status)
            for name, value in headers:
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(b"" if self.command == "HEAD" else data)

    def log_message(self, *_):
        pass
