"""Reading what releases 1.0 and 1.1 stored. No other code learns a fact from a word that was written for people."""

from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from priceopt.results import Origin
from priceopt.rules.shelf.catalogue import RULES
from priceopt.shelf import Doubt
from priceopt.weeks import Week

_FIRST_WITH_FACTS = 3
"""The format version from which a run stores its facts apart from their explanations."""
_DOUBT_KINDS = {
    "decision breaks a rule",
    "decision no longer applies",
    "doubtful cost",
    "doubtful price",
    "family looks like a department",
    "forced change out of reach",
    "level of prices",
    "old sales",
    "price unlike its history",
    "probable offer",
    "sales in the future",
}
_ABOUT = {
    "decision breaks a rule": "decisions",
    "family prices differ": "current prices",
    "forced change waits": "current prices",
    "forced change waits for a promotion": "current prices",
    "gaps contradict": "current prices",
    "locked price breaks a rule": "current prices",
    "rule broken today": "current prices",
}
_DOUBTS = [doubt.value for doubt in Doubt]

WORDED_COLUMNS = ("outcome", "rule", "reason")
"""What `migrated_prices` needs."""


def migrated(document: dict[str, Any]) -> dict[str, Any]:
    """The fields of a stored JSON document as today's format has them."""
    if document["format_version"] >= _FIRST_WITH_FACTS:
        return document
    if "warnings" in document:
        return document | {"warnings": [_graded(warning) for warning in document["warnings"]]}
    if "findings" in document:
        stops = [each | {"severity": "error" if each["fails"] else "approval"} for each in document["violations"]]
        return document | {"notices": [*stops, *map(_graded, document["findings"])]}
    return document


def migrated_prices(prices: pa.Table) -> pa.Table:
    """A price table with the facts that its `rule` column held. A fact that another rule hid there is lost."""
    rule = prices["rule"].fill_null("")
    own_rule = pc.if_else(pc.starts_with(prices["reason"], "its family is held because of").fill_null(False), "", rule)
    origins = {"changed": Origin.OPTIMISER.value, "kept": Origin.OPTIMISER.value, "forced": Origin.RULE.value}
    by_outcome = pa.array(list(origins.values())).take(pc.index_in(prices["outcome"], pa.array(list(origins))))
    facts = {
        "doubt": _among(own_rule, _DOUBTS),
        "on_promotion": pc.equal(own_rule, "promotions"),
        "origin": pc.if_else(pc.equal(own_rule, "decision"), Origin.PERSON.value, by_outcome),
        "binding_rule": _among(rule, list(RULES)),
    }
    return _with(prices, facts)


def migrated_state(state: pa.Table, prices: pa.Table, week: Week) -> pa.Table:
    """A stored shelf with the columns of today's ShelfState. Release 1.1 kept a doubt among the holds of the files."""
    if "given_price" in state.column_names:
        return state
    doubt = _among(state["hold_rule"], _DOUBTS)
    facts = {
        "given_price": prices["old_price"],
        "given_cost": prices["unit_cost"],
        "doubt": doubt,
        "hold_rule": pc.if_else(doubt.is_valid(), None, state["hold_rule"]),
        "on_promotion": pc.less_equal(state["promotion_from"], pa.scalar(week.monday)),
    }
    return _with(state.drop_columns("hold_rule"), facts)


def _graded(warning: dict[str, Any]) -> dict[str, Any]:
    severity = "doubt" if warning["kind"] in _DOUBT_KINDS else warning["severity"]
    return warning | {"severity": severity, "about": _ABOUT.get(warning["kind"])}


def _among(column: pa.ChunkedArray, values: list[str]) -> pa.ChunkedArray:
    return pc.if_else(pc.is_in(column, pa.array(values)), column, None)


def _with(table: pa.Table, columns: dict[str, pa.ChunkedArray]) -> pa.Table:
    return pa.table(dict(zip(table.column_names, table.columns, strict=True)) | columns)
