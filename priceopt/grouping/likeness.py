"""Which products on a shelf are most like a new one, and the price that their margins suggest for it.

A buyer prices a new tea like the other teas of its brand. Here each product of the category gets a score for its brand,
the words of its description, its size and its cost, and the best few vote with their markups. Words count by TF-IDF, so
"ginger" says more than "tea" among teas. `python -m benchmarks.first_prices` measures the result on real prices.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from priceopt.arrays import Floats
from priceopt.grouping.clusters import Item
from priceopt.grouping.words import VAGUE

_BRAND, _WORDS, _SIZE, _COST = 2.0, 3.0, 1.0, 3.0
"""Points for the same brand and the same words, and against each factor of e in size and in cost. A point more makes a
product's vote e times as heavy."""
_MOST_VOTERS = 5
_LIGHTEST_VOTE = 0.1
"""As a share of the heaviest."""
_COST_ELASTICITY = 0.85
"""A product that costs 10% more sells for about 8.5% more: dearer goods have thinner margins."""


class Suggestion(NamedTuple):
    net_price: float
    """In the unit of the costs, without VAT and deposit."""
    skus: tuple[str, ...]
    """The products that it rests on, the most alike first."""
    is_alike: bool
    """Whether any of them shares the brand or a word, and not just the category."""


class Category:
    """The products of one category that have a price and a cost. `net_prices` are in the unit of the costs."""

    def __init__(self, items: Sequence[Item], net_prices: Sequence[float]) -> None:
        self.items = items
        self._costs = np.array([item.cost for item in items], np.float64)
        self._net_prices = np.array(net_prices)
        self._makers = np.array([item.maker for item in items])
        self._kinds = np.array([item.pack[0] if item.pack else "" for item in items])
        self._sizes = np.array([item.pack[1] if item.pack else 1 for item in items], np.float64)
        self._counts = Counter(word for item in items for word in item.words)
        self._uses = defaultdict[str, dict[int, float]](dict)
        for row, item in enumerate(items):
            for word, weight in self._word_weights(item).items():
                self._uses[word][row] = weight

    def suggest(self, new: Item) -> Suggestion:
        assert new.cost
        same_brand = (self._makers == new.maker) & bool(new.maker)
        same_words = np.zeros(len(self.items))
        for word, weight in self._word_weights(new).items():
            for row, theirs in self._uses.get(word, {}).items():
                same_words[row] += weight * theirs
        dearer = np.log(new.cost / self._costs)
        larger = np.nan_to_num(np.log(self._size_ratios(new)), nan=1.0)
        scores = _BRAND * same_brand + _WORDS * same_words - _SIZE * np.abs(larger) - _COST * np.abs(dearer)

        votes = np.exp(scores - scores.max())
        voters = np.argsort(-votes, kind="stable")[:_MOST_VOTERS]
        voters = voters[votes[voters] >= _LIGHTEST_VOTE]
        prices = np.log(self._net_prices) + _COST_ELASTICITY * dearer
        return Suggestion(
            net_price=math.exp(_weighted_median(prices[voters], votes[voters])),
            skus=tuple(self.items[row].sku for row in voters),
            is_alike=bool((same_brand | (same_words > 0))[voters].any()),
        )

    def cost_ratios(self, new: Item) -> Floats:
        """The new product's cost over each one's: by the pack or by the unit, whichever is nearer to one."""
        by_pack = (new.cost or np.nan) / self._costs
        by_unit = by_pack / self._size_ratios(new)
        return np.where(np.abs(np.log(by_unit)) < np.abs(np.log(by_pack)), by_unit, by_pack)

    def _size_ratios(self, new: Item) -> Floats:
        kind, size = new.pack or (None, 1)
        return np.where(self._kinds == kind, float(size) / self._sizes, np.nan)

    def _word_weights(self, item: Item) -> dict[str, float]:
        """Of unit length, so that the sum of two products' common weights is a cosine."""
        words = [word for word in item.words if word not in VAGUE]
        weights = [1 + math.log((1 + len(self.items)) / (1 + self._counts[word])) for word in words]
        return {word: weight / math.hypot(*weights) for word, weight in zip(words, weights, strict=True)}


def _weighted_median(values: Floats, weights: Floats) -> float:
    """Interpolated, so that two equal votes give their mean and one odd margin among several moves nothing."""
    order = np.argsort(values)
    middles = np.cumsum(weights[order]) - weights[order] / 2
    return float(np.interp(weights.sum() / 2, middles, values[order]))
