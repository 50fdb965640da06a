"""The command that compares what was published with what was sold."""

import math
from typing import Annotated, Any

import typer

from priceopt.money import Currency
from priceopt.storage import Root
from priceopt.weeks import Week

from .console import print_table, thread_map
from .options import RootArgument


def review(
    root: RootArgument,
    week: Annotated[
        str | None,
        typer.Option("--week", metavar="WEEK", help="A week to show in detail, after the year that led to it."),
    ] = None,
) -> None:
    """Compare the published weeks with the sales that followed: the price index, tags and uplift."""
    from priceopt.planning.sales_analysis import review_week, review_year
    from priceopt.report.track_record import of_chain

    from ..wording import amount

    at, when = Root.at(root), None if week is None else Week.parse(week)
    reviews = review_week(at, when, thread_map)[0] if when else {}
    year = review_year(at, when, thread_map)
    currency = year.currency
    for region, record in year.track_records.items():
        if when is None or len(record) > 1:
            _print_weeks(region, record.to_pylist(), year.caps[region], currency)
            _print_sources(year.uplift_sources[region], currency)

    if when is None:
        _print_chain(of_chain(year.track_records.values()), len(year.track_records), currency)

    rows = [{"region": region, **row} for region, result in reviews.items() for row in result.groups.to_pylist()]
    formats = dict.fromkeys(["predicted_units", "actual_units"], "z,.0f")
    print_table(rows, formats | dict.fromkeys(["predicted_profit", "actual_profit"], f"z,.{currency.decimals}f"))
    for region, result in reviews.items():
        predicted, actual = amount(result.predicted_uplift, currency), amount(result.actual_uplift, currency)
        print(f"{region}: predicted uplift {predicted}, actual about {actual}.")
        if result.promoted:
            print(f"  {result.promoted} promoted products are left out.")
        if result.not_applied:
            print(f"  {result.not_applied} changed products sold nearer to their old price.")


def _print_chain(weeks: list[dict[str, Any]], regions: int, currency: Currency) -> None:
    from priceopt.report.track_record import ABOUT_PROMISES, NINETY_PERCENT

    from ..wording import amount

    if regions > 1 and (sold := [week for week in weeks if week["realised"] is not None]):
        promised, realised = (amount(sum(week[name] for week in sold), currency) for name in ("promised", "realised"))
        reach = amount(NINETY_PERCENT * math.hypot(*(week["standard_error"] for week in sold)), currency)
        print(f"The chain: promised {promised} a week, realised {realised}, give or take {reach} (90%).")
    print(ABOUT_PROMISES)


def _print_weeks(region: str, weeks: list[dict[str, Any]], cap: float | None, currency: Currency) -> None:
    from priceopt.report.track_record import ABOVE_CAP, NINETY_PERCENT

    from ..wording import amount

    print(f"{region}, with {'no yearly cap' if cap is None else f'a yearly cap of {cap:.2%}'} on its price index:")
    rows = [
        {name: week[name] for name in ("week", "tags", "index", "promised", "realised")}
        | {"give_or_take": week["standard_error"] and NINETY_PERCENT * week["standard_error"]}
        | {"sold_at_old_price": week["not_applied"]}
        for week in weeks
    ]
    amounts = dict.fromkeys(["promised", "realised", "give_or_take"], f"z,.{currency.decimals}f")
    print_table(rows, {"index": "+z.2%", **amounts})
    if sold := [row for row in rows if row["realised"] is not None]:
        promised, realised = (amount(sum(row[name] for row in sold), currency) for name in ("promised", "realised"))
        reach = amount(math.hypot(*(row["give_or_take"] for row in sold)), currency)
        print(f"Together: promised {promised} a week, realised {realised}, give or take {reach} (90%).")
    if cap is not None and any(round(row["index"] or 0, 4) > cap for row in rows):
        print(ABOVE_CAP)


def _print_sources(plans: list[tuple[float, ...]], currency: Currency) -> None:
    from ..wording import amount

    if plans:
        costs, basket, better = (amount(math.fsum(each), currency) for each in zip(*plans, strict=True))
        whose = "The one plan" if len(plans) == 1 else f"The {len(plans)} plans"
        print(f"{whose} expected {costs} a week from costs passed on, {basket} from a dearer basket,")
        print(f"and {better} from better prices at the same index.")
    print()
