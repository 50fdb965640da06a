"""A region's demand in the stores that get its prices, while others are controls."""

from dataclasses import dataclass, replace
from datetime import timedelta

import pyarrow as pa
import pyarrow.compute as pc

from priceopt.demand import Demand
from priceopt.inputs import RegionInputs, RegionSales
from priceopt.weeks import Week

_SHARE_WEEKS = 13


@dataclass(frozen=True)
class Controls:
    stores: tuple[str, ...] = ()
    """The region's control stores this week."""
    sales: RegionSales | None = None

    def applied_to(self, demand: Demand, stores: tuple[str, ...], week: Week) -> Demand:
        """`stores` are all the region's. Every product shrinks alike, so a pilot does not alter the others' prices."""
        if not self.stores:
            return demand
        if len(self.stores) == len(stores):
            return replace(demand, held=("every store of the region is a control store",) * len(demand.held))
        share = self._share_of_sales(stores, week) or 1 - len(self.stores) / len(stores)
        hurdle = None if demand.hurdle is None else share * demand.hurdle
        return replace(demand, units=share * demand.units, slopes=share * demand.slopes, hurdle=hurdle, coverage=share)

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
        controls, others = ({store.casefold() for store in each} for each in (self.stores, {*stores} - {*self.stores}))
        kept, changed = (
            sum(row["revenue_sum"] for row in totals if row["store"].casefold() in group)
            for group in (controls, others)
        )
        return changed / (kept + changed) if kept > 0 and changed > 0 else None


def with_coverage(inputs: RegionInputs, coverage: float) -> RegionInputs:
    """With reference units that count the same stores as today's units, which weigh a new product in a yearly index."""
    column = inputs.shelf.column_names.index("reference_units")
    units = pc.multiply(inputs.shelf[column], coverage)
    return replace(inputs, shelf=inputs.shelf.set_column(column, inputs.shelf.field(column), units))
