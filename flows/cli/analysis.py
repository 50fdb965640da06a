"""Commands that answer an analyst's questions about a plan."""

from typing import Annotated

import typer

from .console import note, print_table, thread_map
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
