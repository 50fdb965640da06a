"""Which week a run without one prices, and how long it waits for that week's inputs."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from priceopt.errors import InputError, Notice
from priceopt.inputs import missing_inputs
from priceopt.settings.operations import ScheduleSettings
from priceopt.storage import Root
from priceopt.weeks import Week

_SHORTEST_PAUSE, _LONGEST_PAUSE = timedelta(seconds=15), timedelta(minutes=10)


def coming_week(scheduled: datetime, schedule: ScheduleSettings) -> Week:
    """From the scheduled time and not the clock, so that a Sunday run that starts on Monday skips no week."""
    return Week.of(scheduled.astimezone(ZoneInfo(schedule.timezone)).date()) + 1


def next_look(
    root: Root, week: Week, scheduled: datetime, now: datetime, schedule: ScheduleSettings
) -> tuple[datetime, list[str]] | None:
    """When to look again and what is missing; None once the inputs are there. Past the limit it raises InputError."""
    missing = missing_inputs(root, week)
    if not missing:
        return None
    deadline = scheduled + timedelta(hours=schedule.wait_hours)
    if now >= deadline:
        advice = f"it had not arrived {schedule.wait_hours:g} hours after the scheduled time; add it and rerun {week}"
        raise InputError(*(Notice("missing file", advice, file=path) for path in missing))
    pause = min(max((now - scheduled) / 4, _SHORTEST_PAUSE), _LONGEST_PAUSE)
    return min(now + pause, deadline), missing
