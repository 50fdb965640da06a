"""`priceopt serve`: a root's deployments, and the runner that executes them."""

import os
import re
import signal
import sys
from contextlib import ExitStack
from datetime import UTC, datetime
from functools import partial

from prefect import get_client, serve
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.objects import State
from prefect.deployments.runner import RunnerDeployment
from prefect.exceptions import ObjectNotFound
from prefect.schedules import Cron
from prefect.settings import get_current_settings
from prefect.states import Scheduled
from prefect.types.entrypoint import EntrypointType
from prefect.variables import Variable

from priceopt.errors import InputError, Notice
from priceopt.settings.operations import ScheduleSettings
from priceopt.storage import Root
from priceopt.version import build

from .. import environment
from ..runs.naming import APPROVE_FLOW, PRICE_FLOW, deployment_name, reports_variable, root_name
from ..weekly import approve, price_week
from .connection import configured_server, own_server, require_login
from .reports import report_server
from .watcher import recover, watching


def serve_root(root: Root, schedule: ScheduleSettings, host: str, port: int, report_port: int | None = None) -> None:
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # Until the runner takes over, so that no server is left.
    public_address = _public_address()
    settings = get_current_settings()
    ui = settings.ui_url if "ui_url" in settings.model_fields_set else None
    with ExitStack() as stack:
        if url := configured_server():
            require_login(url)
        else:
            print("Starting the Prefect server", file=sys.stderr)
            stack.enter_context(own_server(host, port))
            url = str(configured_server())
        client = stack.enter_context(get_client(sync_client=True))
        address = stack.enter_context(report_server(client, root, host, report_port))
        reports = public_address or address
        Variable.set(reports_variable(root), reports, tags=["priceopt"], overwrite=True)
        deployments = _deployments(root, schedule, off=_remove_earlier_schedule(client, root))
        recover(client, root)
        stack.enter_context(watching(client, root, schedule))
        # Without the prefix, the links in the runs' logs would lead to Prefect's earlier UI, which has other menus.
        ui = os.environ["PREFECT_UI_URL"] = ui or f"{url.rstrip('/').removesuffix('/api')}/v2"
        print(f"Prefect UI: {ui.rstrip('/')}/deployments")
        print(f"Reports: {reports}, by the link on each run's page")
        print(
            f"Schedule: {schedule.cron} ({schedule.timezone}), pricing the coming week of {root.location}", flush=True
        )
        serve(
            *deployments,
            # The runner's own limit queues the runs. One kept by the server would stay taken after a power cut.
            limit=1,
            # A run that is claimed before its time is cancelled if the runner stops meanwhile.
            prefetch_seconds=0,
            query_seconds=3,
            pause_on_shutdown=False,
            print_starting_message=False,
        )


def _public_address() -> str:
    """Where browsers reach the reports, if a proxy or a container's port stands between."""
    address = os.environ.get(environment.REPORT_URL, "").rstrip("/")
    if address and not re.fullmatch(r"https?://[\w.:\[\]/~%-]+", address):
        advice = f"{environment.REPORT_URL} is {address!r}: write an address such as https://reports.example.com"
        raise InputError(Notice("bad setting", advice))
    return address


def _deployments(root: Root, schedule: ScheduleSettings, off: bool) -> list[RunnerDeployment]:
    deploy = partial(
        RunnerDeployment.from_flow, version=build(), tags=["priceopt"], entrypoint_type=EntrypointType.MODULE_PATH
    )
    weekly = partial(Cron, schedule.cron, timezone=schedule.timezone, slug="weekly")
    return [
        deploy(
            price_week,
            name=deployment_name(PRICE_FLOW, root),
            # Left unsaid, the schedule stays on or off as it is on the server.
            schedule=weekly(active=False) if off else weekly(),
        ),
        deploy(approve, name=deployment_name(APPROVE_FLOW, root)),
        *(
            deploy(
                flow,
                name=root_name(root),
                tags=["priceopt", "for scripts"],
                description=f'The same as "{deployment_name(flow.name, root)}", under the name that scripts use.',
            )
            for flow in (price_week, approve)
        ),
    ]


def _remove_earlier_schedule(client: SyncPrefectClient, root: Root) -> bool:
    """Release 1.0 kept the schedule under the root's bare name. Gives whether it was switched off there."""
    try:
        earlier = client.read_deployment_by_name(f"{PRICE_FLOW}/{root_name(root)}")
    except ObjectNotFound:
        return False
    for schedule in earlier.schedules:
        if schedule.slug == "weekly":
            # Prefect deletes a schedule's runs with it, even one that fell due during the upgrade.
            for run in client.get_scheduled_flow_runs_for_deployments([earlier.id], scheduled_before=datetime.now(UTC)):
                if run.auto_scheduled and not run.run_count:
                    again: State[None] = Scheduled(scheduled_time=run.expected_start_time)
                    client.create_flow_run_from_deployment(earlier.id, state=again, idempotency_key=str(run.id))
            client.delete_deployment_schedule(earlier.id, schedule.id)
            return earlier.paused or not schedule.active
    return False
