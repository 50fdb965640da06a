"""Which decisions stand for a region's week: the rows of `inputs/WEEK/decisions`, and those made at approvals."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from priceopt.errors import Notice
from priceopt.inputs.schemas import RegionInputs
from priceopt.results import Decision
from priceopt.rules.shelf.notices import listed
from priceopt.safeguards.snapshot import replaced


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


def with_decisions(held: RegionInputs, decisions: Mapping[str, Decision]) -> RegionInputs:
    """Fill in the shelf's decided prices. A product in doubt that is to keep its price is left to its hold."""
    if not decisions:
        return held
    shelf = held.shelf
    prices, notes = np.full(len(shelf), np.nan), [""] * len(shelf)
    for row, decision in zip(rows_of(shelf, list(decisions)), decisions.values(), strict=True):
        if decision.price is not None or not shelf["hold_rule"][row].is_valid:
            prices[row], notes[row] = decision.price or shelf["price"][row].as_py(), decision.note
    shelf = replaced(shelf, "decided_price", ~np.isnan(prices), prices)
    return replace(held, shelf=replaced(shelf, "decision_note", ~np.isnan(prices), pa.array(notes)))


def rows_of(table: pa.Table, skus: Sequence[str]) -> list[int]:
    return list(pc.index_in(pa.array(skus, pa.string()), table["sku"].combine_chunks()).to_pylist())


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
