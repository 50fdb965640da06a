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
from priceopt.inputs.schemas import RegionInputs
from priceopt.planning.summary import price_figures
from priceopt.results import (
    BROKEN_BY_DECISION,
    DECISION,
    DOUBT_RULES,
    Basis,
    Decision,
    RegionPlan,
    RegionSummary,
    changed,
)
from priceopt.rules import chain_budget
from priceopt.rules.guards import basket_guards
from priceopt.rules.repricing import Repricing
from priceopt.rules.response import Response
from priceopt.rules.shelf.gaps import shelf_gaps
from priceopt.rules.shelf.terms import shelf_rules, tag_budget
from priceopt.rules.shelf.wording import counted
from priceopt.safeguards import broken_product_rules, broken_rule_notices, replaced, rows_of, unlawful_today
from priceopt.settings import Settings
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
    basis, before = region.basis, region.prices
    old, planned = (before[name].to_numpy() for name in ("old_price", "new_price"))
    new, decided, reasons = planned.copy(), np.zeros(len(old), np.bool_), [""] * len(old)
    for row, decision in zip(rows_of(before, list(decisions)), decisions.values(), strict=True):
        new[row] = decision.price or old[row]
        # A product that stays held in doubt keeps that rule, so that later weeks do not trust its values.
        decided[row] = new[row] != old[row] or before["rule"][row].as_py() not in DOUBT_RULES
        words = f"the price was {'kept' if new[row] == old[row] else 'set'} by hand"
        reasons[row] = f"{words}: {decision.note}" if decision.note else words

    prices = replaced(before, "new_price", decided, pa.array(new))
    # A price by hand in place of one that has to move is a forced change, which control stores must get too.
    unlawful = pa.array(unlawful_today(basis.inputs, before["old_price"], decisions), pa.string())
    forced = pc.or_(pc.equal(before["outcome"], "forced"), pc.is_in(before["sku"], unlawful))
    moving = np.where(forced.to_numpy(), "forced", "changed")
    prices = replaced(prices, "outcome", decided, pa.array(np.where(new == old, "held", moving)))
    prices = replaced(prices, "rule", decided, pa.repeat(DECISION, len(old)))
    prices = replaced(prices, "reason", decided, pa.array(reasons))
    prices = replaced(prices, "unit_cost", decided, basis.inputs.shelf["unit_cost"])
    repricing = Repricing.of(basis, before)
    moves, edited = repricing.moves(new), new != planned
    region = _refigured(region, prices, repricing, moves, edited) if edited.any() else replace(region, prices=prices)

    cases = [
        *broken_product_rules(basis.inputs, before["old_price"], decisions),
        *_split_families(basis.inputs, prices, decided),
        *_broken_gaps(basis.inputs, moves, decided),
        *_over_budget(basis.inputs, region.summary),
        *_broken_guards(basis, region, moves, _undecided_moves(region, repricing)),
    ]
    name = region.summary.region
    new_tags = changed(prices.filter(edited & (planned == old)))
    notices = [
        *broken_rule_notices(name, cases),
        *(notice for notice in region.notices if notice.kind != BROKEN_BY_DECISION),
        *tag_notices(new_tags, basis.inputs.settings.feeds, [name, *stores], root),
    ]
    return replace(region, notices=tuple(dict.fromkeys(notices)))


def over_chain_budget(settings: Settings, regions: Sequence[RegionPlan]) -> list[Notice]:
    """A warning if prices set by hand take more tags than the chain has. `regions` are all the chain's."""
    budget = chain_budget(settings, sum(region.summary.products for region in regions))
    return broken_rule_notices("the chain", _excess_tags(sum(region.summary.changes for region in regions), budget))


