"""Signs that a whole plan is wrong although its inputs are valid. Such a plan is published only by approval."""

from collections.abc import Collection, Iterator, Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from priceopt.arrays import Flags
from priceopt.errors import Notice
from priceopt.inputs import WeekInputs
from priceopt.inputs.schemas import RegionInputs
from priceopt.publishing import later_delivered_week, lost_revision
from priceopt.results import RegionSummary
from priceopt.safeguards.doubts import Comparison, is_same
from priceopt.safeguards.history import ShelfHistory, ShelfWeek, differs
from priceopt.safeguards.records import RegionHistory
from priceopt.settings import Settings
from priceopt.storage import Root
from priceopt.weeks import Week

_MANY_PRODUCTS = 5
_MANY_DOUBTS = 0.1
"""With more than this share of a region's products newly in doubt, the rest of the file cannot be trusted either."""
_MANY_OFFERS = 0.5
"""The same with probable offers counted, since a good part of a range can be on offer at once."""


def chain_notices(
    root: Root, inputs: WeekInputs, histories: Mapping[str, RegionHistory], whole_chain: bool
) -> Iterator[Notice]:
    """Those that belong to no region that is priced."""
    weeks = {region: history.latest.prices.week for region, history in histories.items() if history.latest}
    # A region that the latest publication already lacked is no news.
    newest, present = max(weeks.values(), default=None), set(inputs.regions)
    for region, week in weeks.items():
        if whole_chain and week == newest and region not in present:
            yield _exceeded("rows_lost", "rows lost", f"region {region} is gone from the baseline")
    if later := later_delivered_week(root, inputs.week, inputs.settings.feeds):
        message = (
            f"{later} has already gone to a drop, and the tags of {inputs.week} would replace its newer ones. If "
            f"{later} was published by mistake, roll it back to the baseline"
        )
        yield Notice("a later week is delivered", message, "approval")
    if number := lost_revision(root, inputs.week):
        message = (
            f"revision {number} of {inputs.week} went out and is lost, so nobody knows which tags the stores have. Put "
            "it back if you have it. Otherwise approve this plan, and the stores get a tag for every product"
        )
        yield Notice("revision lost", message)
    for advice in dict.fromkeys(advice for each in histories.values() for advice in each.undelivered.values()):
        yield Notice("undelivered tags", advice, "warning")


def lost_history(lost: Mapping[str, str], accepted: Collection[str]) -> Iterator[Notice]:
    """It names no region, so that the regions' notices are one."""
    if news := {week: fault for week, fault in sorted(lost.items()) if week not in accepted}:
        message = (
            f"{', '.join(news)} cannot be read, so cool-downs and yearly limits may count from too late: "
            f"{next(iter(news.values()))}. Put the files back if you have them. Otherwise check this plan and approve "
            "it, and later weeks go on without them"
        )
        yield Notice("history lost", message)


def input_notices(
    inputs: RegionInputs, comparison: Comparison, history: ShelfHistory, successors: Flags
) -> Iterator[Notice]:
    """Those that a region's files show beside its last publication. `successors` stand for products that it had."""
    last_week = next(history.newest_first(), None)
    latest = history.latest
    if last_week:
        yield from _stale_baseline(inputs, comparison, last_week, history.undelivered.get(last_week.week))
    if latest:
        yield from _lost_rows(inputs, latest, comparison.today, successors)
    yield from _cost_jumps(inputs, comparison, latest)
    yield from _many_doubts(inputs, comparison, latest)


def implausible_plan(summary: RegionSummary, prices: pa.Table, settings: Settings) -> Iterator[Notice]:
    """Those that only a region's solved plan shows."""
    revenue, gain = pc.sum(prices["revenue_before"]).as_py(), summary.uplift + summary.avoided_loss
    if revenue > 0 and gain > float(settings.limits.uplift.share) * revenue:
        message = f"region {summary.region} expects an uplift of {gain / revenue:.0%} of revenue"
        counted = ", with the losses that forced changes avoid" if summary.avoided_loss else ""
        yield _exceeded("uplift", "implausible uplift", message + counted)
    money = settings.money
    if summary.missed_guards and round(summary.uplift, money.decimals) < 0:
        message = (
            f"region {summary.region} cannot meet {' or '.join(summary.missed_guards)}, and the changes that come "
            f"nearest lose {-summary.uplift:,.{money.decimals}f} {money.code} a week. Loosen the rule, or approve "
            "the loss"
        )
        yield Notice("a missed guard loses money", message, "approval")


def _exceeded(limit: str, kind: str, message: str) -> Notice:
    return Notice(kind, f"{message} (limits.{limit})", limit=limit)


def _stale_baseline(
    inputs: RegionInputs, comparison: Comparison, last_week: ShelfWeek, undelivered: str | None
) -> Iterator[Notice]:
    today = comparison.today
    # An offer hides whether the tag was hung. A price that is still the old one is never taken for an offer.
    changed = (np.abs(last_week.new_price - last_week.price) > 0) & ~comparison.offer
    missing = changed & (np.abs(today.price - last_week.price) < np.abs(today.price - last_week.new_price))
    # One tag that was not hung says nothing about the file.
    if missing.sum() > max(inputs.settings.limits.missing_changes.share * int(changed.sum()), 1):
        row, money = int(missing.argmax()), inputs.settings.money
        message = (
            f"the baseline of region {inputs.region} lacks {missing.sum():,} of the {changed.sum():,} changes "
            f"published for {last_week.week}: SKU {inputs.shelf['sku'][row]} is at {money.amount(today.price[row])} "
            f"and not {money.amount(last_week.new_price[row])}"
        )
        if undelivered:
            message += f", because {undelivered}. Once they are hung, export the prices again"
        else:
            message += ". Export today's prices. If you are only trying priceopt and hang no tags, set this limit to "
            message += '"100%"'
        yield _exceeded("missing_changes", "undelivered tags" if undelivered else "stale baseline", message)


