"""Runs that wait for approval on a real Prefect server. They resume in this process, for speed."""

import html
import json
import re
from contextlib import suppress
from datetime import UTC, datetime
from uuid import uuid4

import httpx
import pytest
from prefect import get_client
from prefect.client.schemas.actions import DeploymentScheduleCreate
from prefect.client.schemas.schedules import CronSchedule
from prefect.events.worker import EventsWorker
from prefect.exceptions import Abort, ObjectNotFound
from prefect.flow_engine import run_flow
from prefect.settings import temporary_settings
from prefect.states import AwaitingRetry, Cancelling, Pending, Running

from priceopt.publishing import history, live_revision, read_manifest
from priceopt.storage import Root
from priceopt_flows import environment
from priceopt_flows.release import approve_run
from priceopt_flows.runs import ending
from priceopt_flows.runs.approval import pause
from priceopt_flows.runs.comparison import sending
from priceopt_flows.runs.naming import PRICE_FLOW, StoredRun, deployment_name, root_name
from priceopt_flows.runs.page import show_stored_run
from priceopt_flows.server import serving
from priceopt_flows.server.reports import report_server
from priceopt_flows.server.watcher import recover, settle_waiting_runs
from priceopt_flows.weekly import price_week
from tests.commands import call
from tests.processes import eventually, postgres_programs, running
from tests.shop import WEEK, everywhere, live_prices, run, sent, tags, write_costs, write_settings, write_shop

pytestmark = pytest.mark.xdist_group("cluster")

REQUIRED = "[approval]\nrequired = true"


@pytest.fixture(scope="module")
def client(prefect_server):
    settings = {"api.url": prefect_server["PREFECT_API_URL"], "logging.to_api.enabled": False}
    with temporary_settings(settings), get_client(sync_client=True) as client:
        yield client
        EventsWorker.drain_all()


@pytest.fixture
def root(folder_root, monkeypatch):
    monkeypatch.setenv(environment.ROOT, folder_root.location)
    return write_shop(folder_root, REQUIRED)


def waiting_run(client, root):
    """As the weekly flow leaves it."""
    stored = StoredRun(WEEK, run(root).run)
    deployment = client.create_deployment(client.create_flow_from_name(PRICE_FLOW), deployment_name(PRICE_FLOW, root))
    flow_run = client.create_flow_run_from_deployment(deployment, state=Running(), labels=stored.labels(root))
    pause(client, flow_run, "Waiting", [])
    return flow_run.id, stored.run


def answer(client, flow_run, **given):
    assert client.resume_flow_run(flow_run, given).state.name == "Resuming"
    return carry_on(client, flow_run)


def retry(client, flow_run, **parameters):
    client.set_flow_run_state(flow_run, AwaitingRetry())
    return carry_on(client, flow_run, **parameters)


def carry_on(client, flow_run, **parameters):
    client.set_flow_run_state(flow_run, Pending())
    with suppress(Abort):
        run_flow(price_week, client.read_flow_run(flow_run), parameters, return_type="state")
    return client.read_flow_run(flow_run).state


def artifacts(client, flow_run):
    reply = client.request("POST", "/artifacts/filter", json={"artifacts": {"flow_run_id": {"any_": [str(flow_run)]}}})
    return {each["key"]: each["data"] for each in reply.json()}


def test_a_refused_answer_opens_the_form_again_with_the_reason_and_what_was_typed(client, root):
    flow_run, stored = waiting_run(client, root)
    assert client.resume_flow_run(flow_run, {}).status.value == "REJECT"  # No verdict is taken for granted.
    state = answer(client, flow_run, verdict="Approve", decisions="sku,price\nA,220", by="Buyer")
    assert (state.name, state.is_paused(), live_revision(root, WEEK)) == ("AwaitingApproval", True, None)
    keys = state.state_details.run_input_keyset
    fields = json.loads(client.read_flow_run_input(flow_run, keys["schema"]))["properties"]
    assert (fields["decisions"]["default"], fields["by"]["default"]) == ("sku,price\nA,220", "Buyer")
    form = client.read_flow_run_input(flow_run, keys["description"])
    assert re.search(r"(?s)answer was refused.*220.*prices North, South.*sends \*\*4 tags", form)
    assert "The answer was refused" in artifacts(client, flow_run)["priceopt-review"]
    assert f"{WEEK}: answer refused, North, South, 4 tags, run {stored} (" in client.read_flow_run(flow_run).name
    assert answer(client, flow_run, verdict="Approve", decisions="sku,price\nA,2.25").name == "Published"
    assert live_prices(root) == everywhere(A="2.25", B="2.20")
    assert not re.search(
        "answer (was )?refused", client.read_flow_run(flow_run).name + str(artifacts(client, flow_run))
    )


