"""Deleting what nothing needs any longer.

Every run deletes old fits and replaced copies of sales, which can be made again. Whole weeks cannot, so they go only
when a person asks, and only beyond the horizon that the limits count from.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

from priceopt.errors import StorageError
from priceopt.inputs import read_control_stores, read_settings
from priceopt.inputs.discovery import SALES_FOLDER
from priceopt.inputs.sales.stored_copy import copy_folder, copy_key
from priceopt.planning.week import Assignment
from priceopt.publishing import live_revision, published_weeks, undelivered, weeks_in
from priceopt.safeguards.records import YEAR, longest_cooldown
from priceopt.storage import Root
from priceopt.weeks import Week

_FIT_WEEKS = 4
"""The fits of this many weeks before the priced one stay, for reruns and questions about them."""
_WEEK_FOLDERS = ("published", "feeds", "runs", "decisions", "models/demand")


@dataclass(frozen=True)
class Horizon:
    first_week: Week
    """This week and all later ones can be run again, reviewed and rolled back as if nothing had been deleted."""
    kept_from: Week
    old_weeks: tuple[Week, ...]
    """The stored weeks before `kept_from` that can go."""
    undelivered: tuple[Week, ...]
    """Those that stay until their tags are delivered or given up."""


def horizon(root: Root) -> Horizon | None:
    """None while nothing is published.

    It counts from the last published week but one, so a week far ahead that was published by mistake deletes nothing.
    """
    settings = read_settings(root)
    revisions = {week: live_revision(root, week) for week in published_weeks(root)}
    if not (published := [week for week, live in revisions.items() if live and not live.is_withdrawn]):
        return None
    first_week = published[-2:][0]
    before = [week for week in published if week < first_week][-1:]  # All that a run has after a long pause.
    kept_from = min([first_week + -max(YEAR, longest_cooldown(settings)), *before])
    periods = read_control_stores(root, settings).periods
    kept_from = min([kept_from, *(period.from_week for period in periods if period.to_week >= kept_from)])
    old = {week for folder in _WEEK_FOLDERS for week in weeks_in(root, folder) if week < kept_from}
    waiting = old & {delivery.week for delivery in undelivered(root, settings.feeds)}
    return Horizon(first_week, kept_from, tuple(sorted(old - waiting)), tuple(sorted(waiting)))


def week_size(root: Root, week: Week) -> int:
    """In bytes, without its inputs."""
    return sum(file.size for folder in _WEEK_FOLDERS for file in root.files(f"{folder}/{week}"))


def delete_week(root: Root, week: Week) -> None:
    """All but its inputs. The revisions go first: if this is cut short, no delivery then seems to be unfinished."""
    for name in root.names(f"published/{week}"):
        if name.endswith(".json"):
            root.delete(f"published/{week}/{name}")
    for folder in _WEEK_FOLDERS:
        root.delete(f"{folder}/{week}")


def prune(assignment: Assignment) -> None:
    """Call it once the week's plan is stored. What cannot be deleted stays for the next time."""
    root = assignment.run_inputs.root
    with suppress(StorageError):
        for folder in (*_old_fits(root, assignment), *_unused_copies(assignment)):
            root.delete(folder)


def _old_fits(root: Root, assignment: Assignment) -> list[str]:
    first_kept = assignment.run_inputs.inputs.week + -_FIT_WEEKS
    return [f"models/demand/{week}" for week in weeks_in(root, "models/demand") if week < first_kept]


def _unused_copies(assignment: Assignment) -> Iterator[str]:
    """Only those that were there before this run read the sales: a later one may be another run's, of newer files."""
    settings = assignment.run_inputs.inputs.settings
    sales = {path: digest for path, digest in assignment.context.inputs.items() if path.startswith(f"{SALES_FOLDER}/")}
    used = {copy_folder(copy_key(path, digest, settings)) for path, digest in sales.items()}
    if used:  # A run that read no sales cannot tell which copies are current.
        yield from (folder for folder in assignment.earlier_copies if folder not in used)
