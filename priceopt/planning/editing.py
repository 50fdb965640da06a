"""A region's finished plan with the decided lines changed, and no others."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.sparse import csr_array, eye_array

from priceopt.arrays import Flags, Floats
from priceopt.feeds import tag_findings
from priceopt.inputs.schemas import RegionInputs
from priceopt.planning.summary import price_figures
from priceopt.results import BROKEN_BY_DECISION, DECISION, DOUBT_RULES, Basis, Decision, RegionPlan, changed
from priceopt.rules.guards import basket_guards
from priceopt.rules.repricing import Repricing
from priceopt.rules.response import Response
from priceopt.rules.shelf.gaps import shelf_gaps
from priceopt.rules.shelf.terms import shelf_rules
from priceopt.rules.shelf.wording import counted
from priceopt.safeguards import broken_product_rules, broken_rule_findings, replaced, rows_of, unlawful_today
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
        *(_broken_guards(basis, region, moves) if region.summary.edited else ()),
    ]
    name = region.summary.region
    new_tags = changed(prices.filter(edited & (planned == old)))
    findings = [
        *broken_rule_findings(name, cases),
        *(finding for finding in region.findings if finding.kind != BROKEN_BY_DECISION),
        *tag_findings(new_tags, basis.inputs.settings.feeds, [name, *stores], root),
    ]
    return replace(region, findings=tuple(dict.fromkeys(findings)))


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
    figures |= {
        "changes": changes,
        "tag_cost": changes * summary.coverage * float(basis.inputs.settings.rules_for(summary.region).tag_cost or 0),
        "edited": tuple(sorted({*summary.edited, *prices["sku"].filter(edited).to_pylist()})),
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
            yield f"the family {family} no longer has one price: {each}"


def _broken_gaps(inputs: RegionInputs, moves: Floats, decided: Flags) -> Iterator[str]:
    """Those with a decided product at either end that are newly broken, or wider than today."""
    for gap in shelf_gaps(inputs, shelf_rules(inputs)):
        ends = [gap.dear.row, gap.cheap.row]
        if (decided[ends[0]] or decided[ends[1]]) and not gap.widened_to().holds(*map(int, moves[ends])):
            yield str(gap)


def _broken_guards(basis: Basis, region: RegionPlan, moves: Floats) -> Iterator[str]:
    """The optimiser has its own warnings for the plan as it was before any edit."""
    summary, scale = region.summary, basis.inputs.settings.money.scale
    if summary.changes > summary.max_changes:
        yield f"the plan has {counted(summary.changes, 'tag')}, and max_changes allows {summary.max_changes}"
    units, slopes = region.prices["units_before"].to_numpy(), csr_array(basis.demand.slopes / scale)
    passive, pressing = basket_guards(basis.inputs, Response(units, slopes, csr_array(eye_array(len(moves)))))
    for guards, allowed in ((passive, np.maximum(passive.at_most, 0)), (pressing, pressing.at_most)):
        loads = guards.weights @ moves
        for row in np.flatnonzero(loads > allowed + _ROUNDING):
            label = guards.labels[row]
            cap, reached = guards.at_most[row] + label.offset, loads[row] + label.offset
            yield f"{label.words} is {cap:.2%}, and the plan comes to {reached:.2%}"
