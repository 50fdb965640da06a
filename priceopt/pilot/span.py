"""Which weeks a pilot covers, and which earlier ones it is compared with."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from priceopt.inputs import ControlPeriod
from priceopt.weeks import Week


@dataclass(frozen=True)
class Pilot:
    """Control periods that overlap, directly or through others."""

    periods: tuple[ControlPeriod, ...]

    @property
    def first(self) -> Week:
        return min(period.from_week for period in self.periods)

    @property
    def last(self) -> Week:
        return max(period.to_week for period in self.periods)


def pilots(periods: Iterable[ControlPeriod]) -> list[Pilot]:
    """Oldest first. A row that continues a store's period extends the same pilot."""
    joined: list[ControlPeriod] = []
    for period in sorted(periods):
        if joined and joined[-1].store == period.store and period.from_week <= joined[-1].to_week + 1:
            joined[-1] = replace(joined[-1], to_week=max(joined[-1].to_week, period.to_week))
        else:
            joined.append(period)
    groups: list[list[ControlPeriod]] = []
    end = None
    for period in sorted(joined, key=lambda period: period.from_week):
        if end is None or period.from_week > end:
            groups.append([])
        groups[-1].append(period)
        end = max(end or period.to_week, period.to_week)
    return [Pilot(tuple(group)) for group in groups]


def weeks_between(first: Week, last: Week) -> list[Week]:
    return [first + number for number in range((last.monday - first.monday).days // 7 + 1)]


def ordinary_weeks(first: Week, last: Week, others: Sequence[Pilot], most: int) -> list[Week]:
    """The latest weeks from `first` to `last` in which no store was a control."""
    spans = [(pilot.first, pilot.last) for pilot in others]
    return [week for week in weeks_between(first, last) if not any(a <= week <= b for a, b in spans)][-most:]
