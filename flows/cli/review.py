"""The command that compares what was published with what was sold."""

from .console import print_table, thread_map
from .options import RootArgument, WeekOption, place


def review(root: RootArgument, week: WeekOption) -> None:
    """Compare a published week's predicted units and profit with the sales that followed."""
    from priceopt.planning import review_week

    from ..wording import amount

    reviews, currency = review_week(*place(root, week), thread_map)
    rows = [{"region": region, **row} for region, result in reviews.items() for row in result.groups.to_pylist()]
    formats = dict.fromkeys(["predicted_units", "actual_units"], "z,.0f")
    print_table(rows, formats | dict.fromkeys(["predicted_profit", "actual_profit"], f"z,.{currency.decimals}f"))
    for region, result in reviews.items():
        actual = "unknown" if result.actual_uplift is None else f"about {amount(result.actual_uplift, currency)}"
        print(f"{region}: predicted uplift {amount(result.predicted_uplift, currency)}, actual {actual}.")
        if result.promoted:
            print(f"  {result.promoted} promoted products are left out.")
        if result.not_applied:
            print(f"  {result.not_applied} changed products sold nearer to their old price.")
