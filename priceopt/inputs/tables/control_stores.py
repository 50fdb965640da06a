"""The stores that keep their prices during a pilot: `inputs/control_stores.*`."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import pyarrow as pa

from priceopt.errors import Notice
from priceopt.inputs import layouts
from priceopt.inputs.cells.dates import EPOCH, parse_periods
from priceopt.inputs.cells.identifiers import UNKNOWN, KnownNames, look_up, parse_identifiers
from priceopt.inputs.discovery import find_optional
from priceopt.inputs.formats import open_table
from priceopt.inputs.notice_log import NoticeLog, suggestion
from priceopt.inputs.sheet import Sheet
from priceopt.settings import Settings
from priceopt.storage import Root
from priceopt.weeks import Week


@dataclass(frozen=True, order=True)
class ControlPeriod:
    """Both weeks are included."""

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
    """No periods if the root has no such table. Names are spelt as in `stores`, and others are warned of."""
    log = NoticeLog(root)
    with log.collecting_errors():
        found = parse_control_stores(log, settings, stores)
    log.warnings_or_raise()
    return found


def parse_control_stores(log: NoticeLog, settings: Settings, stores: Collection[str] | None) -> ControlStores:
    file = find_optional(log.root, "inputs", "control_stores")
    if file is None:
        return ControlStores()
    with open_table(log, file, layouts.CONTROL_STORES, settings) as sheet:
        first, last, usable = parse_periods(sheet)
        names = _store_names(sheet, stores)
    periods = {
        ControlPeriod(names[row], *(Week(EPOCH + timedelta(int(days[row]))) for days in (first, last)))
        for row in np.flatnonzero(usable).tolist()
        if names[row]
    }
    return ControlStores(tuple(sorted(periods)), tuple(sheet.reading.notices))


def _store_names(sheet: Sheet, stores: Collection[str] | None) -> list[str]:
    cells = sheet.columns["store"].distinct
    written: list[str] = cells.texts.take(cells.codes).to_pylist()
    if not stores:
        parse_identifiers(sheet, "store")
        return written
    known = sorted(set(stores))
    codes = look_up(sheet, "store", KnownNames(pa.array(known), "the stores"))

    def advice(row: int) -> str:
        return f"there is no such store, so it is no control: {suggestion(written[row], known)}"

    sheet.flag(codes == UNKNOWN, "store", "unknown store", advice, "warning")
    return [known[code] if code >= 0 else name for code, name in zip(codes.tolist(), written, strict=True)]
