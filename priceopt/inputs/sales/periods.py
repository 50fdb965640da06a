"""What the dates of the sales show: periods longer than a week, stray rows at the end, and an unfinished week."""

from collections import Counter
from collections.abc import Collection, Mapping
from datetime import date
from itertools import groupby, pairwise
from statistics import median

from priceopt.errors import Notice
from priceopt.inputs.cells.dates import day_number, day_of, monday
from priceopt.inputs.discovery import SALES_FOLDER
from priceopt.inputs.sales.stored_copy import CopyIndex
from priceopt.weeks import Week

_PERIODS = {
    "half a month": range(13, 18),
    "a month": range(28, 36),
    "a quarter": range(84, 99),
    "a year": range(364, 372),
}
"""The days from one period's date to the next. A retail calendar's months have four or five weeks."""
_REGULAR_STEPS = 5
"""So many steps in a row of one period's length are no accident, whatever else the dates hold."""
_SILENT_DAYS = 21
_LONG_SILENT_DAYS = 182
_STRAY_SHARE = 0.1
"""Of a usual week's rows. A week with fewer, long after the rest, is a slip and not a shop that reopened."""
_USUAL_WEEKS = range(4, 9)
"""How many earlier weeks are needed, and at most used, to tell on which days a shop sells."""
_MISSING_SHARE = 0.05
"""A week is unfinished if the days that it lacks at its end usually have this share of the rows."""


def judge_dates(files: Mapping[str, Mapping[int, int]], any_week: bool) -> tuple[int | None, list[Notice]]:
    """The day from which rows are left out, if any, and the notices. `files` gives each file's rows on each day.

    Unless `any_week`, rows in the future are judged later against the priced week, which a simulation may put there.
    """
    days: Counter[int] = Counter()
    for rows_of_day in files.values():
        days.update(rows_of_day)
    stray = first_stray_day(days, date.today())
    notices = []
    for path, rows_of_day in files.items():
        notices += long_periods(path, rows_of_day, days)
        if any_week or stray is not None:
            notices += future_rows(path, rows_of_day, date.today(), stray)
    lone = [min(rows_of_day) for rows_of_day in files.values() if len(rows_of_day) == 1]
    if lone and not any(notice.severity == "error" for notice in notices):
        # A file for each month. Where other files fill the weeks between, it is no such thing.
        first, last = min(lone), max(lone)
        notices += long_periods(SALES_FOLDER, [day for day in days if first <= day <= last], days)

    kept = {day: rows for day, rows in days.items() if stray is None or day < stray}
    last = max(kept)
    # A lone date in a file of its own, or among others a week apart, may stand for its whole week.
    by_day = any(monday(last) <= day < last for day in kept) or any(
        last in own and len({day % 7 for day in own}) > 1 for own in files.values()
    )
    if by_day and _stops_early(kept, last):
        message = (
            f"the sales end on {day_of(last):%A} {day_of(last)}, and earlier weeks go on longer. "
            f"{Week.of(day_of(last))} is left out until later sales arrive, or it would be read as a fall in demand"
        )
        return monday(last), [*notices, Notice("unfinished week", message, "warning", SALES_FOLDER)]
    return stray, notices


def _stops_early(rows_of_day: Mapping[int, int], last: int) -> bool:
    """Whether the weeks before that of the `last` day usually have sales on later weekdays."""
    later_shares = []
    for start in range(monday(last) - 7 * _USUAL_WEEKS[-1], monday(last), 7):
        rows = [rows_of_day.get(start + weekday, 0) for weekday in range(7)]
        if any(rows):
            later_shares.append(sum(rows[last - monday(last) + 1 :]) / sum(rows))
    return len(later_shares) in _USUAL_WEEKS and median(later_shares) >= _MISSING_SHARE


def long_periods(path: str, days: Collection[int], all_days: Collection[int]) -> list[Notice]:
    """An error if the rows stand for more than a week each: no week's units can be told from them.

    A few regular steps are enough where no other file has dates between them, as it has beside one of corrections.
    """
    first, last = min(days), max(days)
    alone = 2 < len(days) <= _REGULAR_STEPS and sum(first <= day <= last for day in all_days) == len(days)
    steps = [
        (next((name for name, lengths in _PERIODS.items() if later - earlier in lengths), None), earlier)
        for earlier, later in pairwise(sorted(days))
    ]
    for period, run in groupby(steps, key=lambda step: step[0]):
        starts = [day for _, day in run]
        if period and len(starts) >= (len(steps) if alone else _REGULAR_STEPS):
            message = (
                f"from {day_of(starts[0])} on, {len(starts) + 1} dates are {period} apart, so each row would be taken "
                "for one week's sales: export the sales by the day or by the week, and remove these"
            )
            return [Notice("periods longer than a week", message, file=path, column="week")]
    return []


def first_stray_day(rows_of_day: Mapping[int, int], today: date) -> int | None:
    """Where a few rows begin that lie apart from the history and after it. As its end, they would hide all of it."""
    rows_of_week: Counter[int] = Counter()
    for day, rows in rows_of_day.items():
        rows_of_week[monday(day)] += rows
    weeks, now = sorted(rows_of_week), day_number(today)
    for place, (earlier, later) in enumerate(pairwise(weeks), 1):
        if later - earlier >= (_SILENT_DAYS if later > now else _LONG_SILENT_DAYS):
            usual = median(rows_of_week[week] for week in weeks[:place])
            if earlier <= now < later or max(rows_of_week[week] for week in weeks[place:]) < _STRAY_SHARE * usual:
                return later
    return None


def future_rows(path: str, rows_of_day: Mapping[int, int], after: date, stray: int | None = None) -> list[Notice]:
    """A warning about a file's rows from the `stray` day on, or else about those more than a week past `after`."""
    start = day_number(after) + 8 if stray is None else stray
    if not (late := sorted(day for day in rows_of_day if day >= start)):
        return []
    dated = f"{day_of(late[0])}" + (f" to {day_of(late[-1])}" if len(late) > 1 else "")
    when = "in the future" if day_of(late[0]) > after else "long after all other sales"
    message = (
        f"rows dated {dated}, {when}{'' if stray is None else ', are left out'}: "
        f"{sum(rows_of_day[day] for day in late):,}. Look for a mistyped year, or for days and months changing places"
    )
    return [Notice("sales in the future", message, "doubt", path, column="week")]


_MONTHS = 12
_FEWEST_LABELS = 3


def months_read_as_weeks(files: Mapping[str, CopyIndex], priced: Week | None) -> list[Notice]:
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
    path = max(doubtful, key=lambda path: len(doubtful[path]))
    if date(*labels[-1], 1) > (priced.monday if priced else date.today()) or not files[path].bare_weeks:
        return []
    first, last = (f"{year}-{number:02}" for year, number in (labels[0], labels[-1]))
    message = (
        f"the sales from {first} to {last} seem to be monthly totals, and each would be taken for one week's: export "
        "them by the day or by the week. If they are weeks, write them like 2026-W05"
    )
    return [Notice("periods longer than a week", message, file=path, column="week")]
