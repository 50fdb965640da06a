"""A plan in a few lines, for logs and the terminal."""

import re
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

from priceopt.errors import Notice, describe
from priceopt.money import Currency
from priceopt.optimality import describe_gap
from priceopt.publishing import Verdict
from priceopt.report.wording import count, forced_effect, printable
from priceopt.results import Plan, RegionSummary, first_prices
from priceopt.rules.cost_moves import unanswered_cost_moves
from priceopt.rules.shelf.wording import product_name

_MOST_VIOLATIONS = 20
_MOST_WARNINGS, _LONGEST_WARNING = 50, 400
_MOST_REGIONS = 30
_MOST_PRODUCTS = 10


def amount(value: float, currency: Currency) -> str:
    return f"{value:z,.{currency.decimals}f} {currency.code}"


def region_line(summary: RegionSummary, currency: Currency) -> str:
    return f"{summary.region}: {count(summary.changes, 'change')}, {amount(summary.uplift, currency)} a week"


def plan_lines(plan: Plan, shortened: bool = False, verbose: bool = False) -> list[str]:
    """What changes, what it earns, what is held and what needs a look. Shorten it only beside a report."""
    currency = plan.settings.money
    chain = plan.figures
    lines = [
        f"{plan.week}: {count(chain.changes, 'price change')}, expected uplift {amount(chain.uplift, currency)} a week",
        f"  {count(chain.rises, 'rise')} and {count(chain.cuts, 'cut')}. The price index moves by "
        f"{chain.index_change:+z.2%}, and the margin from {chain.margin_before:z.1%} to {chain.margin_after:z.1%}.",
    ]
    if chain.rises or chain.cuts:
        level = "cheaper" if chain.from_dearer_basket < 0 else "dearer"
        lines.append(
            f"  Of the uplift, {amount(chain.from_costs, currency)} is from costs passed on, "
            f"{amount(chain.from_dearer_basket, currency)} from a {level} basket, "
            f"and {amount(chain.from_better_prices, currency)} from better prices at the same index."
        )
    if round(chain.avoided_loss, currency.decimals):
        lines.append(
            f"  Apart from that, {forced_effect(chain.avoided_loss, amount(abs(chain.avoided_loss), currency))}."
        )
    lines.append(
        f"  Products with {chain.held_revenue_share:.0%} of the revenue are held: locked, on promotion, just changed "
        "or too little known. `priceopt explain` says which."
    )
    if kinds := dict.fromkeys(doubt.kind for doubt in plan.doubts):
        lines.append(f"  Needs a look: {', '.join(kinds)}. The warnings say more.")
    lines += _first_prices(plan, None if verbose else _MOST_PRODUCTS)
    lines += _unanswered_costs(plan, None if verbose else _MOST_PRODUCTS)

    summaries = [region.summary for region in plan.regions]
    shown = summaries[:_MOST_REGIONS] if shortened else summaries
    lines += ["", *(line for summary in shown for line in _region_lines(summary, currency, verbose))]
    if rest := len(summaries) - len(shown):
        lines.append(f"  The report has {count(rest, 'more region')}.")
    gaps = [*(summary.gap for summary in summaries), plan.chain_gap or 0.0]
    proof = describe_gap(None if None in gaps else max(filter(None, gaps), default=0.0))
    if any(summary.edited for summary in summaries):
        proof += " before the decisions by hand"
    lines.append(
        f"Among the prices that your rules allow, the plan is {proof} for the demand model. "
        "That does not prove that shoppers will do as the model expects."
    )
    return lines


def _region_lines(summary: RegionSummary, currency: Currency, verbose: bool) -> Iterator[str]:
    line = f"  {region_line(summary, currency)}"
    if summary.uplift_interval and summary.changes:
        line += " (90% range {} to {})".format(*(amount(end, currency) for end in summary.uplift_interval))
    if summary.yearly_index is not None and summary.yearly_index_cap is not None:
        line += f"; yearly index {summary.yearly_index:+z.2%}, with a cap of {summary.yearly_index_cap:+z.2%}"
    yield line
    if verbose:
        starts = ", ".join(f"{start.name} {start.uplift:z,.{currency.decimals}f}" for start in summary.starts)
        gap = "unknown" if summary.gap is None else f"{summary.gap:.1g}"
        yield f"    The solver's starts, after the cost of tags: {starts}. Optimality gap: {gap}."
        if summary.curve_uplift is not None:
            yield f"    Without the straight-line approximation the uplift is {amount(summary.curve_uplift, currency)}."


def _first_prices(plan: Plan, most: int | None) -> Iterator[str]:
    total = sum(region.summary.first_prices for region in plan.regions)
    rows = (
        (region.summary.region, row)
        for region in plan.regions
        if region.summary.first_prices
        for row in first_prices(region.prices).to_pylist()
    )
    if total:
        yield f"\nNew on the shelf: {count(total, 'first price')}, outside the tag budget."
    for region, row in islice(rows, most):
        name = one_line(product_name(row["sku"], row["description"]))
        yield f"  {name} in {region}: {plan.settings.money.amount(row['new_price'])}. Why: {one_line(row['reason'])}."
    if most and total > most:
        yield f"  And {total - most:,} more, which --verbose and the report list."


def _unanswered_costs(plan: Plan, most: int | None) -> Iterator[str]:
    currency = plan.settings.money
    rows, products, total = [], 0, 0.0
    for region, prices in plan.prices.items():
        moves = unanswered_cost_moves(prices, currency)
        rows += [row | {"region": region} for row in moves[:most].to_pylist()]
        products += len(moves)
        total += moves["weekly_cost"].to_numpy().sum()
    if not products:
        return
    effect = f"{'costs' if total >= 0 else 'adds'} {amount(abs(total), currency)} a week"
    yield f"\nCost changed, price did not: {count(products, 'price')}, which {effect}."
    for row in (shown := sorted(rows, key=lambda row: -abs(row["weekly_cost"]))[:most]):
        name = one_line(product_name(row["sku"], row["description"]))
        margins = f"margin {row['margin_then']:z.1%} then and {row['margin_now']:z.1%} now"
        weekly = f"{-row['weekly_cost']:+z,.{currency.decimals}f} {currency.code} a week"
        yield f"  {name} in {row['region']}: {margins}, {weekly}. Why it stays: {one_line(row['reason'])}."
    if products > len(shown):
        yield f"  And {products - len(shown):,} more, which --verbose and the report list."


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


def one_line(text: str) -> str:
    """What a person typed, without line breaks or characters that would steer a terminal."""
    return re.sub(
        "[\x7f-\x9f\u202a-\u202e\u2066-\u2069]", "\N{REPLACEMENT CHARACTER}", printable(" ".join(text.split()))
    )
