"""Commands about what is published."""

from enum import StrEnum
from typing import Annotated

import typer

from priceopt.errors import InputError, Notice, PriceoptError
from priceopt.storage import Root
from priceopt.weeks import Week

from .options import RegionsOption, RootArgument, WeekOption, place


class Destination(StrEnum):
    CSV = "csv"
    ZPL = "zpl"
    PDF = "pdf"
    FEEDS = "feeds"


def changes(root: RootArgument, week: WeekOption) -> None:
    """Print a week's published price changes as CSV."""
    from priceopt.publishing import changes_csv, published_prices, require_live
    from priceopt.results import changed

    at, when = place(root, week)
    live = require_live(at, when)
    prices = {region: changed(stored.read(at)) for region, stored in published_prices(at, live).items()}
    print(changes_csv(prices, when, live.currency), end="")


def rollback(
    root: RootArgument,
    week: WeekOption,
    to: Annotated[str, typer.Option("--to", metavar="REVISION", help='A revision\'s number, or "baseline".')],
    region: RegionsOption = None,
) -> None:
    """Restore an earlier revision or the baseline, as a new revision with its own corrections."""
    from ..release import restore

    if to != "baseline" and not to.isdecimal():
        raise InputError(
            Notice("bad revision", f'--to is {to!r}: give a number from `priceopt history`, or "baseline"')
        )
    print(restore(*place(root, week), 0 if to == "baseline" else int(to), region or ()).message)


def deliver(
    root: RootArgument,
    week: Annotated[
        str | None,
        typer.Option("--week", metavar="WEEK", help="The week that --send, --skip or --new-folder is about."),
    ] = None,
    send: Annotated[
        bool, typer.Option("--send", help="Send what waits for a decision, though it may arrive twice or late.")
    ] = False,
    skip: Annotated[bool, typer.Option("--skip", help="Give up what waits for a decision.")] = False,
    new_folder: Annotated[
        bool, typer.Option("--new-folder", help="Accept a drop's folder that was replaced on purpose.")
    ] = False,
    to: Annotated[Destination | None, typer.Option("--to", help="Decide only for this drop, or for feeds/.")] = None,
) -> None:
    """Finish unfinished deliveries, oldest first. It prices and publishes nothing."""
    from priceopt.inputs import read_settings
    from priceopt.publishing import Consent, DeliveryAnswer, deliver_all, require_live

    from ..webhook import notify

    answered = send or skip or new_folder
    if (send and skip) or (answered and not week) or (to and not answered):
        raise InputError(
            Notice("bad options", "give --week with --send, --skip or --new-folder, and not both --send and --skip")
        )
    at = Root.at(root)
    feeds = read_settings(at).feeds
    answer = None
    if week:
        require_live(at, Week.parse(week))
        answer = DeliveryAnswer(Week.parse(week), Consent(send, skip, new_folder), to)
    progress = deliver_all(at, feeds, answer)
    for line in progress.notes:
        print(line)
    for when in progress.finished_weeks:
        live = require_live(at, when)
        text = f"The delivery of revision {live.number} of {when} is finished."
        notify("published", at, str(when), text, revision=live.number, tags=live.tags)
    if problems := [*progress.failures, *(question for _, question in progress.late)]:
        raise PriceoptError("\n  ".join(["not everything is delivered:", *problems]))
    if not progress.notes:
        print("Nothing is waiting to be delivered.")


def verify(root: RootArgument, week: WeekOption) -> None:
    """Check a week's published files against their manifests, and that every feed was delivered."""
    from priceopt.inputs import read_settings
    from priceopt.publishing import audit, deliveries_given_up

    at, when = place(root, week)
    try:
        feeds = read_settings(at).feeds
    except InputError:  # What is stored can be checked all the same, and every drop then counts.
        feeds = None
    files, faults = audit(at, when, feeds)
    if faults:
        raise PriceoptError("\n  ".join([f"the publication of {when} is not sound:", *faults]))
    notes = deliveries_given_up(at, when, feeds)
    delivered = "no delivery is waiting" if notes else "every feed is delivered"
    print("\n".join([f"{when} is sound: {files} files match their checksums, and {delivered}.", *notes]))


def prune(
    root: RootArgument,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="List what would be deleted, and delete nothing.")] = False,
) -> None:
    """Delete the weeks that no limit, review or rollback needs: those over a year, or the longest cool-down, ago."""
    from priceopt.planning.pruning import delete_week, horizon, week_size

    at = Root.at(root)
    if not (found := horizon(at)):
        print("Nothing is published, so nothing is deleted.")
        return
    print(
        f"Everything from {found.kept_from} on is kept: all that is needed to run, review or roll back "
        f"{found.first_week} and later weeks. Inputs are never deleted."
    )
    for week in found.old_weeks:
        size = week_size(at, week)
        if not dry_run:
            delete_week(at, week)
        print(f"{'Would delete' if dry_run else 'Deleted'} {week}: {size / 1e6:,.1f} MB of runs, revisions and feeds.")
    for week in found.undelivered:
        print(f"{week} stays, because not all its feeds are delivered: see `priceopt deliver`.")
    if not found.old_weeks:
        print("Nothing is old enough to be deleted.")
