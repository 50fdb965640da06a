"""Commands about a root's input files."""

from typing import Annotated

import typer

from priceopt.storage import Root

from .console import warn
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


def check(root: RootArgument, week: WeekOption) -> None:
    """Say how each file of a week was read, and list all that would hold a product or stop the run."""
    from priceopt.safeguards import check_week

    report = check_week(*place(root, week))
    for reading in report.readings:
        print(reading, flush=True)
    warn(report.findings)
    errors = sum(finding.severity == "error" for finding in report.findings)
    print(f"Errors: {errors}. Warnings: {len(report.findings) - errors}.")
    raise typer.Exit(2 if errors else 0)
