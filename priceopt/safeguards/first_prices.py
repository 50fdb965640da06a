"""A price for each product that is due on the shelf and has none. See docs/reference/range.md.

    its family, its earlier price, its predecessor, like products, a margin -> a proposal -> the nearest lawful price

The product then is a row of the state like any other, and `first_source` tells the rules to leave it there or to move
it with its family, at no tag from the budget.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, reduce
from operator import and_
from typing import Any, NamedTuple

import numpy as np

from priceopt.arrays import Floats
from priceopt.errors import Notice
from priceopt.grouping.clusters import Item
from priceopt.grouping.likeness import Category, Suggestion
from priceopt.grouping.words import plain
from priceopt.inputs.unit_names import UnitNames
from priceopt.rules.shelf.catalogue import LOWER, RULES, UPPER, Role
from priceopt.rules.shelf.gaps import Gap, shelf_gaps
from priceopt.rules.shelf.price_sets import ANY, HIGHEST, LOWEST, PriceSet, between, only
from priceopt.rules.shelf.terms import Bound, Need, Terms, shelf_rules, shelf_terms
from priceopt.rules.shelf.wording import cost_text, counted, first_price_words, listed, product_name
from priceopt.safeguards.doubts import JUMP
from priceopt.shelf import FirstSource, ShelfState, floats, has_ended

_DEAREST, _CHEAPEST, _FEWEST_COSTS = 4, 1 / 8, 3
"""A cost this many times all others of its category, if it has so many, is probably for a case or in another unit."""
_OWN_RULES = (Role.REQUIRED, Role.REQUIRED_WITHIN_REACH)
_FACTS = ("first_source", "priced_from", "first_limit")

_Row = Mapping[str, Any]


class Proposal(NamedTuple):
    price: float
    """In minor units."""
    source: FirstSource
    skus: tuple[str, ...] = ()
    limit: str | None = None
    """The rule, other than the endings, that has moved it."""
    is_shared: bool = False
    """After this week's decisions, every member of its family has this price."""


@dataclass(frozen=True)
class Past:
    """What the history suggests for each row of the shelf. Prices are in minor units, and NaN where there is none."""

    own_price: Floats
    """As last published, if the cost is still about the same."""
    predecessor_price: Floats
    predecessor: Sequence[str | None]


@dataclass(frozen=True)
class FirstPrices:
    state: ShelfState
    """Every row has a price. The products that could not be given one have moved to `unpriced`."""
    undecided: ShelfState
    """The same with the proposed price where a person has set another, to judge that one by."""
    notices: tuple[Notice, ...] = ()


