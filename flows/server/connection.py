"""Joining a Prefect server, or starting one with safe defaults."""

import ipaddress
import os
import secrets
import socket
import ssl
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress

import certifi
import httpx
from prefect import get_client
from prefect.events.worker import EventsWorker
from prefect.settings import get_current_settings, temporary_settings

from priceopt.errors import InputError, Notice, PriceoptError

from ..progress import reminders

_START_SECONDS = 180
_STOP_SECONDS = 20


def configured_server() -> str | None:
    """The API that Prefect's settings name, once it has answered. None if they name none."""
    url = get_current_settings().api.url
    if url is None:
        return None
    shown = str(httpx.URL(url).copy_with(userinfo=b""))
    try:
        with get_client(sync_client=True) as client:
            client.api_version()
    except httpx.HTTPStatusError as error:
        advice = ": check PREFECT_API_AUTH_STRING" if error.response.status_code == httpx.codes.UNAUTHORIZED else ""
        raise PriceoptError(f"the Prefect server at {shown} answers {error.response.status_code}{advice}") from error
    except httpx.HTTPError as error:
        untrusted = "CERTIFICATE_VERIFY_FAILED" in str(error)
        advice = (
            f"{error}; name the authority of its certificate in PREFECT_API_SSL_CERT_FILE"
            if untrusted
            else "start it or unset PREFECT_API_URL"
        )
        raise PriceoptError(f"cannot reach the Prefect server at {shown}: {advice}") from error
    except OSError as error:
        advice = f"cannot read certificates from {get_current_settings().api.ssl_cert_file}: {error}"
        raise InputError(Notice("bad setting", f"PREFECT_API_SSL_CERT_FILE: {advice}")) from error
    return shown


def require_login(url: str) -> None:
    """Refuse a server beyond loopback that strangers can use: whoever can edit a deployment can run code here."""
    if is_loopback(httpx.URL(url).host):
        return
    # As Prefect's client would connect, but without its password, key or headers.
    api = get_current_settings().api
    verify = not api.tls_insecure_skip_verify and ssl.create_default_context(
        cafile=api.ssl_cert_file or certifi.where()
    )
    try:
        reply = httpx.get(
            f"{url.rstrip('/')}/admin/version", verify=verify, follow_redirects=True, timeout=api.request_timeout
        )
        if reply.is_server_error:
            reply.raise_for_status()
    except httpx.HTTPError as error:
        raise PriceoptError(f"cannot tell whether the Prefect server at {url} asks for a password: {error}") from error
    if reply.is_success and "json" in reply.headers.get("content-type", ""):  # A proxy may answer with a login page.
        advice = "set PREFECT_SERVER_API_AUTH_STRING there and PREFECT_API_AUTH_STRING here"
        raise InputError(Notice("open server", f"{url} asks for no password: {advice}"))


@contextmanager
def temporary_server() -> Iterator[Callable[[], None]]:
    """Start a server for one run. Gives a function that waits for it, and points this process at it."""
    login = f"run:{secrets.token_hex(16)}"
    # This process has already warned of a home folder that Prefect cannot make.
    variables = {**os.environ, "PREFECT_SERVER_API_AUTH_STRING": login, "PYTHONWARNINGS": "ignore"}
    with _server_process([], variables) as process, ExitStack() as stack:

        def join() -> None:
            url = f"http://127.0.0.1:{_await_port(process)}/api"
            stack.enter_context(
                temporary_settings({"api.url": url, "api.auth_string": login, "logging.to_api.enabled": False})
            )
            # At exit, Prefect would try for a minute to send its last events to the stopped server.
            stack.callback(EventsWorker.drain_all, timeout=_STOP_SECONDS)

        yield join


@contextmanager
def own_server(host: str, port: int) -> Iterator[None]:
    """Run a server with its UI, and point this process and its children at it."""
    secret = get_current_settings().server.api.auth_string or get_current_settings().api.auth_string
    login = secret.get_secret_value() if secret else ""
    if not login and not is_loopback(host):
        advice = f"{host} is beyond loopback: set PREFECT_SERVER_API_AUTH_STRING to user:password"
        raise InputError(Notice("open server", advice))
    reachable = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    with suppress(OSError), socket.create_connection((reachable, port), timeout=2):
        advice = f"port {port} is in use: choose another with --port, or set PREFECT_API_URL to join a server there"
        raise InputError(Notice("port in use", advice))
    address = str(httpx.URL(scheme="http", host=reachable, port=port))
    client = {"PREFECT_API_URL": f"{address}/api"}
    if login:
        client |= {"PREFECT_API_AUTH_STRING": login, "PREFECT_SERVER_API_AUTH_STRING": login}
    safe = {
        "PREFECT_SERVER_API_CSRF_PROTECTION_ENABLED": "true",
        "PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS": address,
        "PREFECT_SERVER_UI_API_URL": "/api",
    }
    with _server_process([host, str(port)], {**safe, **os.environ, **client}) as process:
        with reminders():
            _await_port(process)
        os.environ.update(client)
        with temporary_settings({"api.url": client["PREFECT_API_URL"], "api.auth_string": login or None}):
            yield


@contextmanager
def _server_process(arguments: list[str], variables: Mapping[str, str]) -> Iterator["subprocess.Popen[bytes]"]:
    """In a session of its own it does not hear Ctrl-C, so an interrupted run can still report to it."""
    command = [sys.executable, "-P", "-m", f"{__package__}.process", *arguments]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, env=variables, stdin=pipe, stdout=pipe, start_new_session=True) as process:
        try:
            yield process
        finally:
            try:
                process.communicate(timeout=_STOP_SECONDS)  # It stops at the end of its input.
            except subprocess.TimeoutExpired:
                process.kill()


def _await_port(process: "subprocess.Popen[bytes]") -> int:
    deadline = threading.Timer(_START_SECONDS, process.kill)
    deadline.start()
    try:
        for line in process.stdout or ():
            if line.strip().isdigit():
                return int(line)
    finally:
        deadline.cancel()
    raise PriceoptError("the Prefect server did not start: `prefect server start` shows why")


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
