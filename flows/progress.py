"""Signs of life on standard error while a command has nothing else to say."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_FIRST_SECONDS, _LONGEST_SECONDS = 10.0, 60.0


@contextmanager
def reminders() -> Iterator[Callable[[], None]]:
    """Say how long the work has taken after each long silence. Gives a function to call when something was said."""
    began, woken, ended = time.monotonic(), threading.Event(), threading.Event()

    def remind() -> None:
        silence = _FIRST_SECONDS
        while not ended.is_set():
            if woken.wait(silence):
                woken.clear()
                silence = _FIRST_SECONDS
            else:
                print(f"  still working, {time.monotonic() - began:.0f} s so far", file=sys.stderr)
                silence = min(1.5 * silence, _LONGEST_SECONDS)

    thread = threading.Thread(target=remind, daemon=True)
    thread.start()
    try:
        yield woken.set
    finally:
        ended.set()
        woken.set()
        thread.join()
