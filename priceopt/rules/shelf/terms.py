"""Settings and baseline columns to each product's rules in whole minor units, by exact arithmetic."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from priceopt.inputs.schemas import RegionInputs
from priceopt.money import Currency
from priceopt.rules.shelf.catalogue import (
    FORCING,
    PRODUCT_RULES,
    RULES,
    UPPER,
    BoundOf,
    Ranking,
    Rule,
    ShelfRow,
    min_change_of,
    ranking,
)
from priceopt.rules.shelf.price_sets import (
    ANY,
    HIGHEST,
    LOWEST,
    PriceSet,
    Ratio,
    ending_in,
    minor_at_least,
    rounded_down,
    rounded_up,
)
from priceopt.rules.shelf.wording import doubt_words, product_name
from priceopt.settings.rules import EndingBands, RegionRules
from priceopt.settings.values import Percent
from priceopt.shelf import ShelfState
from priceopt.weeks import Week

DECISION = "decision"
"""The cause of a price that a person has kept or set."""


class Cause(NamedTuple):
    rule: str
    """The setting or column."""
    words: str


class Bound(NamedTuple):
    price: int
    rule: str
    other_sku: str | None = None
    """For a gap, the product at its other end."""


class Need(NamedTuple):
    """A bound that makes a price move if today's is on the wrong side of it."""

    bound: Bound
    side: int

    def broken_by(self, price: int) -> bool:
        return self.side * (price - self.bound.price) > 0


class DemandLimits(NamedTuple):
    """What the demand model allows each product of the shelf. See `Demand`."""

    held: Sequence[str | None]
    max_rise: Sequence[float | None]
    max_cut: Sequence[float | None]


class Terms(NamedTuple):
    """One product's rules, in minor units."""

    sku: str
    description: str | None
    price: int
    unit_cost: float | None
    lower: dict[str, int]
    """The price at which each rule that applies binds from below, in their order of rank."""
    upper: dict[str, int]
    min_change: int
    endings: PriceSet
    max_forced: int
    """`max_forced_change` as an amount."""
    outside: tuple[Bound, ...]
    """The edges of the bands that today's price is outside."""
    enforced: tuple[Need, ...]
    """The edges of its enforced bands, and the prices that mend the gaps for which it is forced."""
    priority: tuple[str, ...]
    hold: Cause | None
    """The strongest reason to leave the price alone."""
    protected: bool
    """The hold is a promotion or a doubt about its data, which yields only to its own floor or ceiling."""
    unknown: bool
    """The cost or the demand is not known well enough to tell which price earns most."""
    by_hand: int | None = None
    """The other price that a manager has decided on. `hold` then has the decision's words."""
    is_first: bool = False
    """The price is a proposal for a product that has none. It moves only with its family."""

    @property
    def name(self) -> str:
        return product_name(self.sku, self.description)

    @property
    def ranking(self) -> Ranking:
        return ranking(self.priority)

    @property
    def locked(self) -> bool:
        return self.hold is not None and self.hold.rule in ("locked", "last_week", DECISION)

    @property
    def lock(self) -> Cause | None:
        """The hold, if a price set by hand would break it. The others only say that too little is known."""
        locks = ("locked", "last_week", "promotions", "cooldown_weeks")
        return self.hold if self.hold and self.hold.rule in locks else None

    @property
    def for_decision(self) -> "Terms":
        """What a price set by hand is checked against. A first price is no move, so the limits on moves fall away."""
        if not self.is_first:
            return self
        lower, upper = (
            {rule: price for rule, price in bounds.items() if RULES[rule] in FORCING or RULES[rule].enforced_by}
            for bounds in (self.lower, self.upper)
        )
        return self._replace(lower=lower, upper=upper, min_change=1)

    @property
    def margin_out_of_reach(self) -> bool:
        """Its least margin asks for more than `max_forced_change` and its floor do, so its cost is probably wrong."""
        return self.lower.get("min_margin", 0) > max(self.price + self.max_forced, self.lower.get("min_price", 0))

    def reach(self, *, by_choice: bool = False) -> tuple[int, int]:
        """The lowest and highest price that it can be forced to, by any rule but its own floor or ceiling.

        `by_choice` adds what the weekly limits allow anyway.
        """
        if self.protected:
            return self.price, self.price
        low, high = self.price - self.max_forced, self.price + self.max_forced
        if by_choice:
            low, high = min(low, self.lower["max_decrease"]), max(high, self.upper["max_increase"])
        return low, self.upper.get("promotion_notice_days", high)


