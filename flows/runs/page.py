"""A stored run on its flow run's page: the link to its report, its changes, its warnings and what it would alter."""

import json
import re
import shlex
from collections.abc import Iterable, Mapping, Sequence
from uuid import UUID

from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.actions import ArtifactCreate, ArtifactUpdate
from prefect.client.schemas.filters import ArtifactFilter, ArtifactFilterFlowRunId
from prefect.client.schemas.objects import Artifact, FlowRun

from priceopt.errors import Notice, doubts_among
from priceopt.money import Currency
from priceopt.publishing import Manifest, Verdict
from priceopt.report import as_text
from priceopt.report.wording import count
from priceopt.results import Origin
from priceopt.rules.shelf.wording import product_name
from priceopt.storage import Root
from priceopt.weeks import Week

from .comparison import Row, Sending, urgent_changes
from .naming import StoredRun, reports_variable
from .standing import decision_rows

_MOST_LINES = 100


def report_link(client: SyncPrefectClient, flow_run_id: UUID, root: Root, run: str) -> str | None:
    """None if the root has never been served on this server."""
    address = client.read_variable_by_name(reports_variable(root))
    return f"{address.value}/{flow_run_id}/{run}" if address else None


def show_stored_run(
    client: SyncPrefectClient,
    flow_run_id: UUID,
    root: Root,
    run: Manifest,
    status: str,
    verdict: Verdict | None = None,
    waiting: Sending | None = None,
) -> None:
    """Make or renew the page's artifacts. `waiting` is for a run that can still be approved."""
    total = sum(region.changes for region in run.regions.values())
    changes = urgent_changes(root, run)
    link = report_link(client, flow_run_id, root, run.run)
    command = f"priceopt report {shlex.quote(root.location)} --week {run.week} --run {run.run}"
    review = [
        f"# Review of {run.week}",
        f"**[Open the report]({link})**" if link else _paragraph(f"To open the report: {command}"),
        *map(_paragraph, status.splitlines()),
        *_decisions(decision_rows(root, Week.parse(run.week), verdict) if verdict else []),
        *_warnings(run.warnings),
        *(_tags(waiting, total, run.currency) if waiting else []),
        *_reasons(changes[:_MOST_LINES], total, run.currency),
    ]
    contents = f"The report, and {count(len(run.warnings), 'warning')}"
    rows = [_change(row, run.currency) for row in changes]
    listed = count(total, "change") if len(rows) == total else f"{len(rows):,} of {count(total, 'change')}"
    artifacts = {
        "priceopt-changes": ("table", json.dumps(rows), f"{listed}, urgent first, with the uplift a week"),
        "priceopt-review": ("markdown", "\n\n".join(review), contents),
    }
    made = {artifact.key: artifact.id for artifact in _artifacts(client, flow_run_id)}
    for key, (kind, data, description) in artifacts.items():
        if key in made:
            client.update_artifact(made[key], ArtifactUpdate(data=data, description=description))
        else:
            new = ArtifactCreate(key=key, type=kind, data=data, description=description, flow_run_id=flow_run_id)
            client.create_artifact(new)


def clear_page(client: SyncPrefectClient, flow_run: FlowRun) -> None:
    """A flow run that is retried plans anew, and must not stand for the plan of its last try."""
    StoredRun.forget(client, flow_run)
    for artifact in _artifacts(client, flow_run.id):
        client.delete_artifact(artifact.id)


def sending_sentence(found: Sending) -> str:
    against = f"revision {found.live}, which is live" if found.live else "the shelves"
    moves = f"{count(found.rises, 'rise')} and {count(found.cuts, 'cut')}"
    return f"Approving it sends **{count(found.tags, 'tag')}**, with {moves} against {against}."


def _artifacts(client: SyncPrefectClient, flow_run_id: UUID) -> list[Artifact]:
    own = ArtifactFilter(flow_run_id=ArtifactFilterFlowRunId(any_=[flow_run_id]))
    return client.read_artifacts(artifact_filter=own)


def _paragraph(line: str) -> str:
    """A command is set as code. As text it would gain unseen characters, and fail when it is copied."""
    if advice := re.fullmatch(r"(To [a-z ]+:) (priceopt .*)", line):
        return f"{advice[1]}\n\n    {advice[2]}"
    return as_text(line)


def _change(row: Row, currency: Currency) -> dict[str, str]:
    """Prefect shows each cell of a table as one line of plain text, so the reasons are in the review."""
    is_first = row["origin"] == Origin.FIRST_PRICE
    return {
        "Region": row["region"],
        "SKU": row["sku"],
        "Product": row["description"] or "",
        "Old": "" if is_first else str(currency.amount(row["old_price"])),
        "New": str(currency.amount(row["new_price"])),
        "Change": "first price" if is_first else f"{row['new_price'] / row['old_price'] - 1:+.1%}",
        "Uplift": f"{row['uplift']:z,.{currency.decimals}f}",
    }


def _decisions(decisions: Sequence[Mapping[str, str]]) -> list[str]:
    if not (rows := [list(each.values()) for each in decisions]):
        return []
    return [
        "## Decisions",
        "The report and the table of changes include them. The summary shows the plan as it was proposed.",
        _table(["Region", "SKU", "Decision", "Note"], rows[:_MOST_LINES]),
        *_rest(len(rows) - _MOST_LINES, "`priceopt history`"),
    ]


def _warnings(warnings: Sequence[Notice]) -> list[str]:
    ordered = list(dict.fromkeys([*doubts_among(warnings), *warnings]))
    lines = [f"- **{as_text(each.kind)}**: {as_text(str(each))}" for each in ordered[:_MOST_LINES]]
    return ["## Warnings", "\n".join(lines) or "None.", *_rest(len(ordered) - len(lines), "the report")]


def _tags(found: Sending, changes: int, currency: Currency) -> list[str]:
    lines = ["## Tags to send", f"The plan has {count(changes, 'change')} from the baseline. {sending_sentence(found)}"]
    if not found.first or (not found.live and found.tags == changes):  # The table of changes has them then.
        return lines
    rows = [
        (
            row["region"],
            row["sku"],
            row["description"] or "",
            *(str(currency.amount(row[side])) if row[side] else "" for side in ("previous_price", "price")),
        )
        for row in found.first
    ]
    table = _table(["Region", "SKU", "Product", "Now", "New"], rows)
    return [*lines, table, *_rest(found.tags - len(rows), "`priceopt approve --dry-run`")]


def _reasons(changes: Sequence[Row], total: int, currency: Currency) -> list[str]:
    if not changes:
        return []
    rows = [
        (
            row["region"],
            product_name(row["sku"], row["description"]),
            str(currency.amount(row["new_price"])),
            row["reason"] or "",
        )
        for row in changes
    ]
    table = _table(["Region", "Product", "New", "Why"], rows)
    return ["## Why the prices change", table, *_rest(total - len(rows), "the report")]


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *([as_text(cell) for cell in row] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _rest(number: int, where: str = "") -> list[str]:
    return [f"And {number:,} more{where and f' in {where}'}."] if number > 0 else []
