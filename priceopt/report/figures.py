"""Sums and counts over a plan's prices."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import astuple, dataclass
from typing import NamedTuple, Self

import pyarrow as pa
import pyarrow.compute as pc

from priceopt.errors import Notice
from priceopt.money import Currency
from priceopt.results import Origin, uplifts
from priceopt.rules.cost_moves import unanswered_cost_moves
from priceopt.settings import Settings
from priceopt.settings.rules import DEFAULT_RULES, DEFAULT_YEARLY_LIMIT, RegionRules


@dataclass(frozen=True)
class Totals:
    """Of any set of products: a category, a region or the chain. Amounts are weekly."""

    products: int
    rises: int
    cuts: int
    first_prices: int
    forced: int
    held: int
    decided: int
    contribution: float
    basket: float
    """What the current units cost at the current prices."""
    basket_rise: float
    units: float
    units_rise: float
    revenue: float
    revenue_rise: float

    @classmethod
    def of(cls, prices: pa.Table) -> Self:
        addends = _addends(prices)
        return cls(**{name: pc.sum(addends[name], min_count=0).as_py() for name in addends.column_names})

    @classmethod
    def together(cls, parts: Iterable[Self]) -> Self:
        return cls(*map(sum, zip(*map(astuple, parts), strict=True)))

    @property
    def changes(self) -> int:
        return self.rises + self.cuts + self.first_prices

    @property
    def index_change(self) -> float | None:
        return share(self.basket_rise, self.basket)

    @property
    def units_change(self) -> float | None:
        return share(self.units_rise, self.units)

    @property
    def revenue_change(self) -> float | None:
        return share(self.revenue_rise, self.revenue)


class UnansweredCosts(NamedTuple):
    """The prices that stay although their cost has moved, and the profit that this takes a week."""

    prices: int
    weekly_cost: float

    @classmethod
    def of(cls, prices: pa.Table, currency: Currency) -> Self:
        moves = unanswered_cost_moves(prices, currency)
        return cls(len(moves), pc.sum(moves["weekly_cost"], min_count=0).as_py())

    @classmethod
    def together(cls, parts: Iterable[Self]) -> Self:
        return cls(*map(sum, zip(*parts, strict=True)))


def repriced(prices: pa.Table) -> pa.Table:
    """The changes that are no first prices."""
    return prices.filter(pc.field("old_price") != pc.field("new_price"))


def share(part: float, whole: float) -> float | None:
    """None where the whole is nothing or a loss, of which a percentage would mislead."""
    return part / whole if whole > 0 else None


def by_category(prices: pa.Table) -> list[tuple[str | None, Totals]]:
    """The categories in which a price changes, those that earn most first."""
    addends = _addends(prices)
    sums = [(name, "sum", pc.ScalarAggregateOptions(min_count=0)) for name in addends.column_names]
    groups = (
        addends.append_column("category", prices["category"]).group_by("category", use_threads=False).aggregate(sums)
    )
    categories = [
        (row["category"], Totals(**{name: row[f"{name}_sum"] for name in addends.column_names}))
        for row in groups.to_pylist()
    ]
    changed = [(name, totals) for name, totals in categories if totals.changes]
    return sorted(changed, key=lambda category: (-category[1].contribution, category[0] or ""))


def tally(column: pa.ChunkedArray) -> list[tuple[str | None, int]]:
    """Each value and how often it occurs, the commonest first."""
    return Counter(column.to_pylist()).most_common()


def by_kind(notices: Iterable[Notice]) -> dict[str, list[Notice]]:
    groups: dict[str, list[Notice]] = defaultdict(list)
    for notice in notices:
        groups[notice.kind].append(notice)
    return groups


def rules_in_force(settings: Settings, region: str) -> dict[str, str]:
    """What holds for a region unless a category, a SKU or the baseline says otherwise."""
    # The other defaults ask for nothing, so they are shown only where they are set.
    defaults = {"max_increase", "max_decrease", "min_margin", "max_forced_change"}
    rules, merged = DEFAULT_RULES.model_dump(mode="json", include=defaults), settings.rules_for(region)
    for name in ("max_increase", "max_decrease"):
        yearly = max(DEFAULT_YEARLY_LIMIT, getattr(merged, name), key=lambda limit: limit.share)
        rules[f"{name}_per_year"] = str(yearly)
    for table in (settings.rules, settings.regions.get(region, RegionRules())):
        rules |= table.model_dump(mode="json", exclude_none=True)
    return {name: _setting(value) for name, value in rules.items()}


def _setting(value: object) -> str:
    if isinstance(value, dict):
        return "; ".join(f"from {start}: {_setting(endings)}" for start, endings in value.items())
    if isinstance(value, list | tuple):
        return ", ".join(value) or "any"
    return str(value).lower()


def _addends(prices: pa.Table) -> pa.Table:
    """Each product's part of every field of `Totals`."""
    move = pc.subtract(prices["new_price"], prices["old_price"])
    is_new = pc.equal(prices["origin"], Origin.FIRST_PRICE.value).fill_null(False)
    # From the revenue, which does not rest on a doubtful price. A supplied model may predict less than nothing.
    basket = pc.multiply(pc.max_element_wise(prices["revenue_before"], 0.0), pc.add(prices["vat_rate"], 1))
    # The revenue leaves out a deposit, and the index is of shelf prices.
    goods = pc.subtract(prices["old_price"], prices["deposit_in_price"].fill_null(0))
    basket = pc.divide(pc.multiply(basket, prices["old_price"]), pc.max_element_wise(goods, 1))
    return pa.table(
        {
            "products": pc.is_valid(prices["sku"]),
            "rises": pc.greater(move, 0),
            "cuts": pc.less(move, 0),
            "first_prices": is_new,
            "forced": pc.and_not(pc.equal(prices["outcome"], "forced"), is_new),
            "held": pc.equal(prices["outcome"], "held"),
            "decided": pc.equal(prices["origin"], Origin.PERSON.value).fill_null(False),
            "contribution": uplifts(prices),
            "basket": basket,
            "basket_rise": pc.divide(pc.multiply(basket, move), prices["old_price"]),
            "units": prices["units_before"],
            "units_rise": pc.subtract(prices["units_after"], prices["units_before"]),
            "revenue": prices["revenue_before"],
            "revenue_rise": pc.subtract(prices["revenue_after"], prices["revenue_before"]),
        }
    )
