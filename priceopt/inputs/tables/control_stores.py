"""The stores that keep their prices during a pilot: `inputs/control_stores.*`."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from priceopt.errors import Notice
from priceopt.inputs import layouts
from priceopt.inputs.cells.dates import day_of, parse_periods
from priceopt.inputs.cells.identifiers import parse_identifiers, store_spellings
from priceopt.inputs.discovery import find_optional
from priceopt.inputs.formats import open_table
from priceopt.inputs.notice_log import NoticeLog, suggestion
from priceopt.inputs.tables.stores import regions_of_stores
from priceopt.settings import Settings
from priceopt.storage import Root
from priceopt.weeks import Week


@dataclass(frozen=True, order=True)
class ControlPeriod:
    """Both weeks are included. One that lasts until further notice ends at `OPEN_END`."""

    store: str
    from_week: Week
    to_week: Week


@dataclass(frozen=True)
class ControlStores:
    periods: tuple[ControlPeriod, ...] = ()
    """Sorted, without repeats. A store may have several."""
    notices: tuple[Notice, ...] = ()

    def during(self, week: Week) -> frozenset[str]:
        return frozenset(period.store for period in self.periods if period.from_week <= week <= period.to_week)


def read_control_stores(root: Root, settings: Settings, stores: Collection[str] | None = None) -> ControlStores:
    """No periods if the root has no such table. Names are spelt as in `stores`, or else as in `inputs/stores`."""
    return NoticeLog(root).read(parse_control_stores, settings, stores or regions_of_stores(root, settings))[0]


def parse_control_stores(log: NoticeLog, settings: Settings, stores: Collection[str]) -> ControlStores:
    file = find_optional(log.root, "inputs", "control_stores")
    if file is None:
        return ControlStores()
    with open_table(log, file, layouts.CONTROL_STORES, settings) as sheet:
        first, last, usable = parse_periods(sheet)
        cells = parse_identifiers(sheet, "store")
        written: list[str] = cells.texts.take(cells.codes).to_pylist()
        names = list(map(store_spellings(written, stores).__getitem__, written))
        sheet.flag(
            np.not_equal(names, written), "store", "other spelling", lambda row: f"read as {names[row]!r}", "warning"
        )

        def advice(row: int) -> str:
            return f"there is no such store, so it is no control: {suggestion(written[row], stores)}"

        sheet.flag(~np.isin(names, ["", *(stores or names)]), "store", "unknown store", advice, "warning")
    periods = {
        ControlPeriod(names[row], Week(day_of(first[row])), Week(day_of(last[row])))
        for row in np.flatnonzero(usable).tolist()
        if names[row]
    }
    return ControlStores(tuple(sorted(periods)), tuple(sheet.reading.notices))
