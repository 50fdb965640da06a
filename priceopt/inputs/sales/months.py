"""Monthly totals labelled like 2026-03, which is also a way to write a week. Only the whole history can tell."""

from collections.abc import Mapping
from datetime import date

from priceopt.errors import Notice
from priceopt.inputs import layouts
from priceopt.inputs.cells.dates import has_bare_weeks
from priceopt.inputs.discovery import latest_week, partition_columns
from priceopt.inputs.formats.reader import read_sheets
from priceopt.inputs.sales.periods import day_of
from priceopt.inputs.sales.stored_copy import CopyIndex
from priceopt.inputs.sales.validation import BATCH_ROWS
from priceopt.inputs.sheet import FileReading
from priceopt.settings import Settings
from priceopt.storage import Root

_MONTHS = 12
_FEWEST_LABELS = 3


def months_read_as_weeks(root: Root, files: Mapping[str, CopyIndex], settings: Settings) -> list[Notice]:
    """An error if some years have no week after their twelfth, and their labels would do as months that have begun.

    A history that runs on from the year before is weekly, and so is one that reaches 2026-12 in April 2026.
    """
    weeks = {path: {day_of(day).isocalendar()[:2] for day in index.days} for path, index in files.items()}
    weekly_years = {year + later for own in weeks.values() for year, week in own if week > _MONTHS for later in (0, 1)}
    doubtful = {
        path: own
        for path, own in weeks.items()
        if not files[path].weekdays and not any(year in weekly_years for year, _ in own)
    }
    labels = sorted({label for own in doubtful.values() for label in own})
    if len(labels) < _FEWEST_LABELS:
        return []
    priced, path = latest_week(root), max(doubtful, key=lambda path: len(doubtful[path]))
    if date(*labels[-1], 1) > (priced.monday if priced else date.today()) or not _is_bare(root, path, settings):
        return []
    first, last = (f"{year}-{number:02}" for year, number in (labels[0], labels[-1]))
    message = (
        f"the sales from {first} to {last} seem to be monthly totals, and each would be taken for one week's: export "
        "them by the day or by the week. If they are weeks, write them like 2026-W05"
    )
    return [Notice("periods longer than a week", message, file=path, column="week")]


def _is_bare(root: Root, path: str, settings: Settings) -> bool:
    """The stored copy does not keep how a week was written, so the file's first rows are read again."""
    reading = FileReading(path, layouts.SALES, settings, partition_columns(path))
    return has_bare_weeks(next(read_sheets(reading, root.read(path), BATCH_ROWS)), "week")
