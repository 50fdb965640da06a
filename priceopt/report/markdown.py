"""The top of the report, as Markdown."""

import re

from priceopt.report.figures import Totals, UnansweredCosts
from priceopt.report.headlines import effects, headlines, proof_label, uplift_range, uplift_sources, yearly_index
from priceopt.report.wording import Money, count, first_day, percent, printable
from priceopt.results import Plan, RegionSummary

_MOST_DOUBTS = 10
_MOST_REGIONS = 30


def summary_markdown(plan: Plan) -> str:
    """What changes, what it should earn, how sure and how good that is, and a row for each of the first regions."""
    money = Money.of(plan.settings.money)
    regions = [region.summary for region in plan.regions]
    parts = [(Totals.of(prices), UnansweredCosts.of(prices, plan.settings.money)) for prices in plan.prices.values()]
    totals = Totals.together(own for own, _ in parts)
    costs = UnansweredCosts.together(own for _, own in parts)
    answers = headlines(regions, totals, money, plan.chain_gap)
    figures = [uplift_sources(regions, money), effects(regions, totals, costs, money)]
    money = money.beside(*(region.uplift for region in regions))
    lines = [
        f"# Price changes for {plan.week}",
        "",
        f"From {first_day(plan.week)}.",
        "",
        *_doubts(plan),
        *(f"- {answer.question}: **{answer.figure}**. {answer.detail}" for answer in answers),
        *("- " + " ".join(f"{name}: {value}." for name, value in group.items()) for group in figures if group),
        "",
        "| Region | New tags | Uplift a week | 90% range | Price index | Against reference | Units | Revenue | Proof |",
        "|---|--:|--:|--:|--:|--:|--:|--:|---|",
        *(_row(region, money) for region in regions[:_MOST_REGIONS]),
    ]
    if more := len(regions[_MOST_REGIONS:]):
        lines += ["", f"The report has {count(more, 'more region')}."]
    if warnings := len(plan.all_notices):
        lines += ["", f"The report lists {count(warnings, 'warning')}."]
    # Some renderers read what lies between two dollar signs as a formula.
    return "\n".join(lines).replace("$", "\\$") + "\n"


def _doubts(plan: Plan) -> list[str]:
    if not (doubts := plan.doubts):
        return []
    lines = [f"- **{as_text(doubt.kind.capitalize())}**: {as_text(str(doubt))}" for doubt in doubts[:_MOST_DOUBTS]]
    if len(doubts) > len(lines):
        lines.append(f"- And {count(len(doubts) - len(lines))} more in the report.")
    return ["## Check these first", "", *lines, "", "## The plan", ""]


def _row(region: RegionSummary, money: Money) -> str:
    cells = [
        as_text(region.region),
        count(region.changes),
        money(region.uplift, signed=True),
        uplift_range(region, money),
        percent(region.index_change, decimals=2),
        yearly_index([region]),
        *(percent(share, decimals=2) for share in (region.units_change, region.revenue_change)),
        proof_label(region),
    ]
    return f"| {' | '.join(cells)} |"


def as_text(text: str) -> str:
    """Character references are never markup. Web and mail addresses are linked even so, unless they are broken up."""
    text = re.sub(r"(?<=:)(?=/)|(?<=www)(?=\.)|(?=@)", "\N{WORD JOINER}", " ".join(printable(text).split()), flags=re.I)
    return re.sub(r"[\\`*_~\[\]<>&|!$]", lambda match: f"&#{ord(match[0])};", text)
