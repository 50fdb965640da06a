"""A priced week: what the rules produce, and what publishing, feeds and the report take."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict

from priceopt.arrays import Integers
from priceopt.errors import Notice, doubts_among
from priceopt.settings import Settings
from priceopt.shelf import STATE, ShelfState
from priceopt.weeks import Week

if TYPE_CHECKING:
    from priceopt.demand import Demand
    from priceopt.pilot import PilotReading

# One row for each product of a region, changed or not, sorted by SKU. Prices are in minor units with VAT; other
# amounts are weekly, in major units, net of VAT. A product that is held in doubt shows its price and cost as given,
# and its other figures rest on the trusted ones.
PRICES = pa.schema(
    [
        ("sku", pa.string()),
        ("old_price", pa.int64()),
        ("new_price", pa.int64()),
        ("units_before", pa.float64()),
        ("units_after", pa.float64()),
        ("revenue_before", pa.float64()),
        ("revenue_after", pa.float64()),
        ("profit_before", pa.float64()),  # 0 where the cost is missing.
        ("profit_after", pa.float64()),
        ("contribution", pa.float64()),  # This change's part of the rise in profit, rivals included.
        ("outcome", pa.string()),  # changed, forced, kept (free to move, but did not) or held (not free to move).
        ("rule", pa.string()),  # For people: the setting or column that stopped, forced or held the price, if any.
        ("reason", pa.string()),  # For people: the outcome in plain words.
        ("unit_cost", pa.float64()),
        ("vat_rate", pa.float64()),
        ("elasticity", pa.float64()),
        ("standard_error", pa.float64()),
        ("evidence", pa.string()),
        ("description", pa.string()),
        ("category", pa.string()),
        ("brand", pa.string()),
        ("family", pa.string()),
        ("gtin", pa.string()),
        ("size", pa.float64()),
        ("unit", pa.string()),
        ("size_text", pa.string()),
        ("drained_size", pa.float64()),
        ("sold_by", pa.string()),
        ("plu", pa.string()),
        ("deposit", pa.int64()),
        ("deposit_in_price", pa.int64()),
        ("key_item", pa.bool_()),
        ("reference_price", pa.float64()),  # What yearly limits are measured from. Null means old_price.
        ("reference_units", pa.float64()),  # The weight in the yearly index. Null means units_before.
        ("avoided_loss", pa.float64()),  # The part of contribution that just reaching a lawful price earns. Null is 0.
        ("origin", pa.string()),  # With new_price, outcome and binding_rule, the PriceChoice.
        ("binding_rule", pa.string()),
        *(STATE.field(name) for name in ("doubt", "on_promotion", "last_changed")),
        *(STATE.field(name) for name in ("cost_when_set", "vat_when_set", "deposit_when_set")),
        ("for_season", pa.bool_()),  # Its units are those of a season that is about to start, and not this week's.
    ]
)


class Origin(StrEnum):
    """Who chose a price."""

    OPTIMISER = "optimiser"
    RULE = "rule"
    PERSON = "person"
    FIRST_PRICE = "first_price"
    WITHHELD = "withheld"
    """A first price that a person has kept back. The row has the proposal, which is on no shelf."""


@dataclass(frozen=True, eq=False)
class PriceChoice:
    """Each product's price for the week, and how it came about. Code acts on this, and never on a reason."""

    new_price: Integers
    """The given price where it stays, even if that is in doubt."""
    origin: NDArray[np.object_]
    """An Origin, or None where the product is held and so nobody chose."""
    outcome: NDArray[np.object_]
    binding_rule: NDArray[np.object_]
    """The rule of the catalogue that forces the price or keeps it from a better one, or None."""

    @classmethod
    def of(cls, prices: pa.Table) -> Self:
        """A copy of the one in a PRICES table."""
        return cls(*(prices[name].to_numpy().copy() for name in ("new_price", "origin", "outcome", "binding_rule")))


