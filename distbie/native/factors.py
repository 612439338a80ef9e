"""A dense matrix's LU factors."""

import numpy as np
from scipy.linalg import blas, lapack

from distbie.native.floats import TINY
from distbie.native.products import times


class SingularMatrix(Exception):
    """A pivot is exactly zero."""


class Factors:
    """Making them may raise SingularMatrix. Solves map (vectors, rows) to (vectors, columns).

    Whether a solve is refined does not depend on its right-hand side, so it is a linear map.
    """

    def __init__(self, matrix: np.ndarray, accuracy: float | None = None, kind: type = np.complex128) -> None:
        """They are of that `kind`, and are refined if they would miss the `accuracy`."""
        parts = matrix.view(float)
        self._scales = 1 / np.maximum(np.maximum(parts.max(axis=1), -parts.min(axis=1)), TINY)
        scaled = np.multiply(matrix, self._scales[:, None], np.empty(matrix.shape, kind, "F"), casting="same_kind")
        self._both, pivots, is_singular = lapack.get_lapack_funcs("getrf", [scaled])(scaled, overwrite_a=True)
        self._both = self._both.astype(complex, copy=False)  # so that a solve stays a linear map
        if is_singular:
            raise SingularMatrix
        self._order = lapack.dlaswp(np.arange(len(matrix), dtype=float)[:, None], pivots)[:, 0].astype(int)
        self._matrix = matrix if accuracy and self._error(matrix) > accuracy else None

    def _error(self, matrix: np.ndarray) -> float:
        """It is measured on noise, whose solution lies in the directions that are hardest to find."""
        noise = np.exp(2j * np.pi * np.random.default_rng(0).random((1, len(matrix)))) / self._scales
        with np.errstate(over="ignore", invalid="ignore"):
            found = self.unrefined(noise)
            return float(abs(self.unrefined(noise - times(found, matrix.T))).max() / abs(found).max())

    def unrefined(self, sides: np.ndarray, first: int = 0) -> np.ndarray:
        """The unknowns from `first` on, which saves work."""
        found, last = (sides * self._scales).take(self._order, axis=1), self._both[first:, first:]
        if len(found) == 1:  # LAPACK's own solve would pack the whole matrix for it
            return blas.ztrsv(last, blas.ztrsv(self._both, found[0], lower=1, diag=1)[first:])[None]
        halfway = blas.ztrsm(1, self._both, found.T, lower=1, diag=1, overwrite_b=True)
        return blas.ztrsm(1, last, halfway[first:], overwrite_b=True).T

    def __call__(self, sides: np.ndarray) -> np.ndarray:
        """Refined once, if the accuracy needs that; a second step would meet the same rounding."""
        found = self.unrefined(sides)
        return found if self._matrix is None else found + self.unrefined(sides - times(found, self._matrix.T))
