"""Which decisions stand for a region's week, from `inputs/WEEK/decisions` and from approvals.

They are checked like any input: an absurd price is refused, and each rule that one breaks is named.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import takewhile
from typing import Any

import pyarrow as pa

from priceopt.errors import Notice
from priceopt.inputs.schemas import RegionInputs
from priceopt.money import Currency
from priceopt.results import Decision
from priceopt.rules.shelf.catalogue import FORCING, named
from priceopt.rules.shelf.terms import Terms, shelf_terms
from priceopt.rules.shelf.wording import listed
from priceopt.shelf import ShelfState, rows_of


@dataclass(frozen=True)
class StandingDecisions:
    """By SKU."""

    all: Mapping[str, Decision]
    planned_around: Mapping[str, Decision]
    """Those that the optimiser is told of."""
    notices: tuple[Notice, ...]


def standing_decisions(inputs: RegionInputs, approved: Sequence[Decision], fingerprint: str = "") -> StandingDecisions:
    """`approved` has the oldest first. The latest word on a product wins.

    The optimiser is not told of the approvals that were given for these very inputs. It then makes the plan that they
    edited, so that a rerun comes to the live prices, and does not spend the tags that they freed.
    """
    filed, shelved = _filed(inputs), set(inputs.shelf["sku"].to_pylist() if approved else ())
    lapsed = [each for each in approved if each.sku in filed and _said(filed[each.sku]) != each.overrides]
    gone = [each for each in approved if each.sku not in shelved]
    recent = len(list(takewhile(lambda decision: decision.fingerprint == fingerprint, reversed(approved))))

    def with_file(decisions: Sequence[Decision]) -> dict[str, Decision]:
        left_out = {*lapsed, *gone}
        own = {sku: _decision(row) for sku, row in filed.items() if not row["withdrawn"]}
        return own | {each.sku: each for each in decisions if each not in left_out}

    standing = with_file(approved)
    still_approved = {sku for sku, decision in standing.items() if decision.fingerprint}
    replaced_by_file = [each.sku for each in lapsed if each.sku not in still_approved]
    notices = _lapse_notices(inputs, replaced_by_file, [each.sku for each in gone])
    return StandingDecisions(standing, with_file(approved[: len(approved) - recent]), tuple(notices))


def approved_decisions(inputs: RegionInputs, rows: pa.Table, fingerprint: str) -> list[Decision]:
    """A region's DECISIONS rows that come with the approval of a run that was made from `inputs`."""
    filed = _filed(inputs)
    return [
        _decision(row).model_copy(update={"fingerprint": fingerprint, "overrides": _said(filed.get(row["sku"]))})
        for row in rows.to_pylist()
    ]


def _filed(inputs: RegionInputs) -> dict[str, dict[str, Any]]:
    return {row["sku"]: row for row in inputs.decisions.to_pylist()}


def _decision(row: Mapping[str, Any]) -> Decision:
    return Decision(region=row["region"], sku=row["sku"], price=row["price"], note=row["note"] or "")


def _said(row: Mapping[str, Any] | None) -> str | None:
    if row is None:
        return None
    return "plan" if row["withdrawn"] else str(row["price"] or "keep")


def _lapse_notices(inputs: RegionInputs, replaced_by_file: Sequence[str], gone: Sequence[str]) -> Iterator[Notice]:
    causes = {f"inputs/{inputs.week}/decisions has a newer row": replaced_by_file, "the baseline has no price": gone}
    for cause, skus in causes.items():
        if skus:
            which = listed(list(dict.fromkeys(skus)))
            message = f"In {inputs.region}, what was decided at an approval no longer applies where {cause}: {which}."
            yield Notice("decision no longer applies", message, "doubt")


_ABSURD = 2
"""A price by hand that is more than this factor from the current one is taken for a slip, unless a rule reaches it."""