@dataclass(frozen=True)
class _Policy:
    """Merged settings, converted once for all the products that share them."""

    bounds: tuple[tuple[Rule, BoundOf], ...]
    enforced: frozenset[str]
    rules: RegionRules
    max_forced_change: Ratio
    min_change: int
    min_change_share: Ratio
    endings: PriceSet
    locked: bool
    cooldown: timedelta


def decided(kept: bool, note: str | None) -> Cause:
    words = f"the price was {'kept' if kept else 'set'} by hand"
    return Cause(DECISION, f"{words}: {note}" if note else words)


def tag_budget(max_changes: int | Percent, products: int) -> int:
    """A share is rounded down."""
    return math.floor(Fraction(max_changes.share) * products) if isinstance(max_changes, Percent) else max_changes


def tag_budget_words(state: ShelfState, tags: int) -> str:
    """A region's budget of so many tags. Its part of a chain's budget is a number that stands in no setting."""
    own = state.settings.rules_for(state.region).max_changes
    if state.settings.chain.max_changes is None or (own is not None and tags == tag_budget(own, len(state.shelf))):
        return f"the tag budget (max_changes) of {tags}"
    return f"the chain's tag budget (max_changes), of which this region gets {tags},"


def shelf_rules(state: RegionInputs) -> list[RegionRules]:
    """The merged settings of each row of the shelf. Rows with the same settings share one object."""
    scopes = {column: tables for column, tables in state.settings.scopes.items() if tables}
    matches = (
        [value if value in tables else None for value in state.shelf[column].to_pylist()]
        for column, tables in scopes.items()
    )
    keys = list(zip(*matches, strict=True))
    merged = {key: state.settings.rules_for(state.region, **dict(zip(scopes, key, strict=True))) for key in set(keys)}
    return [merged[key] for key in keys]


def shelf_rows(state: ShelfState, limits: DemandLimits | None = None) -> Iterator[ShelfRow]:
    """Without `limits`, demand is taken to allow everything."""
    shelf = state.shelf
    nothing = [None] * len(shelf)
    columns = [shelf[name] for name in ShelfRow._fields if name in shelf.column_names]
    values = [nothing if column.null_count == len(shelf) else column.to_pylist() for column in columns]
    days = [start and (start - state.week.monday).days for start in shelf["promotion_from"].to_pylist()]
    return map(ShelfRow, *values, days, *(limits or (nothing, nothing, nothing)))


def shelf_terms(state: ShelfState, limits: DemandLimits | None = None, without: Collection[str] = ()) -> list[Terms]:
    """The terms of each row of the shelf, less the rules named in `without`."""
    rules = shelf_rules(state)
    monday = state.week.monday
    currency = state.settings.money
    policies = {key: _policy(each, currency.scale, without) for key, each in {id(each): each for each in rules}.items()}
    rows = zip(shelf_rows(state, limits), rules, strict=True)
    return [_terms(row, policies[id(own)], monday, currency) for row, own in rows]


def _policy(rules: RegionRules, scale: int, without: Collection[str]) -> _Policy:
    bounding = [rule for rule in PRODUCT_RULES if rule.name not in without]
    return _Policy(
        bounds=tuple((rule, of) for rule in bounding if rule.bound and (of := rule.bound(rule, rules, scale))),
        enforced=frozenset(rule.name for rule in bounding if rule.enforced_by and getattr(rules, rule.enforced_by)),
        rules=rules,
        max_forced_change=_share(rules.max_forced_change),
        min_change=minor_at_least(rules.min_change, scale) if isinstance(rules.min_change, Decimal) else 0,
        min_change_share=_share(rules.min_change),
        endings=_endings(rules.endings or (), scale),
        locked=bool(rules.locked),
        cooldown=timedelta(weeks=rules.cooldown_weeks or 0),
    )


