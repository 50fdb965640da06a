"""The `priceopt` command. Each command imports what it needs when it runs, so that `--help` and `check` start fast."""

import io
import os
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from priceopt.errors import InputError, PriceoptError
from priceopt.version import build

from ..collector import collect_seldom
from . import analysis, approval, demand, pilot, pricing, publications, review, start

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

_PANELS: dict[str, list[Callable[..., None]]] = {
    "Start": [start.demo, start.init, start.check, start.groups],
    "Price": [pricing.plan, pricing.run, pricing.serve],
    "Publications": [
        analysis.report,
        publications.changes,
        approval.approve,
        approval.history,
        publications.rollback,
        publications.deliver,
        publications.verify,
    ],
    "Analyse": [analysis.explain, analysis.frontier, demand.elasticities, demand.backtest, review.review],
}
for _panel, _commands in _PANELS.items():
    for _command in _commands:
        app.command(rich_help_panel=_panel)(_command)
app.add_typer(pilot.app, name="pilot", rich_help_panel="Analyse")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"priceopt {build()}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Decide which shelf prices to change each week, and to what.

    Exit status: 0 done, 2 bad input or usage, 1 anything else.
    """


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # A redirected CSV must not depend on the locale.
    # Work is spread by region, and a matrix library's own threads would only fight over the same cores.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    collect_seldom()
    try:
        app()
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
    except PriceoptError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(1)
