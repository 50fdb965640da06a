"""Commands that price a week."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from priceopt.errors import PriceoptError
from priceopt.storage import Root
from priceopt.weeks import Week

from .. import environment
from .console import note, print_table, thread_map
from .options import (
    Format,
    FormatOption,
    RegionsOption,
    RootArgument,
    SchedulerOption,
    SetOption,
    VerboseOption,
    WeekOption,
    WorkersOption,
    place,
)

if TYPE_CHECKING:
    import pyarrow as pa

    from priceopt.results import Plan

_LARGEST = 15


def plan(
    root: RootArgument,
    week: WeekOption,
    region: RegionsOption = None,
    overrides: SetOption = None,
    format: FormatOption = Format.TABLE,
    verbose: VerboseOption = False,
) -> None:
    """Show a week's price changes. It needs no Prefect or Dask, and publishes nothing."""
    from priceopt.inputs import parse_overrides
    from priceopt.planning import plan_week
    from priceopt.publishing import changes_csv

    from ..wording import plan_lines, warnings_text

    result = plan_week(*place(root, week), region or (), parse_overrides(overrides or []), thread_map)
    summary = "\n".join(plan_lines(result, verbose=verbose))
    if kinds := dict.fromkeys(violation.kind for violation in result.stopping(attended=True)):
        summary += f"\nA run would not publish this plan without approval: {', '.join(kinds)}."
    if format is Format.CSV:
        note(summary)
        print(changes_csv(result.prices, result.week, result.settings.money), end="")
    else:
        print(summary, flush=True)
        _print_largest(result)
    if warnings := warnings_text(result):
        note(f"\n{warnings}")


def run(
    root: RootArgument,
    week: Annotated[
        str | None, typer.Option("--week", metavar="WEEK", help="An ISO week. By default, the coming one.")
    ] = None,
    region: RegionsOption = None,
    scheduler: SchedulerOption = None,
    workers: WorkersOption = None,
    overrides: SetOption = None,
    refit: Annotated[bool, typer.Option("--refit", help="Fit demand again, even if a stored fit matches.")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Store the plan and report; publish nothing.")] = False,
    verbose: VerboseOption = False,
) -> None:
    """Price a week and publish it, as a Prefect flow on a Dask cluster."""
    from priceopt.inputs import parse_overrides, read_settings

    from ..webhook import notify_failure
    from .one_run import one_run

    at, named = Root.at(root), "" if week is None else str(Week.parse(week))
    try:  # A mistyped root or setting should not wait for Prefect to start.
        read_settings(at, parse_overrides(overrides or []))
    except PriceoptError as error:
        notify_failure(at, named, str(error))
        raise
    environment.prepare(at, scheduler, workers)
    with one_run(verbose) as price:
        price(named, region or [], overrides or [], refit, dry_run)


def serve(
    root: RootArgument,
    scheduler: SchedulerOption = None,
    workers: WorkersOption = None,
    host: Annotated[str, typer.Option(help="Where its own Prefect server and the reports listen.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=1, max=65535, help="The port of that server.")] = 4200,
    report_port: Annotated[
        int | None, typer.Option(min=1, max=65535, help="The port of the reports. By default, one that the root keeps.")
    ] = None,
) -> None:
    """Run the weekly schedule and reruns from the Prefect UI, joining the server in PREFECT_API_URL if it is set."""
    from priceopt.inputs import read_settings

    at = Root.at(root)
    schedule = read_settings(at).schedule
    environment.prepare(at, scheduler, workers)
    from ..server.serving import serve_root

    serve_root(at, schedule, host, port, report_port)


def _print_largest(result: "Plan") -> None:
    money = result.settings.money
    rows = [
        {
            "region": region.summary.region,
            "sku": row["sku"],
            "description": row["description"] or "",
            "old": money.amount(row["old_price"]),
            "new": money.amount(row["new_price"]),
            "earns": row["earns"],
        }
        for region in result.regions
        for row in _best(region.changes)
    ]
    if rows:
        print("\nThe changes that earn most (--format csv lists all):")
        print_table(sorted(rows, key=lambda row: -row["earns"])[:_LARGEST], {"earns": f"z,.{money.decimals}f"})


def _best(changes: "pa.Table") -> list[dict[str, Any]]:
    from priceopt.results import uplifts

    moved = changes.filter(changes["old_price"].to_numpy() != changes["new_price"].to_numpy())
    best = moved.append_column("earns", uplifts(moved)).sort_by([("earns", "descending")])
    return list(best.slice(0, _LARGEST).to_pylist())
