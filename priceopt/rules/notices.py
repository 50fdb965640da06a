"""The warnings that the rules give about a region's plan."""

from collections.abc import Iterator

import pyarrow as pa
import pyarrow.compute as pc

from priceopt.errors import Notice
from priceopt.results import Origin
from priceopt.rules.formulation import Formulation
from priceopt.rules.shelf.notices import EXEMPTION, current_price_notices, line_notices
from priceopt.rules.shelf.wording import counted, listed, product_name


def plan_notices(formulation: Formulation, prices: pa.Table) -> list[Notice]:
    """`prices` is the formulation's price table."""
    state, places = formulation.state, {change.line: place for place, change in enumerate(formulation.forced)}
    urgent_first = sorted(range(len(formulation.lines)), key=lambda index: places.get(index, len(places)))
    return [
        *line_notices(state.region, [formulation.lines[index] for index in urgent_first]),
        *_forced_moves(formulation, prices),
        *_missed_guards(formulation),
        *_widened_gaps(formulation),
        *current_price_notices(state, formulation.shelf),
    ]


def _forced_moves(formulation: Formulation, prices: pa.Table) -> Iterator[Notice]:
    """Every one is named, the largest first."""
    amount, columns = (
        formulation.state.settings.money.amount,
        ["sku", "description", "old_price", "new_price", "binding_rule"],
    )
    rows = (
        prices.filter((pc.field("outcome") == "forced") & (pc.field("origin") != Origin.FIRST_PRICE.value))
        .select(columns)
        .to_pylist()
    )
    rows.sort(key=lambda row: -abs(row["new_price"] / row["old_price"] - 1))
    moves = [
        f"{product_name(row['sku'], row['description'])} from {amount(row['old_price'])} to {amount(row['new_price'])} "
        f"({row['binding_rule']})"
        for row in rows
    ]
    if moves:
        message = f"Rules force {counted(len(rows), 'price')} in {formulation.state.region}: {'; '.join(moves)}."
        advice = f" {EXEMPTION}" if any(row["binding_rule"] == "min_margin" for row in rows) else ""
        yield Notice("forced change", message + advice, "warning")


def _missed_guards(formulation: Formulation) -> Iterator[Notice]:
    cases = [
        f"{label.words} is {label.figure(wanted):.2%}, but the forced changes, the rules and the tag budget allow no "
        f"better than {label.figure(reached):.2%}"
        for label, wanted, reached in formulation.misses
        if not label.skus
    ]
    if cases:
        message = f"In {formulation.state.region}, {listed(cases, 10)}. The plan comes as near as it can."
        advice = f"Loosen {' or '.join(formulation.missed_guards)}, or raise max_changes."
        yield Notice("basket guard cannot be met", f"{message} {advice}", "warning")


def _widened_gaps(formulation: Formulation) -> Iterator[Notice]:
    names = (
        {end.sku: str(end) for gap in formulation.shelf.gaps for end in (gap.dear, gap.cheap)}
        if formulation.misses
        else {}
    )
    for enforced, what in ((False, "forced changes break or widen"), (True, "enforce_gaps cannot mend")):
        labels = [miss.label for miss in formulation.misses if miss.label.skus and miss.label.enforced is enforced]
        if cases := [f"{' against '.join(names[sku] for sku in label.skus)} ({label.rule})" for label in labels]:
            message = f"In {formulation.state.region}, {what} {counted(len(cases), 'gap')}: {listed(cases)}."
            advice = "The products' other rules or the tag budget leave no way to keep them."
            yield Notice("gap cannot be kept", f"{message} {advice}", "warning")