def test_broken_settings_are_not_blamed_on_the_answer(client, root):
    flow_run, _ = waiting_run(client, root)
    root.write("priceopt.toml", b"[rules")
    state = answer(client, flow_run, verdict="Approve")
    assert (state.name, "refused" in state.message) == ("AwaitingApproval", False)
    assert re.search(r"(?s)no fault of the answer.*priceopt\.toml", state.message)
    write_settings(root, REQUIRED)
    assert answer(client, flow_run, verdict="Approve").name == "Published"


@pytest.mark.parametrize("then", ["deliver", "retry"])
def test_a_run_is_published_only_once_its_tags_are_delivered(client, root, then):
    write_settings(root, f'{REQUIRED}\n[feeds.csv]\ndrop = "labels"')
    root.write("labels", b"A file in the folder's place.")
    (flow_run, stored), (twin, _) = waiting_run(client, root), waiting_run(client, root)
    answer(client, flow_run, verdict="Approve", decisions=f"sku,price,run\nA,2.25,{stored}")

    def shown():
        assert settle_waiting_runs(client, root) == []
        pages = [artifacts(client, each)["priceopt-review"] for each in (flow_run, twin)]
        states = [client.read_flow_run(each).state for each in (flow_run, twin)]
        return {
            (state.name, state.is_failed(), "not all delivered" in page)
            for state, page in zip(states, pages, strict=True)
        }

    assert shown() == {("Undelivered", True, True)}
    root.delete("labels")
    call("deliver", root.location) if then == "deliver" else retry(client, flow_run)
    assert shown() == {("Published", False, False)}
    assert tags(root, "labels") == sent(1, A="2.25", B="2.20")


def test_the_page_of_a_cancelled_run_no_longer_says_that_it_waits(client, root):
    flow_run, stored = waiting_run(client, root)
    show_stored_run(client, flow_run, root, read_manifest(root, WEEK, stored), "It waits for approval.")
    client.set_flow_run_state(flow_run, Cancelling())
    assert settle_waiting_runs(client, root) == []
    review = artifacts(client, flow_run)["priceopt-review"]
    assert ("waits" in review, "ended as Cancelled" in review, f"--run {stored}" in review) == (False, True, True)


def test_a_later_answer_is_told_that_the_plan_is_live(client, root):
    flow_run, stored = waiting_run(client, root)
    approve_run(root, WEEK, stored, "sku,price\nA,2.25", by="Buyer")
    state = answer(client, flow_run, verdict="Approve")
    assert (state.name, len(history(root, WEEK))) == ("Published", 1)
    assert re.search("(?s)Published revision 1.*by Buyer, with 2 decisions.*changed nothing", state.message)


@pytest.mark.slow
def test_a_retry_after_a_rejection_asks_anew_on_a_clean_page(client, root, scheduler, monkeypatch):
    monkeypatch.setenv(environment.SCHEDULER, scheduler)
    flow_run, stored = waiting_run(client, root)
    for _ in range(2):
        answer(client, flow_run, verdict="Reject")
        retry(client, flow_run, week=f" {WEEK} ")
    assert settle_waiting_runs(client, root) == []
    waiting = client.read_flow_run(flow_run)
    assert waiting.state_name == "AwaitingApproval"
    assert re.fullmatch(rf"Price {WEEK}: North, South, 4 tags, run {stored} \([\w-]+\)", waiting.name)
    own = {"artifacts": {"flow_run_id": {"any_": [str(flow_run)]}}}
    assert client.request("POST", "/artifacts/count", json=own).json() == len(artifacts(client, flow_run)) == 5


def test_a_page_that_cannot_be_filled_does_not_fail_a_published_week(client, root, monkeypatch):
    def refuse(*_):
        raise httpx.ReadTimeout("the server is busy")

    monkeypatch.setattr(ending, "show_stored_run", refuse)
    assert answer(client, waiting_run(client, root)[0], verdict="Approve").name == "Published"


