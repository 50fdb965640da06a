"""A region's finished plan with the decided lines changed, and no others."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.sparse import csr_array, eye_array

from priceopt.arrays import Flags, Floats
from priceopt.errors import Notice
from priceopt.feeds import tag_notices
from priceopt.planning.summary import price_figures
from priceopt.results import Decision, Origin, PriceChoice, RegionPlan, RegionSummary, changed, first_prices
from priceopt.rules import chain_budget
from priceopt.rules.evaluation import Evaluation, evaluate
from priceopt.rules.guards import basket_guards
from priceopt.rules.response import Response
from priceopt.rules.shelf.gaps import required_gaps
from priceopt.rules.shelf.terms import decided, tag_budget
from priceopt.rules.shelf.wording import counted
from priceopt.rules.table import tabulate
from priceopt.safeguards.decisions import broken_product_rules, broken_rule_notices, unlawful_today
from priceopt.settings import Settings
from priceopt.shelf import ShelfState, flags, floats, is_first, rows_of, with_columns
from priceopt.storage import Root

_ROUNDING = 1e-7
"""A guard's index may pass its cap by this much, since the stored slopes are in single precision."""


def edit(
    region: RegionPlan, decisions: Mapping[str, Decision], stores: Sequence[str], root: Root | None = None
) -> RegionPlan:
    """`decisions` are all that stand for the region. Those that the plan already keeps change no figure.

    `stores` and `root`, where the font may lie, serve to check the new tags.
    """
    if not decisions:
        return region
    assert region.basis
    state = region.basis.state
    before = region.prices
    choice, rules, reasons = _with_decisions(state, before, decisions)
    figures = evaluate(state, region.basis.demand, choice.new_price)
    prices = tabulate(figures, choice, floats(before["avoided_loss"].fill_null(0.0)), rules, reasons)
    planned = before["new_price"].to_numpy()
    edited = choice.new_price != planned
    if edited.any() or len(first_prices(prices)) != region.summary.first_prices:
        region = replace(region, summary=_summary(region, prices, figures, edited), prices=prices)
    else:
        region = replace(region, prices=with_columns(prices, **{name: before[name] for name in figures.columns()}))

    by_hand = choice.origin == Origin.PERSON
    by_hand[rows_of(prices, [sku for sku, decision in decisions.items() if decision.price])] = True
    cases = [
        *broken_product_rules(state, decisions),
        *_split_families(state, prices, by_hand),
        *_broken_gaps(state, figures.moves, by_hand),
        *_over_budget(state, region.summary),
        *_broken_guards(figures, _undecided_moves(region, figures)),
    ]
    new_tags = changed(prices.filter(edited & (planned == before["old_price"].to_numpy()) & ~is_first(state)))
    notices = [
        *broken_rule_notices(state.region, cases),
        *(notice for notice in region.notices if notice.about != "decisions"),
        *tag_notices(new_tags, state.settings.feeds, [state.region, *stores], root),
    ]
    return replace(region, notices=tuple(dict.fromkeys(notices)))


def over_chain_budget(settings: Settings, regions: Sequence[RegionPlan]) -> list[Notice]:
    """A warning if prices set by hand take more tags than the chain has. `regions` are all the chain's."""
    budget = chain_budget(settings, sum(region.summary.products for region in regions))
    tags = sum(region.summary.changes - region.summary.first_prices for region in regions)
    return broken_rule_notices("the chain", _excess_tags(tags, budget))


def _with_decisions(
    state: ShelfState, prices: pa.Table, decisions: Mapping[str, Decision]
) -> tuple[PriceChoice, list[str | None], list[str]]:
    """The choice of a price table with the decided lines changed, and its rules and reasons likewise."""
    choice = PriceChoice.of(prices)
    rules = prices["rule"].to_pylist()
    reasons = prices["reason"].to_pylist()
    given = prices["old_price"].to_numpy()
    doubted = flags(prices["doubt"].is_valid())
    unlawful = set(unlawful_today(state, decisions))
    first = is_first(state)
    for row, decision in zip(rows_of(prices, list(decisions)), decisions.values(), strict=True):
        price = decision.price or given[row]
        choice.new_price[row] = price
        choice.binding_rule[row] = None
        # Keeping a price that is in doubt does not vouch for it, so later weeks must go on doubting it.
        choice.origin[row] = None if doubted[row] and decision.price is None else Origin.PERSON
        # A price by hand in place of one that has to move is a forced change, which control stores must get too.
        must_move = choice.outcome[row] == "forced" or decision.sku in unlawful
        choice.outcome[row] = "held" if price == given[row] else "forced" if must_move else "changed"
        rules[row], reasons[row] = decided(price == given[row], decision.note)
        if first[row]:  # It has no price to keep, so a decision to keep it means that it gets none this week.
            choice.origin[row] = Origin.FIRST_PRICE if decision.price else Origin.WITHHELD
            choice.outcome[row] = "forced" if decision.price else "held"
            words = f"its first price was {'set' if decision.price else 'withheld'} by hand"
            reasons[row] = f"{words}: {decision.note}" if decision.note else words
    return choice, rules, reasons