def changed(prices: pa.Table) -> pa.Table:
    """The rows of a PRICES table that need a new tag. A first price does, and its old price equals its new one."""
    moved = pc.field("old_price") != pc.field("new_price")
    if "origin" not in prices.column_names:
        return prices.filter(moved)
    return prices.filter(moved | pc.field("origin").isin([Origin.FIRST_PRICE.value]))


def first_prices(prices: pa.Table) -> pa.Table:
    return prices.filter(pc.field("origin") == Origin.FIRST_PRICE.value)


def uplifts(prices: pa.Table) -> pa.ChunkedArray:
    """Each row's part of the uplift."""
    return pc.subtract(prices["contribution"], prices["avoided_loss"].fill_null(0.0))


class Record(BaseModel):
    """Something that is stored as JSON."""

    model_config = ConfigDict(frozen=True)


class StartResult(Record):
    name: str
    uplift: float


class BudgetPoint(Record):
    max_changes: int
    uplift: float


class Decision(Record):
    """A price that a person has fixed for a week."""

    region: str
    sku: str
    price: int | None
    """In minor units. None keeps the current price."""
    note: str = ""
    fingerprint: str | None = None
    """The region's, in the run that was approved. None for a row of `inputs/WEEK/decisions`."""
    overrides: str | None = None
    """What `inputs/WEEK/decisions` said of the product in that run, so that a later edit of its row can be told."""


class RegionSummary(Record):
    """A region's week in figures. Amounts are weekly, in major units, net of VAT."""

    region: str
    demand_source: str
    products: int
    changes: int
    max_changes: int
    first_prices: int = 0
    """Those of the changes that are first prices. `max_changes` limits only the others."""

    profit_before: float
    uplift: float
    """The expected rise in profit, before the labour cost of the tags and without `avoided_loss`."""
    avoided_loss: float = 0.0
    """What forced changes earn just by reaching the nearest lawful price. Release 1.0 counted it in the uplift."""
    from_costs: float | None = None
    """With the next two, where the uplift comes from. See `UpliftSources`. None before release 1.2."""
    from_dearer_basket: float | None = None
    from_better_prices: float | None = None
    rises: int = 0
    cuts: int = 0
    revenue_before: float = 0.0
    units_before: float = 0.0
    margin_before: float | None = None
    margin_after: float | None = None
    held_revenue_share: float | None = None
    """Of the products that were not free to move."""
    uplift_interval: tuple[float, float] | None
    """Holds the true uplift with 90% probability. None for a supplied model."""
    curve_uplift: float | None
    """Under the fitted curve and not its tangent. None for a supplied linear model."""
    if_a_third: float | None = None
    """The uplift if shoppers are a third as sensitive to prices as the model says."""
    if_twice: float | None = None
    tag_cost: float
    coverage: float = 1.0
    """The share of the region's sales in the stores that get these prices. Units and amounts count only those."""
    control_stores: tuple[str, ...] = ()
    index_change: float
    """Of the price index weighted by current units: 0.01 is a rise of 1%."""
    units_change: float
    revenue_change: float
    yearly_index_before: float | None = None
    """The current prices against the reference prices: 0.01 is 1% above them. None in a summary of release 1.0."""
    yearly_index: float | None = None
    """The same for the new prices."""
    yearly_index_cap: float | None = None
    missed_guards: tuple[str, ...] = ()
    """The settings of the basket guards that no plan could meet."""
    lost_weeks: tuple[str, ...] = ()
    """The published weeks whose records could not be read. Publishing this plan accepts their loss."""
    rule_costs: dict[str, float] = {}
    """For each kind of rule that stops some price, how much more the objective would rise without it. Unproven."""

    status: str
    """The solver's: "optimal" only where that is proven."""
    gap: float | None
    """None where no bound is known."""
    objective_uplift: float
    """The uplift and the avoided loss, less the cost of the tags, with any weight on revenue."""
    noise: float = 0.0
    """What the plan's changes had to earn to be told from noise in the fit. The solver takes it off the objective."""
    starts: tuple[StartResult, ...]
    """In terms of the objective less `noise`. The frontier is in terms of the objective."""
    winning_start: str
    frontier: tuple[BudgetPoint, ...]

    edited: dict[str, int] = {}
    """The optimiser's price for each SKU that a decision then gave another. The solver's figures are for those."""
    edit_gain: float = 0.0
    """What those edits add to the uplift and the avoided loss together. It is usually negative."""


