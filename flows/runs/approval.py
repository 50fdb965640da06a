"""A served run that waits for approval is paused with a form. It holds no process, and resumes in a new one."""

import json
from collections.abc import Sequence
from typing import Any, Literal
from uuid import uuid4

from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.objects import FlowRun
from prefect.input import keyset_from_base_key
from prefect.states import Paused
from pydantic import BaseModel, ConfigDict, Field

WAITING = "AwaitingApproval"
_FORM = "priceopt.form"
"""The label that names a flow run's open form."""


class Answer(BaseModel):
    model_config = ConfigDict(extra="forbid", title="Approval")

    verdict: Literal["Approve", "Reject"] = Field(title="Verdict", json_schema_extra={"position": 0})
    decisions: str = Field(
        "",
        title="Decisions",
        description="To keep or set some prices, edit them in the report, choose Copy decisions, and paste here.",
        json_schema_extra={"position": 1},
    )
    by: str = Field("", title="Your name", json_schema_extra={"position": 2})
    note: str = Field("", title="Note", json_schema_extra={"position": 3})


def pause(
    client: SyncPrefectClient, flow_run: FlowRun, message: str, paragraphs: Sequence[str], typed: Answer | None = None
) -> None:
    """Open a form below these paragraphs of Markdown. It holds what was `typed` in the last one."""
    form = f"approval-{uuid4()}"
    keys = keyset_from_base_key(form)
    schema = Answer.model_json_schema()
    for name, value in typed or ():
        schema["properties"][name]["default"] = value
    client.update_flow_run_labels(flow_run.id, {_FORM: form})
    state: Any = Paused(name=WAITING, message=message, reschedule=True, pause_key=form)
    state.state_details.run_input_keyset = keys
    client.set_flow_run_state(flow_run.id, state)
    # Not before: pausing clears what is stored under the keys.
    client.create_flow_run_input(flow_run.id, keys["schema"], json.dumps(schema))
    client.create_flow_run_input(flow_run.id, keys["description"], json.dumps("\n\n".join(paragraphs)))


def answer_to(client: SyncPrefectClient, flow_run: FlowRun) -> Answer | None:
    """What was given in the open form. It stays until `close_form`, so that a retry carries it out."""
    if not (form := flow_run.labels.get(_FORM)):
        return None
    key = keyset_from_base_key(str(form))["response"]
    found = client.filter_flow_run_input(flow_run.id, key_prefix=key, limit=1, exclude_keys=set())
    return Answer.model_validate_json(found[0].value) if found else None


def has_form(flow_run: FlowRun) -> bool:
    return bool(flow_run.labels.get(_FORM))


def close_form(client: SyncPrefectClient, flow_run: FlowRun) -> None:
    if has_form(flow_run):
        client.update_flow_run_labels(flow_run.id, {_FORM: ""})
