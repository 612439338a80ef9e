"""A dense matrix's LU factors, in single precision where that pays, and solves that are refined to an accuracy."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Protocol

import numpy as np
from scipy.linalg import get_blas_funcs, get_lapack_funcs

from distbie.native.floats import TINY
from distbie.native.jit import inline, kernel
from distbie.native.lanes import LANES, at_least, load, splat, total
from distbie.native.products import FEW_VECTORS, times

# Single precision halves the time of factoring, which is cubic. That pays for one refinement of the half-dozen solves
# that follow for every so many rows, and so many more for each vector that is solved at once.
_ROWS_PER_REFINEMENT, _ROWS_PER_VECTOR = 250, 50
_SINGLE, _DOUBLE = np.dtype(np.complex64), np.dtype(np.complex128)
FLOOR = 1e-12  # added to single entries, far below their rounding, since subnormal products are slow
_ROWS_AT_ONCE = 16  # in a transposition; they fill whole cache lines


class SingularMatrix(Exception):
    """A pivot is exactly zero."""


class Rough(Protocol):
    """An inverse, to the rounding of its precision."""

    scales: np.ndarray  # that bring each row's largest entry to about one

    def solve(self, sides: np.ndarray, first: int) -> np.ndarray:
        """From (vectors, rows) to the unknowns from `first` on."""


class _Triangles:
    """Of a matrix whose rows are scaled alike."""

    def __init__(self, matrix: np.ndarray, precision: np.dtype) -> None:
        columns, self.scales = np.empty(matrix.shape, precision), np.empty(len(matrix))
        _transpose_scaled(matrix, FLOOR * (precision == _SINGLE), self.scales, columns)
        self._both, pivots, is_singular = get_lapack_funcs("getrf", (columns,))(columns.T, overwrite_a=True)
        if is_singular:
            raise SingularMatrix
        self._order = order_after(pivots)
        self._for_one, self._for_many = get_blas_funcs(("trsv", "trsm"), (columns,))

    def solve(self, sides: np.ndarray, first: int) -> np.ndarray:
        found, peaks = np.empty(sides.shape, self._both.dtype), np.empty(len(sides))
        _pivoted(np.ascontiguousarray(sides), self.scales, self._order, peaks, found)
        if len(found) <= FEW_VECTORS:
            for vector in found:
                vector[:] = self._for_one(self._both, self._for_one(self._both, vector, lower=1, diag=1))
            found = found[:, first:]
        else:
            halfway = self._for_many(1, self._both, found.T, lower=1, diag=1, overwrite_b=True)
            found = self._for_many(1, self._both[first:, first:], halfway[first:], overwrite_b=True).T
        return peaks[:, None] * found


class Factors:
    """For about so many `vectors` at once. Making them may raise SingularMatrix.

    The number of refinements does not depend on the right-hand side, so a solve is a linear map. Unrefined, it is
    within `roughness`, as far as double precision allows. A matrix with structure may bring its own way `in_single`.
    """

    def __init__(
        self,
        matrix: np.ndarray,
        vectors: int,
        accuracy: float,
        roughness: float,
        in_single: Callable[[np.ndarray], Rough] | None = None,
    ) -> None:
        self._matrix, self._in_single = matrix, in_single or partial(_Triangles, precision=_SINGLE)
        affordable = len(matrix) // (_ROWS_PER_REFINEMENT + _ROWS_PER_VECTOR * vectors)
        if affordable and self._single_reaches(min(roughness, accuracy ** (1 / (1 + affordable)))):
            self._refinements = math.ceil(math.log(accuracy) / math.log(self._error)) - 1
        else:
            self._factor(_DOUBLE)
            self._refinements = int(self._error > accuracy)  # a second would meet the same rounding
        if not self._refinements:
            del self._matrix

    def _factor(self, precision: np.dtype) -> None:
        """Its error is measured on noise, whose solution lies in the directions that are hardest to find."""
        self._rough = self._in_single(self._matrix) if precision == _SINGLE else _Triangles(self._matrix, precision)
        self.precision = precision
        noise = np.exp(2j * np.pi * np.random.default_rng(0).random((1, len(self._matrix)))) / self._rough.scales
        with np.errstate(over="ignore", invalid="ignore"):
            found = self.roughly(noise)
            self._error = max(float(abs(self._correction(noise, found)).max() / abs(found).max()), TINY)

    def _single_reaches(self, error: float) -> bool:
        with suppress(SingularMatrix):
            self._factor(_SINGLE)
            if self._error <= error:
                return True
            del self._rough
        return False

    def _correction(self, sides: np.ndarray, found: np.ndarray) -> np.ndarray:
        return self.roughly(sides - times(found, self._matrix.T))

    def roughly(self, sides: np.ndarray, first: int = 0) -> np.ndarray:
        """From (vectors, rows) to the unknowns from `first` on, which may save work."""
        return self._rough.solve(sides, first)

    def __call__(self, sides: np.ndarray, allowance: float = 0.0) -> np.ndarray:
        """On (vectors, rows). It stops short of its accuracy once the relative error is within the allowance."""
        found = self.roughly(sides)
        for solves in range(1, self._refinements + 1):
            if self._error**solves < allowance:
                break
            found += self._correction(sides, found)
        return found


@kernel
def _transpose_scaled(matrix: np.ndarray, floor: float, scales: np.ndarray, out: np.ndarray) -> None:
    """It sets the scales, which bring each row's largest entry to about one."""
    for first in range(0, len(matrix), _ROWS_AT_ONCE):
        past = min(first + _ROWS_AT_ONCE, len(matrix))
        for i in range(first, past):
            scales[i] = 1 / _peak(matrix[i])
        for j in range(len(matrix)):
            for i in range(first, past):
                entry = matrix[np.uint64(i), np.uint64(j)]
                scale = scales[np.uint64(i)]
                out[np.uint64(j), np.uint64(i)] = complex(entry.real * scale + floor, entry.imag * scale + floor)


@kernel
def _pivoted(sides: np.ndarray, scales: np.ndarray, order: np.ndarray, peaks: np.ndarray, out: np.ndarray) -> None:
    """Right-hand sides as the factors take them. Each is divided by its peak, since singles have little range."""
    row = np.empty(len(order), np.complex128)
    for v in range(len(sides)):
        for i in range(len(order)):
            row[i] = sides[v, order[i]] * scales[order[i]]
        peaks[v] = _peak(row)
        for i in range(len(order)):
            out[v, i] = complex(row[i].real / peaks[v], row[i].imag / peaks[v])


@inline
def _peak(values: np.ndarray) -> float:
    """Their largest part, within a factor of some ten."""
    lanes, whole = splat(TINY), 2 * len(values) // LANES * LANES
    for at in range(0, whole, LANES):
        parts = load(values, at)
        lanes = at_least(at_least(lanes, parts), splat(0.0) - parts)
    peak = total(lanes)
    for value in values[whole // 2 :]:
        peak += abs(value.real) + abs(value.imag)
    return peak


def order_after(pivots: np.ndarray) -> np.ndarray:
    """Of the rows, once LAPACK has made these swaps."""
    order = list(range(len(pivots)))
    for row, other in enumerate(pivots.tolist()):
        order[row], order[other] = order[other], order[row]
    return np.array(order)
