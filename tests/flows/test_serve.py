"""`priceopt serve` with its own Prefect server, as the schedule and an analyst use it."""

import re
import socket
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

import httpx
import psutil
import pytest

from priceopt.errors import InputError
from priceopt.inputs import read_settings
from priceopt.publishing import history, live_revision
from priceopt.settings.operations import ScheduleSettings
from priceopt.storage import Root
from priceopt.weeks import Week
from priceopt_flows import server
from priceopt_flows.forms import RuleOverrides
from priceopt_flows.timing import coming_week, next_look
from tests.processes import eventually, free_ports, priceopt, running
from tests.shop import WEEK, everywhere, live_prices, run, sent, tags, write_settings, write_shop

pytestmark = pytest.mark.xdist_group("serve")

LOGIN = ("analyst", "a-test-password")
PAST = Week.parse("2020-W10")


class Patient(httpx.HTTPTransport):
    """The server answers 503 while SQLite is busy, and Prefect's own clients try again too."""

    def handle_request(self, request):
        send = super().handle_request
        return eventually(lambda: (reply := send(request)).status_code != 503 and reply)


@dataclass
class Served:
    root: Root
    address: str
    api: httpx.Client
    process: psutil.Process
    log: Path

    def deployment(self, flow):
        found = self.api.post("/deployments/filter", json={"flows": {"name": {"any_": [flow]}}}).json()
        return found[0]["id"] if found else None

    def runs(self, state):
        chosen = {"flow_runs": {"state": {"name": {"any_": [state]}}}, "sort": "EXPECTED_START_TIME_ASC"}
        return self.api.post("/flow_runs/filter", json=chosen).json()

    def form(self, browser, flow):
        page = browser.new_page(viewport={"width": 1200, "height": 1600})
        page.set_default_timeout(90_000)
        page.goto(f"{self.address}/v2/deployments/deployment/{self.deployment(flow)}/run")
        page.locator("input[type=password]").fill(":".join(LOGIN))
        page.keyboard.press("Enter")
        return page


def submit(page):
    """While SQLite is busy the server answers 503, and the analyst has to click again."""

    def accepted():
        with page.expect_response("**/create_flow_run") as reply:
            page.get_by_role("button", name="Submit").click()
        assert reply.value.status in (201, 503)
        return reply.value.ok

    eventually(accepted)


@pytest.fixture(scope="module")
def served(tmp_path_factory, new_database):
    folder = tmp_path_factory.mktemp("serve")
    root = write_shop(Root.at(folder / "shop"), '[schedule]\ncron = "* * * * *"\ntimezone = "Europe/Berlin"', week=PAST)
    [port] = free_ports(1)
    env = new_database() | {"PREFECT_SERVER_API_AUTH_STRING": ":".join(LOGIN)}
    command = ["priceopt", "serve", root.location, "--port", port, "--workers", 1]
    address = f"http://127.0.0.1:{port}"
    with (
        running(command, folder / "serve.log", env) as process,
        httpx.Client(base_url=f"{address}/api", auth=LOGIN, transport=Patient()) as api,
    ):
        token = eventually(lambda: api.get("/csrf-token", params={"client": "tests"}).json())["token"]
        api.headers.update({"Prefect-Csrf-Client": "tests", "Prefect-Csrf-Token": token})
        api.timeout = 60
        served = Served(root, address, api, psutil.Process(process.pid), folder / "serve.log")
        eventually(lambda: served.deployment("approve"))
        yield served
        children = served.process.children(recursive=True)
        process.terminate()
        assert process.wait(60) == 0
        assert psutil.wait_procs(children, 20)[1] == []
    assert not re.search(f"Traceback|distributed|{LOGIN[1]}", (folder / "serve.log").read_text())


def test_the_schedule_fires_by_itself_and_waits_for_the_inputs(served):
    waiting = eventually(lambda: served.runs("AwaitingInputs"), 200)[0]
    # One scheduled run is enough.
    deployment = served.api.get(f"/deployments/{waiting['deployment_id']}").json()
    schedule = f"/deployments/{deployment['id']}/schedules/{deployment['schedules'][0]['id']}"
    served.api.patch(schedule, json={"active": False}).raise_for_status()

    week = coming_week(
        datetime.fromisoformat(waiting["expected_start_time"]), ScheduleSettings(timezone="Europe/Berlin")
    )
    assert waiting["auto_scheduled"]
    assert f"inputs/{week}/baseline" in waiting["state"]["message"]
    write_shop(served.root, week=week)

    listening = set()

    def published():
        for process in served.process.children(recursive=True):
            with suppress(psutil.Error):
                listening.update(each.laddr for each in process.net_connections() if each.status == "LISTEN")
        return served.runs("Published")

    assert eventually(published, 200)[0]["expected_start_time"] >= waiting["expected_start_time"]
    assert live_prices(served.root, week) == everywhere(A="2.20", B="2.20")
    assert len(listening) > 2  # The Prefect server, and the Dask scheduler and worker.
    assert {address.ip for address in listening} == {"127.0.0.1"}


