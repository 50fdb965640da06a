"""The names of NumPy array types. A function's docstring gives the shapes."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]
Strings: TypeAlias = NDArray[np.str_]
Indices: TypeAlias = NDArray[np.intp]
"""Positions in another array, as NumPy's own searches and sorts return them."""
Codes: TypeAlias = NDArray[np.int32]
"""Positions in a list of distinct values, as in an Arrow dictionary."""
KernelIndices: TypeAlias = NDArray[np.uint32]
"""Positions for compiled kernels. Being unsigned, they spare Numba its test for a negative index."""
