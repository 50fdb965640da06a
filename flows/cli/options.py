"""Arguments that several commands share."""

from enum import StrEnum
from typing import Annotated

import typer

from priceopt.storage import Root
from priceopt.weeks import Week


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"


RootArgument = Annotated[str, typer.Argument(metavar="ROOT", help="A folder or s3://bucket/prefix.")]
WeekOption = Annotated[str, typer.Option("--week", metavar="WEEK", help="An ISO week such as 2026-W52.")]
RegionsOption = Annotated[
    list[str] | None, typer.Option("--region", metavar="REGION", help="Only this region. May be repeated.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Override a setting, as in rules.max_changes=500. May be repeated."
    ),
]
FormatOption = Annotated[Format, typer.Option("--format", help="A table to read, or CSV.")]
VerboseOption = Annotated[
    bool, typer.Option("--verbose", help="Also show the solver's starts and gap, and lists in full.")
]
SchedulerOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to use instead of local processes.")
]
WorkersOption = Annotated[
    int | None, typer.Option(min=1, help="How many local processes. By default, one a core if each gets 2 GB.")
]


def place(root: str, week: str) -> tuple[Root, Week]:
    return Root.at(root), Week.parse(week)
