"""The groups of products that index caps cover, each with its settings."""

from typing import NamedTuple

import numpy as np

from priceopt.arrays import Indices
from priceopt.settings.rules import IndexCaps
from priceopt.settings.values import Percent
from priceopt.shelf import ShelfState


class Basket(NamedTuple):
    name: str | None
    """Such as "the key items". None for the whole region."""
    rows: Indices
    weekly_rule: str
    """The setting that `max_index_rise` comes from."""
    max_index_rise: Percent | None
    max_index_rise_per_year: Percent | None
    max_competitor_index: Percent | None
    enforce_competitor: bool


def baskets(state: ShelfState) -> list[Basket]:
    """The region, the key items, and then each category that has a cap, by name."""
    settings, shelf = state.settings, state.shelf
    region = settings.rules_for(state.region)

    def basket(name: str | None, rows: Indices, caps: IndexCaps, category: str | None = None) -> Basket:
        weekly = ("max_index_rise", caps.max_index_rise)
        if category and not caps.max_index_rise:
            weekly = ("max_category_index_rise", region.max_category_index_rise)
        enforced = bool(settings.rules_for(state.region, category).enforce_competitor)
        return Basket(name, rows, *weekly, caps.max_index_rise_per_year, caps.max_competitor_index, enforced)

    key_items = np.flatnonzero(shelf["key_item"].fill_null(False).to_numpy())
    found = [basket(None, np.arange(len(shelf)), region), basket("the key items", key_items, settings.key_items)]
    if region.max_category_index_rise or settings.categories:
        encoded = shelf["category"].combine_chunks().dictionary_encode()
        codes = encoded.indices.fill_null(-1).to_numpy()
        for category, code in sorted((name, code) for code, name in enumerate(encoded.dictionary.to_pylist()) if name):
            if region.max_category_index_rise or category in settings.categories:
                caps = settings.categories.get(category, IndexCaps())
                found.append(basket(f"category {category}", np.flatnonzero(codes == code), caps, category))
    return found
