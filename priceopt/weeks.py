"""ISO weeks, the unit of time for sales, prices and publications."""

import re
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Self

from priceopt.errors import InputError, Notice


@dataclass(frozen=True, order=True)
class Week:
    """An ISO week. It prints as `2026-W52`, and its prices take effect on its Monday."""

    monday: date

    @classmethod
    def of(cls, day: date) -> Self:
        return cls(day - timedelta(days=day.weekday()))

    @classmethod
    def parse(cls, text: str) -> Self:
        match = re.fullmatch(r"([0-9]{4})-?W([0-9]{1,2})", text.strip(), re.IGNORECASE)
        advice = "write it like 2026-W52"
        if match:
            try:
                return cls(date.fromisocalendar(int(match[1]), int(match[2]), 1))
            except ValueError:
                advice = f"{match[1]} has no week {int(match[2])}"
        raise InputError(Notice("bad week", f"{text!r} is not an ISO week: {advice}"))

    def __add__(self, weeks: int) -> Self:
        return type(self)(self.monday + timedelta(weeks=weeks))

    def __str__(self) -> str:
        year, number, _ = self.monday.isocalendar()
        return f"{year:04d}-W{number:02d}"
