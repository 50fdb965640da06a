"""What each of today's products has been on a region's shelves: its prices, costs, VAT and deposits, week by week."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from priceopt.arrays import Flags, Floats
from priceopt.errors import StorageError
from priceopt.inputs.schemas import RegionInputs
from priceopt.publishing import LostFileError
from priceopt.results import Origin
from priceopt.safeguards.records import YEAR, RegionHistory, WeekRecord, longest_cooldown
from priceopt.shelf import flags, floats, on_promotion, same_products
from priceopt.storage import Root
from priceopt.weeks import Week

MARKUP_FACTOR = 3
"""No trade changes a price over its cost by this factor. One of the two was wrong, or is of another pack."""
_IMPLAUSIBLE_COST = 1.5
"""A cost of this many times the net price is no loss leader: one of the two is wrong."""
_WEEKS_REMEMBERED, _SAME_CHARGES = 13, 1.03
_COLUMNS = (
    *("sku", "gtin", "old_price", "new_price", "origin", "units_before", "doubt", "on_promotion", "last_changed"),
    *("unit_cost", "vat_rate", "deposit_in_price", "cost_when_set", "vat_when_set", "deposit_when_set"),
    "reference_price",
)

Days = NDArray[np.datetime64]


class Charges(NamedTuple):
    """All that a shelf price has to cover. NaN where it is not known."""

    cost: Floats
    """In major units, net of VAT."""
    vat: Floats
    deposit: Floats
    """The part of the price, in minor units."""

    @classmethod
    def read(cls, table: pa.Table, cost: str, vat: str, deposit: str) -> Self:
        return cls(floats(table[cost]), floats(table[vat]), floats(table[deposit].fill_null(0)))

    def where(self, rows: Flags, others: "Charges") -> "Charges":
        """These in `rows`, and the others elsewhere."""
        return Charges(*(np.where(rows, mine, theirs) for mine, theirs in zip(self, others, strict=True)))

    def carry(self, price: Floats, now: "Charges") -> Floats:
        """The price that has the same margin under `now`. A cost that is unknown or zero has not moved."""
        known = (self.cost > 0) & (now.cost > 0)
        costs = np.divide(now.cost, self.cost, out=np.ones(len(price)), where=known)
        return (price - self.deposit) * costs * ((1 + now.vat) / (1 + self.vat)) + now.deposit


@dataclass(frozen=True, eq=False)
class ShelfWeek:
    """One week, with a value for each of today's products. It is NaN where that week lacks the product or the value."""

    week: Week
    scale: int
    """Of the currency."""
    products: int
    """How many that week had, whether or not they are still on the shelf."""
    price: Floats
    """What the shelf showed when the week began, in minor units."""
    new_price: Floats
    """What was published, or else the same."""
    charges: Charges
    when_set: Charges
    """Those at which `price` was set."""
    last_changed: Days
    units: Floats
    """In all the region's stores."""
    on_promotion: Flags
    doubted: Flags
    """Its price or cost was far from an earlier week's."""
    held_in_doubt: Flags
    """And no floor, ceiling or person gave it a price all the same."""
    is_first: Flags
    """It got its first price, which is then both `price` and `new_price`."""
    reference: Floats
    """What a later week's yearly limits go by: `price`, or for a first price what it took over from a predecessor."""

    @property
    def cost(self) -> Floats:
        return self.charges.cost

    @property
    def listed(self) -> Flags:
        return ~np.isnan(self.price)

    @property
    def implausible(self) -> Flags:
        """Its cost is far above its price."""
        return self.cost * (1 + self.charges.vat) * self.scale > _IMPLAUSIBLE_COST * self.price

    @property
    def trusted(self) -> Flags:
        """The products whose new price and cost other weeks may be measured against."""
        return self.listed & ~self.held_in_doubt & ~self.implausible


