"""The groups of products that basket guards cover, each with its settings."""

from typing import NamedTuple

import numpy as np

from priceopt.arrays import Indices
from priceopt.settings.rules import BasketGuards, GroupRules
from priceopt.shelf import ShelfState, flags, has_ended


class Basket(NamedTuple):
    name: str | None
    """Such as "the key items". None for the whole region."""
    rows: Indices
    guards: BasketGuards
    enforce_competitor: bool
    weekly_rule: str = "max_index_rise"
    """The setting that the guards' `max_index_rise` comes from."""


def baskets(state: ShelfState) -> list[Basket]:
    """The region, the key items, and then by name each category, supplier and brand that has a table or a cap."""
    settings = state.settings
    region = settings.rules_for(state.region)
    on_sale = ~has_ended(state)

    def basket(name: str, members: Indices, rules: GroupRules) -> Basket:
        enforced = region.enforce_competitor if rules.enforce_competitor is None else rules.enforce_competitor
        return Basket(name, members, rules, bool(enforced))

    found = [
        Basket(None, np.flatnonzero(on_sale), region, bool(region.enforce_competitor)),
        basket("the key items", np.flatnonzero(flags(state.shelf["key_item"]) & on_sale), settings.key_items),
    ]
    for column, tables in (
        ("category", settings.categories),
        ("supplier", settings.suppliers),
        ("brand", settings.brands),
    ):
        default_cap = region.max_category_index_rise if column == "category" else None
        encoded = state.shelf[column].combine_chunks().dictionary_encode()
        codes = np.where(on_sale, encoded.indices.fill_null(-1).to_numpy(), -1)
        for name, code in sorted((name, code) for code, name in enumerate(encoded.dictionary.to_pylist()) if name):
            if default_cap or name in tables:
                group = basket(f"{column} {name}", np.flatnonzero(codes == code), tables.get(name) or GroupRules())
                if default_cap and not group.guards.max_index_rise:
                    guards = group.guards.model_copy(update={"max_index_rise": default_cap})
                    group = group._replace(guards=guards, weekly_rule="max_category_index_rise")
                found.append(group)
    return found
