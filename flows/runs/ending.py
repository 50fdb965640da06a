"""How a flow run ends: published, paused for approval, rejected, overtaken or failed."""

import re
from collections.abc import Callable
from dataclasses import replace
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
from priceopt.publishing import OvertakenError, read_manifest, verdicts
from priceopt.report import as_text
from priceopt.report.wording import count
from priceopt.storage import Root

from .. import environment
from ..release import Outcome, RunError, SanityError, approve_run
from ..webhook import notify, notify_failure
from ..wording import amount, one_line, verdict_line
from .approval import WAITING, Answer, answer_to, close_form, has_form, pause
from .comparison import Sending, sending
from .naming import StoredRun, name_run
from .page import report_link, sending_sentence, show_stored_run
from .showing import results
from .standing import Standing, standing

_Parameters = ParamSpec("_Parameters")
_HOW_TO_ANSWER = "To approve, edit or reject it, choose Resume in the menu at the top right of the run's page."
_FIELD = "decisions"
"""The form's field, which notices give as their file."""
_MOST_NAMED = 3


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
                get_run_logger().info(_HOW_TO_ANSWER)
                _wait(client, flow_run, stored, f"{outcome.message}\n{_HOW_TO_ANSWER}")
            _show(client, flow_run, stored, outcome.message, was_live=outcome.state == "Unchanged")
    return Completed(name=outcome.state, message=outcome.message)


def answered(root: Root) -> Outcome | None:
    """Carry out what was given in this flow run's form. None if it is not resuming from one."""
    with get_client(sync_client=True) as client:
        flow_run = client.read_flow_run(runtime.flow_run.id)
        if not (stored := StoredRun.of(flow_run, root)) or not (answer := answer_to(client, flow_run)):
            return None
        name_run(client, flow_run, "Price", stored.week, f"run {stored.run}")
        try:
            result = _carry_out(root, stored, answer)
        except (InputError, OvertakenError) as error:
            get_run_logger().error("%s", error)
            if not (found := standing(root, stored.week, stored.run, since=datetime.now(UTC))):
                _ask_again(client, flow_run, stored, answer, error)
            result = replace(found, message=f"{found.message}\nThe answer here came later and changed nothing.")
        if isinstance(result, Standing):
            get_run_logger().info("%s", result.message)
            settle(client, flow_run, root, stored, result)
            _leave(client)
        return result


def _carry_out(root: Root, stored: StoredRun, answer: Answer) -> Outcome | Standing:
    week = stored.week
    if answer.verdict == "Approve":
        return approve_run(root, week, stored.run, answer.decisions, source=_FIELD, by=answer.by, note=answer.note)
    reject(root, week, stored.run, by=answer.by, note=answer.note)
    rejection = [each for each in verdicts(root, week) if each.run == stored.run][-1]
    return Standing("Rejected", verdict_line(rejection), stored.run, rejection)


def settle(client: SyncPrefectClient, flow_run: FlowRun, root: Root, stored: StoredRun, found: Standing) -> None:
    """Give a flow run that waited for approval the state of its stored run."""
    kind = Completed if found.state == "Published" else Failed if found.state == "Undelivered" else Cancelled
    client.set_flow_run_state(flow_run.id, kind(name=found.state, message=found.message), force=True)
    if has_form(flow_run):
        name_run(client, flow_run, "Price", stored.week, f"run {stored.run}")
    if found.state != "Undelivered":  # Retry then carries out its answer again, which finishes the delivery.
        close_form(client, flow_run)
    run = read_manifest(root, stored.week, found.run)
    show_stored_run(client, flow_run.id, root, run, found.message, found.verdict)


def _ask_again(
    client: SyncPrefectClient, flow_run: FlowRun, stored: StoredRun, answer: Answer, error: PriceoptError
) -> NoReturn:
    """Prefect has already said that the run resumed, so its name, its page and the webhook all say otherwise."""
    if isinstance(error, InputError) and any(notice.file == _FIELD for notice in error.notices):
        flag = "answer refused"
        heading = "The answer was refused, and nothing was published. Choose Resume again to correct it."
    else:
        flag = "held up"
        heading = "Nothing was published, through no fault of the answer. Mend this, and choose Resume again."
    message = f"{heading}\n{error}"
    notify("awaiting_approval", environment.root(), str(stored.week), f"Run {stored.run}: {message}", run=stored.run)
    _wait(client, flow_run, stored, message, flag, answer)


