"""The Prefect flows: price a week, and approve a stored plan."""

from datetime import UTC, datetime
from typing import Any

from prefect import flow, get_client, get_run_logger, runtime
from prefect.client.schemas.objects import State
from prefect.states import Scheduled

from priceopt.inputs import read_settings
from priceopt.planning import assemble, assign, read_run_inputs
from priceopt.storage import Root
from priceopt.weeks import Week

from . import environment
from .cluster.connection import connect
from .cluster.tasks import price_regions, staged
from .release import Outcome, approve_run, release
from .runs.ending import answered, concluded, failing_plainly, leave_as, on_crashed
from .runs.forms import RuleOverrides
from .runs.naming import APPROVE_FLOW, PRICE_FLOW, name_this_run
from .runs.page import clear_page
from .runs.showing import show_plan, show_warnings
from .runs.timing import coming_week, next_look

_NO_OVERRIDES = RuleOverrides()


@flow(name=PRICE_FLOW, on_crashed=[on_crashed], persist_result=False)
@failing_plainly
def price_week(
    week: str = "",
    regions: list[str] = [],  # noqa: B006 (the form shows the default, and nothing changes it)
    rules: RuleOverrides = _NO_OVERRIDES,
    refit: bool = False,
    dry_run: bool = False,
) -> State[Any]:
    """Price a week and publish what differs from the tags that the stores have.

    Args:
        week: An ISO week such as 2026-W52. Leave it empty for the coming week.
        regions: Leave it empty for every region. The others stay as they are.
        rules: Rules for this run alone. An empty field leaves priceopt.toml in force.
        refit: Fit demand again, even if a stored fit matches the sales.
        dry_run: Store the plan and its report, but publish nothing.
    """
    root = environment.root()
    if outcome := answered(root):
        return concluded(outcome)
    job = "Dry run of" if dry_run else "Price"
    if runtime.flow_run.run_count > 1:
        with get_client(sync_client=True) as client:
            clear_page(client, client.read_flow_run(runtime.flow_run.id))
    if week.strip():
        name_this_run(job, Week.parse(week))
        return concluded(_price(root, Week.parse(week), regions, rules, refit, dry_run, attended=True))
    schedule, scheduled = read_settings(root).schedule, runtime.flow_run.scheduled_start_time
    coming = coming_week(scheduled, schedule)
    name_this_run(job, coming)
    if runtime.deployment.id and (wait := next_look(root, coming, scheduled, datetime.now(UTC), schedule)):
        # Back into the queue and not asleep, so that reruns go ahead meanwhile and the wait survives a restart.
        message = f"Waiting for {', '.join(wait[1])}"
        get_run_logger().info(message)
        leave_as(Scheduled(name="AwaitingInputs", scheduled_time=wait[0], message=message))
    return concluded(_price(root, coming, regions, rules, refit, dry_run, attended=False))


def _price(
    root: Root, week: Week, regions: list[str], rules: RuleOverrides, refit: bool, dry_run: bool, attended: bool
) -> Outcome:
    get_run_logger().info("Reading the inputs of %s", week)
    run_inputs = read_run_inputs(root, week, regions, rules.as_settings(regions))
    with connect(root) as cluster:
        parallel_map = staged(cluster)
        assignment = assign(run_inputs, parallel_map, refit)
        plan = assemble(assignment, price_regions(cluster, assignment.jobs))
        show_plan(plan)
        show_warnings(plan)
        return release(assignment, plan, dry_run, parallel_map, attended)


@flow(name=APPROVE_FLOW, on_crashed=[on_crashed], persist_result=False)
@failing_plainly
def approve(week: str, run: str, decisions: str = "", by: str = "", note: str = "") -> State[Any]:
    """Publish a stored plan as its report shows it, apart from any decisions.

    Args:
        week: An ISO week such as 2026-W52.
        run: The 12 characters that name the run, from its log or its final message.
        decisions: To keep or set some prices, edit them in the report, choose Copy decisions, and paste here.
        by: Your name, for the week's history.
        note: Also for the history.
    """
    name_this_run("Approve", Week.parse(week))
    return concluded(approve_run(environment.root(), Week.parse(week), run.strip(), decisions, by=by, note=note))
