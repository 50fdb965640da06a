"""`priceopt serve` with its own Prefect server, as the schedule and an analyst use it."""

import hashlib
import re
import socket
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import httpx
import psutil
import pytest

from priceopt.errors import InputError
from priceopt.inputs import read_settings
from priceopt.publishing import live_revision
from priceopt.settings.operations import ScheduleSettings
from priceopt.storage import Root
from priceopt.weeks import Week
from priceopt_flows.runs.forms import RuleOverrides
from priceopt_flows.runs.timing import coming_week, next_look
from priceopt_flows.server import connection as server
from tests.commands import call
from tests.flows.served import LOGIN, Served, photograph, submit
from tests.processes import eventually, priceopt
from tests.shop import WEEK, run, sent, tags, write_settings, write_shop

pytestmark = pytest.mark.xdist_group("serve")

PAST = Week.parse("2020-W10")
SETTINGS = '[approval]\nrequired = true\n[schedule]\ncron = "* * * * *"\ntimezone = "Europe/Berlin"'
NAME, NOTE = "<b>Buyer</b> *one*", "<img src=x> [rival](https://example.com) {{ 6 * 7 }} | 100%s"


@pytest.fixture(scope="module")
def served(tmp_path_factory, s3_server, new_database):
    root = write_shop(Root.at("s3://priceopt/served"), SETTINGS, max_changes=3, week=PAST)
    served = Served(root, tmp_path_factory.mktemp("serve") / "serve.log", new_database())
    try:
        served.start()
        yield served
    finally:
        served.stop()
    assert not re.search(f"Traceback|distributed|{LOGIN[1]}|{served.address}/runs/", served.log.read_text())


def open_review(page, served, flow_run):
    chosen = {"flow_run_id": {"any_": [flow_run["id"]]}, "key": {"any_": ["priceopt-review"]}}
    [review] = served.api.post("/artifacts/filter", json={"artifacts": chosen}).json()
    page.goto(f"{served.address}/v2/artifacts/artifact/{review['id']}")


def open_form(page):
    page.get_by_role("button", name="Open menu").click()
    page.get_by_role("menuitem", name="Resume").click()


def line(report, sku):
    return report.locator(".shown [data-listing=changes] tbody tr").filter(has_text=f"Product {sku}")


@pytest.mark.timeout(600)
@pytest.mark.slow
def test_a_manager_takes_a_scheduled_week_through_the_report_to_the_feeds(served, browser):
    waiting = eventually(lambda: served.runs("AwaitingInputs"), 200, pause=1)[0]
    # One scheduled run is enough.
    deployment = served.api.get(f"/deployments/{waiting['deployment_id']}").json()
    schedule = f"/deployments/{deployment['id']}/schedules/{deployment['schedules'][0]['id']}"
    eventually(lambda: any(each["name"].startswith("Price 20") for each in served.runs("Scheduled")))
    served.api.patch(schedule, json={"active": False}).raise_for_status()

    week = coming_week(
        datetime.fromisoformat(waiting["expected_start_time"]), ScheduleSettings(timezone="Europe/Berlin")
    )
    assert waiting["auto_scheduled"]
    assert f"inputs/{week}/baseline" in waiting["state"]["message"]
    write_shop(served.root, SETTINGS, max_changes=3, week=week)

    listening = set()

    def paused():
        for process in served.children():
            with suppress(psutil.Error):
                listening.update(each.laddr for each in process.net_connections() if each.status == "LISTEN")
        return waiting["id"] in {each["id"] for each in served.runs("AwaitingApproval")}

    eventually(paused, 200, pause=0.5)
    assert len(listening) > 2  # The Prefect server, and the Dask scheduler and worker.
    assert {address.ip for address in listening} == {"127.0.0.1"}

    page = served.open(browser, f"runs/flow-run/{waiting['id']}")
    page.get_by_text(f"Price {week}: North, South, 6 tags, run ").first.wait_for()
    photograph(page, "waiting")
    page.get_by_role("tab", name="Artifacts").click()
    page.get_by_role("heading", name="priceopt-changes").click()
    page.get_by_role("row").filter(has_text="Product C").filter(has_text="South").get_by_text(
        "2.20", exact=True
    ).wait_for()
    photograph(page, "changes")
    page.go_back()
    page.get_by_role("heading", name="priceopt-review").click()
    link = page.get_by_role("link", name="Open the report").get_attribute("href")
    photograph(page, "review")
    assert httpx.get(link).status_code == 401
    page.close()

    served.stop()
    served.start()
    assert not served.api.get(f"/deployments/{deployment['id']}").json()["schedules"][0]["active"]
    page = served.open(browser, f"runs/flow-run/{waiting['id']}")
    open_form(page)
    form = page.get_by_role("dialog")
    form.get_by_text("Approving it sends 6 tags, with 6 rises and 0 cuts").wait_for()
    assert (form.locator("code").inner_text(), form.get_by_role("link").count()) == (link, 0)
    page.goto(link)
    page.click("nav >> text=North")
    line(page, "A").locator("[name=accept]").uncheck()
    line(page, "A").locator("[name=note]").fill(NOTE)
    line(page, "B").locator("[name=price]").fill("2.09")
    page.keyboard.press("Tab")
    photograph(page, "report")
    page.click("nav >> text=South")
    page.wait_for_selector("#region-2.shown")
    line(page, "C").locator("[name=accept]").uncheck()
    page.click("text=Copy decisions")
    page.wait_for_selector("text=Copied.")

    page.goto(f"{served.address}/v2/runs/flow-run/{waiting['id']}")
    open_form(page)
    form = page.get_by_role("dialog")
    form.get_by_label("Select Verdict").click()
    page.get_by_role("option", name="Approve").click()
    form.get_by_role("textbox", name="Decisions").press("ControlOrMeta+V")
    form.get_by_role("textbox", name="Your name").fill(NAME)
    form.get_by_role("textbox", name="Note").fill(NOTE)
    photograph(page, "form")
    assert live_revision(served.root, week) is None
    submit(page, "Resume", "resume")
    page.goto("about:blank")  # The run's graph would keep a core busy.
    assert NAME in served.reaches(waiting, "Published")["state"]["message"]
    expected = sent(1, ["North"], B="2.09", C="2.20") + sent(1, ["South"], A="2.20", B="2.20")
    assert tags(served.root, f"feeds/{week}") == expected

    open_review(page, served, waiting)
    review = page.get_by_test_id("markdown-display")
    review.get_by_text("set to 2.09").wait_for()
    photograph(page, "review-published")
    said = eventually(review.inner_text)  # The page draws the text again as its parts load.
    assert f"by {NAME}, with 3 decisions. Note: {NOTE}" in said.replace("\N{WORD JOINER}", "")
    assert review.locator("a, img, b, em").all_inner_texts() == ["Open the report"]
    told = call("history", served.root.location, "--week", week).out
    assert re.search(r"revision 1: Approved on 20[-\d]+ at \d\d:\d\d UTC by " + re.escape(NAME), told)
    assert re.search(rf"North +A +keep the price +{re.escape(NOTE)} *\n *North +B +set to 2.09", told)
    page.close()


