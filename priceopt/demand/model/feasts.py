"""Holidays that move through the calendar, or through the days of its weeks, and what they do to sales."""

from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache
from importlib.metadata import version
from typing import NamedTuple, Self

import numpy as np

from priceopt.arrays import Floats, Integers
from priceopt.demand.history.rows import numbered_week
from priceopt.kernels import kernel

_WIDELY_KEPT = {"PT": "Easter Sunday", "US": "Thanksgiving Day", "CN": "Chinese New Year (", "TR": "Eid al-Fitr"}
"""Tried on every shop's sales. Each is looked up in the calendar of a country that keeps it."""
_WEEKS = (0, 1, -1)
"""The run-up to a holiday, the week after and the week before."""
_RAMADAN_DAYS = 30
"""It ends at Eid al-Fitr. Its start counts as a holiday, and its last four weeks as one window."""
_MIN_T, _MIN_T_ONCE = 3.0, 5.0
"""The t values from which an effect counts: if it was seen in several years, and if in one."""


class _Window(NamedTuple):
    starts: Integers
    """The ordinal of its first day in each year."""
    days: int
    local: bool


@dataclass(frozen=True)
class Feasts:
    """Windows of days around each holiday."""

    share: Floats
    """The share of each week's days that fall in each window, as (windows, weeks)."""
    local: tuple[bool, ...]
    """Whether the shop is taken to keep the holiday, so that one year of it is evidence."""

    @classmethod
    def of(cls, weeks: Integers, country: str | None) -> Self:
        """For these numbered weeks."""
        mondays = np.array([numbered_week(number).monday.toordinal() for number in weeks])
        years = (date.fromordinal(int(day)).year for day in (mondays.min(), mondays.max()))
        windows = _windows(*years, country)
        overlaps = (
            np.minimum(mondays[:, None] + 7, starts + days) - np.maximum(mondays[:, None], starts)
            for starts, days, _ in windows
        )
        share = np.array([overlap.clip(0).sum(axis=1) / 7 for overlap in overlaps])
        return cls(share, tuple(window.local for window in windows))

    def effects(self, residual: Floats, weight: Floats, *, once: bool) -> Floats:
        """What the holidays add to each row's units, as a share, for all the weeks.

        `residual` and `weight` are (rows, past weeks). The windows are fitted in turn by weighted least squares, the
        clearest first, each to what the others have left. With `once`, a local holiday counts after a single year.
        """
        left, weight = np.array(residual, order="C"), np.ascontiguousarray(weight)
        weeks_known = np.maximum(np.count_nonzero(weight, axis=1) - 1, 1)
        noise = np.array([np.einsum("it,it,it->i", weight, left, left), weeks_known])
        added = np.zeros((len(left), self.share.shape[1]))

        def fit(window: int) -> Floats:
            share, found = self.share[window], np.empty((2, len(left)))
            least_once = _MIN_T_ONCE if once and self.local[window] else np.inf
            _fit_window(left, weight, noise, share, np.flatnonzero(share[: left.shape[1]]), least_once, found)
            return found

        clarity = [np.maximum(fit(window)[1] - 1, 0).sum() for window in range(len(self.share))]
        for window in np.argsort(clarity, kind="stable")[::-1][: np.count_nonzero(clarity)]:
            (effect, excess), weeks = fit(window), np.flatnonzero(self.share[window])
            rows, past = np.flatnonzero(excess > 1)[:, None], weeks < left.shape[1]
            # The effect sets in gradually past the threshold, so that a week's new sales cannot make it jump.
            change = effect[rows] * (1 - excess[rows] ** -2) * self.share[window, weeks]
            added[rows, weeks] += change
            left[rows, weeks[past]] -= change[:, past]
        return added


@kernel
def _fit_window(
    residual: Floats, weight: Floats, noise: Floats, share: Floats, weeks: Integers, least_once: float, found: Floats
) -> None:
    """Write each row's effect, and its squared t value over the least that counts, to `found` (2, rows).

    `weeks` are those in which the window has a `share`. `noise` (2, rows) is the weighted sum of squares of all weeks,
    and its degrees of freedom. Years that disagree by more than that lower the t value.
    """
    for i in range(residual.shape[0]):
        information = score = squares = year_information = year_score = 0.0
        years = 0
        for k in range(len(weeks)):
            t = weeks[k]
            year_information += weight[i, t] * share[t] * share[t]
            year_score += weight[i, t] * share[t] * residual[i, t]
            if year_information > 0 and (k + 1 == len(weeks) or weeks[k + 1] > t + 1):
                information, score, years = information + year_information, score + year_score, years + 1
                squares += year_score * year_score / year_information
                year_information = year_score = 0.0
        effect = score / information if years else 0.0
        variance = max(
            (noise[0, i] - effect * score) / noise[1, i], (squares - effect * score) / max(years - 1, 1), 1e-12
        )
        found[0, i], found[1, i] = effect, effect * score / variance / (_MIN_T if years > 1 else least_once) ** 2


def calendar_version() -> str:
    """Part of a stored fit's key: a newer calendar may correct a date."""
    return version("holidays")


@cache
def _windows(first_year: int, last_year: int, country: str | None) -> list[_Window]:
    years = range(max(first_year - 1, date.min.year), min(last_year + 1, date.max.year) + 1)
    easter, thanksgiving, lunar_new_year, eid = (
        next((days for title, days in _holidays(code, years).items() if title.startswith(name)), [])
        for code, name in _WIDELY_KEPT.items()
    )
    feasts = [(easter, True), ([date(year, 12, 25) for year in years], True)]
    feasts += [(days, False) for days in (thanksgiving, lunar_new_year, eid)]
    feasts += [(days, True) for days in _holidays(country, years).values()] if country else []
    feasts += [([day - timedelta(_RAMADAN_DAYS) for day in eid], False)]
    windows = [
        _Window(ends + 7 * (week - 1), 7, local)
        for days, local in feasts
        for ends in _run_up_ends(days)
        for week in _WEEKS
    ]
    return windows + [_Window(ends - 28, 28, False) for ends in _run_up_ends(eid)]


def _holidays(country: str, years: range) -> dict[str, list[date]]:
    """The first day of each public holiday, by name."""
    import holidays

    country, _, subdivision = country.partition("-")
    calendar = holidays.country_holidays(country, subdivision or None, years=years, language="en_US", observed=False)
    found: dict[str, list[date]] = {}
    for day in sorted(calendar):
        for name in calendar.get_list(day):
            days = found.setdefault(name.removesuffix(" (estimated)"), [])
            if not days or day - days[-1] > timedelta(weeks=4):
                days.append(day)
    return found


def _run_up_ends(days: list[date]) -> list[Integers]:
    """The ordinal of the day after each year's run-up, in two readings: the holiday itself, and the next Monday.

    Shoppers may buy on the last days before a holiday, or in its week. The two agree if it keeps its weekday.
    """
    ordinals = np.array([day.toordinal() for day in days], dtype=np.int64)
    mondays = ordinals + np.array([7 - day.weekday() for day in days], dtype=np.int64)
    return [mondays] if len({day.weekday() for day in days}) == 1 else [ordinals, mondays]