def test_a_rejection_is_recorded_and_does_not_end_a_later_run_of_the_same_plan(client, root):
    (flow_run, stored), (twin, _) = waiting_run(client, root), waiting_run(client, root)
    state = answer(client, flow_run, verdict="Reject", by="Buyer\x1b[2J\x9b", note="Too\ndear [bold]")
    assert (state.name, state.is_cancelled(), tags(root)) == ("Rejected", True, [])
    told = call("history", root.location, "--week", WEEK).out
    assert told.startswith(f"Nothing is published for {WEEK}.\n\nRun {stored}: Rejected on {datetime.now(UTC).year}")
    assert told.endswith("by Buyer\ufffd[2J\ufffd. Note: Too dear [bold]\n")

    later, again = waiting_run(client, root)
    assert (again, settle_waiting_runs(client, root)) == (stored, [])
    assert [client.read_flow_run(each).state_name for each in (twin, later)] == ["Rejected", "AwaitingApproval"]


def test_a_waiting_run_shows_that_it_was_approved_elsewhere_or_overtaken(client, root, tmp_path):
    (answered, _), (watched, _) = waiting_run(client, root), waiting_run(client, root)
    stranger, _ = waiting_run(client, write_shop(Root.at(tmp_path / "other"), REQUIRED))
    write_settings(root, REQUIRED, max_changes=3)
    rerun, stored = waiting_run(client, root)
    (tmp_path / "decisions.csv").write_text("sku,price,note\nC,,Dear enough\n")
    decided = ["--decisions", tmp_path / "decisions.csv", "--by", "Buyer"]
    assert "changed 2 prices" in call("approve", root.location, "--week", WEEK, "--run", stored, *decided).out

    assert answer(client, answered, verdict="Approve", decisions="sku,price\nA,2.25").name == "Overtaken"
    assert settle_waiting_runs(client, root) == []
    states = [client.read_flow_run(each).state for each in (watched, rerun, stranger)]
    assert [state.name for state in states] == ["Overtaken", "Published", "AwaitingApproval"]
    assert "by Buyer, with 2 decisions" in states[1].message
    page = artifacts(client, rerun)
    assert "| South | C | keep the price | Dear enough |" in page["priceopt-review"]
    assert {row["SKU"] for row in json.loads(page["priceopt-changes"])} == {"A", "B"}
    assert len(history(root, WEEK)) == 1


def test_an_answer_outlives_a_runner_that_died_while_carrying_it_out(client, root):
    flow_run, _ = waiting_run(client, root)
    client.resume_flow_run(flow_run, {"verdict": "Approve"})
    client.set_flow_run_state(flow_run, Running())
    pricing = client.create_flow_run_from_deployment(client.read_flow_run(flow_run).deployment_id, state=Running())
    recover(client, root)
    assert [client.read_flow_run(each).state_name for each in (flow_run, pricing.id)] == ["Resuming", "Crashed"]
    assert carry_on(client, flow_run).name == "Published"
    assert live_prices(root) == everywhere(A="2.20", B="2.20")


@pytest.mark.parametrize(("contents", "words"), [(None, "No such file"), ("\n", "empty file"), ("sku,price\nZ,", "Z")])
def test_a_bad_file_of_decisions_approves_nothing(root, tmp_path, contents, words):
    if contents:
        (tmp_path / "mine.csv").write_text(contents)
    command = ["approve", root.location, "--week", WEEK, "--run", run(root).run, "--decisions", tmp_path / "mine.csv"]
    error = call(*command, status=2).err
    assert (words in error, "mine.csv" in error, live_revision(root, WEEK)) == (True, True, None)


def test_the_differences_from_the_live_revision_are_the_tags_that_approval_sends(root):
    approve_run(root, WEEK, run(root).run)
    write_costs(root, A=0.5, B=0.1)
    stored = run(root).run
    found = sending(root, read_manifest(root, WEEK, stored))
    approve_run(root, WEEK, stored)
    rows = [(2, row["region"], row["sku"], f"{row['price'] / 100:.2f}") for row in found.first]
    assert rows == [tag for tag in tags(root) if tag[0] == 2]
    assert [row["previous_price"] for row in found.first[:3]] == [220, 220, 200]
    assert (found.live, found.tags, found.rises, found.cuts) == (1, 6, 4, 2)


