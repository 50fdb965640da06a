"""A stored run's report, stamped with how the run stands now: live, waiting or replaced, and what it would send."""

from dataclasses import replace

from priceopt.errors import InputError, Notice, PriceoptError
from priceopt.inputs.notice_log import suggestion
from priceopt.publishing.commit import overtaken_by, preview
from priceopt.publishing.records import Manifest
from priceopt.publishing.revisions import history
from priceopt.publishing.runs import PRICE_COLUMNS, StoredPrices, against_live, read_region, read_report
from priceopt.publishing.verdicts import forms_of, verdicts
from priceopt.report import Stamp, render_report, stamped
from priceopt.report.wording import count
from priceopt.results import Plan
from priceopt.settings import Settings
from priceopt.storage import Root
from priceopt.weeks import Week

_MOST_PREVIEWED = 24
"""With more regions, the page does not wait for each store's tags to be worked out, and counts the regions'."""


def current_report(root: Root, run: Manifest, region: str | None = None) -> bytes:
    """The stored page, or one of a single region with all the lines that a large chain's page leaves out."""
    if region is None:
        page = read_report(root, run)
    elif region in run.regions:
        settings = Settings.model_validate(run.settings)
        page = render_report(Plan(Week.parse(run.week), settings, (read_region(root, run, region, settings),))).encode()
    else:
        message = f"run {run.run} has no region {region!r}: {suggestion(region, list(run.regions))}"
        raise InputError(Notice("unknown region", message))
    try:
        stamp = _standing(root, run, list(run.regions) if region is None else [region])
    except PriceoptError as error:  # The plan is still worth reading when a later record is lost.
        stamp = Stamp(label="State unknown", sentences=[str(error)])
    return stamped(page, replace(stamp, run=run.run, is_part=region is not None and len(run.regions) > 1))


def _standing(root: Root, run: Manifest, regions: list[str]) -> Stamp:
    week = Week.parse(run.week)
    revisions, judged = history(root, week), verdicts(root, week)
    forms = forms_of(run.run, judged)
    entries = revisions[-1].regions if revisions else {}
    live_runs = [entries[region].run if region in entries else None for region in run.regions]
    is_live = len(set(live_runs)) == 1 and live_runs[0] in forms
    if not is_live and (later := overtaken_by(root, run)):
        sentence = f"Revision {later.number} went live after it was planned, so it cannot be approved now."
        if still := sum(each in forms for each in live_runs):
            return Stamp(label=f"Live in {count(still, 'region')}", sentences=[sentence])
        was_live = any(entry.run in forms for revision in revisions for entry in revision.regions.values())
        return Stamp(label="Replaced" if was_live else "Overtaken", sentences=[sentence])

    stamp = Stamp()
    if revisions:
        prices = {region: StoredPrices.of(run, region) for region in regions}
        stamp = against_live(
            root,
            revisions[-1],
            ((region, stored.read(root, PRICE_COLUMNS)) for region, stored in prices.items()),
            run.whole_chain and len(regions) == len(run.regions),
        )

    if is_live:
        sentences = ["Its tags are made, so no line is ticked. To correct a price, type another."]
        if is_edited := live_runs[0] != run.run:
            sentences.append(f"The lines and the bar show the live prices. Run {live_runs[0]} has their other figures.")
        label = "Live, as edited" if is_edited else "Live"
        return replace(stamp, label=label, sentences=sentences, tags=dict.fromkeys(regions, 0), keeps_live=True)

    is_rejected = any(verdict.run == run.run and verdict.action == "rejected" for verdict in judged)
    sentence = "It can still be approved." if is_rejected else "Its prices go out only once it is approved."
    stamp = replace(stamp, label="Rejected" if is_rejected else "Waiting", sentences=[sentence, *stamp.sentences])
    return _with_tags(root, run, regions, stamp) if len(run.regions) <= _MOST_PREVIEWED else stamp


def _with_tags(root: Root, run: Manifest, regions: list[str], stamp: Stamp) -> Stamp:
    """With the tags that no change in a region's price explains: a new text, or a store that catches up."""
    tags: dict[str, int] = {}
    resent: dict[str, list[str]] = {}
    for each in preview(root, run, Settings.model_validate(run.settings).feeds):
        if each.region in regions or len(regions) == len(run.regions):
            live = dict(zip(each.live["sku"].to_pylist(), each.live["live_price"].to_pylist(), strict=True))
            sent = (tag for batch in each.batches for tag in batch.tags.select(["sku", "price"]).to_pylist())
            tags[each.region] = each.tags
            resent[each.region] = sorted({tag["sku"] for tag in sent if tag["price"] == live.get(tag["sku"])})
    return replace(stamp, tags=tags, resent=resent)