def _share(value: Decimal | Percent | None) -> Ratio:
    return value.share.as_integer_ratio() if isinstance(value, Percent) else (0, 1)


def _endings(endings: tuple[str, ...] | EndingBands, scale: int) -> PriceSet:
    bands = endings if isinstance(endings, dict) else {"0": endings}
    allowed = ANY
    for name in sorted(bands, key=Decimal):
        start = minor_at_least(name, scale)
        allowed = allowed.within(LOWEST, start - 1) | ending_in(bands[name]).within(start, HIGHEST)
    return allowed


def _terms(row: ShelfRow, policy: _Policy, monday: date, currency: Currency) -> Terms:
    lower, upper, outside = dict[str, int](), dict[str, int](), list[Bound]()
    enforced: list[Need] = []
    ended = row.last_week is not None and row.last_week < monday
    for rule, bound_of in policy.bounds:
        if (price := bound_of(row)) is not None and not (ended and (rule.enforced_by or rule in FORCING)):
            if rule.name in policy.enforced:
                enforced.append(Need(Bound(price, rule.name), rule.side))
            if rule.side * (row.price - price) > 0:
                if rule.enforced_by:
                    outside.append(Bound(price, rule.name))
                if rule.ratchet:
                    price = row.price
            (upper if rule.side == UPPER else lower)[rule.name] = price
    protection = _protection(row, currency)
    return Terms(
        sku=row.sku,
        description=row.description,
        price=row.price,
        unit_cost=row.unit_cost,
        lower=lower,
        upper=upper,
        min_change=max(_min_change(row, policy, currency.scale), 1),
        endings=policy.endings,
        max_forced=rounded_down(row.price, policy.max_forced_change),
        outside=tuple(outside),
        enforced=tuple(enforced),
        priority=policy.rules.priority or (),
        hold=_hold(row, policy, monday, protection),
        protected=protection is not None,
        unknown=row.unit_cost is None or row.demand_hold is not None or protection is not None,
        by_hand=None if row.decided_price in (None, row.price) else row.decided_price,
        is_first=row.first_source is not None,
    )


def _min_change(row: ShelfRow, policy: _Policy, scale: int) -> int:
    if row.min_change is not None or row.min_change_share is not None:
        return math.ceil(min_change_of(row, policy.rules, scale))
    return policy.min_change or rounded_up(row.price, policy.min_change_share)


def _protection(row: ShelfRow, currency: Currency) -> Cause | None:
    if row.doubt is not None:
        return Cause(row.doubt, doubt_words(row, currency))
    if row.hold_rule is not None:
        return Cause(row.hold_rule, row.hold_reason or "its data is in doubt")
    if row.days_to_promotion is not None and row.days_to_promotion <= 0:
        return Cause("promotions", "it is on promotion this week")
    return None


def _hold(row: ShelfRow, policy: _Policy, monday: date, protection: Cause | None) -> Cause | None:
    if row.decided_price is not None:
        return decided(row.decided_price == row.price, row.decision_note)
    if row.last_week is not None and row.last_week < monday:
        return Cause("last_week", f"its line ended in {Week.of(row.last_week)}")
    if row.locked or policy.locked:
        return Cause("locked", "the price is locked")
    if protection:
        return protection
    if row.unit_cost is None:
        return Cause("unit_cost", "it has no cost, so its profit is unknown")
    if row.demand_hold is not None:
        return Cause("demand", row.demand_hold)
    if policy.cooldown and row.last_changed is not None and monday - row.last_changed < policy.cooldown:
        weeks = policy.cooldown.days // 7
        return Cause("cooldown_weeks", f"it last changed on {row.last_changed}, within the {weeks}-week cool-down")
    return None
