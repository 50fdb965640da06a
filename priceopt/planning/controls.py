"""A region's demand in the stores that get its prices, while others are controls."""

from dataclasses import dataclass, replace
from datetime import timedelta

import pyarrow as pa
import pyarrow.compute as pc

from priceopt.demand import Demand
from priceopt.inputs import RegionSales
from priceopt.weeks import Week

_SHARE_WEEKS = 13


@dataclass(frozen=True)
class Controls:
    stores: tuple[str, ...] = ()
    """The region's control stores this week."""
    sales: RegionSales | None = None

    def coverage(self, stores: tuple[str, ...], week: Week) -> float:
        """The share of the region's sales in the stores that get its prices. `stores` are all the region's."""
        if len(self.stores) in (0, len(stores)):
            return 1.0
        return self._share_of_sales(stores, week) or 1 - len(self.stores) / len(stores)

    def applied_to(self, demand: Demand, stores: tuple[str, ...], coverage: float) -> Demand:
        """Every product shrinks alike, so a pilot does not alter the other stores' prices."""
        if not self.stores:
            return demand
        if len(self.stores) == len(stores):
            return replace(demand, held=("every store of the region is a control store",) * len(demand.held))
        hurdle = None if demand.hurdle is None else coverage * demand.hurdle
        units = coverage * demand.units
        return replace(demand, units=units, slopes=coverage * demand.slopes, hurdle=hurdle, coverage=coverage)

    def _share_of_sales(self, stores: tuple[str, ...], week: Week) -> float | None:
        """The other stores' share of the last quarter's revenue. None unless the sales tell both groups apart."""
        if self.sales is None:
            return None
        rows = self.sales.read()[0].filter(pc.field("week") < week.monday)
        if not len(rows):
            return None
        rows = rows.filter(pc.field("week") > pc.max(rows["week"]).as_py() - timedelta(weeks=_SHARE_WEEKS))
        revenue = pa.table({"store": rows["store"], "revenue": pc.multiply(rows["price"], rows["units"])})
        totals = revenue.unify_dictionaries().group_by("store").aggregate([("revenue", "sum")]).to_pylist()
        kept, changed = (
            sum(row["revenue_sum"] for row in totals if row["store"] in group)
            for group in (self.stores, {*stores} - {*self.stores})
        )
        return changed / (kept + changed) if kept > 0 and changed > 0 else None
