"""While `serve` runs, it keeps what Prefect shows of a root's flow runs true."""

import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import copy_context
from datetime import UTC, datetime
from typing import Any

import httpx
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import DeploymentFilter, FlowRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.client.schemas.sorting import FlowRunSort
from prefect.exceptions import PrefectException
from prefect.states import Crashed, Scheduled

from priceopt.errors import PriceoptError
from priceopt.publishing import read_manifest
from priceopt.settings.operations import ScheduleSettings
from priceopt.storage import Root

from ..release import approve_command
from ..runs.approval import WAITING, answer_to, has_form
from ..runs.ending import settle
from ..runs.naming import APPROVE_FLOW, PRICE_FLOW, StoredRun, deployment_name, name_run, root_name
from ..runs.page import show_stored_run
from ..runs.standing import standing
from ..runs.timing import coming_week
from ..webhook import notify_failure

_PAUSE_SECONDS = 10
_PAGE = 200
_SHOWN = "priceopt.shown"
"""The label with the id of the state that an ended run's page was last written for."""


def recover(client: SyncPrefectClient, root: Root) -> None:
    """Before the runner starts, any of the root's served runs that seems to be under way has lost its process."""
    for flow_run in _flow_runs(client, {"type": {"any_": ["PENDING", "RUNNING"]}}, _deployments(root)):
        if answer_to(client, flow_run):  # Carrying it out twice is harmless, and losing it is not.
            client.set_flow_run_state(flow_run.id, Scheduled(name="Resuming"), force=True)
        else:
            message = "`priceopt serve` ended during this run. Retry it, or run the week again."
            client.set_flow_run_state(flow_run.id, Crashed(message=message), force=True)
            notify_failure(root, flow_run.parameters.get("week"), f"{flow_run.name}: {message}")


@contextmanager
def watching(client: SyncPrefectClient, root: Root, schedule: ScheduleSettings) -> Iterator[None]:
    ended = threading.Event()

    def watch() -> None:
        reported: list[str] = []
        while not ended.is_set():
            try:
                faults = settle_waiting_runs(client, root)
                _name_scheduled_runs(client, root, schedule)
            except (PrefectException, httpx.HTTPError) as error:
                faults = [str(error)]
            if faults != reported and not ended.is_set():
                for fault in (reported := faults):
                    print(f"Cannot bring the runs that await approval up to date: {fault}", file=sys.stderr)
            ended.wait(_PAUSE_SECONDS)

    threading.Thread(target=copy_context().run, args=[watch], daemon=True).start()
    try:
        yield
    finally:
        ended.set()


def settle_waiting_runs(client: SyncPrefectClient, root: Root) -> list[str]:
    """A plan can be approved elsewhere, delivered later or overtaken. Gives the reasons why any cannot be looked up."""
    faults = []
    for flow_run in _flow_runs(client, {"name": {"any_": [WAITING, "Undelivered"]}}):
        try:
            if not (stored := StoredRun.of(flow_run, root)) or not flow_run.state:
                continue
            found = standing(root, stored.week, stored.run, since=flow_run.state.timestamp)
            if not found or found.state == flow_run.state_name:
                continue
            # Unless someone has answered its form meanwhile.
            if client.read_flow_run(flow_run.id).state_id == flow_run.state_id:
                settle(client, flow_run, root, stored, found)
        except PriceoptError as error:
            faults.append(str(error))
    for flow_run in _flow_runs(client, {"name": {"any_": ["Cancelled", "Crashed", "Failed"]}}, _deployments(root)):
        try:
            if has_form(flow_run) and flow_run.labels.get(_SHOWN) != str(flow_run.state_id):
                _show_as_ended(client, flow_run, root)
                client.update_flow_run_labels(flow_run.id, {_SHOWN: str(flow_run.state_id)})
        except PriceoptError as error:
            faults.append(str(error))
    return faults


def _show_as_ended(client: SyncPrefectClient, flow_run: FlowRun, root: Root) -> None:
    """For a run that was cut short while it waited or carried out its answer. It keeps the answer for a retry."""
    if not (stored := StoredRun.of(flow_run, root)):
        return
    found = standing(root, stored.week, stored.run, since=flow_run.start_time or datetime.now(UTC))
    if found and found.state == "Undelivered":
        settle(client, flow_run, root, stored, found)
        return
    unpublished = f"The plan was not published then.\nTo publish it: {approve_command(root, stored.week, stored.run)}"
    status = f"This run ended as {flow_run.state_name}. {found.message if found else unpublished}"
    run = read_manifest(root, stored.week, found.run if found else stored.run)
    show_stored_run(client, flow_run.id, root, run, status, found.verdict if found else None)


def _name_scheduled_runs(client: SyncPrefectClient, root: Root, schedule: ScheduleSettings) -> None:
    for flow_run in _flow_runs(client, {"name": {"any_": ["Scheduled"]}}, [deployment_name(PRICE_FLOW, root)]):
        if flow_run.auto_scheduled and flow_run.expected_start_time and not flow_run.parameters.get("week"):
            name_run(client, flow_run, "Price", coming_week(flow_run.expected_start_time, schedule))


def _deployments(root: Root) -> list[str]:
    return [root_name(root), *(deployment_name(flow, root) for flow in (PRICE_FLOW, APPROVE_FLOW))]


def _flow_runs(client: SyncPrefectClient, state: dict[str, Any], deployments: Sequence[str] = ()) -> list[FlowRun]:
    found: list[FlowRun] = []
    while True:
        page = client.read_flow_runs(
            flow_run_filter=FlowRunFilter.model_validate({"state": state}),
            deployment_filter=DeploymentFilter.model_validate({"name": {"any_": deployments}}) if deployments else None,
            sort=FlowRunSort.EXPECTED_START_TIME_ASC,
            limit=_PAGE,
            offset=len(found),
        )
        found += page
        if len(page) < _PAGE:
            return found
