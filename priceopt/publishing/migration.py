"""Reading what releases 1.0 and 1.1 stored. No other code learns a fact from a word that was written for people."""

from typing import Any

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


def _graded(warning: dict[str, Any]) -> dict[str, Any]:
    return warning | {"severity": "doubt"} if warning["kind"] in _DOUBT_KINDS else warning
