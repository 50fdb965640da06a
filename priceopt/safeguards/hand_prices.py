"""Checking decisions like any input: an absurd price is refused, and each rule that one breaks is named."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from priceopt.errors import Notice
from priceopt.inputs.schemas import RegionInputs
from priceopt.money import Currency
from priceopt.results import BROKEN_BY_DECISION, Decision
from priceopt.rules.shelf.notices import listed
from priceopt.rules.shelf.product_rules import REQUIRED
from priceopt.rules.shelf.terms import DemandLimits, Terms, shelf_rules, shelf_terms
from priceopt.rules.shelf.wording import named
from priceopt.safeguards.decisions import rows_of
from priceopt.safeguards.snapshot import replaced

_ABSURD = 2
"""A price by hand that is more than this factor from the current one is taken for a slip, unless a rule reaches it."""


def absurd_prices(
    held: RegionInputs, given: pa.ChunkedArray, decisions: Mapping[str, Decision], file: str
) -> list[Notice]:
    """The errors. `held` has the last trusted price of a product in doubt, and `given` the baseline's prices."""
    amount, errors = held.settings.money.amount, []
    for decision, terms, current in _decided(held, given, decisions):
        price, (low, high) = decision.price or current, terms._replace(protected=False).reach(by_choice=True)
        lawful = min(max(current, terms.lower.get("min_price", 0)), terms.upper.get("max_price", math.inf))
        # A doubtful price may be the right one, so it vouches for a new price as the last trusted one does.
        near = any(each / _ABSURD <= price <= each * _ABSURD for each in (terms.price, current, lawful))
        if not near and not low <= price <= high:
            far = "over twice" if price > current else "under half"
            message = (
                f"in {held.region}, {amount(price)} for SKU {terms.sku} is {far} its price of {amount(current)}. "
                "Give it another price there. If this one is meant, raise the product's max_forced_change and run "
                "the week again"
            )
            errors.append(Notice("absurd hand price", message, file=file))
    return errors


def broken_product_rules(
    held: RegionInputs, given: pa.ChunkedArray, decisions: Mapping[str, Decision]
) -> Iterator[str]:
    """For each decision that breaks rules of its own product, which. No plan is needed to tell."""
    money = held.settings.money
    for decision, terms, current in _decided(held, given, decisions):
        price = decision.price or current
        if broken := list(_broken_by_keeping(terms, money) if price == current else _broken_by(price, terms, money)):
            how = "kept at" if price == current else "at"
            yield f"{terms.sku} {how} {money.amount(price)} {', and '.join(broken)}"


def unlawful_today(held: RegionInputs, given: pa.ChunkedArray, decisions: Mapping[str, Decision]) -> list[str]:
    """The decided SKUs whose current price breaks a rule that it has to keep."""
    decided = _decided(held, given, decisions)
    return [terms.sku for _, terms, _ in decided if any(_broken_by_keeping(terms, held.settings.money))]


def broken_rule_notices(region: str, cases: Sequence[str]) -> list[Notice]:
    message = f"In {region}, {listed(cases)}. A decision overrides the rules."
    return [Notice(BROKEN_BY_DECISION, message, "doubt")] if cases else []


def _decided(
    held: RegionInputs, given: pa.ChunkedArray, decisions: Mapping[str, Decision]
) -> Iterator[tuple[Decision, Terms, int]]:
    """Each decision with the rules that its product would have without it, and its price in the baseline."""
    if not decisions:
        return iter(())
    rows, nothing = rows_of(held.shelf, list(decisions)), [None] * len(decisions)
    shelf = replaced(held.shelf.take(rows), "decided_price", np.ones(len(rows), np.bool_), pa.nulls(len(rows)))
    inputs = replace(held, shelf=shelf)
    terms = shelf_terms(inputs, shelf_rules(inputs), DemandLimits(nothing, nothing, nothing))
    return zip(decisions.values(), terms, given.take(rows).to_pylist(), strict=True)


def _broken_by_keeping(terms: Terms, money: Currency) -> Iterator[str]:
    """Only the rules that a current price has to keep."""
    binding = {rule.name for rule in REQUIRED} | {bound.rule for bound in terms.enforced}
    yield from (words for rule, words in _crossed(terms.price, terms, money) if rule in binding)
    if any(bound.rule == "max_region_gap" for bound in terms.enforced):  # Its bound is then today's price.
        yield f"is outside {named('max_region_gap')}"


def _broken_by(price: int, terms: Terms, money: Currency) -> Iterator[str]:
    if terms.hold and terms.hold.rule in ("locked", "promotions", "cooldown_weeks"):
        yield f"moves although {terms.hold.words} ({terms.hold.rule})"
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
