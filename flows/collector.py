"""Keeping Python's garbage collector from searching objects that are still in use."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_YOUNG_OBJECTS = 20_000
"""A region makes several for each product and keeps them. At Python's 700, collecting takes 7% of a week's time."""


def collect_seldom() -> None:
    gc.set_threshold(_YOUNG_OBJECTS)


@contextmanager
def collector_paused() -> Iterator[None]:
    """Imports make many objects and little garbage, and searching them again and again takes a third of the time."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
