"""Shows a root's reports to those who can see their flow runs in Prefect, and to nobody else.

An address is `/FLOW_RUN/RUN`. The flow run's random id can be learnt only from Prefect, and Prefect's password is asked
for as well. The reports have an origin of their own, so their scripts cannot reach the login that Prefect's UI keeps.
"""

import base64
import hmac
import re
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any
from uuid import UUID

import httpx
from prefect.client.orchestration import SyncPrefectClient
from prefect.exceptions import ObjectNotFound
from prefect.settings import get_current_settings

from priceopt.errors import InputError, Notice, PriceoptError
from priceopt.publishing import read_manifest
from priceopt.publishing.current_report import current_report
from priceopt.storage import Root, checksum

from ..runs.naming import StoredRun
from .connection import is_loopback

_ADDRESS = re.compile(r"/([0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12})/([0-9a-f]{12})")
_PORTS = range(24200, 25000)
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data:; font-src data:; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


@contextmanager
def report_server(client: SyncPrefectClient, root: Root, host: str, port: int | None) -> Iterator[str]:
    """Listen in the background, and give the address. Without a password it listens on loopback alone."""
    secret = get_current_settings().api.auth_string
    login = secret.get_secret_value() if secret else ""
    if not login and not is_loopback(host):
        print("Reports are shown on loopback only, because PREFECT_API_AUTH_STRING is not set", file=sys.stderr)
        host = "127.0.0.1"
    with _listen(host, port, root) as server:
        server.client = client
        server.root = root
        server.login = login
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            name = socket.gethostname() if host in ("0.0.0.0", "::") else host
            yield str(httpx.URL(scheme="http", host=name, port=server.server_address[1]))
        finally:
            server.shutdown()


class _Server(ThreadingHTTPServer):
    client: SyncPrefectClient
    root: Root
    login: str

    def __init__(self, host: str, port: int) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host, port), _Handler)

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # A browser that left.
            super().handle_error(request, client_address)


def _listen(host: str, port: int | None, root: Root) -> _Server:
    """By default each root has a port of its own, so that its links outlive a restart and roots share a machine."""
    first = int(checksum(root.location.encode())[:8], 16) % len(_PORTS)
    for candidate in [port] if port else [*_PORTS[first:], *_PORTS[:first]]:
        with suppress(OSError):
            return _Server(host, candidate)
    advice = f"cannot show reports on {host}{f':{port}' if port else ''}: choose another --host or --report-port"
    raise InputError(Notice("port in use", advice))


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 60

    def do_GET(self) -> None:
        if not self._is_logged_in():
            challenge = {"WWW-Authenticate": 'Basic realm="The login of the Prefect UI", charset="UTF-8"'}
            self._send(HTTPStatus.UNAUTHORIZED, b"Give the user and password of the Prefect UI.", challenge)
            return
        try:
            report = self._report()
        except (PriceoptError, httpx.HTTPError) as error:
            print(f"A report could not be shown: {error}", file=sys.stderr)
            self._send(HTTPStatus.BAD_GATEWAY, b"The report cannot be read now. The log of priceopt serve says why.")
            return
        if report is None:
            self._send(HTTPStatus.NOT_FOUND, b"There is no such report. Follow the link on a run's page in Prefect.")
        else:
            self._send(HTTPStatus.OK, report, {"Content-Type": "text/html; charset=utf-8"})

    def log_message(self, format: str, *args: object) -> None:
        """An address is a secret."""

    def _is_logged_in(self) -> bool:
        expected = b"Basic " + base64.b64encode(self.server.login.encode())
        return not self.server.login or hmac.compare_digest(self.headers.get("Authorization", "").encode(), expected)

    def _report(self) -> bytes | None:
        if not (address := _ADDRESS.fullmatch(self.path.partition("?")[0])):
            return None
        root = self.server.root
        try:
            stored = StoredRun.of(self.server.client.read_flow_run(UUID(address[1])), root)
        except ObjectNotFound:
            return None
        # Any run of that week: decisions make a new one, and the link to the plan as proposed stays good.
        with suppress(InputError):
            return current_report(root, read_manifest(root, stored.week, address[2])) if stored else None
        return None

    def _send(self, status: HTTPStatus, body: bytes, headers: dict[str, str] | None = None) -> None:
        self.send_response_only(status)
        plain = {"Content-Type": "text/plain; charset=utf-8", "Content-Length": str(len(body))}
        for name, value in (_HEADERS | plain | (headers or {})).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)
