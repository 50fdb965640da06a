"""When Python collects garbage, and giving freed memory back."""

import ctypes
import gc
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_YOUNG_OBJECTS = 20_000
"""A region makes several for each product and keeps them. At Python's 700, collecting takes 7% of a week's time."""


def collect_seldom() -> None:
    gc.set_threshold(_YOUNG_OBJECTS)


def give_back_memory() -> None:
    """After a stage that read whole tables. The allocators would keep their peak, and the next stage adds its own."""
    import pyarrow as pa  # Not at the top, so that `--help` does not wait for it.

    pa.default_memory_pool().release_unused()
    with suppress(AttributeError, OSError, TypeError):  # Only glibc has it.
        ctypes.CDLL(None).malloc_trim(0)


@contextmanager
def collector_paused() -> Iterator[None]:
    """Imports make many objects and little garbage, and searching them again and again takes a third of the time."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