def _refigured(region: RegionPlan, prices: pa.Table, repricing: Repricing, moves: Floats, edited: Flags) -> RegionPlan:
    """With the units and earnings of the new prices, those of the edited products' rivals included."""
    summary, basis, every = region.summary, repricing.basis, np.ones(len(moves), np.bool_)
    columns = repricing.columns(moves)
    avoided = np.clip(columns["contribution"], 0, prices["avoided_loss"].fill_null(0.0).to_numpy())
    for name, values in (columns | {"avoided_loss": avoided}).items():
        prices = replaced(prices, name, every, values)

    trusted, changes = basis.inputs.shelf["price"], len(changed(prices))
    as_priced = replaced(prices, "old_price", every, trusted)
    as_priced = replaced(as_priced, "new_price", every, trusted.to_numpy() + moves)
    as_priced = replaced(as_priced, "unit_cost", every, basis.inputs.shelf["unit_cost"])
    figures = price_figures(basis.inputs, basis.demand, as_priced)
    gain = figures["uplift"] + figures["avoided_loss"] - summary.uplift - summary.avoided_loss
    optimised = dict(
        zip(*(region.prices[name].filter(edited).to_pylist() for name in ("sku", "new_price")), strict=True)
    )
    optimised |= summary.edited
    final = prices["new_price"].take(rows_of(prices, list(optimised))).to_pylist()
    figures |= {
        "changes": changes,
        "tag_cost": changes * summary.coverage * float(basis.inputs.settings.rules_for(summary.region).tag_cost or 0),
        "edited": {sku: was for (sku, was), now in zip(optimised.items(), final, strict=True) if was != now},
        "edit_gain": summary.edit_gain + gain,
    }
    return replace(region, summary=summary.model_copy(update=figures), prices=prices)


def _split_families(inputs: RegionInputs, prices: pa.Table, decided: Flags) -> Iterator[str]:
    """Those with a decided member that end on several prices, unless none of them moves."""
    touched = prices["family"].filter(decided).drop_null().combine_chunks()
    members = prices.filter(pc.field("family").isin(touched))
    families = defaultdict(list)
    for member in members.select(["family", "sku", "old_price", "new_price"]).to_pylist():
        families[member["family"]].append(member)
    for family, rows in families.items():
        if len({row["new_price"] for row in rows}) > 1 and any(row["new_price"] != row["old_price"] for row in rows):
            each = ", ".join(f"{row['sku']} at {inputs.settings.money.amount(row['new_price'])}" for row in rows)
            yield f"the family {family} no longer has one price ({each}), so later weeks hold it until it has"


def _broken_gaps(inputs: RegionInputs, moves: Floats, decided: Flags) -> Iterator[str]:
    """Those with a decided product at either end that are newly broken, wider than today, or enforced and unmended."""
    rules = shelf_rules(inputs)
    for gap in shelf_gaps(inputs, rules):
        ends = [gap.dear.row, gap.cheap.row]
        if decided[ends[0]] or decided[ends[1]]:
            required = gap if any(rules[end].enforce_gaps for end in ends) else gap.widened_to()
            if not required.holds(*map(int, moves[ends])):
                yield str(gap)


def _over_budget(inputs: RegionInputs, summary: RegionSummary) -> list[str]:
    """The region's own budget. Its part of a chain's budget is no rule: another region may have tags to spare."""
    own = inputs.settings.rules_for(inputs.region).max_changes
    return _excess_tags(summary.changes, None if own is None else tag_budget(own, summary.products))


def _excess_tags(tags: int, budget: int | None) -> list[str]:
    over = budget is not None and tags > budget
    return [f"the plan has {counted(tags, 'tag')}, and max_changes allows {budget}"] if over else []


def _undecided_moves(region: RegionPlan, repricing: Repricing) -> Floats:
    """The optimiser's moves, without the prices set by hand that it planned around."""
    optimised, prices = region.summary.edited, region.prices["new_price"].to_numpy().copy()
    prices[rows_of(region.prices, list(optimised))] = list(optimised.values())
    planned_around = repricing.basis.inputs.shelf["decided_price"].is_valid().to_numpy()
    return np.where(planned_around, 0.0, repricing.moves(prices))


def _broken_guards(basis: Basis, region: RegionPlan, moves: Floats, undecided: Floats) -> Iterator[str]:
    """Those that the decisions take past their cap, or further past it than forced changes did."""
    units = region.prices["units_before"].to_numpy()
    slopes = csr_array(basis.demand.slopes / basis.inputs.settings.money.scale)
    passive, pressing = basket_guards(basis.inputs, Response(units, slopes, csr_array(eye_array(len(moves)))))
    for guards, allowed in ((passive, np.maximum(passive.at_most, 0)), (pressing, pressing.at_most)):
        loads = guards.loads(moves)
        for row in np.flatnonzero(loads > np.maximum(allowed, guards.loads(undecided)) + _ROUNDING):
            label = guards.labels[row]
            cap, reached = guards.at_most[row] + label.offset, loads[row] + label.offset
            yield f"{label.words} is {cap:.2%}, and the plan comes to {reached:.2%}"
