"""A grocer's rules: `[rules]`, the tables for a region, a group of products or a SKU, and those beside them."""

import re
from decimal import Decimal
from typing import Annotated, Self

from pydantic import AfterValidator, Field, PlainSerializer, PlainValidator, StringConstraints, model_validator

from priceopt.settings.values import AmountOrShare, CountOrShare, Percent, Section, Share, SignedShare

EndingBands = dict[str, tuple[str, ...]]
"""Endings by the price at which their band begins."""


def _ending_list(value: object) -> tuple[str, ...]:
    if not isinstance(value, list | tuple) or not all(re.fullmatch("[0-9]{1,9}", str(ending)) for ending in value):
        raise ValueError(
            'write the last digits of a price without a decimal mark, such as ["49", "99"], '
            'or price bands such as { "0" = ["9"], "5.00" = ["49", "99"] }'
        )
    return tuple(str(ending) for ending in value)


def _endings(value: object) -> tuple[str, ...] | EndingBands:
    if not isinstance(value, dict):
        return _ending_list(value)
    for start in value:
        if not re.fullmatch(r"[0-9]{1,12}(\.[0-9]+)?", str(start)):
            raise ValueError(f'name each band by the price at which it begins, such as "5.00", not {start!r}')
    if len({Decimal(str(start)) for start in value}) < len(value):
        raise ValueError("two bands begin at the same price")
    return {str(start): _ending_list(endings) for start, endings in value.items()}


def _below_whole(margin: Percent) -> Percent:
    if margin.share >= 1:
        raise ValueError("a margin is a share of the net price, so it must be below 100%")
    return margin


def _at_most_whole(weight: Percent) -> Percent:
    if weight.share > 1:
        raise ValueError("it cannot be above 100%")
    return weight


def _part_of_price(discount: Percent) -> Percent:
    if discount.share >= 1:
        raise ValueError("it is a share of a price, so it must be below 100%")
    return discount


def _near_whole(index: Percent) -> Percent:
    if index.share < Decimal("0.5"):
        raise ValueError('100% is level with the competitors: write "102%" to allow 2% more')
    return index


RANKABLE = (
    *("min_margin", "max_margin", "min_pass_through"),
    *("max_above_competitor", "max_below_competitor", "max_region_gap", "gaps", "size_group", "tier_gaps"),
    *("max_increase", "max_decrease", "max_increase_per_year", "max_decrease_per_year", "endings"),
)
"""The rules that `priority` may name."""


def _rankable(names: tuple[str, ...]) -> tuple[str, ...]:
    if unknown := [name for name in names if name not in RANKABLE]:
        raise ValueError(f"{unknown[0]!r} has no rank that can be moved. These have: {', '.join(RANKABLE)}")
    if len(set(names)) < len(names) or len(names) == 1:
        raise ValueError("name at least two rules, each once, with the one that matters most first")
    return names


Margin = Annotated[SignedShare, AfterValidator(_below_whole)]
Discount = Annotated[Share, AfterValidator(_part_of_price)]
Endings = Annotated[tuple[str, ...] | EndingBands, PlainValidator(_endings), PlainSerializer(lambda endings: endings)]
Price = Annotated[Decimal, Field(gt=0, le=10**12)]


class ProductRules(Section):
    """Rules for single products. None means that a less specific table, or the default, decides."""

    min_change: AmountOrShare | None = None
    max_increase: Share | None = None
    max_decrease: Share | None = None
    max_increase_per_year: Share | None = None
    """Against the reference price."""
    max_decrease_per_year: Share | None = None
    max_forced_change: Share | None = None
    """The largest move that anything but the product's own floor or ceiling may force."""
    min_price: Price | None = None
    max_price: Price | None = None
    min_margin: Margin | None = None
    """Of the price net of VAT."""
    max_margin: Margin | None = None
    target_margin: Margin | None = None
    """Only for a first price."""
    min_pass_through: Annotated[Share, AfterValidator(_at_most_whole)] | None = None
    """The least part of a move in cost that must reach the price. 0% switches it off."""
    endings: Endings | None = None
    """The last digits of a new price in minor units. An empty list allows any."""
    locked: bool | None = None
    cooldown_weeks: Annotated[int, Field(ge=0, le=520, strict=True)] | None = None
    """How long a price stands before it may change again."""
    competitor: Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)] | None = None
    """Whose price the band and the index go by: "median", "lowest", or a name in the competitor table."""
    max_above_competitor: SignedShare | None = None
    max_below_competitor: SignedShare | None = None
    enforce_competitor: bool | None = None
    max_region_gap: Share | None = None
    """From the median of the product's current prices over the regions."""
    min_size_discount: Discount | None = None
    """By how much a larger pack is cheaper per unit than a smaller one of its size group."""
    enforce_gaps: bool | None = None
    promotion_notice_days: Annotated[int, Field(ge=0, le=366, strict=True)] | None = None
    """For how long before a promotion a price does not change by choice."""


class BasketGuards(Section):
    """Limits on a group of products together: a region, a category, a brand, a supplier or the key items."""

    max_index_rise: SignedShare | None = None
    """In a week, weighted by current units."""
    max_index_rise_per_year: SignedShare | None = None
    """Over the reference prices, weighted by the reference week's units."""
    max_competitor_index: Annotated[Share, AfterValidator(_near_whole)] | None = None
    """100% is level with the competitors."""
    max_units_drop: SignedShare | None = None
    min_average_margin: Margin | None = None
    """Weighted by current units."""


class GroupRules(BasketGuards, ProductRules):
    """Guards on a group of products as a whole, beside the rules for each of them."""


class RegionRules(BasketGuards, ProductRules):
    """Rules for a region as a whole, beside those for its products."""

    max_changes: CountOrShare | None = None
    tag_cost: Annotated[Decimal, Field(ge=0, le=10**12)] | None = None
    """What it costs to relabel one product in all the region's stores."""
    tag_payback_weeks: Annotated[int, Field(ge=1, le=520, strict=True)] | None = None
    """A change must earn `tag_cost` within so many weeks."""
    max_category_index_rise: SignedShare | None = None
    """For each category that has no `max_index_rise` of its own."""
    revenue_weight: Annotated[Share, AfterValidator(_at_most_whole)] | None = None
    """0% maximises profit and 100% revenue."""
    priority: Annotated[tuple[str, ...], AfterValidator(_rankable)] | None = None
    """These rules swap ranks among themselves, to stand in this order."""


class TierGap(Section):
    """Within a tier group, how much cheaper one tier is than another."""

    lower: str
    higher: str
    at_least: Discount = Percent(Decimal(0))
    at_most: Discount | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.lower.strip().casefold() == self.higher.strip().casefold():
            raise ValueError("lower and higher must be two different values of the product list's tier column")
        if self.at_most is not None and self.at_most.share < self.at_least.share:
            raise ValueError("at_most cannot be below at_least")
        return self


class ChainRules(Section):
    max_changes: CountOrShare | None = None
    """One tag budget that the regions share."""


DEFAULT_RULES = RegionRules.model_validate(
    {
        "min_change": 0,
        "max_increase": "15%",
        "max_decrease": "15%",
        "max_forced_change": "50%",
        "min_margin": "0%",
        "min_size_discount": "0%",
        "promotion_notice_days": 30,
        "endings": [],
        "locked": False,
        "cooldown_weeks": 0,
        "tag_cost": 0,
        "tag_payback_weeks": 1,
        "revenue_weight": "0%",
    }
)
"""What holds where no table says otherwise."""

DEFAULT_YEARLY_LIMIT = Percent(Decimal("0.25"))
"""For a rise or a cut, unless the weekly limit is larger."""
