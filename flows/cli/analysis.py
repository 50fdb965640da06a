"""Commands that answer an analyst's questions about a plan."""

import os
import sys
import tempfile
import webbrowser
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from priceopt.errors import InputError, Notice, PriceoptError
from priceopt.storage import Root
from priceopt.weeks import Week

from .console import note, print_table, thread_map, warn
from .options import Format, FormatOption, RegionsOption, RootArgument, SetOption, WeekOption, place

if TYPE_CHECKING:
    from priceopt.publishing import Manifest


def report(
    root: RootArgument,
    week: WeekOption,
    run: Annotated[
        str | None,
        typer.Option("--run", metavar="RUN", help="A stored run. By default the live one, or else the newest."),
    ] = None,
    region: Annotated[
        str | None, typer.Option("--region", metavar="REGION", help="This region alone, with all its lines.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write it here, and do not open it.")
    ] = None,
) -> None:
    """Fetch a run's report, open it in a browser, and print where the file is."""
    from priceopt.publishing import read_manifest
    from priceopt.publishing.current_report import current_report

    at, when = place(root, week)
    manifest = read_manifest(at, when, run.strip()) if run else _current_run(at, when, region)
    page = current_report(at, manifest, region)
    try:
        # The report holds costs, and a temporary folder is closed to other users.
        file = output or Path(tempfile.mkdtemp(prefix="priceopt-"), f"report-{when}-{manifest.run}.html")
        file.write_bytes(page)
    except OSError as error:
        raise PriceoptError(f"cannot write {error.filename}: {error.strerror}") from error
    print(file)
    if not output and (sys.stdout.isatty() or "BROWSER" in os.environ) and not webbrowser.open(file.as_uri()):
        note("No browser was found: open that file in one.")


def _current_run(root: Root, week: Week, region: str | None) -> "Manifest":
    """It also names the other runs that are live in some regions, or that could still be approved."""
    from priceopt.publishing import live_revision, overtaken_by, stored_runs

    revision, runs = live_revision(root, week), stored_runs(root, week)
    if not runs:
        advice = f"{root.location} has no stored run of {week}: `priceopt run --dry-run` stores one with its report"
        raise InputError(Notice("no report", advice))
    runs = [each for each in runs if region in each.regions] or runs
    live = {entry.run for name, entry in revision.regions.items() if region in (name, None)} if revision else set()
    chosen = ([each for each in runs if each.run in live] or runs)[-1]
    note(f"Run {chosen.run}, which is {'live' if chosen.run in live else 'not live'}.")
    for other in runs:
        if other is not chosen and (other.run in live or not overtaken_by(root, other)):
            state = "is live in other regions" if other.run in live else "is not published"
            note(f"Run {other.run} of {other.created_at:%Y-%m-%d %H:%M} UTC {state}: --run {other.run} shows it.")
    return chosen


def explain(
    root: RootArgument,
    week: WeekOption,
    sku: Annotated[str, typer.Option("--sku", metavar="SKU", help="The product.")],
    region: Annotated[
        str | None, typer.Option("--region", metavar="REGION", help="The product's region, if there are several.")
    ] = None,
    overrides: SetOption = None,
) -> None:
    """Say why a price moved, or why not: as published or, with --set or before that, as planned now."""
    from priceopt import rules
    from priceopt.inputs import parse_overrides
    from priceopt.planning import region_prices

    prices, currency, source = region_prices(*place(root, week), region, parse_overrides(overrides or []), thread_map)
    note(source)
    print(rules.explain(prices, sku, currency))


def frontier(
    root: RootArgument,
    week: WeekOption,
    region: RegionsOption = None,
    budget: Annotated[
        list[int] | None, typer.Option(min=0, help="A tag budget. May be repeated. By default, about ten.")
    ] = None,
    overrides: SetOption = None,
    format: FormatOption = Format.TABLE,
) -> None:
    """Show each region's best gain for each tag budget, after the cost of the tags."""
    from priceopt.inputs import parse_overrides
    from priceopt.planning import budget_frontiers, read_run_inputs
    from priceopt.publishing import as_csv

    run_inputs = read_run_inputs(*place(root, week), region or (), parse_overrides(overrides or []))
    table = budget_frontiers(run_inputs, budget, thread_map)
    note(
        "This uplift is what the optimiser maximises: it is after the weekly cost of the tags, and includes the losses "
        "that forced changes avoid. `plan` and `compare` give the uplift without either."
    )
    if format is Format.CSV:
        print(as_csv(table), end="")
    else:
        print_table(table.to_pylist(), {"uplift": f"z,.{run_inputs.inputs.settings.money.decimals}f", "gap": ".1g"})


def compare(
    root: RootArgument,
    week: WeekOption,
    vary: Annotated[
        list[str],
        typer.Option(
            metavar="KEY=V1,V2",
            help="A setting and the values to try, as in rules.max_changes=100,200. `none` leaves it out. "
            "May be repeated, for every combination.",
        ),
    ],
    region: RegionsOption = None,
    overrides: SetOption = None,
    format: FormatOption = Format.TABLE,
    output: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also draw the trade-off, as an HTML page.")
    ] = None,
) -> None:
    """Plan a week under several settings, and show what each choice earns. It publishes nothing."""
    from priceopt.inputs import parse_overrides, read_settings
    from priceopt.planning.comparison import compare_plans, parse_choices
    from priceopt.publishing import as_csv
    from priceopt.report.trade_off import render_trade_off

    at, priced = place(root, week)
    settings = parse_overrides(overrides or [])
    plans, notices = compare_plans(at, priced, parse_choices(vary), region or (), settings, thread_map)
    money = read_settings(at, settings).money
    warn(replace(notice, severity="warning") for notice in notices)
    if format is Format.CSV:
        print(as_csv(plans), end="")
    else:
        shares = {"revenue": "+z.1%", "units": "+z.1%", "margin": ".1%", "index": "+z.2%"}
        print_table(plans.to_pylist(), shares | {"uplift": f"z,.{money.decimals}f"})
        note(
            f"The uplift is in {money.code} a week, before the cost of the tags. The margin is that at the new prices."
        )
    if output:
        try:
            output.write_text(render_trade_off(plans, priced, money), encoding="utf-8")
        except OSError as error:
            raise PriceoptError(f"cannot write {output}: {error.strerror}") from error
        note(f"Wrote {output}")
