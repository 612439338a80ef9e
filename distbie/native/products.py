"""Large matrix products, by SciPy's BLAS.

A distribution's petsc4py can hold numpy at version 1. Its OpenBLAS takes some recent Intel processors for a Pentium 4
(OpenBLAS pull request 4268), where `@` is then up to five times slower. Nothing holds SciPy back.
"""

import numpy as np
from scipy.linalg import blas

_FEW_VECTORS = 3  # are taken one by one; packing a large matrix for many takes as long


def times(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """`left @ right` for complex matrices. Neither is copied if it is contiguous either way."""
    if not (left.size and right.size):
        return left @ right
    if right.shape[1] <= _FEW_VECTORS < len(left):
        return np.ascontiguousarray(times(right.T, left.T).T)
    first, flips_first = _transposed(right)
    if len(left) == 1:  # the skeletons make so many small ones that a list would show
        return blas.zgemv(1, first, left[0], trans=flips_first)[None]
    if len(left) <= _FEW_VECTORS:
        return np.array([blas.zgemv(1, first, vector, trans=flips_first) for vector in left])
    second, flips_second = _transposed(left)
    return blas.zgemm(1, first, second, trans_a=flips_first, trans_b=flips_second).T


def _transposed(matrix: np.ndarray) -> tuple[np.ndarray, bool]:
    """Its transpose for BLAS, which reads by columns: an array, and whether BLAS must still flip that."""
    return (matrix, True) if matrix.flags.f_contiguous else (matrix.T, False)
