"""How Numba kernels are compiled, and where the machine code is kept between runs."""

import os
import tempfile
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import TypeVar, cast

import numba

from priceopt.version import source_digest

Function = TypeVar("Function", bound=Callable[..., object])

_PACKAGE = Path(__file__).parent
# Kernels allocate nothing, so they can do without reference counting: they compile and run about twice as fast.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}


def kernel(function: Function) -> Function:
    """Compile on the first call, and keep the result on disk.

    Call a kernel with one set of argument types only. Processes that compile it at once then write the same entry.
    """
    folder = cache_folder(function.__module__)
    setting, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder or "")
    try:
        return _compiled(function, cache=folder is not None)
    finally:
        numba.config.CACHE_DIR = setting


def subroutine(function: Function) -> Function:
    """Compile a function that only kernels call. It is inlined: passing it the arrays would cost more than its work."""
    return _compiled(function, no_cpython_wrapper=True, forceinline=True)


def routine(function: Function) -> Function:
    """Likewise, but not inlined. That compiles sooner where a function is long or has many callers."""
    return _compiled(function, no_cpython_wrapper=True)


def spliced(function: Function) -> Function:
    """Put a function's source into its one caller.

    Numba optimises a compiled function together with all that it calls, so each level above a large body of code takes
    seconds to compile. A spliced function is no level of its own.
    """
    return cast(Function, numba.njit(inline="always")(function))


def _compiled(function: Function, **options: bool) -> Function:
    """Numba would compile it again for each constant that a caller passes, so it is shown only their types."""
    compiled = numba.njit(**options, **_OPTIONS)(function)
    if template := getattr(compiled, "get_call_template", None):
        plain = numba.types.unliteral
        compiled.get_call_template = lambda arguments, named: template(
            tuple(map(plain, arguments)), {name: plain(kind) for name, kind in named.items()}
        )
    return cast(Function, compiled)


@cache
def cache_folder(module: str) -> Path | None:
    """The first place that can be written, in a folder named after all the source that `module` depends on.

    Numba watches only a function's own file, so it would keep a stale kernel after an edit to a subroutine or a
    constant elsewhere.
    """
    digest = source_digest(module)
    for base in _cache_homes():
        folder = base / f"kernels-{digest[:16]}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


def _cache_homes() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
    yield _PACKAGE / "__pycache__"
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111 (never raises)
    if home.is_absolute():
        yield home / "priceopt"
    if private := _private_temporary_folder():
        yield private


def _private_temporary_folder() -> Path | None:
    """Cached code is executed, so a folder that another user made or can write is refused."""
    try:
        folder = Path(tempfile.gettempdir()) / f"priceopt-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except (OSError, AttributeError):  # Windows has no user ids.
        return None
    return folder if status.st_uid == os.getuid() and not status.st_mode & 0o077 else None
