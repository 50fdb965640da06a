"""The four questions that a pricing manager asks first, answered in words for the page and the summary alike."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from priceopt.optimality import OPTIMAL_GAP, gap_percent
from priceopt.report.figures import Totals, UnansweredCosts, share
from priceopt.report.wording import Money, count, forced_effect, percent
from priceopt.results import ChainFigures, RegionSummary


@dataclass(frozen=True)
class Headline:
    question: str
    figure: str
    detail: str
    caution: bool = False


def headlines(
    regions: Sequence[RegionSummary], totals: Totals, money: Money, chain_gap: float | None = None
) -> list[Headline]:
    best = _edits(regions, money) if any(region.edited for region in regions) else _proof(regions, chain_gap)
    return [_changes(totals), _earnings(regions, money), _certainty(regions, totals, money), best]


def uplift_sources(regions: Sequence[RegionSummary], money: Money) -> dict[str, str]:
    """They add up to the uplift. Nothing for a plan without changes, or one of a release that did not split it."""
    if any(region.from_costs is None for region in regions) or not any(region.uplift for region in regions):
        return {}
    chain = ChainFigures.of(regions)
    parts = {
        "From costs passed on": chain.from_costs,
        f"From a {'cheaper' if chain.from_dearer_basket < 0 else 'dearer'} basket": chain.from_dearer_basket,
        "From better prices at the same index": chain.from_better_prices,
    }
    return {name: money.beside(chain.uplift)(amount, signed=True) for name, amount in parts.items()}


def effects(regions: Sequence[RegionSummary], totals: Totals, costs: UnansweredCosts, money: Money) -> dict[str, str]:
    """What the plan does beside earning, and what it leaves undone."""
    chain = ChainFigures.of(regions)
    found = {
        "Price index": percent(totals.index_change, decimals=2),
        "Against reference": yearly_index(regions),
        "Units sold": percent(totals.units_change, decimals=2),
        "Revenue": percent(totals.revenue_change, decimals=2),
    }
    if any(region.margin_before is not None for region in regions):
        found["Margin"] = f"{percent(chain.margin_before, False)} to {percent(chain.margin_after, False)}"
    found["Held"] = count(totals.held, "price")
    if chain.held_revenue_share:
        found["Held"] += f", with {percent(chain.held_revenue_share, False)} of the revenue"
    if costs.prices:
        weekly = money.beside(costs.weekly_cost)(-costs.weekly_cost, signed=True)
        found["Cost changed, price did not"] = f"{count(costs.prices, 'price')}, {weekly} a week"
    return found


def uplift_range(region: RegionSummary, money: Money) -> str:
    return "not known" if region.uplift_interval is None else _range(*region.uplift_interval, money)


def proof_label(region: RegionSummary) -> str:
    return "Edited by hand" if region.edited else _proof([region]).figure


def yearly_index(regions: Sequence[RegionSummary]) -> str:
    """The new prices against the reference prices. Regions are not pooled, since each has its own cap."""
    indices = [region.yearly_index for region in regions if region.yearly_index is not None]
    ends = (min(indices, default=None), max(indices, default=None))
    text = " to ".join(dict.fromkeys(percent(end, decimals=2) for end in ends))
    [cap, *others] = {region.yearly_index_cap for region in regions}
    return text if others or cap is None else f"{text} (cap {percent(cap, decimals=2)})"


def _range(low: float, high: float, money: Money) -> str:
    return f"{money(low)} to {money(high)}"


def _changes(totals: Totals) -> Headline:
    question, prices = "What changes", count(totals.products, "price")
    held = f" {count(totals.held, 'is held', 'are held')}." if totals.held else ""
    decided = f" Decisions fix {count(totals.decided, 'price')}." if totals.decided else ""
    if not totals.changes:
        return Headline(question, "No new tags", f"Of {prices}, none changes.{held}{decided}")
    forced = f" Rules force {count(totals.forced)} of them." if totals.forced else ""
    first = f" New products get {count(totals.first_prices, 'first price')}." if totals.first_prices else ""
    detail = f"{count(totals.rises, 'rise')} and {count(totals.cuts, 'cut')} among {prices}.{forced}{first}{decided}"
    return Headline(question, count(totals.changes, "new tag"), detail)


def _earnings(regions: Sequence[RegionSummary], money: Money) -> Headline:
    question = "What it should earn"
    uplift, before = sum(region.uplift for region in regions), sum(region.profit_before for region in regions)
    current = money.beside(before)(before)
    if not any(region.changes for region in regions):
        return Headline(question, "No change", f"Gross profit should stay at {current} a week.")
    money, growth = money.beside(uplift), share(uplift, before)
    detail = f"{percent(growth)} on" if growth is not None else "From"
    detail += f" a gross profit of {current} at the current prices."
    if labour := sum(region.tag_cost for region in regions):
        detail += f" After the cost of the tags, {money(uplift - labour)}."
    if round(avoided := sum(region.avoided_loss for region in regions), money.decimals):
        detail += f" Apart from that, {forced_effect(avoided, money(abs(avoided)))}."
    return Headline(question, f"{money(uplift, signed=True)} a week", detail, caution=uplift < 0)


def _certainty(regions: Sequence[RegionSummary], totals: Totals, money: Money) -> Headline:
    question = "How sure that is"
    if not totals.changes:
        return Headline(question, "Nothing at stake", "With no change there is no uplift to estimate.")
    money = money.beside(sum(region.uplift for region in regions))
    moving = [region for region in regions if region.changes]
    curves = [region.uplift if region.curve_uplift is None else region.curve_uplift for region in moving]
    curved = any(region.curve_uplift is not None for region in moving)
    curve = f" Without the straight-line approximation of demand: {money(sum(curves))}." if curved else ""
    curve += _sensitivity(moving, money)
    unknown = sum(region.uplift_interval is None for region in moving)
    if unknown == len(moving):
        return Headline(question, "No range", f"A supplied demand model does not say how sure it is.{curve}")

    # The regions share what their fits pooled, so their errors are taken to move together: the cautious sum.
    ends = [region.uplift_interval or (region.uplift, region.uplift) for region in moving]
    low, high = sum(end[0] for end in ends), sum(end[1] for end in ends)
    detail = "A 90% range." if len(moving) == 1 else "The regions’ 90% ranges, added up."
    if unknown:
        detail += f" It takes the supplied model of {count(unknown, 'region')} as exact."
    if low < 0 < high:
        detail += " A loss is possible."
    return Headline(question, _range(low, high, money), detail + curve, caution=low < 0)


def _sensitivity(regions: Sequence[RegionSummary], money: Money) -> str:
    """Nothing unless every region has the figures."""
    third = [region.if_a_third for region in regions if region.if_a_third is not None]
    twice = [region.if_twice for region in regions if region.if_twice is not None]
    if not len(third) == len(twice) == len(regions):
        return ""
    return f" If shoppers are a third as sensitive to prices, {money(sum(third))}; if twice, {money(sum(twice))}."


def _edits(regions: Sequence[RegionSummary], money: Money) -> Headline:
    """No proof covers prices that were changed after the optimiser."""
    lines, gain = sum(len(region.edited) for region in regions), sum(region.edit_gain for region in regions)
    effect = f"{money.beside(gain)(abs(gain))} a week {'more' if gain > 0 else 'less'}"
    detail = f"{count(lines, 'price was', 'prices were')} edited after the optimiser, so the plan should earn {effect}."
    return Headline("Whether it is the best", "Edited by hand", detail)


def _proof(regions: Sequence[RegionSummary], chain_gap: float | None = None) -> Headline:
    question = "Whether it is the best"
    gaps = [region.gap for region in regions if region.status != "optimal"]
    where = f" in {count(len(gaps))} of {count(len(regions), 'region')}" if len(regions) > 1 else ""
    if chain_gap is not None and chain_gap > OPTIMAL_GAP:
        where = where if gaps else " in how the regions share their tags"
        gaps.append(chain_gap if math.isfinite(chain_gap) else None)
    if not gaps:
        return Headline(
            question, "Proven optimal", "No other prices do better under these rules and this demand model."
        )
    known = [gap for gap in gaps if gap is not None and gap < 1]
    if len(known) < len(gaps):
        return Headline(question, "Not proven", f"The prices keep the rules, but better ones may exist{where}.", True)
    ceiling = gap_percent(max(known))
    detail = f"Not proven optimal{where}. At most {ceiling} of the best possible uplift is missed."
    return Headline(question, f"Within {ceiling}", detail, caution=max(known) > 0.01)
