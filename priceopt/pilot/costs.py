"""What the products cost in each week of a pilot, from the weekly cost files."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from priceopt.arrays import Floats
from priceopt.errors import Notice
from priceopt.inputs import Products
from priceopt.inputs.cells.identifiers import KnownNames
from priceopt.inputs.discovery import files_in
from priceopt.inputs.notice_log import NoticeLog
from priceopt.inputs.tables.baseline import Baseline
from priceopt.inputs.tables.costs import parse_costs
from priceopt.settings import Settings
from priceopt.storage import Root
from priceopt.weeks import Week

_IMPLAUSIBLE = 1.5


@dataclass(frozen=True)
class Costs:
    """One region's."""

    since: tuple[Week, ...] = ()
    values: tuple[Floats, ...] = ()
    """For each of those weeks, a cost for each listed product; NaN where there is none."""

    def during(self, weeks: Sequence[Week], highest_price: Floats) -> Floats | None:
        """As (products, weeks): the latest cost known by then, or else the earliest.

        One far above the product's highest net price, such as that of a case, counts as missing.
        """
        if not self.since:
            return None
        known = np.column_stack(self.values)
        known[known > _IMPLAUSIBLE * highest_price[:, None]] = np.nan
        for order in (range(1, len(self.since)), range(len(self.since) - 2, -1, -1)):
            for column in order:
                np.copyto(known[:, column], known[:, column - order.step], where=np.isnan(known[:, column]))
        return known[:, [max(sum(since <= week for since in self.since) - 1, 0) for week in weeks]]


def input_weeks(root: Root, table: str, first: Week, last: Week) -> list[Week]:
    """The weeks from `first` to `last` that have this table, after the one in force at `first`. Else the next."""
    named = (Week.parse(name) for name in root.names("inputs") if re.fullmatch(r"[0-9]{4}-W[0-9]{2}", name))
    weeks = [week for week in named if files_in(root, f"inputs/{week}", table)]
    in_force = [week for week in weeks if week <= first][-1:]
    return in_force + [week for week in weeks if first < week <= last] or weeks[:1]


def read_costs(
    root: Root, settings: Settings, products: Products, regions: Sequence[str], first: Week, last: Week
) -> tuple[dict[str, Costs], list[Notice]]:
    """It needs no baseline: every region counts as stocking every product. A faulty file is passed over."""
    shape = len(regions), len(products.table)
    region_codes, sku_codes = np.indices(shape, np.int32).reshape(2, -1)
    names = KnownNames(pa.array(regions, pa.string()), "the sales")
    shelves = Baseline(names, products.known_skus, region_codes, sku_codes, {}, {})
    found, notices = {}, []
    for week in input_weeks(root, "costs", first, last):
        log = NoticeLog(root)
        costs = log.attempt(parse_costs, week, settings, shelves)
        if faults := [each for each in log.notices if each.severity == "error"]:
            notices.append(Notice("costs not used", f"the pilot does without these costs: {faults[0]}", "warning"))
        elif costs is not None:
            found[week] = costs.reshape(shape)
    by_region = {
        region: Costs(tuple(found), tuple(costs[row] for costs in found.values())) for row, region in enumerate(regions)
    }
    return by_region, notices
