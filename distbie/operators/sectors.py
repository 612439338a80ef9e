"""A solid's identity, factored in single precision with a third of the work.

From afar a panel's high Legendre modes are not felt, and its equations have none. So the panels are halved into
*sectors*, and those again. A mode that nothing outside a sector feels is eliminated within it, which changes only that
sector's entries. The entries themselves say which modes those are. The rest is one smaller dense matrix.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from distbie.native.factors import SingularMatrix, order_after
from distbie.native.jit import allocating, kernel
from distbie.native.products import FEW_VECTORS, times
from distbie.operators.modal import Modal, Panels, basis_of, block_of, subtract_block, to_modes, to_nodes

_LARGEST_LEAF = 300  # unknowns; in smaller sectors nearly every mode is felt outside
_CUTS = np.exp(0.25j * np.pi * np.arange(4))  # the directions in which halving is tried


class _Step(NamedTuple):
    """The elimination of one sector's inner modes."""

    inner: np.ndarray
    felt: np.ndarray
    inverse: np.ndarray  # (inner, inner)
    outward: np.ndarray  # (felt, inner) of the matrix
    inward: np.ndarray  # (inner, felt) the same, times that inverse


class Sectors:
    """Making them may raise SingularMatrix."""

    def __init__(self, panels: Panels, matrix: np.ndarray) -> None:
        self._panels, (modal, self.scales, felt_by) = panels, Modal.of(panels, matrix)
        self._steps: list[_Step] = []
        is_left, width, count = np.ones(len(matrix), bool), 2 * panels.order, len(panels.centres)
        others = np.arange(count * width, len(matrix))  # they are few, so every sector takes them along
        for sector in _sectors(panels, felt_by, np.arange(count)):
            modes = sector[:, None] * width + np.arange(width)
            is_felt = modes % panels.order < _felt_outside(felt_by, sector)[:, None]
            if len(inner := modes[~is_felt & is_left[modes]]):
                self._steps.append(_eliminated(modal, inner, np.append(modes[is_felt], others)))
                is_left[inner] = False
        left = np.flatnonzero(is_left)
        self._both, pivots = _factored(block_of(modal, left, left))
        self._left, self._pivoted = left, left[order_after(pivots)]

    def solve(self, sides: np.ndarray, first: int) -> np.ndarray:
        """From (vectors, rows) to the unknowns from `first` on."""
        panels, basis = self._panels, basis_of(self._panels.order)
        values, peaks = to_modes(np.ascontiguousarray(sides.T), self.scales, panels, basis)
        for step in self._steps:
            _forward(*step[:-1], values)
        values[self._pivoted] = self._solve_the_rest(values[self._left])
        for step in reversed(self._steps):
            _subtract_product(step.inward, step.felt, step.inner, values)
        return to_nodes(values, peaks, panels, basis, first).T

    def _solve_the_rest(self, sides: np.ndarray) -> np.ndarray:
        """On (rows, vectors). The triangles are those of the transpose."""
        both = self._both
        if sides.shape[1] <= FEW_VECTORS:
            return np.transpose(
                [blas.ctrsv(both, blas.ctrsv(both, each, trans=1), lower=1, trans=1, diag=1) for each in sides.T]
            )
        halfway = blas.ctrsm(1, both, sides.T, side=1, overwrite_b=True)
        return blas.ctrsm(1, both, halfway, side=1, lower=1, diag=1, overwrite_b=True).T


def _sectors(panels: Panels, felt_by: np.ndarray, chosen: np.ndarray) -> Iterator[np.ndarray]:
    """Within the chosen panels. Each comes after its own halves."""
    if 2 * panels.order * len(chosen) > _LARGEST_LEAF:
        ranked = chosen[np.argsort((panels.centres[chosen] * _CUTS[:, None]).real)]
        cuts = zip(ranked[:, : len(chosen) // 2], ranked[:, len(chosen) // 2 :])
        for half in min(cuts, key=lambda halves: sum(_felt_outside(felt_by, half).sum() for half in halves)):
            yield from _sectors(panels, felt_by, half)
            yield np.sort(half)


def _felt_outside(felt_by: np.ndarray, sector: np.ndarray) -> np.ndarray:
    """How many modes of each of its panels are."""
    counts = felt_by[sector]
    counts[:, sector] = 0
    return counts.max(axis=1)


def _eliminated(modal: np.ndarray, inner: np.ndarray, felt: np.ndarray) -> _Step:
    """It leaves their Schur complement in the matrix."""
    room = int(lapack.cgetri_lwork(len(inner))[0].real)  # with less, LAPACK goes column by column
    inverse = lapack.cgetri(*_factored(block_of(modal, inner, inner)), lwork=room, overwrite_lu=True)[0].T
    outward, inward = block_of(modal, felt, inner), times(inverse, block_of(modal, inner, felt))
    subtract_block(modal, felt, times(outward, inward))
    return _Step(inner, felt, inverse, outward, inward)


def _factored(block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Its transpose, in place."""
    both, pivots, is_singular = lapack.cgetrf(block.T, overwrite_a=True)
    if is_singular:
        raise SingularMatrix
    return both, pivots


@kernel
def _forward(inner: np.ndarray, felt: np.ndarray, inverse: np.ndarray, outward: np.ndarray, values: np.ndarray) -> None:
    found = _product(inverse, inner, values)
    for i in range(len(inner)):
        for v in range(values.shape[1]):
            values[np.uint64(inner[i]), v] = found[i, v]
    _subtract_product(outward, inner, felt, values)


@kernel
def _subtract_product(matrix: np.ndarray, columns: np.ndarray, rows: np.ndarray, values: np.ndarray) -> None:
    found = _product(matrix, columns, values)
    for i in range(len(rows)):
        for v in range(values.shape[1]):
            values[np.uint64(rows[i]), v] -= found[i, v]


@allocating
def _product(matrix: np.ndarray, columns: np.ndarray, values: np.ndarray) -> np.ndarray:
    """With those of the (unknowns, vectors) values."""
    chosen = np.empty((len(columns), values.shape[1]), values.dtype)
    for j in range(len(columns)):
        for v in range(values.shape[1]):
            chosen[j, v] = values[np.uint64(columns[j]), v]
    if values.shape[1] == 1:
        return np.dot(matrix, chosen.ravel()).reshape(-1, 1)
    return np.dot(matrix, chosen)
