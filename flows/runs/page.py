"""A stored run on its flow run's page: the link to its report, its changes, its warnings and what it would alter."""

import json
import re
import shlex
from collections.abc import Iterable, Mapping, Sequence
from uuid import UUID

from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.actions import ArtifactCreate, ArtifactUpdate
from prefect.client.schemas.filters import ArtifactFilter, ArtifactFilterFlowRunId

from priceopt.errors import Notice, doubts_among
from priceopt.money import Currency
from priceopt.publishing import Manifest, Revision, Verdict, history, read_manifest
from priceopt.report import as_text
from priceopt.report.wording import count
from priceopt.storage import Root

from .comparison import Comparison, Row, compare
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
    stored: StoredRun,
    status: str,
    verdict: Verdict | None = None,
    was_live: bool = False,
) -> None:
    """Make or renew the page's artifacts. `was_live` says that the flow run found these prices published already."""
    run, revisions = read_manifest(root, stored.week, stored.run), history(root, stored.week)
    before = revisions[-1] if was_live else next((each for each in revisions if each.number == run.based_on), None)
    comparison = compare(root, run, before)
    total = sum(region.changes for region in run.regions.values())
    link = report_link(client, flow_run_id, root, run.run)
    command = f"priceopt report {shlex.quote(root.location)} --week {run.week} --run {run.run}"
    opening = f"**[Open the report]({link})**" if link else _paragraph(f"To open the report: {command}")
    review = [
        f"# Review of {run.week}",
        opening,
        *map(_paragraph, status.splitlines()),
        *_decisions(decision_rows(root, stored.week, verdict) if verdict else []),
        *_warnings(run.warnings),
        *_difference(run, before, comparison, total),
    ]
    contents = f"The report, and {count(len(run.warnings), 'warning')}"
    rows = [_change(row, run.currency) for row in comparison.changes]
    listed = count(total, "change") if len(rows) == total else f"{len(rows):,} of {count(total, 'change')}"
    artifacts = {
        "priceopt-changes": ("table", json.dumps(rows), f"{listed}, urgent first"),
        "priceopt-review": ("markdown", "\n\n".join(review), contents),
    }
    own = ArtifactFilter(flow_run_id=ArtifactFilterFlowRunId(any_=[flow_run_id]))
    made = {artifact.key: artifact.id for artifact in client.read_artifacts(artifact_filter=own)}
    for key, (kind, data, description) in artifacts.items():
        if key in made:
            client.update_artifact(made[key], ArtifactUpdate(data=data, description=description))
        else:
            new = ArtifactCreate(key=key, type=kind, data=data, description=description, flow_run_id=flow_run_id)
            client.create_artifact(new)


def _paragraph(line: str) -> str:
    """A command is set as code. As text it would gain unseen characters, and fail when it is copied."""
    if advice := re.fullmatch(r"(To [a-z ]+:) (priceopt .*)", line):
        return f"{advice[1]}\n\n    {advice[2]}"
    return as_text(line)


def _change(row: Row, currency: Currency) -> dict[str, str]:
    """Prefect shows the cells of a table as plain text."""
    return {
        "Region": row["region"],
        "SKU": row["sku"],
        "Product": row["description"] or "",
        "Old": str(currency.amount(row["old_price"])),
        "New": str(currency.amount(row["new_price"])),
        "Change": f"{row['new_price'] / row['old_price'] - 1:+.1%}",
        "Uplift a week": f"{row['uplift']:z,.{currency.decimals}f}",
        "Why": row["reason"] or "",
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


def _difference(run: Manifest, before: Revision | None, comparison: Comparison, total: int) -> list[str]:
    if before is None:
        text = f"Nothing of {run.week} was published when this plan was made, so it starts from the baseline"
        return ["## Difference from the live prices", f"{text}: {count(total, 'new tag')}."]
    heading = f"## Difference from revision {before.number}"
    live = f"revision {before.number}, which was live when this plan was made"
    if not comparison.differing:
        return [heading, f"No price differs from {live}."]
    rows = [
        (
            row["region"],
            row["sku"],
            row["description"] or "",
            *(str(run.currency.amount(row[side])) for side in ("live_price", "planned_price")),
        )
        for row in comparison.differences
    ]
    return [
        heading,
        f"The plan has {count(total, 'change')} from the baseline. It differs in "
        f"**{count(comparison.differing, 'price')}** from {live}. The stores get new tags for those.",
        _table(["Region", "SKU", "Product", f"Revision {before.number}", "This plan"], rows),
        *_rest(comparison.differing - len(rows)),
    ]


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *([as_text(cell) for cell in row] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _rest(number: int, where: str = "") -> list[str]:
    return [f"And {number:,} more{where and f' in {where}'}."] if number > 0 else []
