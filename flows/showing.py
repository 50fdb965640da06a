"""How a flow's results and failures appear in Prefect."""

import base64
import logging
from collections.abc import Callable
from functools import wraps
from typing import Any, NoReturn, ParamSpec

from prefect import Flow, get_client, get_run_logger, runtime
from prefect.artifacts import create_image_artifact, create_markdown_artifact
from prefect.client.schemas.objects import FlowRun, State
from prefect.exceptions import Abort
from prefect.states import Completed, Failed

from priceopt.errors import PriceoptError
from priceopt.report import budget_curve_svg, summary_markdown
from priceopt.results import Plan

from . import environment
from .release import Outcome, SanityError
from .webhook import notify_failure
from .wording import plan_lines, warnings_text

_Parameters = ParamSpec("_Parameters")

results = logging.getLogger("priceopt.results")
"""`priceopt run` prints this on standard output, apart from the progress in the run's own log."""


def show_plan(plan: Plan) -> None:
    results.info("\n".join(plan_lines(plan)))
    create_markdown_artifact(summary_markdown(plan), key="priceopt-summary", description=f"Summary of {plan.week}")
    picture = base64.b64encode(budget_curve_svg(plan).encode()).decode()
    create_image_artifact(
        f"data:image/svg+xml;base64,{picture}", key="priceopt-budget-curve", description="Uplift by tag budget"
    )


def show_warnings(plan: Plan) -> None:
    if warnings := warnings_text(plan):
        get_run_logger().warning("%s", warnings)


def concluded(outcome: Outcome) -> State[Any]:
    results.info(outcome.message)
    get_run_logger().info(outcome.message, extra={"is_result": True})
    return Completed(name=outcome.state, message=outcome.message)


def leave_as(state: State[Any]) -> NoReturn:
    """End a served run in a state that has no result. Returning it would log a traceback, and could mark a crash."""
    with get_client(sync_client=True) as client:
        client.set_flow_run_state(runtime.flow_run.id, state)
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
            if runtime.deployment.id:
                leave_as(Failed(message=str(error)))
            return Failed(message=str(error), data=error)
        except Exception as error:
            _tell(runtime.flow_run.parameters, repr(error))
            raise

    return wrapper


def on_crashed(flow: Flow[..., Any], flow_run: FlowRun, state: State[Any]) -> None:
    _tell(flow_run.parameters, state.message or "the flow's process died")


def _tell(parameters: dict[str, Any], cause: str) -> None:
    notify_failure(environment.root(), parameters.get("week"), cause)
