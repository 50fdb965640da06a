"""The off-diagonal part of `S = D + D'`. SciPy's sum sorts as it goes, and would take a fifth of a whole solve."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from priceopt.arrays import Codes, Floats, KernelIndices
from priceopt.kernels import kernel

Rows = tuple[KernelIndices, KernelIndices, Floats]


def coupling_of(slopes: csr_array) -> Rows:
    """Its row pointers, columns and values, with no column twice in a row."""
    size = slopes.shape[0]
    rows, columns = ((_unsigned(m.indptr), _unsigned(m.indices), m.data) for m in (slopes, slopes.tocsc()))
    indptr, indices, data = np.zeros(size + 1, np.uint32), np.empty(2 * slopes.nnz, np.uint32), np.empty(2 * slopes.nnz)
    _merge((rows, columns), place=np.full(size, -1, np.int32), indptr=indptr, indices=indices, data=data)
    return indptr, indices[: indptr[-1]], data[: indptr[-1]]


def _unsigned(indices: NDArray[np.integer]) -> KernelIndices:
    return indices.astype(np.int32, copy=False).view(np.uint32)


@kernel
def _merge(
    halves: tuple[Rows, Rows], place: Codes, indptr: KernelIndices, indices: KernelIndices, data: Floats
) -> None:
    """Write `D + D'`, without its diagonal, as compressed rows. `halves` are the rows of D and of D'.

    `place` (n,) is -1 at first, and remembers where each column was last written. `indptr` (n + 1,), `indices` and
    `data` (twice the entries of D) receive the result.
    """
    count = 0
    for i in range(len(place)):
        start = count
        for pointers, columns, values in halves:
            for entry in range(pointers[i], pointers[i + 1]):
                j = columns[entry]
                if place[j] >= start:
                    data[place[j]] += values[entry]
                elif j != i and values[entry] != 0:
                    indices[count], data[count], place[j] = j, values[entry], count
                    count += 1
        indptr[i + 1] = count
