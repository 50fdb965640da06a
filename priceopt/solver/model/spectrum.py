"""The ends of a sparse symmetric matrix's spectrum."""

import numpy as np
from scipy.sparse import csr_array, eye_array
from scipy.sparse.linalg import ArpackError, eigsh

from priceopt.arrays import Floats

_DENSE = 200
"""Up to this size a dense decomposition is quick, and cannot fail to converge."""
_LANCZOS_TOLERANCE, _LANCZOS_RESTARTS = 1e-8, 200
"""They limit the time. The residual that is left is taken off the eigenvalue."""
_ROUNDING = 1e-14
"""The error of the residual itself, as a share of the matrix's norm."""


def lowest_eigenpair(matrix: csr_array) -> tuple[float, Floats]:
    """The least eigenvalue of a (k, k) matrix A, lowered by the error of its computation, and its eigenvector (k,).

    For a unit vector v with Rayleigh quotient `r = v'Av`, an eigenvalue lies within `|Av - rv|` of r.
    """
    size, sums = matrix.shape[0], abs(matrix).sum(axis=1)
    norm = float(sums.max())
    if size <= _DENSE:
        vector = np.linalg.eigh(matrix.toarray())[1][:, 0]
    else:
        # The shift keeps the wanted eigenvalue away from 0, where a relative tolerance could not be met.
        shifted, start = matrix - 2 * norm * eye_array(size), np.random.default_rng(0).standard_normal(size)
        try:
            vector = eigsh(shifted, k=1, which="SA", v0=start, tol=_LANCZOS_TOLERANCE, maxiter=_LANCZOS_RESTARTS)[1][
                :, 0
            ]
        except ArpackError:  # Gershgorin's discs always give a lower bound.
            disc_ends = matrix.diagonal() + np.abs(matrix.diagonal()) - sums
            return float(disc_ends.min()), (disc_ends == disc_ends.min()).astype(np.float64)
    image = matrix @ vector
    value = float(vector @ image)
    return value - float(np.linalg.norm(image - value * vector)) - _ROUNDING * norm, vector
