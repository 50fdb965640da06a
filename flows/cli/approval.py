"""Commands that approve a stored plan, and show what was published and decided."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from priceopt.errors import InputError, Notice
from priceopt.storage import Root
from priceopt.weeks import Week

from .console import print_table, warn
from .options import RootArgument, WeekOption, place

if TYPE_CHECKING:
    from priceopt.planning import Rehearsal
    from priceopt.publishing import Revision, Verdict

_MOST_TAGS = 200


def approve(
    root: RootArgument,
    week: WeekOption,
    run: Annotated[str, typer.Option("--run", metavar="RUN", help="The name of the stored run.")],
    decisions: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Prices to keep or to set by hand, as the report saves them.")
    ] = None,
    by: Annotated[str, typer.Option(metavar="NAME", help="Your name, for the week's history.")] = "",
    note: Annotated[str, typer.Option(metavar="TEXT", help="A note for the history.")] = "",
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show the tags, figures and broken rules, and publish nothing.")
    ] = False,
) -> None:
    """Publish a stored plan as its report shows it. Decisions change their own lines and no others."""
    from priceopt.inputs import read_settings
    from priceopt.planning import rehearse

    from ..release import approve_run

    at, when = place(root, week)
    table = _contents(decisions) if decisions else None
    if dry_run:
        rehearsal = rehearse(at, when, run, read_settings(at).feeds, table, str(decisions))
        warn(rehearsal.notices)
        _print_rehearsal(rehearsal)
        return
    outcome = approve_run(at, when, run, table, source=str(decisions), by=by, note=note)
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
    from priceopt.publishing import first_with

    from ..runs.standing import decision_rows
    from ..wording import verdict_line

    revision = first_with({verdict.published}, revisions) if verdict.published else None
    print(f"\nRun {verdict.run}{f', revision {revision.number}' if revision else ''}: {verdict_line(verdict)}")
    print_table(decision_rows(root, week, verdict))


def _print_rehearsal(rehearsal: "Rehearsal") -> None:
    """The figures of each region, and then the tags, with those of decided products first."""
    from priceopt.report.wording import count

    from ..wording import amount, one_line

    currency = rehearsal.currency
    decided = {(each.region, each.sku) for each in rehearsal.decisions}
    regions = []
    tags: list[dict[str, Any]] = []
    listed = 0
    total = 0
    for region in rehearsal.regions:
        summary = rehearsal.summaries.get(region.region)  # A region that has left the baseline has none.
        figures = {
            "changes": summary.changes if summary else 0,
            "uplift": summary.uplift if summary else 0.0,
            "price_index": summary.index_change if summary else 0.0,
        }
        regions.append({"region": region.region, "tags_to_send": region.tags, **figures})
        total += region.tags
        listed += len(rows := list(region.rows()))
        tags = sorted([*tags, *rows], key=lambda tag: (tag["region"], tag["sku"]) not in decided)[:_MOST_TAGS]
    uplift = amount(sum(each.uplift for each in rehearsal.summaries.values()), currency)
    print(f"Approving would send {count(total, 'tag')}. The expected uplift over the baseline is {uplift} a week.\n")
    print_table(regions, {"uplift": f"z,.{currency.decimals}f", "price_index": "+z.2%"})
    print()
    print_table(
        [
            {
                "region": tag["region"],
                "stores": tag["stores"],
                "sku": tag["sku"],
                "description": one_line(tag["description"] or ""),
                "now": tag["previous_price"] and currency.amount(tag["previous_price"]),
                "new": currency.amount(tag["price"]),
            }
            for tag in tags
        ]
    )
    if listed > len(tags):
        print(f"And {listed - len(tags):,} more.")
    print("This was a dry run: nothing was stored or published.")