@pytest.mark.timeout(600)
@pytest.mark.slow
def test_an_analyst_reruns_a_week_with_another_budget_and_approves_it_elsewhere(served, browser):
    write_settings(served.root)
    run(served.root, week=PAST)
    write_settings(served.root, SETTINGS)
    page = served.open(browser, f"deployments/deployment/{served.deployment('Price ')}/run")
    page.get_by_role("textbox", name="week").fill(f"{PAST} ")
    page.get_by_role("textbox", name="Tag budget").fill("3")
    started = submit(page, "Submit", "create_flow_run")
    page.goto("about:blank")
    waiting = served.reaches(started, "AwaitingApproval")
    assert live_revision(served.root, PAST).number == 1

    page.goto(f"{served.address}/v2/runs/flow-run/{waiting['id']}")
    page.get_by_text("North: 3 changes, 36.00 EUR a week").first.wait_for()
    open_review(page, served, waiting)
    page.get_by_text("The plan has 6 changes from the baseline. Approving it sends 2 tags, with 2 rises").wait_for()
    photograph(page, "review-rerun")

    page.goto(f"{served.address}/v2/deployments/deployment/{served.deployment('Approve ')}/run")
    page.get_by_role("textbox", name="week").fill(str(PAST))
    page.get_by_role("textbox", name="run", exact=True).fill(re.search(r"--run (\w+)", waiting["state"]["message"])[1])
    photograph(page, "approve-deployment")
    started = submit(page, "Submit", "create_flow_run")
    page.close()
    approval = served.reaches(started, "Published")
    assert approval["name"].startswith(f"Approve {PAST} (")
    assert tags(served.root, f"feeds/{PAST}") == sent(1, A="2.20", B="2.20") + sent(2, C="2.20")
    assert "Published revision 2" in served.reaches(waiting, "Published")["state"]["message"]


@pytest.mark.slow
def test_runs_on_one_root_queue_also_under_the_names_of_release_1_0(served):
    name = f"served-{hashlib.sha256(b's3://priceopt/served').hexdigest()[:6]}"
    assert served.api.get(f"/deployments/name/price-week/{name}").json()["schedules"] == []
    start = f"/deployments/{served.api.get(f'/deployments/name/approve/{name}').json()['id']}/create_flow_run"
    for name in ("000000000001", "000000000002"):
        served.api.post(start, json={"parameters": {"week": str(PAST), "run": name}}).raise_for_status()
    runs = eventually(lambda: len(served.runs("Failed")) == 2 and served.runs("Failed"), 200, pause=1)
    first, second = sorted(runs, key=lambda each: each["start_time"])
    states = served.api.get("/flow_run_states/", params={"flow_run_id": second["id"]}).json()
    assert min(state["timestamp"] for state in states if state["type"] == "PENDING") > first["end_time"]


@pytest.mark.slow
def test_strangers_and_other_sites_are_refused(served):
    assert httpx.get(f"{served.address}/api/admin/version").status_code == 401
    assert httpx.post(f"{served.address}/api/deployments/filter", auth=LOGIN).status_code == 403
    reply = served.api.get("/admin/version", headers={"Origin": "http://other.invalid"})
    assert "access-control-allow-origin" not in reply.headers
    assert served.api.get("/admin/settings").json()["server"]["analytics_enabled"] is False


@pytest.mark.slow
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


@pytest.mark.slow
def test_a_server_beyond_loopback_that_asks_for_a_password_is_joined(served, monkeypatch):
    monkeypatch.setattr(server, "is_loopback", lambda host: False)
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
