"""The `priceopt` command. Each command imports what it needs when it runs, so that `--help` and `check` start fast."""

import atexit
import io
import logging
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, NoReturn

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
        publications.prune,
    ],
    "Analyse": [
        analysis.explain,
        analysis.compare,
        analysis.frontier,
        demand.elasticities,
        demand.backtest,
        review.review,
    ],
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
    status = 1  # As Python has it, after an error that nothing catches.
    if getattr(sys.modules["__main__"], "main", None) is main:  # Another program that calls this ends in its own way.
        atexit.register(lambda: _leave(status))  # Handlers run in reverse, so those of Prefect and Dask come before.
    try:
        _run_command()
    except SystemExit as ending:
        status = ending.code if isinstance(ending.code, int) else int(ending.code is not None)
        raise


def _run_command() -> NoReturn:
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
    sys.exit(0)


def _leave(status: int) -> NoReturn:
    """End the process without taking the interpreter apart.

    Arrow's own threads may let go of a Python file or buffer some time after they have given their result. One that
    asks for the GIL while Python shuts down is ended in the midst of a C++ destructor, which aborts the process. They
    cannot be joined, and by now every file is closed and every other exit handler has run.
    """
    logging.shutdown()
    for stream in (sys.stdout, sys.stderr):
        try:
            if stream is not None and not stream.closed:
                stream.flush()
        except OSError as error:  # A full disk must not pass for success.
            if not isinstance(error, BrokenPipeError):
                with suppress(OSError):
                    os.write(2, f"error: cannot write the output: {error}\n".encode())
            status = status or 1
    os._exit(status)
