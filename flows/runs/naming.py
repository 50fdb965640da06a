"""What a root's deployments and flow runs are called in Prefect, and which stored run a flow run stands for."""

from dataclasses import dataclass
from typing import Self

from prefect import get_client, runtime
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.objects import FlowRun

from priceopt.storage import Root, checksum, safe_name
from priceopt.weeks import Week

PRICE_FLOW, APPROVE_FLOW = "price-week", "approve"
_JOBS = {PRICE_FLOW: "Price", APPROVE_FLOW: "Approve"}
_ROOT, _WEEK, _RUN = "priceopt.root", "priceopt.week", "priceopt.run"
_GIVEN_NAME = "priceopt.name"


def root_name(root: Root) -> str:
    """Several roots can share a server, and their last folders can share a name."""
    return f"{safe_name(root.location.rpartition('/')[2])}-{checksum(root.location.encode())[:6]}"


def deployment_name(flow: str, root: Root) -> str:
    return f"{_JOBS[flow]} {root_name(root)}"


def reports_variable(root: Root) -> str:
    """The Prefect variable in which `serve` says where it shows the root's reports."""
    return f"priceopt-reports-{checksum(root.location.encode())[:12]}"


def name_this_run(job: str, week: Week) -> None:
    with get_client(sync_client=True) as client:
        name_run(client, client.read_flow_run(runtime.flow_run.id), job, week)


def name_run(client: SyncPrefectClient, flow_run: FlowRun, job: str, week: Week, about: str = "") -> None:
    """The name that Prefect or a person gave it stays in brackets. `about` tells a week's waiting plans apart."""
    title = f"{job} {week}"
    given = flow_run.labels.get(_GIVEN_NAME)
    if not given:
        is_named = flow_run.name.startswith(f"{title} (")
        given = flow_run.name[len(title) + 2 : -1] if is_named else flow_run.name
    name = f"{title}: {about} ({given})" if about else f"{title} ({given})"
    if name != flow_run.name:
        client.update_flow_run_labels(flow_run.id, {_GIVEN_NAME: given})
        client.set_flow_run_name(flow_run.id, name)
        flow_run.name = name
        flow_run.labels[_GIVEN_NAME] = given


@dataclass(frozen=True)
class StoredRun:
    week: Week
    run: str

    def labels(self, root: Root) -> dict[str, str | int | float | bool]:
        return {_ROOT: root_name(root), _WEEK: str(self.week), _RUN: self.run}

    @staticmethod
    def forget(client: SyncPrefectClient, flow_run: FlowRun) -> None:
        if flow_run.labels.get(_ROOT):
            client.update_flow_run_labels(flow_run.id, {_ROOT: ""})

    @classmethod
    def of(cls, flow_run: FlowRun, root: Root) -> Self | None:
        """None if the flow run has stored nothing in this root."""
        labels = flow_run.labels
        if labels.get(_ROOT) != root_name(root):
            return None
        return cls(Week.parse(str(labels.get(_WEEK))), str(labels.get(_RUN)))
