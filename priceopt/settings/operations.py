"""When a week runs, how hard it works and what may stop it: `[schedule]`, `[solver]`, `[approval]`, `[limits]`."""

import re
from datetime import datetime
from decimal import Decimal
from typing import Annotated
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from croniter import CroniterError, croniter
from pydantic import AfterValidator, Field

from priceopt.settings.values import Percent, Section, Share


def _cron(text: str) -> str:
    """Prefect runs the schedule with its own copy of croniter, so this takes what both versions read alike."""
    advice = 'write five cron fields, such as "0 3 * * 5" for Fridays at 03:00 ("L5" is the last Friday of a month)'
    fields = text.split()
    if len(fields) != 5:
        raise ValueError(advice)
    if "w" in fields[2].lower() or re.search(r"\b[rh]\b", text, re.IGNORECASE) or not croniter.is_valid(text):
        raise ValueError(f"Prefect cannot read this schedule: {advice}")
    try:
        # Prefect also gives up on a day that its month lacks when a weekday is named beside it.
        for schedule in (text, " ".join([*fields[:4], "*"])):
            croniter(schedule, datetime(2024, 1, 1)).get_next()
    except CroniterError as error:
        raise ValueError(f"this schedule names no day that exists: {advice}") from error
    return text


def _time_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError) as error:
        raise ValueError('write an IANA time zone such as "Europe/Berlin"') from error
    return name


class ScheduleSettings(Section):
    cron: Annotated[str, AfterValidator(_cron)] = "0 3 * * 5"
    timezone: Annotated[str, AfterValidator(_time_zone)] = "UTC"
    wait_hours: float = Field(6, ge=0, le=168)
    """How long after its scheduled time a run waits for inputs."""


class SolverSettings(Section):
    """The gradient projection algorithm runs from `starts` points, and a proof then improves or certifies the best."""

    starts: int = Field(5, ge=1, le=1000)
    seed: int = Field(0, ge=0)
    work_limit: float | None = Field(None, gt=0)
    """When a proof gives up, in millions of steps. None leaves it to the size of the problem."""


class ApprovalSettings(Section):
    required: bool = False


class Limits(Section):
    """Beyond one of these, a plan is stored but not published."""

    cost_jump: float = Field(8, gt=1)
    """The factor by which a cost may rise or fall. Below ten, so that a slipped decimal point is always caught."""
    rows_lost: Share = Percent(Decimal("0.4"))
    """Of a region's products."""
    missing_changes: Share = Percent(Decimal("0.5"))
    """Of a region's last published changes, that its baseline may lack. 100% suits a shop that hangs no tags yet."""
    uplift: Share = Percent(Decimal("0.2"))
    """Of a region's revenue. Raising every price by 15% without losing a sale would earn less."""
