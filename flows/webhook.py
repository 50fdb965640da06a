"""Telling another system that a week failed, waits for approval or went out."""

import logging
import os
import re
import time
from collections.abc import Sequence
from typing import Literal

import httpx

from priceopt.errors import Notice
from priceopt.storage import Root

from . import environment

Event = Literal["failed", "awaiting_approval", "published"]

_TRIES = 3
_MOST_DOUBTS = 20
_MARKUP = re.compile(r"<(?=\S)|\](?=\()")
"""What opens a link or a mention in a chat service. A space after it keeps a product's name or a note as text."""
_log = logging.getLogger(__name__)


def notify(
    event: Event, root: Root, week: str | None, text: str, doubts: Sequence[Notice] = (), **details: object
) -> None:
    """Post JSON to the webhook, if one is set. It never fails a run, and never logs the address, which is a secret."""
    url = os.environ.get(environment.WEBHOOK)
    if not url:
        return
    logging.getLogger("httpx").setLevel(logging.WARNING)
    body = {"event": event, "root": root.location, "week": week, **_with_doubts(text, doubts), **details}
    for attempt in range(_TRIES):
        time.sleep(attempt)
        try:
            reply = httpx.post(url, json=body, timeout=5)
            if reply.status_code == httpx.codes.BAD_REQUEST:  # Google Chat refuses any field that it does not know.
                reply = httpx.post(url, json={"text": body["text"]}, timeout=5)
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            fault = type(error).__name__
            continue
        if reply.is_success:
            return
        fault = f"status {reply.status_code}"
        if not reply.is_server_error:
            break
    _log.warning("The webhook did not take the %r event: %s", event, fault)


def notify_failure(root: Root, week: str | None, cause: str) -> None:
    notify("failed", root, week or None, f"priceopt failed: {cause}")


def _with_doubts(text: str, doubts: Sequence[Notice]) -> dict[str, object]:
    """Chat services show the text alone, so the doubts that it does not name yet are added to it."""
    shown = doubts[:_MOST_DOUBTS]
    lines = [f"{doubt.kind}: {doubt}" for doubt in shown if str(doubt) not in text]
    if len(doubts) > len(shown):
        lines.append(f"The report has {len(doubts) - len(shown):,} more doubts.")
    return {
        "text": _MARKUP.sub(r"\g<0> ", "\n".join([text, *lines])),
        "doubts": [{"kind": doubt.kind, "message": str(doubt)} for doubt in shown],
    }
