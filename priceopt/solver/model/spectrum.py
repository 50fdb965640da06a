"""The ends of a sparse symmetric matrix's spectrum."""

import numpy as np
from scipy.sparse import csr_array, eye_array
from scipy.sparse.linalg import ArpackError, eigsh

from priceopt.arrays import Floats

_DENSE = 200


def lowest_eigenpair(matrix: csr_array) -> tuple[float, Floats]:
    """The least eigenvalue, lowered by the error of its computation, and its eigenvector."""
    size, sums = matrix.shape[0], abs(matrix).sum(axis=1)
    norm = float(sums.max())
    if size <= _DENSE:
        vector = np.linalg.eigh(matrix.toarray())[1][:, 0]
    else:
        # The shift keeps the wanted eigenvalue away from 0, where a relative tolerance could not be met.
        shifted, start = matrix - 2 * norm * eye_array(size), np.random.default_rng(0).standard_normal(size)
        try:
            vector = eigsh(shifted, k=1, which="SA", v0=start, tol=1e-8, maxiter=200)[1][:, 0]
        except ArpackError:  # Gershgorin's discs always give a floor.
            floors = matrix.diagonal() + np.abs(matrix.diagonal()) - sums
            return float(floors.min()), (floors == floors.min()).astype(np.float64)
    image = matrix @ vector
    value = float(vector @ image)
    return value - float(np.linalg.norm(image - value * vector)) - 1e-14 * norm, vector
