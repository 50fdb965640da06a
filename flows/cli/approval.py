"""Commands that approve a stored plan, and show what was published and decided."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from priceopt.errors import InputError, Notice
from priceopt.storage import Root
from priceopt.weeks import Week

from .console import print_table, warn
from .options import RootArgument, WeekOption, place

if TYPE_CHECKING:
    from priceopt.publishing import Revision, Verdict


def approve(
    root: RootArgument,
    week: WeekOption,
    run: Annotated[str, typer.Option("--run", metavar="RUN", help="The name of the stored run.")],
    decisions: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Prices to keep or to set by hand, as the report saves them.")
    ] = None,
    by: Annotated[str, typer.Option(metavar="NAME", help="Your name, for the week's history.")] = "",
    note: Annotated[str, typer.Option(metavar="TEXT", help="A note for the history.")] = "",
) -> None:
    """Publish a stored plan as its report shows it. Decisions change their own lines and no others."""
    from ..release import approve_run

    table = _contents(decisions) if decisions else None
    outcome = approve_run(*place(root, week), run, table, source=str(decisions), by=by, note=note)
    warn(outcome.notices)
    print(outcome.message)


def history(root: RootArgument, week: WeekOption) -> None:
    """List a week's revisions, of which the last is live, and then who approved or rejected what."""
    from priceopt import publishing

    at, when = place(root, week)
    revisions, verdicts = publishing.history(at, when), publishing.verdicts(at, when)
    if not verdicts:
        publishing.require_live(at, when)
    elif not revisions:
        print(f"Nothing is published for {when}.")
    print_table(
        [
            {
                "revision": revision.number,
                "published": f"{revision.created_at:%Y-%m-%d %H:%M} UTC",
                "by": revision.cause,
                "changes": sum(entry.changes for entry in revision.regions.values()),
                "tags_sent": revision.tags,
            }
            for revision in revisions
        ]
    )
    for verdict in verdicts:
        _print_verdict(at, when, verdict, revisions)


def _contents(path: Path) -> bytes:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(Notice("unreadable file", error.strerror or str(error), file=str(path))) from error
    if not data.strip():  # It would approve the whole plan, which is not what whoever names a file wants.
        raise InputError(Notice("empty file", "save the decisions again, or leave out --decisions", file=str(path)))
    return data


def _print_verdict(root: Root, week: Week, verdict: "Verdict", revisions: "list[Revision]") -> None:
    from priceopt.publishing import read_manifest

    from ..runs.standing import first_with
    from ..wording import decision_text, one_line, verdict_line

    revision = first_with(verdict.published, revisions) if verdict.published else None
    print(f"\nRun {verdict.run}{f', revision {revision.number}' if revision else ''}: {verdict_line(verdict)}")
    if verdict.decisions:
        currency = read_manifest(root, week, verdict.run).currency
        print_table(
            [
                {
                    "region": each.region,
                    "sku": each.sku,
                    "decision": decision_text(each, currency),
                    "note": one_line(each.note),
                }
                for each in verdict.decisions
            ]
        )