def test_an_analyst_reruns_a_week_with_another_budget_and_approves_it(served, browser):
    run(served.root, week=PAST)
    write_settings(served.root, "[approval]\nrequired = true")
    page = served.form(browser, "price-week")
    page.get_by_role("textbox", name="week").fill(str(PAST))
    page.get_by_role("textbox", name="Tag budget").fill("3")
    submit(page)
    waiting = eventually(lambda: served.runs("AwaitingApproval"), 200)[-1]
    assert live_revision(served.root, PAST).number == 1

    page.goto(f"{served.address}/v2/runs/flow-run/{waiting['id']}")
    page.get_by_text("North: 3 changes, 36.00 EUR a week, proven optimal").wait_for()

    page = served.form(browser, "approve")
    page.get_by_role("textbox", name="week").fill(str(PAST))
    page.get_by_role("textbox", name="run", exact=True).fill(re.search(r"--run (\w+)", waiting["state"]["message"])[1])
    submit(page)
    eventually(lambda: len(history(served.root, PAST)) == 2 and len(tags(served.root, f"feeds/{PAST}")) == 6, 200)
    assert tags(served.root, f"feeds/{PAST}") == sent(1, A="2.20", B="2.20") + sent(2, C="2.20")


def test_runs_on_one_root_queue(served):
    start = f"/deployments/{served.deployment('approve')}/create_flow_run"
    for name in ("000000000001", "000000000002"):
        served.api.post(start, json={"parameters": {"week": str(PAST), "run": name}}).raise_for_status()
    runs = eventually(lambda: len(served.runs("Failed")) == 2 and served.runs("Failed"), 200)
    first, second = sorted(runs, key=lambda each: each["start_time"])
    states = served.api.get("/flow_run_states/", params={"flow_run_id": second["id"]}).json()
    assert min(state["timestamp"] for state in states if state["type"] == "PENDING") > first["end_time"]


def test_strangers_and_other_sites_are_refused(served):
    assert httpx.get(f"{served.address}/api/admin/version").status_code == 401
    assert httpx.post(f"{served.address}/api/deployments/filter", auth=LOGIN).status_code == 403
    reply = served.api.get("/admin/version", headers={"Origin": "http://other.invalid"})
    assert "access-control-allow-origin" not in reply.headers
    assert served.api.get("/admin/settings").json()["server"]["analytics_enabled"] is False


def test_a_browser_that_leaves_in_the_middle_of_a_request_logs_no_traceback(served):
    request = served.api.build_request("POST", "/flow_runs/filter", json={"limit": 1})
    headers = "".join(
        f"{name}: {value}\r\n" for name, value in next(served.api.auth.auth_flow(request)).headers.items()
    )
    with socket.create_connection((request.url.host, request.url.port)) as connection:
        connection.sendall(f"POST {request.url.path} HTTP/1.1\r\n{headers}\r\n{{".encode())
        served.runs("Published")  # By its answer, the server is waiting for the rest.
    served.runs("Published")
    assert "Traceback" not in served.log.read_text()


def test_a_server_beyond_loopback_that_asks_for_a_password_is_joined(served, monkeypatch):
    monkeypatch.setattr(server, "_is_loopback", lambda host: False)
    assert server.require_login(f"{served.address}/api") is None


def test_a_server_beyond_loopback_needs_a_password(folder_root):
    error = priceopt("serve", write_shop(folder_root).location, "--host", "0.0.0.0", status=2).stderr
    assert "PREFECT_SERVER_API_AUTH_STRING" in error


@pytest.mark.parametrize(
    "setting",
    ["feeds.csv.drop=/tmp", '"feeds".csv.drop=/tmp', " feeds={}", "approval.required=false", "limits.uplift=9%"],
)
def test_a_form_cannot_move_files_or_lift_a_safeguard(setting):
    with pytest.raises(InputError, match="can override only"):
        RuleOverrides(other=[setting]).as_settings([])


def test_a_form_wins_over_the_named_regions_own_rules(folder_root):
    write_shop(folder_root, '[regions."N. East"]\nmax_changes = 1\nmin_change = 0.5')
    rules = read_settings(folder_root, RuleOverrides(max_changes=" 3\n").as_settings(["N. East"])).regions["N. East"]
    assert (rules.max_changes, float(rules.min_change)) == (3, 0.5)


def test_the_coming_week_follows_the_scheduled_time_in_its_own_zone():
    sunday_night = datetime(2026, 12, 20, 23, 30, tzinfo=UTC)
    assert str(coming_week(sunday_night, ScheduleSettings())) == "2026-W52"
    assert str(coming_week(sunday_night, ScheduleSettings(timezone="Europe/Berlin"))) == "2026-W53"


def test_inputs_are_awaited_up_to_the_limit_and_then_named(folder_root):
    scheduled, schedule = datetime(2026, 12, 25, 3, tzinfo=UTC), ScheduleSettings(wait_hours=2)
    write_shop(folder_root)
    assert next_look(folder_root, WEEK, scheduled, scheduled + timedelta(days=1), schedule) is None
    when, _ = next_look(folder_root, WEEK + 1, scheduled, scheduled + timedelta(minutes=119), schedule)
    assert when == scheduled + timedelta(hours=2)
    with pytest.raises(InputError, match=r"(?s)2026-W53/baseline.*2 hours.*2026-W53/costs"):
        next_look(folder_root, WEEK + 1, scheduled, when, schedule)
