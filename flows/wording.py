"""A plan in a few lines, for logs and the terminal."""

import re
import textwrap
from collections.abc import Sequence
from dataclasses import replace

from priceopt.errors import Notice, describe
from priceopt.money import Currency
from priceopt.optimality import describe_gap
from priceopt.publishing import Verdict
from priceopt.report.wording import count, forced_effect, printable
from priceopt.results import Decision, Plan, RegionSummary

_MOST_VIOLATIONS = 20
_MOST_WARNINGS, _LONGEST_WARNING = 50, 400
_MOST_REGIONS = 30


def amount(value: float, currency: Currency) -> str:
    return f"{value:z,.{currency.decimals}f} {currency.code}"


def region_line(summary: RegionSummary, currency: Currency) -> str:
    uplift = amount(summary.uplift, currency)
    return f"{summary.region}: {summary.changes} changes, {uplift} a week, {describe_gap(summary.gap)}"


def plan_lines(plan: Plan, shortened: bool = False) -> list[str]:
    currency, summaries = plan.settings.money, [region.summary for region in plan.regions]
    changes, uplift = sum(each.changes for each in summaries), sum(each.uplift for each in summaries)
    lines = [f"{plan.week}: {changes} price changes, expected uplift {amount(uplift, currency)} a week"]
    if round(avoided := sum(each.avoided_loss for each in summaries), currency.decimals):
        lines[0] += f"; apart from that, {forced_effect(avoided, amount(abs(avoided), currency))}"
    shown = summaries[:_MOST_REGIONS] if shortened else summaries
    for summary in shown:
        lines.append(f"  {region_line(summary, currency)}")
        if summary.uplift_interval and summary.curve_uplift is not None:
            low, high = (amount(end, currency) for end in summary.uplift_interval)
            curved = amount(summary.curve_uplift, currency)
            lines.append(f"    90% interval {low} to {high}; {curved} without the straight-line approximation")
        if summary.yearly_index is not None:
            cap = "" if summary.yearly_index_cap is None else f", with a cap of {summary.yearly_index_cap:+z.2%}"
            lines.append(
                f"    price index {summary.index_change:+z.2%} this week, {summary.yearly_index:+z.2%} against the "
                f"reference prices{cap}"
            )
        starts = ", ".join(f"{start.name} {start.uplift:z,.{currency.decimals}f}" for start in summary.starts)
        gap = "unknown" if summary.gap is None else f"{summary.gap:.1g}"
        lines.append(f"    solver's starts, after tag costs and noise: {starts}; gap {gap}")
    if rest := len(summaries) - len(shown):
        lines.append(f"  The report has {count(rest, 'more region')}.")
    if plan.chain_gap is not None:
        lines.append(f"  The split of the chain's tag budget is {describe_gap(plan.chain_gap)}")
    return lines


def warnings_text(plan: Plan, shortened: bool = False) -> str:
    """The doubts come first. None is an error here, since the plan was made. Shorten them only beside a report."""
    warnings = [replace(each, severity="warning") for each in dict.fromkeys([*plan.doubts, *plan.all_notices])]
    if not shortened:
        return describe(warnings)
    text = describe(replace(each, message=_shorten(each.message)) for each in warnings[:_MOST_WARNINGS])
    rest = len(warnings) - _MOST_WARNINGS
    return f"{text}\nThe report has {count(rest, 'more warning')}." if rest > 0 else text


def _shorten(message: str) -> str:
    if len(message) <= _LONGEST_WARNING:
        return message
    return textwrap.shorten(message, _LONGEST_WARNING, placeholder=" ... (the report has the rest)")


def violation_lines(violations: Sequence[Notice]) -> list[str]:
    lines = [f"  {violation.message}" for violation in violations[:_MOST_VIOLATIONS]]
    return lines + [f"  and {len(violations) - len(lines):,} more"] * (len(violations) > len(lines))


def verdict_line(verdict: Verdict) -> str:
    line = f"{verdict.action.capitalize()} on {verdict.at:%Y-%m-%d at %H:%M} UTC"
    if verdict.by:
        line += f" by {one_line(verdict.by)}"
    if verdict.decisions:
        line += f", with {count(len(verdict.decisions), 'decision')}"
    return f"{line}. Note: {one_line(verdict.note)}" if verdict.note else f"{line}."


def decision_text(decision: Decision, currency: Currency) -> str:
    return "keep the price" if decision.price is None else f"set to {currency.amount(decision.price)}"


def one_line(text: str) -> str:
    """What a person typed, without line breaks or characters that would steer a terminal."""
    return re.sub(
        "[\x7f-\x9f\u202a-\u202e\u2066-\u2069]", "\N{REPLACEMENT CHARACTER}", printable(" ".join(text.split()))
    )
