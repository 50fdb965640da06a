"""A plan in a few lines, for logs and the terminal."""

from collections.abc import Sequence
from dataclasses import replace

from priceopt.errors import describe
from priceopt.money import Currency
from priceopt.optimality import describe_gap
from priceopt.report.wording import forced_effect
from priceopt.results import Plan, RegionSummary, SanityViolation

_MOST_VIOLATIONS = 20


def amount(value: float, currency: Currency) -> str:
    return f"{value:z,.{currency.decimals}f} {currency.code}"


def region_line(summary: RegionSummary, currency: Currency) -> str:
    uplift = amount(summary.uplift, currency)
    return f"{summary.region}: {summary.changes} changes, {uplift} a week, {describe_gap(summary.gap)}"


def plan_lines(plan: Plan) -> list[str]:
    currency, summaries = plan.settings.money, [region.summary for region in plan.regions]
    changes, uplift = sum(each.changes for each in summaries), sum(each.uplift for each in summaries)
    lines = [f"{plan.week}: {changes} price changes, expected uplift {amount(uplift, currency)} a week"]
    if round(avoided := sum(each.avoided_loss for each in summaries), currency.decimals):
        lines[0] += f"; apart from that, {forced_effect(avoided, amount(abs(avoided), currency))}"
    for summary in summaries:
        lines.append(f"  {region_line(summary, currency)}")
        if summary.uplift_interval and summary.curve_uplift is not None:
            low, high = (amount(end, currency) for end in summary.uplift_interval)
            lines.append(f"    90% interval {low} to {high}; {amount(summary.curve_uplift, currency)} on the curve")
        if summary.yearly_index is not None:
            cap = "" if summary.yearly_index_cap is None else f", with a cap of {summary.yearly_index_cap:+z.2%}"
            lines.append(
                f"    price index {summary.index_change:+z.2%} this week, {summary.yearly_index:+z.2%} against the "
                f"reference prices{cap}"
            )
        starts = ", ".join(f"{start.name} {start.uplift:z,.{currency.decimals}f}" for start in summary.starts)
        gap = "unknown" if summary.gap is None else f"{summary.gap:.1g}"
        lines.append(f"    starts: {starts}; gap {gap}")
    if plan.chain_gap is not None:
        lines.append(f"  The split of the chain's tag budget is {describe_gap(plan.chain_gap)}")
    return lines


def warnings_text(plan: Plan) -> str:
    """The doubts come first. None is an error here, since the plan was made."""
    return describe(replace(each, severity="warning") for each in dict.fromkeys([*plan.doubts, *plan.all_findings]))


def violation_lines(violations: Sequence[SanityViolation]) -> list[str]:
    lines = [f"  {violation.message}" for violation in violations[:_MOST_VIOLATIONS]]
    return lines + [f"  and {len(violations) - len(lines):,} more"] * (len(violations) > len(lines))
