"""Holidays that move through the calendar, or through the days of its weeks, and what they do to sales."""

from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache
from importlib.metadata import version
from typing import Self

import numpy as np

from priceopt.arrays import Floats, Integers
from priceopt.demand.level import MIN_VARIANCE
from priceopt.demand.rows import numbered_week
from priceopt.kernels import kernel

_WIDELY_KEPT = {"PT": "Easter Sunday", "US": "Thanksgiving Day", "CN": "Chinese New Year (", "TR": "Eid al-Fitr"}
"""Tried on every shop's sales. Each is looked up in the calendar of a country that keeps it."""
_WINDOWS = (-1, 0, -2)
"""Weeks from the holiday: the run-up, the holiday itself and the week before the run-up."""
_RAMADAN_WINDOWS = (-3, -4, -5)
"""Counted from its last day. The earliest is when shoppers stock up."""
_MIN_T, _MIN_T_ONCE = 3.0, 5.0
"""The t values from which an effect counts: if it was seen in several years, and if in one."""


@dataclass(frozen=True)
class Feasts:
    """Seven-day windows around each holiday."""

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
        share = [np.maximum(1 - np.abs(mondays[:, None] - starts) / 7, 0).sum(axis=1) for starts, _ in windows]
        return cls(np.array(share), tuple(local for _, local in windows))

    def effects(self, residual: Floats, weight: Floats, *, once: bool) -> Floats:
        """What the holidays add to each row's units, as a share, for all the weeks.

        `residual` and `weight` are (rows, past weeks). The windows are fitted in turn by weighted least squares, the
        clearest first, each to what the others have left. With `once`, a local holiday counts after a single year.
        """
        left, weight = np.array(residual, order="C"), np.ascontiguousarray(weight)
        noise = np.einsum("it,it,it->i", weight, left, left) / np.maximum(np.count_nonzero(weight, axis=1) - 1, 1)
        added = np.zeros((len(left), self.share.shape[1]))

        def fit(window: int) -> Floats:
            share, found = self.share[window], np.empty((2, len(left)))
            least_once = _MIN_T_ONCE if once and self.local[window] else np.inf
            _fit_window(left, weight, noise, share, np.flatnonzero(share[: left.shape[1]]), least_once, found)
            return found

        clarity = [np.maximum(fit(window)[1] - 1, 0).sum() for window in range(len(self.share))]
        for window in np.argsort(clarity, kind="stable")[::-1][: np.count_nonzero(clarity)]:
            (effect, excess), weeks = fit(window), np.flatnonzero(self.share[window])
            rows, past = np.flatnonzero(excess > 1), weeks < left.shape[1]
            # The effect sets in gradually past the threshold, so that a week's new sales cannot make it jump.
            change = (effect[rows] * (1 - excess[rows] ** -2))[:, None] * self.share[window, weeks]
            added[np.ix_(rows, weeks)] += change
            left[np.ix_(rows, weeks[past])] -= change[:, past]
        return added


@kernel
def _fit_window(
    residual: Floats, weight: Floats, noise: Floats, share: Floats, weeks: Integers, least_once: float, found: Floats
) -> None:
    """Write each row's effect, and its squared t value over the least that counts, to `found` (2, rows).

    `weeks` are those in which the window has a `share`. Years that disagree by more than `noise` lower the t value.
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
        variance = max(noise[i], (squares - effect * score) / max(years - 1, 1), MIN_VARIANCE)
        found[0, i], found[1, i] = effect, effect * score / variance / (_MIN_T if years > 1 else least_once) ** 2


def calendar_version() -> str:
    """Part of a stored fit's key: a newer calendar may correct a date."""
    return version("holidays")


@cache
def _windows(first_year: int, last_year: int, country: str | None) -> list[tuple[Integers, bool]]:
    """Each window's first days as ordinals, and whether its holiday is local."""
    years = range(max(first_year - 1, date.min.year), min(last_year + 1, date.max.year) + 1)
    easter, thanksgiving, lunar_new_year, eid = (
        next((days for title, days in _holidays(code, years).items() if title.startswith(name)), [])
        for code, name in _WIDELY_KEPT.items()
    )
    feasts = [(easter, True), ([date(year, 12, 25) for year in years], True)]
    feasts += [(days, False) for days in (thanksgiving, lunar_new_year, eid)]
    feasts += [(days, True) for days in _holidays(country, years).values()] if country else []
    windows = [(_anchors(days) + 7 * offset, local) for days, local in feasts for offset in _WINDOWS]
    return windows + [(_anchors(eid) + 7 * offset, False) for offset in _RAMADAN_WINDOWS]


def _holidays(country: str, years: range) -> dict[str, list[date]]:
    """The first day of each public holiday, by name."""
    import holidays

    calendar = holidays.country_holidays(country, years=years, language="en_US", observed=False)
    found: dict[str, list[date]] = {}
    for day in sorted(calendar):
        for name in calendar.get_list(day):
            days = found.setdefault(name.removesuffix(" (estimated)"), [])
            if not days or day - days[-1] > timedelta(weeks=4):
                days.append(day)
    return found


def _anchors(days: list[date]) -> Integers:
    """The day on which each run-up ends. For a holiday that keeps its weekday, the windows are whole weeks."""
    shift = -days[0].weekday() % 7 if len({day.weekday() for day in days}) == 1 else 0
    return np.array([day.toordinal() + shift for day in days], dtype=np.int64)