def _lost_rows(inputs: RegionInputs, latest: ShelfWeek, today: ShelfWeek, successors: Flags) -> Iterator[Notice]:
    then = latest.products
    # A product that has lost its price is lost, even if its first_week brings it a new one.
    kept = int(((latest.listed & (today.listed | latest.is_first)) | successors).sum())
    now = int(today.listed.sum())
    if then - kept > inputs.settings.limits.rows_lost.share * then:
        message = f"region {inputs.region} has {now} products, and had {then}"
        if now > kept:
            message += (
                f", of which {then - kept} are gone. If they only have new SKUs, give each its barcode as before or "
                "its old SKU under replaces, or else their yearly limits start anew"
            )
        yield _exceeded("rows_lost", "rows lost", message)


def _cost_jumps(inputs: RegionInputs, comparison: Comparison, latest: ShelfWeek | None) -> Iterator[Notice]:
    today, factor, money = comparison.today, inputs.settings.limits.cost_jump, inputs.settings.money
    was = np.full(today.products, np.nan)
    if latest:
        # Correcting a cost that was not trusted is no jump, and neither is repeating one that was approved.
        corrected = ~latest.trusted & differs(today.cost, latest.cost, factor)
        was = np.where(corrected, comparison.last_cost, latest.cost)
    # With no earlier cost to compare with, the shelf price stands in.
    absurd = np.isnan(was) & (today.cost * money.scale >= today.price * factor)
    if len(rows := np.flatnonzero(differs(today.cost, was, factor) | absurd)):
        row = int(rows[0])
        then = f"sells for {money.amount(today.price[row])}" if absurd[row] else f"cost {was[row]:g} before"
        found = f"in region {inputs.region}, SKU {inputs.shelf['sku'][row]} costs {today.cost[row]:g} but {then}"
        more = f"; {len(rows) - 1:,} more like it" if len(rows) > 1 else ""
        yield _exceeded("cost_jump", "cost jump", f"{found}{more}. If a cost is for a case, give its case_size")


def _many_doubts(inputs: RegionInputs, comparison: Comparison, latest: ShelfWeek | None) -> Iterator[Notice]:
    today = comparison.today
    doubts = comparison.doubtful_cost | comparison.doubtful_price | today.implausible
    if latest:  # Those that were published before have been seen.
        doubts &= ~(is_same(today.cost, latest.cost) & is_same(today.price, latest.price) & ~latest.trusted)
    what = "a price and a cost that are far apart"
    if latest:
        what = f"a price or cost far from the last one published, or {what}"
    for rows, share in ((doubts & ~comparison.offer, _MANY_DOUBTS), (doubts, _MANY_OFFERS)):
        if rows.sum() >= _MANY_PRODUCTS and rows.mean() > share:
            message = (
                f"in region {inputs.region}, {rows.sum():,} of {today.products:,} products have {what}. The others may "
                "be wrong too: look for a shifted column, for amounts in other units, or for costs by the case "
                "(case_size)"
            )
            yield Notice("many products in doubt", message)
            return


_MISSES = 3
"""In a row. After one or two, the next plan is the correction, and should not be held up."""
_RECENT_WEEKS = 13
"""Misses that are older stop no run."""
_SHORT_BY = 1.645
"""In standard errors. Each week must show it alone, since an error in the forecast of units lasts for weeks."""


def missed_plans(track_record: pa.Table | None, inputs: RegionInputs) -> Iterator[Notice]:
    """If each of the region's last plans earned clearly less than half of its promise. See TRACK_RECORD."""
    hangs_tags = inputs.settings.limits.missing_changes.share < 1
    reviewed = [
        row
        for row in (track_record.to_pylist() if track_record else ())
        if row["realised"] is not None
        and row["promised"] > 0
        and Week.parse(row["week"]) + _RECENT_WEEKS >= inputs.week
        and (hangs_tags or not row["not_applied"])
    ][-_MISSES:]
    if len(reviewed) < _MISSES:
        return
    promised, realised, error, not_applied = (
        np.array([row[name] for row in reviewed]) for name in ("promised", "realised", "standard_error", "not_applied")
    )
    if not ((realised < promised / 2) & (promised - realised > _SHORT_BY * error)).all():
        return
    money = inputs.settings.money
    advice = (
        f"{not_applied.sum():,} of their changes still sold at the old price: check that the tags are hung"
        if not_applied.any()
        else "Check the costs and sales, and what competitors have done"
    )
    message = (
        f"in region {inputs.region}, the plans of {', '.join(row['week'] for row in reviewed)} together promised "
        f"{promised.sum():,.{money.decimals}f} {money.code} a week and earned about "
        f"{realised.sum():z,.{money.decimals}f} {money.code}. {advice}. `priceopt review` shows the weeks"
    )
    yield Notice("plans keep missing", message, "approval")