def _wait(
    client: SyncPrefectClient,
    flow_run: FlowRun,
    stored: StoredRun,
    message: str,
    flag: str = "",
    typed: Answer | None = None,
) -> NoReturn:
    """Pause with a form. After an answer that was `typed` in vain, the form begins with the message."""
    root = environment.root()
    run = read_manifest(root, stored.week, stored.run)
    waiting = _show(client, flow_run, stored, message)[1]
    regions = ", ".join(run.regions) if len(run.regions) <= _MOST_NAMED else count(len(run.regions), "region")
    uplift = amount(sum(region.uplift for region in run.regions.values()), run.currency)
    # The address is no link, because Prefect would open one in place of the form and lose what was typed.
    link = report_link(client, flow_run.id, root, run.run)
    paragraphs = [
        f"Run {run.run} of {run.week} prices {as_text(regions)}, for an expected uplift of {uplift} a week.",
        *([sending_sentence(waiting)] if waiting else []),
        *([f"To see the report, copy this address into another tab: `{link}`"] if link else []),
        "Your answer is checked after you resume. If it is refused, the run waits here again and says why.",
    ]
    if typed:
        heading, *reasons = message.splitlines()
        paragraphs = [f"**{heading}**", "\n".join(f"- {as_text(line)}" for line in reasons), *paragraphs[:-1]]
    about = [flag, one_line(regions), count(waiting.tags, "tag") if waiting else "", f"run {run.run}"]
    name_run(client, flow_run, "Price", stored.week, ", ".join(filter(None, about)))
    pause(client, flow_run, message, paragraphs, typed)
    _leave(client)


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
            if not isinstance(error, SanityError):  # The webhook has heard of that, with the plan's doubts.
                _tell(runtime.flow_run.parameters, str(error))
            found = None
            if isinstance(error, RunError):
                with get_client(sync_client=True) as client:
                    flow_run = client.read_flow_run(runtime.flow_run.id)
                    found = _show(client, flow_run, StoredRun(error.week, error.run), f"The {error}")[0]
            name = "Undelivered" if found and found.state == "Undelivered" else "Failed"
            if runtime.deployment.id:
                leave_as(Failed(name=name, message=str(error)))
            return Failed(name=name, message=str(error), data=error)
        except Exception as error:
            _tell(runtime.flow_run.parameters, repr(error))
            raise

    return wrapper


def on_crashed(flow: Flow[..., Any], flow_run: FlowRun, state: State[Any]) -> None:
    _tell(flow_run.parameters, state.message or "the flow's process died")


def _show(
    client: SyncPrefectClient, flow_run: FlowRun, stored: StoredRun, message: str, was_live: bool = False
) -> tuple[Standing | None, Sending | None]:
    """Fill the page, and give what it says of the run. A page that cannot be filled does not undo what the run did."""
    root = environment.root()
    client.update_flow_run_labels(flow_run.id, stored.labels(root))
    if link := report_link(client, flow_run.id, root, stored.run):
        get_run_logger().info("Open the report: %s", link)
    found = waiting = None
    try:
        found = standing(root, stored.week, stored.run, since=datetime.now(UTC))
        run = read_manifest(root, stored.week, found.run if found else stored.run)
        waiting = None if found else sending(root, run)
        status = found.message if found and not was_live else re.sub(r"(?m)^(Report|Feeds): .*\n?", "", message)
        show_stored_run(client, flow_run.id, root, run, status, found.verdict if found else None, waiting)
    except (PriceoptError, PrefectException, httpx.HTTPError) as error:
        get_run_logger().warning("The run's page lacks its changes: %s", error)
    return found, waiting


def _tell(parameters: dict[str, Any], cause: str) -> None:
    notify_failure(environment.root(), str(parameters.get("week") or "").strip(), cause)
