"""Commands that answer an analyst's questions."""

from pathlib import Path
from typing import Annotated

import typer

from priceopt.errors import Finding, InputError
from priceopt.storage import Root

from .console import note, print_table, thread_map, warn
from .options import Format, FormatOption, RegionsOption, RootArgument, SetOption, WeekOption, place


def explain(
    root: RootArgument,
    week: WeekOption,
    region: Annotated[str, typer.Option("--region", metavar="REGION", help="The product's region.")],
    sku: Annotated[str, typer.Option("--sku", metavar="SKU", help="The product.")],
    overrides: SetOption = None,
) -> None:
    """Say why a price moved, or why not: as published or, with --set or before that, as planned now."""
    from priceopt import rules
    from priceopt.inputs import parse_overrides
    from priceopt.planning import region_prices

    prices, currency, source = region_prices(*place(root, week), region, parse_overrides(overrides or []), thread_map)
    note(source)
    print(rules.explain(prices, sku, currency))


def frontier(
    root: RootArgument,
    week: WeekOption,
    region: RegionsOption = None,
    budget: Annotated[
        list[int] | None, typer.Option(min=0, help="A tag budget. May be repeated. By default, about ten.")
    ] = None,
    overrides: SetOption = None,
    format: FormatOption = Format.TABLE,
) -> None:
    """Show each region's best uplift for each tag budget."""
    from priceopt.inputs import parse_overrides
    from priceopt.planning import budget_frontiers, read_run_inputs
    from priceopt.publishing import as_csv

    run_inputs = read_run_inputs(*place(root, week), region or (), parse_overrides(overrides or []))
    table = budget_frontiers(run_inputs, budget, thread_map)
    if format is Format.CSV:
        print(as_csv(table), end="")
    else:
        print_table(table.to_pylist(), {"uplift": f"z,.{run_inputs.inputs.settings.money.decimals}f", "gap": ".1g"})


def elasticities(
    root: RootArgument,
    week: Annotated[
        str | None, typer.Option("--week", metavar="WEEK", help="Fit on the sales before it. By default, on all.")
    ] = None,
    region: RegionsOption = None,
) -> None:
    """Print each product's fitted elasticity, standard error and grade of evidence as CSV."""
    from priceopt.planning import fitted_elasticities
    from priceopt.publishing import as_csv

    at, when = (Root.at(root), None) if week is None else place(root, week)
    table, findings = fitted_elasticities(at, when, region or (), thread_map)
    warn(findings)
    print(as_csv(table), end="")


def backtest(
    root: RootArgument,
    holdout_weeks: Annotated[int, typer.Option(min=1, help="How many of the last weeks to hold out.")],
    predictions: Annotated[
        Path | None, typer.Option(metavar="FILE", dir_okay=False, help="Write each prediction to this CSV file.")
    ] = None,
) -> None:
    """Fit without the last weeks of sales, and score the forecast of them beside simpler models."""
    from priceopt import demand
    from priceopt.publishing import as_csv

    result = demand.backtest(Root.at(root), holdout_weeks, thread_map)
    warn(result.findings)
    print_table(result.scores.rename_columns({"wape": "WAPE"}).to_pylist(), {"WAPE": ".3f", "bias": "+.3f"})
    if predictions:
        try:
            predictions.write_text(as_csv(result.predictions), encoding="utf-8", newline="")
        except OSError as error:
            raise InputError(Finding("bad path", f"cannot write {predictions}: {error.strerror}")) from error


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
