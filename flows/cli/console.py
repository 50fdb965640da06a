"""Results on standard output; progress and warnings on standard error."""

import os
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor

from rich import box
from rich.console import Console
from rich.progress import track
from rich.table import Table
from rich.text import Text

from priceopt.errors import Notice, describe
from priceopt.parallel import Item, Result

from ..progress import reminders

_MOST_THREADS = 8


def thread_map(label: str, work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """A `ParallelMap` that shows its progress. Arrow, NumPy and the solver's kernels all release the GIL."""
    console = Console(stderr=True)
    if items and not console.is_terminal:
        note(label)
    pool = ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS))
    try:
        results = pool.map(work, items)
        with reminders():
            hidden = not console.is_terminal
            return list(track(results, label, len(items), console=console, transient=True, disable=hidden))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def note(text: str) -> None:
    print(text, file=sys.stderr)


def warn(notices: Iterable[Notice]) -> None:
    if text := describe(notices):
        from priceopt.report.wording import case_by_case

        note("\n".join(case_by_case(line).replace("\n", "\n    ") for line in text.split("\n")))


def print_table(rows: Sequence[Mapping[str, object]], formats: Mapping[str, str] | None = None) -> None:
    """Print rows under their keys, with a format specification for each column that needs one."""
    if not rows:
        return
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for name, value in rows[0].items():
        heading = name if "." in name else name.replace("_", " ")  # A setting keeps its spelling.
        table.add_column(heading, justify="left" if isinstance(value, str) else "right")
    for row in rows:
        cells = ("" if value is None else format(value, (formats or {}).get(name, "")) for name, value in row.items())
        table.add_row(*map(Text, cells))  # As Text, or Rich would read brackets in a product's name as markup.
    Console(width=None if sys.stdout.isatty() else 200).print(table)
