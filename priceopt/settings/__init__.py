"""The contents of `priceopt.toml`, validated.

Each table of the file is a frozen pydantic model, and `Settings` holds them all. A validator's message says what to
write instead, because the user sees it as it is. `priceopt.inputs.read_settings` reads the file.

Every run stores its settings, so none may hold a secret: credentials come from the environment.
"""

from collections.abc import Mapping
from typing import Annotated, Any

from babel.numbers import is_currency
from pydantic import AfterValidator, Field

from priceopt.money import Currency
from priceopt.settings.demand import DemandSettings
from priceopt.settings.feeds import FeedSettings
from priceopt.settings.operations import ApprovalSettings, Limits, ScheduleSettings, SolverSettings
from priceopt.settings.reading import Columns, ReadingSettings
from priceopt.settings.rules import (
    DEFAULT_RULES,
    ChainRules,
    GroupRules,
    ProductRules,
    RegionRules,
    TierGap,
)
from priceopt.settings.values import Section


def _currency_code(code: str) -> str:
    code = code.strip().upper()
    if not is_currency(code):
        raise ValueError('write an ISO 4217 code such as "EUR"')
    return code


class Settings(Section):
    currency: Annotated[str, AfterValidator(_currency_code)] = "EUR"
    currency_decimals: int | None = Field(None, ge=0, le=4)
    """For shelves that do not use the currency's usual number of decimals."""

    rules: RegionRules = Field(default_factory=RegionRules)
    regions: dict[str, RegionRules] = Field(default_factory=dict)
    categories: dict[str, GroupRules] = Field(default_factory=dict)
    suppliers: dict[str, GroupRules] = Field(default_factory=dict)
    brands: dict[str, GroupRules] = Field(default_factory=dict)
    skus: dict[str, ProductRules] = Field(default_factory=dict)
    key_items: GroupRules = Field(default_factory=GroupRules)
    tier_gaps: tuple[TierGap, ...] = ()
    chain: ChainRules = Field(default_factory=ChainRules)

    reading: ReadingSettings = Field(default_factory=ReadingSettings)
    columns: Columns = Field(default_factory=dict)
    demand: DemandSettings = Field(default_factory=DemandSettings)
    solver: SolverSettings = Field(default_factory=SolverSettings)
    feeds: FeedSettings = Field(default_factory=FeedSettings)

    schedule: ScheduleSettings = Field(default_factory=ScheduleSettings)
    approval: ApprovalSettings = Field(default_factory=ApprovalSettings)
    limits: Limits = Field(default_factory=Limits)

    @property
    def scopes(self) -> dict[str, Mapping[Any, ProductRules]]:
        """By the product list's column, the tables for its values. A later scope is more specific, and wins."""
        return {
            "category": self.categories,
            "supplier": self.suppliers,
            "brand": self.brands,
            "key_item": {True: self.key_items},
            "sku": self.skus,
        }

    def rules_for(self, region: str, **product: object) -> RegionRules:
        """A region's rules over the defaults, and over those the rules for a product with these columns."""
        given = {
            name: value
            for table in (self.rules, self.regions.get(region))
            for name, value in table or ()
            if value is not None
        }
        for column, tables in self.scopes.items():
            own = tables.get(product.get(column)) or ()
            given |= {name: value for name, value in own if value is not None and name in ProductRules.model_fields}
        return DEFAULT_RULES.model_copy(update=given)

    @property
    def money(self) -> Currency:
        if self.currency_decimals is None:
            return Currency.of(self.currency)
        return Currency(self.currency, self.currency_decimals)
