"""The commands that design and read an experiment with control stores."""

import csv
import sys
from typing import Annotated

import typer

from priceopt.storage import Root
from priceopt.weeks import Week

from .console import note, print_table, thread_map, warn
from .options import Format, FormatOption, RootArgument, place

app = typer.Typer(no_args_is_help=True, help="Measure what the prices earn, against stores that keep their old ones.")


@app.command()
def design(
    root: RootArgument,
    week: Annotated[str, typer.Option("--week", metavar="WEEK", help="The pilot's first week, such as 2026-W52.")],
    weeks: Annotated[int, typer.Option("--weeks", min=1, max=104, help="How many weeks it lasts.")],
    controls: Annotated[int | None, typer.Option("--controls", help="How many controls. By default, half.")] = None,
    seed: Annotated[int, typer.Option("--seed", min=0, help="The same seed and sales give the same stores.")] = 0,
    control: Annotated[
        list[str] | None, typer.Option("--control", metavar="STORE", help="A control in any case. May be repeated.")
    ] = None,
    treat: Annotated[
        list[str] | None, typer.Option("--treat", metavar="STORE", help="Never a control. May be repeated.")
    ] = None,
) -> None:
    """Draw control stores, print them as a control_stores table, and say what gain the pilot can detect."""
    from priceopt.inputs import read_settings
    from priceopt.planning.pilots import design_pilot
    from priceopt.report.pilot import design_summary
    from priceopt.report.wording import Money

    at, first = place(root, week)
    found = design_pilot(at, first, weeks, controls, seed, control or (), treat or (), thread_map)
    rows = [(store, found.first, found.last) for store in found.controls]
    csv.writer(sys.stdout, lineterminator="\n").writerows([("store", "from_week", "to_week"), *rows])
    warn(found.notices)
    note("\n".join(design_summary(found, Money.of(read_settings(at, missing_ok=True).money))))
    note(f"To start the pilot, put these rows in {at.url('inputs/control_stores.csv')}.")


@app.command()
def read(
    root: RootArgument,
    week: Annotated[
        str | None, typer.Option("--week", metavar="WEEK", help="Use the sales up to this week, as for an older pilot.")
    ] = None,
    format: FormatOption = Format.TABLE,
) -> None:
    """Compare the stores that got the prices with the controls, with 90% intervals."""
    from priceopt.inputs import read_settings
    from priceopt.planning.pilots import read_pilot
    from priceopt.report import pilot
    from priceopt.report.wording import Money

    at = Root.at(root)
    reading = read_pilot(at, None if week is None else Week.parse(week), thread_map)
    warn(reading.notices)
    summary = pilot.summary(reading, Money.of(read_settings(at, missing_ok=True).money))
    if format == Format.CSV:
        print("measure,estimate,low,high")
        for name, effect in reading.effects.items():
            print(f"{name},{effect.estimate:z.6f},{effect.low:z.6f},{effect.high:z.6f}")
        note("\n".join(summary))
    else:
        print("\n".join(summary), end="\n\n" if reading.effects else "\n")
        print_table(pilot.effect_rows(reading))