def _summary(region: RegionPlan, prices: pa.Table, evaluation: Evaluation, edited: Flags) -> RegionSummary:
    """With the figures of the new prices. Those of the solver stay, for the prices that it chose."""
    summary = region.summary
    changes = len(changed(prices))
    figures = price_figures(evaluation, prices)
    gain = figures["uplift"] + figures["avoided_loss"] - summary.uplift - summary.avoided_loss
    optimised = dict(
        zip(*(region.prices[name].filter(edited).to_pylist() for name in ("sku", "new_price")), strict=True)
    )
    optimised |= summary.edited
    final = prices["new_price"].to_numpy()[rows_of(prices, list(optimised))].tolist()
    figures |= {
        "changes": changes,
        "tag_cost": changes
        * summary.coverage
        * float(evaluation.state.settings.rules_for(summary.region).tag_cost or 0),
        "edited": {sku: was for (sku, was), now in zip(optimised.items(), final, strict=True) if was != now},
        "edit_gain": summary.edit_gain + gain,
    }
    return summary.model_copy(update=figures)


def _split_families(state: ShelfState, prices: pa.Table, by_hand: Flags) -> Iterator[str]:
    """Those with a decided member that end on several prices, unless none of them moves."""
    touched = prices["family"].filter(by_hand).drop_null().combine_chunks()
    members = prices.filter(pc.field("family").isin(touched))
    families = defaultdict(list)
    for member in members.select(["family", "sku", "old_price", "new_price"]).to_pylist():
        families[member["family"]].append(member)
    for family, rows in families.items():
        if len({row["new_price"] for row in rows}) > 1 and any(row["new_price"] != row["old_price"] for row in rows):
            each = ", ".join(f"{row['sku']} at {state.settings.money.amount(row['new_price'])}" for row in rows)
            yield f"the family {family} no longer has one price ({each}), so later weeks hold it until it has"


def _broken_gaps(state: ShelfState, moves: Floats, by_hand: Flags) -> Iterator[str]:
    """Those with a decided product at either end that are newly broken, wider than today, or enforced and unmended."""
    for gap in required_gaps(state):
        ends = [gap.dear.row, gap.cheap.row]
        if by_hand[ends].any() and not gap.holds(*map(int, moves[ends])):
            yield str(gap)


def _over_budget(state: ShelfState, summary: RegionSummary) -> list[str]:
    """The region's own budget. Its part of a chain's budget is no rule: another region may have tags to spare."""
    own = state.settings.rules_for(state.region).max_changes
    return _excess_tags(
        summary.changes - summary.first_prices, None if own is None else tag_budget(own, summary.products)
    )


def _excess_tags(tags: int, budget: int | None) -> list[str]:
    over = budget is not None and tags > budget
    return [f"the plan has {counted(tags, 'tag')}, and max_changes allows {budget}"] if over else []


def _undecided_moves(region: RegionPlan, figures: Evaluation) -> Floats:
    """The optimiser's moves, without the prices set by hand that it planned around."""
    state = figures.state
    prices = region.prices["new_price"].to_numpy().copy()
    prices[rows_of(region.prices, list(region.summary.edited))] = list(region.summary.edited.values())
    planned_around = flags(state.shelf["decided_price"].is_valid())
    return np.where(planned_around, 0.0, evaluate(state, figures.demand, prices).moves)


def _broken_guards(figures: Evaluation, undecided: Floats) -> Iterator[str]:
    """Those that the decisions take past their cap, or further past it than forced changes did."""
    moves = figures.moves
    slopes = csr_array(figures.demand.slopes / figures.state.settings.money.scale)
    response = Response(figures.units_before, slopes, csr_array(eye_array(len(moves))))
    passive, pressing = basket_guards(figures.state, response, np.zeros(len(moves), np.bool_))
    for guards, allowed in ((passive, np.maximum(passive.at_most, 0)), (pressing, pressing.at_most)):
        loads = guards.loads(moves)
        for row in np.flatnonzero(loads > np.maximum(allowed, guards.loads(undecided)) + _ROUNDING):
            label = guards.labels[row]
            cap, reached = label.figure(guards.at_most[row]), label.figure(loads[row])
            yield f"{label.words} is {cap:.2%}, and the plan comes to {reached:.2%}"
