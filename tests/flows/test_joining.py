"""What is checked before `serve` relies on a Prefect server: its password, and that it can read the schedule."""

import asyncio
import ssl
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
import trustme
from prefect.server.schemas.schedules import CronSchedule
from prefect.settings import temporary_settings

from priceopt.errors import InputError, PriceoptError
from priceopt.settings.operations import ScheduleSettings
from priceopt_flows.server import connection as server


@pytest.fixture
def open_tls_server(tmp_path, monkeypatch):
    """The address of a server that asks for no password, with a certificate that only ca.pem vouches for."""

    class Version(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response_only(200)
            self.send_header("Content-Type", "application/json")
            self.end_headers()
            self.wfile.write(b'"3"')

    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").configure_cert(context)
    monkeypatch.setattr(server, "is_loopback", lambda host: False)
    with HTTPServer(("127.0.0.1", 0), Version) as listener:
        listener.socket = context.wrap_socket(listener.socket, server_side=True)
        threading.Thread(target=listener.serve_forever, args=[0.01], daemon=True).start()
        yield f"https://127.0.0.1:{listener.server_port}/api"
        listener.shutdown()


def test_an_open_server_is_found_out_under_prefects_tls_settings(open_tls_server, tmp_path):
    for settings in ({"api.ssl_cert_file": str(tmp_path / "ca.pem")}, {"api.tls_insecure_skip_verify": True}):
        with temporary_settings(settings), pytest.raises(InputError, match="asks for no password"):
            server.require_login(open_tls_server)


def test_a_server_that_cannot_be_asked_is_not_taken_for_closed(open_tls_server):
    with pytest.raises(PriceoptError, match="cannot tell whether"):
        server.require_login(open_tls_server)


def first_run(cron):
    [when] = asyncio.run(CronSchedule(cron=cron).get_dates(n=1))
    return when


def takes(reader, cron):
    try:
        reader(cron=cron)
    except ValueError:
        return False
    return True


@pytest.mark.parametrize("day", ["*", "*/2", "L", "15W", "1-7", "?", "32"])
def test_the_settings_take_the_schedules_that_prefect_can_run(day):
    for weekday in ["*", "5", "5L", "L5", "thu", "fri#2", "5#6", "7", "sat-sun", "H"]:
        cron = f"0 3 {day} * {weekday}"
        assert takes(ScheduleSettings, cron) == takes(first_run, cron), cron