def test_the_page_has_the_text_of_the_warnings_and_without_serve_names_the_command(client, root):
    root.write(f"inputs/{WEEK}/costs.csv", b"sku,unit_cost\nA,0.4\nB,0.4\nC,0.4\n")
    flow_run, stored = waiting_run(client, root)
    show_stored_run(client, flow_run, root, read_manifest(root, WEEK, stored), "Waiting")
    review = artifacts(client, flow_run)["priceopt-review"]
    warnings = read_manifest(root, WEEK, stored).warnings
    assert warnings
    assert "| North | A (Product A) | 2.20 | the rise adds 16.00" in review
    assert all(warning.message in html.unescape(review) for warning in warnings)
    assert f"\n    priceopt report {root.location} --week {WEEK} --run {stored}\n" in review


def test_a_report_is_shown_only_at_the_address_on_its_runs_page(client, root, tmp_path, monkeypatch):
    flow_run, stored = waiting_run(client, root)
    stranger, _ = waiting_run(client, write_shop(Root.at(tmp_path / "other"), REQUIRED))
    with report_server(client, root, "127.0.0.1", None) as address, httpx.Client(base_url=address) as browser:
        assert f"<b>Waiting</b>\nRun <code>{stored}</code>" in browser.get(f"/{flow_run}/{stored}").text
        for path in ("/", f"/{uuid4()}/{stored}", f"/{stranger}/{stored}", f"/{flow_run}/{'0' * 12}", "/priceopt.toml"):
            assert browser.get(path).status_code == 404
        monkeypatch.setattr("priceopt_flows.server.reports.is_loopback", lambda host: host == "127.0.0.1")
        with report_server(client, root, "127.0.0.2", None) as second:  # As if beyond loopback, without a password.
            assert second.startswith("http://127.0.0.1:")
            assert second != address
    with (
        temporary_settings({"api.auth_string": "user:pässword"}),
        report_server(client, root, "127.0.0.1", None) as again,
    ):
        assert again == address
        logins = [None, ("user", "wrong"), ("user", "pässword")]
        assert [httpx.get(f"{again}/{flow_run}/{stored}", auth=each).status_code for each in logins] == [401, 401, 200]


@pytest.mark.parametrize("active", [True, False])
def test_an_upgrade_moves_the_schedule_on_or_off_as_it_was(client, root, active):
    weekly = DeploymentScheduleCreate(schedule=CronSchedule(cron="0 3 * * 5"), active=active, slug="weekly")
    earlier = client.create_deployment(client.create_flow_from_name(PRICE_FLOW), root_name(root), schedules=[weekly])
    assert serving._remove_earlier_schedule(client, root) == (not active)
    assert client.read_deployment(earlier).schedules == []


@pytest.mark.timeout(400)
@pytest.mark.skipif(not postgres_programs(), reason="PostgreSQL is not installed")
def test_an_approval_with_a_joined_server_on_postgresql_an_s3_root_and_a_remote_cluster(
    client, prefect_server, s3_root, scheduler, tmp_path
):
    root = write_shop(s3_root, f'{REQUIRED}\n[feeds.csv]\ndrop = "{s3_root.location}-tills"')
    log = tmp_path / "serve.log"

    def reaches(name):
        def state():
            now = client.read_flow_run(flow_run).state
            assert now.name not in ("Failed", "Crashed"), log.read_text()
            return now.name == name and now

        return eventually(state, 180, pause=0.5)

    def deployment():
        with suppress(ObjectNotFound):
            return client.read_deployment_by_name(f"{PRICE_FLOW}/{deployment_name(PRICE_FLOW, root)}")

    with running(["priceopt", "serve", root.location, "--scheduler", scheduler], log, prefect_server):
        flow_run = client.create_flow_run_from_deployment(eventually(deployment).id, parameters={"week": str(WEEK)}).id
        form = reaches("AwaitingApproval").state_details.run_input_keyset["description"]
        eventually(lambda: client.filter_flow_run_input(flow_run, form, 1, set()))
        link = re.search(r"\[Open the report\]\((.*?)\)", artifacts(client, flow_run)["priceopt-review"])[1]
        assert "Product A" in httpx.get(link, timeout=60).text
        assert live_revision(root, WEEK) is None
        decisions = f"region,sku,price,week,run\nNorth,A,2.25,{WEEK},{link.rpartition('/')[2]}"
        client.resume_flow_run(flow_run, {"verdict": "Approve", "decisions": decisions, "by": "Buyer"})
        assert "by Buyer, with 1 decision" in reaches("Published").message
    expected = sent(1, ["North"], A="2.25", B="2.20") + sent(1, ["South"], A="2.20", B="2.20")
    assert tags(Root.at(f"{root.location}-tills"), "") == expected
    assert "Traceback" not in log.read_text()
