"""Checks on what a caller passes. Each returns a copy, and each error names the product."""

from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, issparse

from priceopt.arrays import Flags, Floats

INT32_END = 2**31
"""Kernels index with 32 bits, which halves the memory that they read."""


def require(holds: Flags, name: str, values: Floats, wanted: str, of: str = "product") -> None:
    if not holds.all():
        index = int(np.argmin(holds))
        raise ValueError(f"{name} of {of} {index} is {values[index]}; it must be {wanted}")


def numbers(name: str, values: ArrayLike) -> Floats:
    try:
        if not np.iscomplexobj(values):
            return np.array(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold real numbers: {error}") from None
    raise ValueError(f"{name} must hold real numbers, not complex ones")


def vector(name: str, values: ArrayLike, size: int, *, infinite: bool = False, of: str = "product") -> Floats:
    """A read-only number for each product, from an array or a scalar."""
    array = numbers(name, values)
    if array.shape not in ((), (size,)):
        raise ValueError(f"{name} has shape {array.shape}; give one number, or one for each of the {size} {of}s")
    valid = ~np.isnan(array) if infinite else np.isfinite(array)
    array = np.broadcast_to(array, (size,))
    if not valid.all():
        require(np.broadcast_to(valid, (size,)), name, array, "a number" if infinite else "a finite number", of)
    return array


def matrix(name: str, values: Any, size: int, *, square: bool = True) -> csr_array:
    """A column for each product and, if `square`, a row for each."""
    source = values if issparse(values) else numbers(name, values)
    if source.shape[1:] != (size,) or (square and source.shape[0] != size):
        wanted = f"({size if square else 'rows'}, {size})"
        raise ValueError(f"{name} has shape {source.shape}; {size} products need shape {wanted}")
    rows = csr_array(source)
    if max(size, 2 * rows.nnz) >= INT32_END:
        raise ValueError(f"{name} has {rows.nnz} entries; the solver takes up to 2**30")
    rows = csr_array(
        (numbers(name, rows.data), rows.indices.astype(np.int32), rows.indptr.astype(np.int32)), shape=rows.shape
    )
    rows.check_format()  # Kernels trust the indices.
    rows.sum_duplicates()
    finite = np.isfinite(rows.data)
    if not finite.all():
        entry = int(np.argmin(finite))
        row = int(np.searchsorted(rows.indptr, entry, side="right")) - 1
        raise ValueError(
            f"{name} of {'product' if square else 'row'} {row} against the price of product {rows.indices[entry]} is "
            f"{rows.data[entry]}; it must be a finite number"
        )
    return rows


def amount(name: str, value: object, *, signed: bool = False) -> float:
    number = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
    if not isinstance(number, Real) or not np.isfinite(float(number)) or (float(number) < 0 and not signed):
        raise ValueError(f"{name} is {value!r}; it must be a finite number{'' if signed else ', 0 or more'}")
    return float(number)


def amounts(name: str, values: ArrayLike, size: int) -> float | Floats:
    """One amount for all products, which stays a float, or an amount for each."""
    shape = numbers(name, values).shape
    if shape == () or (shape == (1,) and size != 1 and isinstance(values, np.ndarray)):
        return amount(name, values)
    array = vector(name, values, size)
    require(array >= 0, name, array, "0 or more")
    return array


def whole(name: str, value: object, least: int = 0) -> int:
    number = amount(name, value, signed=True)
    if number < least or not number.is_integer():
        raise ValueError(f"{name} is {value!r}; it must be a whole number, {least} or more")
    return int(value) if isinstance(value, int) else int(number)
