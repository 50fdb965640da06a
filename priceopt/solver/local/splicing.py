"""A way to compile the functions near the top of a deep kernel."""

from typing import cast

import numba

from priceopt.kernels import Function


def spliced(function: Function) -> Function:
    """Put a function's source into its one caller.

    Numba optimises a compiled function together with all that it calls, so each level above a large body of code takes
    seconds to compile. A spliced function is no level of its own.
    """
    return cast(Function, numba.njit(inline="always")(function))