class ShelfHistory:
    """A region's past, lined up with today's products. References, cool-downs and doubts all come from this.

    It goes by what the baselines showed, so a price that reached the shelf counts whatever became of its run. A product
    is known by its SKU, or by its barcode where the SKU has changed. A week is read when it is first needed: a steady
    range needs the oldest and the newest few.
    """

    def __init__(self, root: Root, inputs: RegionInputs, records: RegionHistory) -> None:
        self._root = root
        self._inputs = inputs
        self._records = records
        self._weeks: dict[WeekRecord, ShelfWeek | None] = {}
        self.lost = dict(records.lost)
        """The weeks that could not be read so far, each with what is wrong."""
        self.undelivered = records.undelivered
        self.today = self._as_the_week_began()

    @property
    def latest(self) -> ShelfWeek | None:
        """The newest live publication, which may be of this week."""
        return self._read(record) if (record := self._records.latest) else None

    def newest_first(self) -> Iterator[ShelfWeek]:
        """The weeks before this one."""
        return self._read_all(reversed(self._records.earlier))

    def last_changes(self, price: Floats) -> Days:
        """When each price last changed, as far back as a cool-down reaches. `price` is today's, as trusted.

        A published change counts even if its tag is not up yet. Any other dates from the last week that lacked it.
        """
        first = self._inputs.week + (1 - longest_cooldown(self._inputs.settings))
        last = self.today.last_changed
        for then in self._read_all(each for each in reversed(self._records.earlier) if each.prices.week >= first):
            seen = then.listed & ~then.held_in_doubt
            moved = seen & ((then.new_price != then.price) | (then.price != price) | then.is_first)
            last = np.where(moved, np.fmax(last, np.datetime64(then.week.monday)), last)
            price = np.where(seen, then.price, price)
        return last

    def last_published(self, wanted: Flags, charges: Charges) -> Floats:
        """The latest price of each wanted product, unless its charges have moved since by more than a little."""
        found = np.full(len(wanted), np.nan)
        for then in islice(self.newest_first(), _WEEKS_REMEMBERED) if wanted.any() else ():
            seen = wanted & then.trusted
            still_fits = ~differs(then.charges.carry(then.new_price, charges), then.new_price, _SAME_CHARGES)
            found = np.where(seen & still_fits, then.new_price, found)
            wanted = wanted & ~seen
        return found

    def when_set(self, price: Floats, charges: Charges) -> Charges:
        """The charges at which each of today's trusted prices was set, or else the earliest known."""
        found = charges
        sought = np.ones(len(price), np.bool_)
        for then in self.newest_first():
            seen = sought & then.trusted
            stayed = seen & (then.price == price)
            recorded = stayed & (then.when_set.cost > 0)
            # A change by hand answers the charges that came with it, if it went their way.
            asked_for = then.charges.carry(then.price, found) - then.price
            answered = (price != then.new_price) & ((price - then.price) * asked_for > 0)
            found = then.charges.where(seen & ~answered & (then.cost > 0), found)
            found = then.when_set.where(recorded, found)
            sought &= ~seen | (stayed & ~recorded & (found.cost > 0))
            if not sought.any():
                break
        return found

    def references(self, today: ShelfWeek, charges: Charges) -> tuple[Floats, Floats]:
        """Each product's price and units in the earliest week of the last year that has it. `today` is as trusted.

        The price is carried to today's `charges`, from the first cost known since that week. A week in which
        the product's price or cost is not trusted is passed over, and so is a promotion after which the price went up:
        the baseline then had the offer price.
        """
        price, units, first_cost, vat, deposit = np.full((5, today.products), np.nan)
        cost = np.where(charges.cost > 0, charges.cost, np.nan)
        perhaps_offer = np.zeros(today.products, np.bool_)

        def forget_offers(later: ShelfWeek) -> None:
            ended = perhaps_offer & later.trusted & ~later.on_promotion
            offer = ended & (later.price > price)
            price[offer] = first_cost[offer] = np.nan
            perhaps_offer[ended] = False

        for then in self._read_all(each for each in self._records.earlier if each.prices.week >= today.week + -YEAR):
            forget_offers(then)
            cost_then = np.where(then.cost > 0, then.cost, np.nan)
            usable = then.trusted & ~then.doubted & ~differs(then.price / cost_then, today.price / cost, MARKUP_FACTOR)
            first = usable & np.isnan(price)
            price[first] = then.reference[first]
            units[first] = np.maximum(then.units[first], 0)
            vat[first] = then.charges.vat[first]
            deposit[first] = then.charges.deposit[first]
            perhaps_offer[first] = then.on_promotion[first]
            np.copyto(first_cost, cost_then, where=usable & np.isnan(first_cost))
            if not (np.isnan(price) | (np.isnan(first_cost) & ~np.isnan(cost)) | perhaps_offer).any():
                break
        forget_offers(today)
        return Charges(first_cost, vat, deposit).carry(price, charges), np.where(np.isnan(price), np.nan, units)

    def _as_the_week_began(self) -> ShelfWeek:
        """A baseline that was exported after the week's tags went up shows the week's own prices. Those are undone.

        A product that had no price then has NaN.
        """
        inputs = self._inputs
        shelf = inputs.shelf
        price = floats(shelf["price"])
        last_changed = shelf["last_changed"].to_numpy()
        for revision in self._read_all(reversed([each._replace(is_live=True) for each in self._records.this_week])):
            own = (price == revision.new_price) & (price != revision.price)
            price = np.where(own, revision.price, price)
            price[revision.is_first & (price == revision.new_price)] = np.nan
            last_changed = np.where(own, revision.last_changed, last_changed)
        charges = Charges.read(shelf, "unit_cost", "vat_rate", "deposit_in_price")
        nobody = np.zeros(len(shelf), np.bool_)
        return ShelfWeek(
            week=inputs.week,
            scale=inputs.settings.money.scale,
            products=len(shelf),
            price=price,
            new_price=price,
            charges=charges,
            when_set=charges,
            last_changed=last_changed,
            units=np.full(len(shelf), np.nan),
            on_promotion=on_promotion(inputs),
            doubted=nobody,
            held_in_doubt=nobody,
            is_first=nobody,
            reference=price,
        )

    def _read_all(self, records: Iterable[WeekRecord]) -> Iterator[ShelfWeek]:
        return filter(None, map(self._read, records))

    def _read(self, record: WeekRecord) -> ShelfWeek | None:
        if record not in self._weeks:
            try:
                self._weeks[record] = self._lined_up(record, record.prices.read(self._root, _COLUMNS))
            except StorageError as error:
                self._weeks[record] = None
                self.lost[str(record.prices.week)] = error.fault if isinstance(error, LostFileError) else str(error)
        return self._weeks[record]

    def _lined_up(self, record: WeekRecord, table: pa.Table) -> ShelfWeek:
        table = table.filter(~pc.field("origin").isin([Origin.WITHHELD.value]))
        rows = table.drop_columns(["sku", "gtin"]).take(same_products(self._inputs.shelf, table))
        price = floats(rows["old_price"])
        doubted = flags(rows["doubt"].is_valid())
        by_hand = flags(pc.equal(rows["origin"], Origin.PERSON.value))
        is_first = flags(pc.equal(rows["origin"], Origin.FIRST_PRICE.value))
        inherited = floats(rows["reference_price"])
        week = ShelfWeek(
            week=record.prices.week,
            scale=self._inputs.settings.money.scale,
            products=len(table),
            price=price,
            new_price=floats(rows["new_price"]),
            charges=Charges.read(rows, "unit_cost", "vat_rate", "deposit_in_price"),
            when_set=Charges.read(rows, "cost_when_set", "vat_when_set", "deposit_when_set"),
            last_changed=rows["last_changed"].to_numpy(),
            units=floats(rows["units_before"]) / record.prices.coverage,
            on_promotion=flags(rows["on_promotion"]),
            doubted=doubted,
            held_in_doubt=doubted & ~by_hand & (floats(rows["new_price"]) == price),
            is_first=is_first,
            reference=np.where(is_first & (inherited > 0), inherited, price),
        )
        return week if record.is_live else replace(week, new_price=price, held_in_doubt=doubted)


def differs(values: Floats, others: Floats, factor: float) -> Flags:
    """Where one is at least `factor` times the other. False where either is NaN."""
    return np.asarray((values != others) & ((values >= others * factor) | (others >= values * factor)))
