"""Commands about the demand model."""

from pathlib import Path
from typing import Annotated

import typer

from priceopt.errors import InputError, Notice
from priceopt.storage import Root

from .console import note, print_table, thread_map, warn
from .options import RegionsOption, RootArgument, place


def elasticities(
    root: RootArgument,
    week: Annotated[
        str | None, typer.Option("--week", metavar="WEEK", help="Fit on the sales before it. By default, on all.")
    ] = None,
    region: RegionsOption = None,
) -> None:
    """Print each product's fitted elasticity, standard error and grade of evidence as CSV."""
    import pyarrow as pa
    import pyarrow.compute as pc

    from priceopt.planning import fitted_elasticities
    from priceopt.publishing import as_csv

    at, when = (Root.at(root), None) if week is None else place(root, week)
    table, notices = fitted_elasticities(at, when, region or (), thread_map)
    warn(notices)
    for number, column in enumerate(table.schema):
        if pa.types.is_floating(column.type):
            table = table.set_column(number, column, pc.round(table[number], 6))
    print(as_csv(table), end="")


def backtest(
    root: RootArgument,
    holdout_weeks: Annotated[int, typer.Option(min=1, help="How many of the last weeks to hold out.")],
    predictions: Annotated[
        Path | None, typer.Option(metavar="FILE", dir_okay=False, help="Write each prediction to this CSV file.")
    ] = None,
) -> None:
    """Fit without the last weeks of sales, score the forecast of them, and test the response to past price steps."""
    from priceopt import demand
    from priceopt.publishing import as_csv

    result = demand.backtest(Root.at(root), holdout_weeks, thread_map)
    warn(result.notices)
    scores = result.scores.rename_columns({"wape": "WAPE", "region_wape": "region WAPE"}).to_pylist()
    print_table(scores, {"WAPE": ".3f", "bias": "+.3f", "region WAPE": ".3f", "region_bias": "+.3f"})
    if result.steps.num_rows:
        print("\nAfter lasting steps of a regular price, units moved `slope` times as far as predicted (1 is right):\n")
        print_table(result.steps.to_pylist(), {"slope": ".2f", "standard_error": ".2f", "covered": ".0%"})
    else:
        note("No step test: after their first half year, the sales have no lasting step of a regular price to compare.")
    if predictions:
        try:
            predictions.write_text(as_csv(result.predictions), encoding="utf-8", newline="")
        except OSError as error:
            raise InputError(Notice("bad path", f"cannot write {predictions}: {error.strerror}")) from error