def absurd_prices(state: ShelfState, decisions: Mapping[str, Decision], file: str) -> list[Notice]:
    """The errors."""
    amount, errors = state.settings.money.amount, []
    for decision, terms, current in _decided(state, decisions):
        price, (low, high) = decision.price or current, terms._replace(protected=False).reach(by_choice=True)
        lawful = min(max(current, terms.lower.get("min_price", 0)), terms.upper.get("max_price", math.inf))
        # A doubtful price may be the right one, so it vouches for a new price as the last trusted one does.
        near = any(each / _ABSURD <= price <= each * _ABSURD for each in (terms.price, current, lawful))
        if not near and not low <= price <= high:
            far = "over twice" if price > current else "under half"
            message = (
                f"in {state.region}, {amount(price)} for SKU {terms.name} is {far} its price of {amount(current)}. "
                "Give it another price there. If this one is meant, raise the product's max_forced_change and run "
                "the week again"
            )
            errors.append(Notice("absurd hand price", message, file=file))
    return errors


def broken_product_rules(state: ShelfState, decisions: Mapping[str, Decision]) -> Iterator[str]:
    """For each decision that breaks rules of its own product, which. No plan is needed to tell."""
    money = state.settings.money
    for decision, terms, current in _decided(state, decisions):
        price = decision.price or current
        faults = _broken_by_keeping(terms, money) if price == current else _broken_by(price, terms.for_decision, money)
        if broken := list(faults):
            how = "kept at" if price == current else "at"
            yield f"{terms.name} {how} {money.amount(price)} {', and '.join(broken)}"


def unlawful_today(state: ShelfState, decisions: Mapping[str, Decision]) -> list[str]:
    """The decided SKUs whose current price breaks a rule that it has to keep."""
    decided = _decided(state, decisions)
    return [terms.sku for _, terms, _ in decided if any(_broken_by_keeping(terms, state.settings.money))]


def broken_rule_notices(region: str, cases: Sequence[str]) -> list[Notice]:
    message = f"In {region}, {listed(cases)}. A decision overrides the rules."
    return [Notice("decision breaks a rule", message, "doubt", about="decisions")] if cases else []


def _decided(state: ShelfState, decisions: Mapping[str, Decision]) -> Iterator[tuple[Decision, Terms, int]]:
    """Each decision with the rules that its product would have without it, and its price in the baseline."""
    if not decisions:
        return iter(())
    undecided = state.supposing(rows_of(state.shelf, list(decisions)), decided_price=None)
    return zip(decisions.values(), shelf_terms(undecided), undecided.shelf["given_price"].to_pylist(), strict=True)


def _broken_by_keeping(terms: Terms, money: Currency) -> Iterator[str]:
    """Only the rules that a current price has to keep."""
    enforced = {need.bound.rule for need in terms.enforced if need.broken_by(terms.price)}
    binding = {rule.name for rule in FORCING} | enforced
    yield from (words for rule, words in _crossed(terms.price, terms, money) if rule in binding)
    if "max_region_gap" in enforced:  # Its bound is then today's price.
        yield f"is outside {named('max_region_gap')}"


def _broken_by(price: int, terms: Terms, money: Currency) -> Iterator[str]:
    if terms.lock:
        yield f"moves although {terms.lock.words} ({terms.lock.rule})"
    yield from (words for _, words in _crossed(price, terms, money))
    if not terms.endings.within(price, price):
        yield f"does not fit {named('endings')}"
    if 0 < abs(price - terms.price) < terms.min_change:
        yield f"moves by less than the {money.amount(terms.min_change)} of {named('min_change')}"


def _crossed(price: int, terms: Terms, money: Currency) -> Iterator[tuple[str, str]]:
    for side, sign, bounds in (("above", 1, terms.upper), ("below", -1, terms.lower)):
        for rule, bound in bounds.items():
            if sign * (price - bound) > 0:
                yield rule, f"is {side} the {money.amount(bound)} set by {named(rule)}"
