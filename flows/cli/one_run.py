"""One run of the weekly flow from the command line, on the configured Prefect server or on a temporary one."""

import logging
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ..collector import collector_paused
from ..interrupts import ending_on_ctrl_c
from ..progress import reminders


@contextmanager
def one_run(verbose: bool = False) -> Iterator[Callable[..., None]]:
    """Start a server and workers in the background, where none are configured. Gives a function that prices a week."""
    # Prefect's console lines are about its own states. They still reach its UI.
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    with ending_on_ctrl_c(), reminders() as said, ExitStack() as stack:
        # The server takes longest and the workers next, so each starts before the rest is imported.
        with collector_paused():
            from ..server.connection import configured_server, temporary_server

            await_server = None
            if not configured_server():
                print("Starting a temporary Prefect server", file=sys.stderr)
                await_server = stack.enter_context(temporary_server())
            from ..cluster.connection import head_start

            stack.enter_context(head_start())
            from ..runs.forms import RuleOverrides
            from ..runs.showing import results
            from ..weekly import price_week

        def price(
            week: str,
            regions: Sequence[str] = (),
            overrides: Sequence[str] = (),
            refit: bool = False,
            dry_run: bool = False,
        ) -> None:
            if await_server:
                await_server()
            logging.getLogger("prefect.flow_runs").addHandler(_Progress(said))
            results.addHandler(logging.StreamHandler(sys.stdout))
            results.setLevel(logging.DEBUG if verbose else logging.INFO)
            price_week(week, list(regions), RuleOverrides(other=list(overrides)), refit, dry_run)

        yield price


class _Progress(logging.Handler):
    """Prints what this package logs to a run, and not what Prefect does. Results go to standard output instead."""

    def __init__(self, said: Callable[[], None]) -> None:
        super().__init__()
        self._said = said

    def emit(self, record: logging.LogRecord) -> None:
        if Path(record.pathname).is_relative_to(Path(__file__).parents[1]) and not hasattr(record, "is_result"):
            self._said()
            with suppress(OSError):  # A closed pipe must not fail the run.
                print(record.getMessage(), file=sys.stderr)
