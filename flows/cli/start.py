"""The commands of a first day: set up a root, check its files, or try priceopt on a synthetic grocer."""

import csv
import sys
from typing import Annotated

import typer

from priceopt.errors import InputError, Notice
from priceopt.storage import Root
from priceopt.weeks import Week

from .. import environment
from .console import note, warn
from .options import RootArgument, WeekOption, place
from .review import review


def init(
    root: RootArgument,
    week: Annotated[
        str | None, typer.Option("--week", metavar="WEEK", help="The first week to price. By default, the coming one.")
    ] = None,
    locale: Annotated[
        str | None,
        typer.Option(
            "--locale", metavar="LOCALE", help="That of the tags, such as de_DE, where deposits stand beside the price."
        ),
    ] = None,
) -> None:
    """Write a commented settings file and empty tables to fill in."""
    from priceopt.inputs import write_templates

    at, when = (Root.at(root), None) if week is None else place(root, week)
    written = write_templates(at, when, _shop_locale(locale))
    print("\n".join(f"Wrote {at.url(path)}" for path in written) or f"{at.location} has every file already.")


def _shop_locale(given: str | None) -> str | None:
    """A machine's locale is often not its shop's, so it is taken only where the usual settings would break a law."""
    from babel import default_locale

    from priceopt.settings.feeds import known_locale, shows_deposit_apart

    try:
        locale = known_locale(given or default_locale("LC_MONETARY") or "en")
    except ValueError as error:
        if given:
            raise InputError(Notice("bad locale", f"--locale is {given!r}: {error}")) from None
        return None
    return locale if given or shows_deposit_apart(locale) else None


def groups(
    root: RootArgument,
    week: Annotated[
        str | None, typer.Option("--week", metavar="WEEK", help="Whose prices to go by. By default, the latest.")
    ] = None,
) -> None:
    """Propose size groups, families, successors and key items, as a table to edit and save as inputs/groups.csv."""
    from priceopt.feeds.delimited import key_cell
    from priceopt.grouping import propose_groups
    from priceopt.settings.feeds import CsvFeed

    table = propose_groups(Root.at(root), None if week is None else Week.parse(week))
    for_spreadsheets = CsvFeed()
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


def demo(
    folder: Annotated[str, typer.Argument(metavar="[DIR]", help="A new or empty folder.")] = "demo",
    products: Annotated[int, typer.Option(min=1, help="Products in each region.")] = 600,
    regions: Annotated[int, typer.Option(min=1, help="Regions in the chain.")] = 3,
    weeks: Annotated[int, typer.Option(min=1, help="Weeks to live: each plan goes on the shelf and sells.")] = 1,
) -> None:
    """Write a synthetic grocer as a root, then price and publish its week, or live several."""
    from .one_run import one_run

    root = Root.at(folder)
    note(f"Writing a synthetic grocer to {folder}")
    environment.prepare(root, None, None)
    with one_run() as price:
        from priceopt.planning.simulation import live_week, sell_published
        from priceopt.sample import Scenario, Trading, write_sample

        from ..wording import plan_lines

        chain = write_sample(root, products=products, regions=regions, launches=True)
        if weeks == 1:
            price(str(chain.week))
            return
        # Only the last week is a Prefect flow: starting one takes longer than pricing a week.
        trading = Trading(chain, weeks, Scenario())
        for _ in range(weeks - 1):
            plan = live_week(root, trading)
            note(plan_lines(plan)[0])
            for violation in plan.stopping(attended=False):
                note(f"  Not published: {violation.message}")
        trading.write_inputs(root)
        price(str(trading.week))
    sell_published(root, trading)
    review(folder)
