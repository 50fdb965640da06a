"""A plan in a few lines, for logs and the terminal."""

from priceopt.money import Currency
from priceopt.optimality import describe_gap
from priceopt.results import Plan, RegionSummary


def amount(value: float, currency: Currency) -> str:
    return f"{value:z,.{currency.decimals}f} {currency.code}"


def region_line(summary: RegionSummary, currency: Currency) -> str:
    uplift = amount(summary.uplift, currency)
    return f"{summary.region}: {summary.changes} changes, {uplift} a week, {describe_gap(summary.gap)}"


def plan_lines(plan: Plan) -> list[str]:
    currency, summaries = plan.settings.money, [region.summary for region in plan.regions]
    changes, uplift = sum(each.changes for each in summaries), sum(each.uplift for each in summaries)
    lines = [f"{plan.week}: {changes} price changes, expected uplift {amount(uplift, currency)} a week"]
    for summary in summaries:
        lines.append(f"  {region_line(summary, currency)}")
        if summary.uplift_interval and summary.curve_uplift is not None:
            low, high = (amount(end, currency) for end in summary.uplift_interval)
            lines.append(f"    90% interval {low} to {high}; {amount(summary.curve_uplift, currency)} on the curve")
        starts = ", ".join(f"{start.name} {start.uplift:z,.{currency.decimals}f}" for start in summary.starts)
        gap = "unknown" if summary.gap is None else f"{summary.gap:.1g}"
        lines.append(f"    starts: {starts}; gap {gap}")
    if plan.chain_gap is not None:
        lines.append(f"  The split of the chain's tag budget is {describe_gap(plan.chain_gap)}")
    return lines
