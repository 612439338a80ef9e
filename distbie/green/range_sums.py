"""Sums over the nodes in λ of a row, which depends on the depth, times a column, which depends on the range.

Scattered points are summed one by one, and a table of them by a matrix product. Where its ranges are evenly spaced too,
the evenly spaced nodes are summed by a Fourier transform for each row.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.linalg.blas import zgemm

from distbie.green.costs import SPARSEST_TABLE
from distbie.green.ranges import HANKEL_SERIES, spatial_factors, spreading
from distbie.native.products import times

_FEWEST_FOR_FOURIER = 64  # ranges; with fewer, the product is as fast
_EMPTIEST_LATTICE = 4  # its places over the ranges
_ON_THE_LATTICE = 2e-15  # of the largest range; it is the rounding of a grid's own coordinates
_FAR_ZONE = 100.0  # λρ from which the Fourier transform takes the Hankel function's series; a few terms then do


class Sums:
    """For pairs of a row and a column."""

    def __init__(self, row: np.ndarray, column: np.ndarray) -> None:
        self._row, self._column = row, column
        self.shape = int(row.max()) + 1, int(column.max()) + 1
        self.is_table = self.shape[0] * self.shape[1] <= SPARSEST_TABLE * len(row)
        self.found = np.zeros(self.shape if self.is_table else len(row), complex)

    @property
    def values_per_node(self) -> int:
        """That it holds while it adds."""
        return sum(self.shape) if self.is_table else 3 * len(self._row)

    def add(self, rows: np.ndarray, columns: np.ndarray) -> None:
        """Both are (..., nodes)."""
        if self.is_table:
            zgemm(1, columns.T, rows.T, 1, self.found.T, trans_a=1, overwrite_c=True)  # += rows · columnsᵀ, in place
        else:
            self.found += np.einsum("ij,ij->i", rows[self._row], columns[self._column])

    def of_pairs(self) -> np.ndarray:
        return self.found[self._row, self._column] if self.is_table else self.found


def lattice_spacing(ranges: np.ndarray) -> float:
    """Of which all these ascending ranges are multiples; zero if there is none that serves."""
    if len(ranges) < _FEWEST_FOR_FOURIER:
        return 0.0
    rounding, gaps = _ON_THE_LATTICE * ranges[-1], np.diff(ranges)
    places = ranges[-1] / gaps[gaps > 4 * rounding].min(initial=ranges[-1])
    if places > _EMPTIEST_LATTICE * len(ranges):
        return 0.0
    spacing = ranges[-1] / round(places)
    return spacing if abs(ranges - np.round(ranges / spacing) * spacing).max() <= rounding else 0.0


class Lattice(NamedTuple):
    """Nodes `first` + j·2π/(size·spacing), for ranges that are multiples of `spacing`."""

    first: complex
    size: int
    spacing: float


def least_for_fourier(largest: float, width: float, is_spatial: bool) -> float:
    """The λ from which it serves. In space, the nodes below it and the nearest ranges then cost alike."""
    return math.sqrt(_FAR_ZONE * largest / width) * is_spatial


class Folded:
    """Standing waves on a lattice, added to a table. Nodes a period apart turn alike, so they are added first."""

    def __init__(self, sums: Sums, ranges: np.ndarray, lattice: Lattice, is_spatial: bool, tolerance: float) -> None:
        self._sums, self._ranges, self._lattice, self._is_spatial = sums, ranges, lattice, is_spatial
        self._near = int(np.searchsorted(ranges, _FAR_ZONE / abs(lattice.first))) if is_spatial else 0
        sizes = abs(HANKEL_SERIES) / _FAR_ZONE ** np.arange(len(HANKEL_SERIES))
        self._terms = np.arange(int((sizes > tolerance).sum()) if is_spatial else 1)
        self._folded = np.zeros((len(self._terms), sums.shape[0], lattice.size), complex)

    def add(self, rows: np.ndarray, nodes: np.ndarray, first: int) -> None:
        """The nodes are the lattice's, from number `first` on."""
        factors = np.full((1, len(nodes)), 0.5 / np.pi)
        if self._is_spatial:
            factors = spatial_factors(nodes) * (self._lattice.first / nodes) ** self._terms[:, None]
        if self._near:
            spread = spreading(nodes, self._ranges[: self._near], True, True)
            self._sums.found[:, : self._near] += times(rows, spread.T)
        size, done = self._lattice.size, 0
        while done < len(nodes):
            at = (first + done) % size
            run = slice(done, done + min(size - at, len(nodes) - done))
            for folded, factor in zip(self._folded, factors):
                folded[:, at : at + run.stop - run.start] += rows[:, run] * factor[run]
            done = run.stop

    def finish(self) -> None:
        (first, _, spacing), ranges = self._lattice, self._ranges[self._near :]
        place, phase = np.round(ranges / spacing).astype(int), np.exp(1j * first * ranges)
        for term, folded in zip(self._terms, self._folded):
            scale, turn = 1.0, 1.0 + 0j
            if self._is_spatial:
                scale, turn = HANKEL_SERIES[term] / (first * ranges) ** term / np.sqrt(ranges), 1j * (-1) ** term
            waves = fft.ifft(folded, norm="forward", overwrite_x=True)
            self._sums.found[:, self._near :] += waves[:, place] * (scale * phase)
            self._sums.found[:, self._near :] += waves[:, -place] * (scale * turn / phase)
