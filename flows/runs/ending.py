"""How a flow run ends: published, paused for approval, rejected, overtaken or failed."""

import re
from collections.abc import Callable
from datetime import UTC, datetime
from functools import wraps
from typing import Any, NoReturn, ParamSpec

import httpx
from prefect import Flow, get_client, get_run_logger, runtime
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.objects import FlowRun, State
from prefect.context import FlowRunContext
from prefect.exceptions import Abort, PrefectException
from prefect.states import Cancelled, Completed, Failed

from priceopt.errors import InputError, PriceoptError, describe
from priceopt.planning import reject
from priceopt.publishing import OvertakenError, verdicts
from priceopt.storage import Root

from .. import environment
from ..release import Outcome, SanityError, approve_run
from ..webhook import notify_failure
from ..wording import verdict_line
from .approval import WAITING, Answer, answer_to, close_form, pause
from .naming import StoredRun
from .page import report_link, show_stored_run
from .showing import results
from .standing import Standing, standing

_Parameters = ParamSpec("_Parameters")
_HOW_TO_ANSWER = "To approve, edit or reject it, choose Resume in the menu at the top right of the run's page."


def concluded(outcome: Outcome) -> State[Any]:
    results.info(outcome.message)
    if outcome.notices:
        get_run_logger().warning("%s", describe(outcome.notices))
    get_run_logger().info(outcome.message, extra={"is_result": True})
    with get_client(sync_client=True) as client:
        flow_run = client.read_flow_run(runtime.flow_run.id)
        close_form(client, flow_run)
        if outcome.week and outcome.run:
            stored = StoredRun(outcome.week, outcome.run)
            # Prefect can pause only a deployment's run, and none that another flow waits for.
            if outcome.state == WAITING and flow_run.deployment_id and not flow_run.parent_task_run_id:
                message = f"{outcome.message}\n{_HOW_TO_ANSWER}"
                pause(client, flow_run, stored, message, _show(client, flow_run, stored, message))
                get_run_logger().info(_HOW_TO_ANSWER)
                _leave(client)
            _show(client, flow_run, stored, outcome.message, was_live=outcome.state == "Unchanged")
    return Completed(name=outcome.state, message=outcome.message)


def answered(root: Root) -> Outcome | None:
    """Carry out what was given in this flow run's form. None if it is not resuming from one."""
    with get_client(sync_client=True) as client:
        flow_run = client.read_flow_run(runtime.flow_run.id)
        if not (stored := StoredRun.of(flow_run, root)) or not (answer := answer_to(client, flow_run)):
            return None
        try:
            result = _carry_out(root, stored, answer)
        except InputError as error:
            get_run_logger().error("%s", error)
            message = f"The answer was refused. Choose Resume again to correct it.\n{error}"
            link = report_link(client, flow_run.id, root, stored.run)
            pause(client, flow_run, stored, message, link, refused=(answer, str(error)))
            _leave(client)
        if isinstance(result, Standing):
            get_run_logger().info("%s", result.message)
            settle(client, flow_run, root, stored, result)
            _leave(client)
        return result


def _carry_out(root: Root, stored: StoredRun, answer: Answer) -> Outcome | Standing:
    if answer.verdict == "Reject":
        reject(root, stored.week, stored.run, by=answer.by, note=answer.note)
        rejection = [each for each in verdicts(root, stored.week) if each.run == stored.run][-1]
        return Standing("Rejected", verdict_line(rejection), stored.run, rejection)
    try:
        return approve_run(root, stored.week, stored.run, answer.decisions, by=answer.by, note=answer.note)
    except OvertakenError as error:
        return Standing("Overtaken", str(error), stored.run)


def settle(client: SyncPrefectClient, flow_run: FlowRun, root: Root, stored: StoredRun, found: Standing) -> None:
    """Give a flow run that waited for approval the state of its stored run."""
    kind = Completed if found.state == "Published" else Failed if found.state == "Undelivered" else Cancelled
    client.set_flow_run_state(flow_run.id, kind(name=found.state, message=found.message), force=True)
    close_form(client, flow_run)
    show_stored_run(client, flow_run.id, root, StoredRun(stored.week, found.run), found.message, found.verdict)


def leave_as(state: State[Any]) -> NoReturn:
    """End a served run in a state that has no result. Returning it would log a traceback, and could mark a crash."""
    with get_client(sync_client=True) as client:
        client.set_flow_run_state(runtime.flow_run.id, state)
        _leave(client)


def _leave(client: SyncPrefectClient) -> NoReturn:
    """Stop in the state that the server has. Prefect's last line in the log names the one that it holds here."""
    if (context := FlowRunContext.get()) and context.flow_run:
        context.flow_run.state = client.read_flow_run(context.flow_run.id).state
    raise Abort


def failing_plainly(body: Callable[_Parameters, State[Any]]) -> Callable[_Parameters, State[Any]]:
    """Tell the webhook of any failure, and end on a foreseen one with its message and no traceback."""

    @wraps(body)
    def wrapper(*args: _Parameters.args, **kwargs: _Parameters.kwargs) -> State[Any]:
        try:
            return body(*args, **kwargs)
        except PriceoptError as error:
            get_run_logger().error("%s", error, extra={"is_result": True})
            if isinstance(error, SanityError):  # The webhook has heard of it, with the plan's doubts.
                with get_client(sync_client=True) as client:
                    flow_run = client.read_flow_run(runtime.flow_run.id)
                    _show(client, flow_run, StoredRun(error.week, error.run), f"The {error}")
            else:
                _tell(runtime.flow_run.parameters, str(error))
            if runtime.deployment.id:
                leave_as(Failed(message=str(error)))
            return Failed(message=str(error), data=error)
        except Exception as error:
            _tell(runtime.flow_run.parameters, repr(error))
            raise

    return wrapper


def on_crashed(flow: Flow[..., Any], flow_run: FlowRun, state: State[Any]) -> None:
    _tell(flow_run.parameters, state.message or "the flow's process died")


def _show(
    client: SyncPrefectClient, flow_run: FlowRun, stored: StoredRun, message: str, was_live: bool = False
) -> str | None:
    """Fill the page, and give the link to the report. A page that cannot be filled does not undo what the run did."""
    root = environment.root()
    client.update_flow_run_labels(flow_run.id, stored.labels(root))
    if link := report_link(client, flow_run.id, root, stored.run):
        get_run_logger().info("Open the report: %s", link)
    try:
        found = standing(root, stored.week, stored.run, since=flow_run.start_time or datetime.now(UTC))
        status = found.message if found and not was_live else re.sub(r"(?m)^(Report|Feeds): .*\n?", "", message)
        show_stored_run(client, flow_run.id, root, stored, status, found.verdict if found else None, was_live)
    except (PriceoptError, PrefectException, httpx.HTTPError) as error:
        get_run_logger().warning("The run's page lacks its changes: %s", error)
    return link


def _tell(parameters: dict[str, Any], cause: str) -> None:
    notify_failure(environment.root(), parameters.get("week"), cause)
