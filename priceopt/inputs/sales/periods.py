"""What the dates of the sales show: periods longer than a week, and rows dated far after all others."""

from collections import Counter
from collections.abc import Collection, Mapping
from datetime import date, timedelta
from itertools import groupby, pairwise
from statistics import median

from priceopt.errors import Finding
from priceopt.inputs.cells.dates import EPOCH, monday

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


def day_of(number: int) -> date:
    return EPOCH + timedelta(number)


def long_periods(path: str, days: Collection[int], all_days: Collection[int]) -> list[Finding]:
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
            return [Finding("periods longer than a week", message, file=path, column="week")]
    return []


def first_stray_day(rows_of_day: Mapping[int, int], today: date) -> int | None:
    """Where a few rows begin that lie apart from the history and after it. As its end, they would hide all of it."""
    rows_of_week: Counter[int] = Counter()
    for day, rows in rows_of_day.items():
        rows_of_week[monday(day)] += rows
    weeks, now = sorted(rows_of_week), (today - EPOCH).days
    for place, (earlier, later) in enumerate(pairwise(weeks), 1):
        if later - earlier >= (_SILENT_DAYS if later > now else _LONG_SILENT_DAYS):
            usual = median(rows_of_week[week] for week in weeks[:place])
            if earlier <= now < later or max(rows_of_week[week] for week in weeks[place:]) < _STRAY_SHARE * usual:
                return later
    return None


def future_rows(path: str, rows_of_day: Mapping[int, int], after: date, stray: int | None = None) -> list[Finding]:
    """A warning about a file's rows from the `stray` day on, or else about those more than a week past `after`."""
    start = (after - EPOCH).days + 8 if stray is None else stray
    if not (late := sorted(day for day in rows_of_day if day >= start)):
        return []
    dated = f"{day_of(late[0])}" + (f" to {day_of(late[-1])}" if len(late) > 1 else "")
    when = "in the future" if day_of(late[0]) > after else "long after all other sales"
    message = (
        f"rows dated {dated}, {when}{'' if stray is None else ', are left out'}: "
        f"{sum(rows_of_day[day] for day in late):,}. Look for a mistyped year, or for days and months changing places"
    )
    return [Finding("sales in the future", message, "warning", path, column="week")]