@dataclass(frozen=True)
class Basis:
    """What a region's prices were chosen from, and so what another price is judged by."""

    state: ShelfState
    demand: "Demand"


@dataclass(frozen=True)
class RegionPlan:
    summary: RegionSummary
    prices: pa.Table
    """Has the PRICES schema."""
    notices: tuple[Notice, ...] = ()
    track_record: pa.Table | None = None
    """The last year's published weeks, with the schema demand.checks.review.TRACK_RECORD, for the report."""
    basis: Basis | None = None

    @property
    def changes(self) -> pa.Table:
        return changed(self.prices)

    def unpacked(self) -> "RegionPlan":
        """The plan with its tables in memory. In a run they are packed, and each use of one decodes it."""
        return self


class _PricesByRegion(Mapping[str, pa.Table]):
    def __init__(self, regions: Iterable[RegionPlan]) -> None:
        self._regions = {region.summary.region: region for region in regions}

    def __getitem__(self, region: str) -> pa.Table:
        return self._regions[region].prices

    def __contains__(self, region: object) -> bool:
        return region in self._regions

    def __iter__(self) -> Iterator[str]:
        return iter(self._regions)

    def __len__(self) -> int:
        return len(self._regions)


class ChainFigures(NamedTuple):
    """The regions' summaries together. Margins, the index and the held share are means weighted by revenue."""

    changes: int
    rises: int
    cuts: int
    uplift: float
    avoided_loss: float
    from_costs: float
    from_dearer_basket: float
    from_better_prices: float
    units_change: float
    revenue_change: float
    index_change: float
    margin_before: float
    margin_after: float
    held_revenue_share: float

    @classmethod
    def of(cls, summaries: Sequence[RegionSummary]) -> Self:
        def total(name: str) -> Any:
            return sum(getattr(each, name) or 0 for each in summaries)

        def mean(name: str, weight: str = "revenue_before") -> float:
            known = [(getattr(each, weight), value) for each in summaries if (value := getattr(each, name)) is not None]
            return float(sum(size * value for size, value in known) / (sum(size for size, _ in known) or 1))

        sums = cls._fields.index("units_change")
        means = (mean("units_change", "units_before"), *map(mean, cls._fields[sums + 1 :]))
        return cls._make((*map(total, cls._fields[:sums]), *means))


@dataclass(frozen=True)
class Plan:
    week: Week
    settings: Settings
    regions: tuple[RegionPlan, ...]
    """Sorted by name."""
    notices: tuple[Notice, ...] = ()
    """About the inputs and the whole chain; each region has its own besides."""
    chain_gap: float | None = None
    """Where the regions share a tag budget: the proven gap of the whole, the split included."""
    pilot: "PilotReading | None" = None
    """What the control stores have shown, if a pilot is running or has just ended."""

    @property
    def prices(self) -> Mapping[str, pa.Table]:
        """Take one region's at a time: a large chain's do not fit in memory."""
        return _PricesByRegion(self.regions)

    @property
    def figures(self) -> ChainFigures:
        return ChainFigures.of([region.summary for region in self.regions])

    @property
    def all_notices(self) -> tuple[Notice, ...]:
        """Those of the inputs and of every region, each once."""
        return tuple(dict.fromkeys([*self.notices, *(each for region in self.regions for each in region.notices)]))

    @property
    def doubts(self) -> tuple[Notice, ...]:
        """What the report leads with."""
        return tuple(doubts_among(self.all_notices))

    def stopping(self, attended: bool) -> list[Notice]:
        """Whoever attends a run, by naming its week, may have loosened its rules and then expects a large uplift."""
        return [each for each in self.all_notices if each.stops_run and not (attended and each.limit == "uplift")]