def with_first_prices(state: ShelfState, past: Past) -> FirstPrices:
    """`state` has a null price in the rows that are due."""
    due = np.flatnonzero(np.isnan(floats(state.shelf["price"]))).tolist()
    if not due:
        return FirstPrices(state, state)
    shelf = _Shelf(state)
    proposals: dict[int, Proposal] = {}
    missing: dict[int, str] = {}
    for row in due:
        found = shelf.propose(row, past)
        if isinstance(found, Proposal):
            proposals[row] = found
        elif decided := shelf.rows[row]["decided_price"]:
            proposals[row] = Proposal(decided, FirstSource.DECISION)
        else:
            missing[row] = found
    for members in shelf.new_families(due):
        if found_for := [proposals[row] for row in members if row in proposals]:
            middle = sorted(found_for)[len(found_for) // 2]
            proposals |= {row: middle for row in members if row in proposals}

    kept = [row for row in range(len(state.shelf)) if row not in missing]
    unpriced = (*state.unpriced, *(shelf.rows[row]["sku"] for row in missing))
    state = replace(state.supposing(kept), unpriced=unpriced)
    lawful = _made_lawful(state, {new: proposals[row] for new, row in enumerate(kept) if row in proposals})
    by_hand = {
        row: Proposal(price, FirstSource.DECISION)
        for row, proposal in lawful.items()
        if (price := shelf.rows[kept[row]]["decided_price"]) not in (None, proposal.price)
    }
    undecided = _with(state, lawful)
    state = _with(undecided, by_hand)
    cases = [f"{_name(shelf.rows[row])}: {why}" for row, why in missing.items()]
    return FirstPrices(state, undecided, tuple(_notices(state, cases)))


class _Shelf:
    """The products that have a price, as sources for those that have none."""

    def __init__(self, state: ShelfState) -> None:
        self.rows: list[_Row] = state.shelf.to_pylist()
        self._money = state.settings.money
        self._rules = shelf_rules(state)
        self._units = UnitNames.of(state.settings)
        self._families = defaultdict[str, list[_Row]](list)
        self._categories = defaultdict[str, list[_Row]](list)
        self._category = cache(self._read_category)
        replaced = {row["replaces"] for row in self.rows}
        name_of = cache(plain)
        for row, ended in zip(self.rows, has_ended(state), strict=True):
            if row["price"] is None or ended or (row["last_week"] and row["sku"] in replaced):
                continue
            if row["family"]:
                self._families[row["family"]].append(row)
            # A product that is sold at a loss, or whose data is odd, shows no margin to copy.
            if row["unit_cost"] and not row["hold_rule"] and self._net(row) > row["unit_cost"]:
                self._categories[name_of(row["category"])].append(row)

    def propose(self, index: int, past: Past) -> Proposal | str:
        """Or else what is missing, in words."""
        row = self.rows[index]
        if not row["unit_cost"]:
            return "it has no cost"
        new = Item.of(row, self._units)
        category = self._category(new.category)
        if category and len(ratios := category.cost_ratios(new)) >= _FEWEST_COSTS:
            is_known = not np.isnan(past.own_price[index])
            if not is_known and (ratios.min() > _DEAREST or ratios.max() < _CHEAPEST):
                cost = cost_text(row["unit_cost"], self._money)
                return f"its cost of {cost} is far from all others in its category, as that of a case would be"
        if members := self._families.get(row["family"]):
            return _family_price([each for each in members if not each["last_week"]] or members)
        if not np.isnan(past.own_price[index]):
            return Proposal(past.own_price[index], FirstSource.EARLIER)
        like = category.suggest(new) if category else None
        if (sku := past.predecessor[index]) and self._agrees(past.predecessor_price[index], like, row):
            return Proposal(past.predecessor_price[index], FirstSource.PREDECESSOR, (sku,))
        if like and like.is_alike:
            return Proposal(self._gross(like.net_price, row), FirstSource.LIKE_PRODUCTS, like.skus)
        if margin := self._rules[index].target_margin:
            return Proposal(self._gross(row["unit_cost"] / float(1 - margin.share), row), FirstSource.TARGET_MARGIN)
        if like:
            return Proposal(self._gross(like.net_price, row), FirstSource.CATEGORY, like.skus)
        return "no product of its category has a price and a cost, and no target_margin is set"

    def new_families(self, due: Sequence[int]) -> list[list[int]]:
        """Those of which no member has a price yet."""
        families = defaultdict(list)
        for row in due:
            if (family := self.rows[row]["family"]) and family not in self._families:
                families[family].append(row)
        return list(families.values())

    def _agrees(self, price: float, like: Suggestion | None, row: _Row) -> bool:
        """A predecessor's price that covers no cost, or is far from that of like products, says nothing of a margin."""
        net = self._net({**row, "price": price})
        return bool(net > row["unit_cost"]) and (like is None or 1 / JUMP < net / like.net_price < JUMP)

    def _read_category(self, name: str) -> Category | None:
        """Products that are about to go may be at a clearance price, and count only where there are no others."""
        rows = [row for row in self._categories[name] if not row["last_week"]] or self._categories[name]
        return Category([Item.of(row, self._units) for row in rows], list(map(self._net, rows))) if rows else None

    def _net(self, row: _Row) -> float:
        return float((row["price"] - (row["deposit_in_price"] or 0)) / (1 + row["vat_rate"]) / self._money.scale)

    def _gross(self, net: float, row: _Row) -> float:
        return float(net * (1 + row["vat_rate"]) * self._money.scale + (row["deposit_in_price"] or 0))


def _family_price(members: Sequence[_Row]) -> Proposal:
    """The commonest, with this week's decisions. Only a family that has one price can be followed."""
    prices = {each["sku"]: each["decided_price"] or each["price"] for each in members}
    price = Counter(sorted(prices.values())).most_common(1)[0][0]
    has_one_price = all(each["price"] == prices[each["sku"]] == price for each in members)
    skus = tuple(sku for sku, own in prices.items() if own == price)
    source = FirstSource.FAMILY if has_one_price else FirstSource.NEAR_FAMILY
    return Proposal(price, source, skus, is_shared=len(skus) == len(members))


def _with(state: ShelfState, proposals: Mapping[int, Proposal]) -> ShelfState:
    """The state with these first prices in its rows."""
    columns = {name: state.shelf[name].to_pylist() for name in ("price", "given_price", *_FACTS)}
    for row, (price, source, skus, limit, _) in proposals.items():
        whole = max(round(price), LOWEST)
        for column, value in zip(columns.values(), (whole, whole, source.value, skus, limit), strict=True):
            column[row] = value
    return state.supposing(None, **columns)


def _made_lawful(state: ShelfState, proposals: Mapping[int, Proposal]) -> dict[int, Proposal]:
    """The members of a family together, and otherwise one by one, each keeping its gaps to the prices set so far."""
    state = _with(state, proposals)
    terms = dict(zip(proposals, shelf_terms(state.supposing(list(proposals))), strict=True))
    gaps = defaultdict[int, list[Gap]](list)
    families = [family or row for row, family in enumerate(state.shelf["family"].to_pylist())]
    for gap in shelf_gaps(state, shelf_rules(state)):
        if families[gap.dear.row] != families[gap.cheap.row]:
            gaps[gap.dear.row].append(gap)
            gaps[gap.cheap.row].append(gap)

    lawful: dict[int, Proposal] = {}
    together = defaultdict[str | int, list[int]](list)
    for row, proposal in proposals.items():
        if proposal.is_shared and _keeps_own_rules(terms[row]):
            lawful[row] = proposal
        else:
            together[families[row]].append(row)
    prices = floats(state.shelf["price"])
    prices[list(proposals.keys() - lawful.keys())] = np.nan
    decided = floats(state.shelf["decided_price"])
    for members in together.values():
        settled = np.where(np.isnan(decided), prices, decided)
        ranges = [
            _lawful(terms[row], proposals[row].price, [*_bounds(terms[row]), *_gap_bounds(row, gaps[row], settled)])
            for row in members
        ]
        common = reduce(and_, (each.prices for each in ranges))
        for row, own in zip(members, ranges, strict=True):
            prices[row] = common.nearest(ranges[0].target) if common else own.prices.nearest(own.target)
            source = FirstSource.NEAR_FAMILY if proposals[row].source is FirstSource.FAMILY else proposals[row].source
            lawful[row] = Proposal(prices[row], source, proposals[row].skus, own.limit)
    return lawful


def _bounds(terms: Terms) -> Iterator[Need]:
    """The floor, the ceiling, the margins and the bands. The limits on a move do not apply, since nothing moves."""
    edges = {(bound.rule, UPPER if terms.price > bound.price else LOWER): bound.price for bound in terms.outside}
    for side, bounds in ((LOWER, terms.lower), (UPPER, terms.upper)):
        for rule, price in bounds.items():
            if RULES[rule].role in _OWN_RULES or RULES[rule].enforced_by:
                yield Need(Bound(edges.get((rule, side), price), rule), side)


def _keeps_own_rules(terms: Terms) -> bool:
    return not any(need.broken_by(terms.price) for need in _bounds(terms) if RULES[need.bound.rule].role in _OWN_RULES)


def _gap_bounds(row: int, gaps: Sequence[Gap], prices: Floats) -> Iterator[Need]:
    """From the gaps whose other end has one of these `prices`."""
    for rule, dear, cheap, ratio, _ in gaps:
        if row == dear.row and prices[cheap.row] > 0:
            yield Need(Bound((int(prices[cheap.row]) - cheap.deposit) * ratio // 1 + dear.deposit, rule), UPPER)
        elif row == cheap.row and prices[dear.row] > 0:
            yield Need(Bound(cheap.deposit - (dear.deposit - int(prices[dear.row])) / ratio // 1, rule), LOWER)


class _Lawful(NamedTuple):
    prices: PriceSet
    target: float
    """The first price is the one nearest to this."""
    limit: str | None


def _lawful(terms: Terms, target: float, needs: Sequence[Need]) -> _Lawful:
    """Each rule narrows the prices in its order of rank. If one would leave none, the price comes as near as it can."""
    prices = ANY
    limit = None
    has_missed = False
    for name in terms.ranking.names:
        if name == "endings":
            prices = (prices & terms.endings) or prices
        for bound, side in (need for need in needs if need.bound.rule == name):
            before = (prices & terms.endings or prices).nearest(target)
            left = prices & (between(bound.price, HIGHEST) if side == LOWER else between(LOWEST, bound.price))
            if not left and not has_missed:
                has_missed = True
                target = bound.price
            prices = left or prices
            if (prices & terms.endings or prices).nearest(target) != before:
                limit = name if left else limit or name
    return _Lawful(only(prices.nearest(target)) if has_missed else prices, target, limit)


def _notices(state: ShelfState, missing: Sequence[str]) -> Iterator[Notice]:
    if missing:
        message = (
            f"{counted(len(missing), 'new product')} in {state.region} cannot get a first price. {listed(missing)}. "
            "Supply what is missing, or set the price in the baseline or as a decision. If one is no longer sold, "
            "give it a last_week."
        )
        yield Notice("no first price", message, "doubt")
    words = first_price_words(state)
    rows = state.supposing(list(words)).shelf.to_pylist()
    if cases := [
        f"{_name(row)}: {source}"
        for row, source in zip(rows, words.values(), strict=True)
        if row["first_source"] == FirstSource.NEAR_FAMILY and row["first_limit"]
    ]:
        message = (
            f"In {state.region}, {counted(len(cases), 'new product')} cannot take the family's price. {listed(cases)}. "
            "A family whose prices differ is held: check the cost, take the product out of the family, or give the "
            "family one price as a decision."
        )
        yield Notice("first price apart from its family", message, "doubt")


def _name(row: _Row) -> str:
    return product_name(row["sku"], row["description"])
