"""Commands about a root's input files."""

import csv
import sys
from typing import Annotated

import typer

from priceopt.storage import Root

from .console import note, warn
from .options import RootArgument, WeekOption, place


def init(
    root: RootArgument,
    week: Annotated[
        str | None, typer.Option("--week", metavar="WEEK", help="The first week to price. By default, the coming one.")
    ] = None,
) -> None:
    """Write a commented settings file and empty tables to fill in."""
    from priceopt.inputs import write_templates

    at, when = (Root.at(root), None) if week is None else place(root, week)
    written = write_templates(at, when)
    print("\n".join(f"Wrote {at.url(path)}" for path in written) or f"{at.location} has every file already.")


def groups(
    root: RootArgument,
    week: Annotated[
        str | None, typer.Option("--week", metavar="WEEK", help="Whose prices to go by. By default, the latest.")
    ] = None,
) -> None:
    """Propose size groups and families, as a CSV table to edit and save as inputs/groups.csv."""
    from priceopt.feeds.delimited import key_cell
    from priceopt.grouping import propose_groups
    from priceopt.settings.feeds import CsvFeed

    table, for_spreadsheets = propose_groups(*((Root.at(root), None) if week is None else place(root, week))), CsvFeed()
    rows = ([key_cell(cell or "", for_spreadsheets) for cell in row.values()] for row in table.to_pylist())
    csv.writer(sys.stdout, lineterminator="\n").writerows([table.column_names, *rows])
    ladders, families = (len(table[name].drop_null().unique()) for name in ("size_group", "family"))
    note(
        f"Size groups: {ladders:,}. Families: {families:,}. Check them, above all the families, whose members will "
        "share one price. Then save the table as inputs/groups.csv."
    )


def check(root: RootArgument, week: WeekOption) -> None:
    """Say how each file of a week was read, and list all that would hold a product or stop the run."""
    from priceopt.safeguards import check_week

    report = check_week(*place(root, week))
    for reading in report.readings:
        print(reading, flush=True)
    warn(report.notices)
    errors = sum(notice.severity == "error" for notice in report.notices)
    print(f"Errors: {errors}. Warnings: {len(report.notices) - errors}.")
    raise typer.Exit(2 if errors else 0)
