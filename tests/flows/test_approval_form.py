"""Runs that wait for approval on a real Prefect server. They resume in this process, for speed."""

import html
import json
from contextlib import suppress
from datetime import UTC, datetime
from uuid import uuid4

import httpx
import pytest
from prefect import get_client
from prefect.client.schemas.actions import DeploymentScheduleCreate
from prefect.client.schemas.schedules import CronSchedule
from prefect.events.worker import EventsWorker
from prefect.exceptions import Abort
from prefect.flow_engine import run_flow
from prefect.settings import temporary_settings
from prefect.states import Pending, Running

from priceopt.publishing import history, live_revision, read_manifest
from priceopt.storage import Root
from priceopt_flows import environment
from priceopt_flows.release import approve_run
from priceopt_flows.runs import ending
from priceopt_flows.runs.approval import pause
from priceopt_flows.runs.comparison import compare
from priceopt_flows.runs.naming import PRICE_FLOW, StoredRun, deployment_name, root_name
from priceopt_flows.runs.page import show_stored_run
from priceopt_flows.server import serving
from priceopt_flows.server.reports import report_server
from priceopt_flows.server.watcher import recover, settle_waiting_runs
from priceopt_flows.weekly import price_week
from tests.commands import call
from tests.shop import WEEK, everywhere, live_prices, run, tags, write_costs, write_settings, write_shop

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
    pause(client, flow_run, stored, "Waiting", None)
    return flow_run.id, stored.run


def answer(client, flow_run, **given):
    assert client.resume_flow_run(flow_run, given).state.name == "Resuming"
    return carry_on(client, flow_run)


def carry_on(client, flow_run):
    client.set_flow_run_state(flow_run, Pending())
    with suppress(Abort):
        run_flow(price_week, client.read_flow_run(flow_run), {}, return_type="state")
    return client.read_flow_run(flow_run).state


def artifacts(client, flow_run):
    reply = client.request("POST", "/artifacts/filter", json={"artifacts": {"flow_run_id": {"any_": [str(flow_run)]}}})
    return {each["key"]: each["data"] for each in reply.json()}


def test_a_refused_answer_opens_the_form_again_with_the_reason_and_what_was_typed(client, root):
    flow_run, _ = waiting_run(client, root)
    assert client.resume_flow_run(flow_run, {}).status.value == "REJECT"  # No verdict is taken for granted.
    state = answer(client, flow_run, verdict="Approve", decisions="sku,price\nA,220", by="Buyer")
    assert (state.name, state.is_paused(), live_revision(root, WEEK)) == ("AwaitingApproval", True, None)
    keys = state.state_details.run_input_keyset
    fields = json.loads(client.read_flow_run_input(flow_run, keys["schema"]))["properties"]
    assert (fields["decisions"]["default"], fields["by"]["default"]) == ("sku,price\nA,220", "Buyer")
    assert "220" in client.read_flow_run_input(flow_run, keys["description"])
    assert answer(client, flow_run, verdict="Approve", decisions="sku,price\nA,2.25").name == "Published"
    assert live_prices(root) == everywhere(A="2.25", B="2.20")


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
    found = compare(root, read_manifest(root, WEEK, stored), live_revision(root, WEEK))
    approve_run(root, WEEK, stored)
    rows = [(2, row["region"], row["sku"], f"{row['planned_price'] / 100:.2f}") for row in found.differences]
    assert rows == [tag for tag in tags(root) if tag[0] == 2]
    assert (found.differing, [row["live_price"] for row in found.differences[:3]]) == (6, [220, 220, 200])


def test_the_page_has_the_text_of_the_warnings_and_without_serve_names_the_command(client, root):
    root.write(f"inputs/{WEEK}/costs.csv", b"sku,unit_cost\nA,0.4\nB,0.4\nC,0.4\n")
    flow_run, stored = waiting_run(client, root)
    show_stored_run(client, flow_run, root, StoredRun(WEEK, stored), "Waiting")
    review = artifacts(client, flow_run)["priceopt-review"]
    warnings = read_manifest(root, WEEK, stored).warnings
    assert warnings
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
