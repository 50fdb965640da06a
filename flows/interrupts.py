"""Ctrl-C ends a run promptly and quietly."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_STATUS = 128 + signal.SIGINT
_GRACE_SECONDS = 8


@contextmanager
def ending_on_ctrl_c() -> Iterator[None]:
    """Give the run a few seconds to tell Prefect and close its workers. A second Ctrl-C ends it at once.

    Ending abruptly is safe: every write to a root is atomic, and the server and workers end with this process.
    """
    interrupted = threading.Event()

    def interrupt(*_: object) -> None:
        if interrupted.is_set():
            os._exit(_STATUS)
        interrupted.set()
        deadline = threading.Timer(_GRACE_SECONDS, os._exit, [_STATUS])
        deadline.daemon = True
        deadline.start()
        try:
            os.write(2, b"\nInterrupted. Run the week again to finish it.\n")
        finally:
            # Prefect and Dask report an interruption from several threads, each with a traceback.
            os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
            raise KeyboardInterrupt

    # A shell tells a job in the background to ignore Ctrl-C, and only the main thread can handle it.
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN or threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    finally:
        if interrupted.is_set():  # Whatever error a library has made of the interruption.
            sys.exit(_STATUS)
        signal.signal(signal.SIGINT, before)


def shield_children() -> None:
    """Threads and processes that this thread starts will not hear Ctrl-C, so that the run can close them in order."""
    if sys.platform != "win32":
        from multiprocessing import resource_tracker

        resource_tracker.ensure_running()  # Starting it later would lift the block.
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
