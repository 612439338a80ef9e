"""A solid's identity in the Legendre modes of its panels, in single precision.

Equations and unknowns are both numbered by (panel, direction, mode). All others follow, and are left as they are. A
*strand* is one direction of one panel.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from distbie.mesh.orders import legendre_modes
from distbie.native.factors import FLOOR
from distbie.native.floats import TINY
from distbie.native.indices import ceil_divide
from distbie.native.jit import inline, kernel

_UNFELT = 3e-6  # beside a diagonal of about a half; dropping such entries costs as much as the factors' own rounding
_MAGNITUDE = 0x7FFFFFFF  # the bits of a single but for its sign


class Panels(NamedTuple):
    """Where they are in a square matrix."""

    centres: np.ndarray  # complex
    order: int
    rows: np.ndarray  # by (panel, direction, node), and then all others
    columns: np.ndarray


class Basis(NamedTuple):
    """Between values at the nodes and orthonormal modes."""

    to_modes: np.ndarray
    to_nodes: np.ndarray


class Modal(NamedTuple):
    parts: np.ndarray  # (rows, real and imaginary, columns), both padded to whole strands
    scales: np.ndarray  # of the given rows
    felt_by: np.ndarray  # (panels, panels) how many modes of the first the second has to do with

    @classmethod
    def of(cls, panels: Panels, matrix: np.ndarray) -> "Modal":
        count, size = len(panels.centres), panels.order * ceil_divide(len(matrix), panels.order)
        modal = cls(np.empty((size, 2, size), np.float32), np.ones(len(matrix)), np.zeros((count, count), np.int64))
        others = panels.rows[2 * panels.order * count :]
        modal.scales[others] = 1 / np.maximum(abs(matrix[others]).max(axis=1), TINY)
        _fill(matrix, panels, basis_of(panels.order), int(np.float32(_UNFELT).view(np.int32)), modal)
        return modal


@cache
def basis_of(order: int) -> Basis:
    to_nodes = legendre_modes(order).T * np.sqrt(np.arange(order) + 0.5)
    return Basis(*(change.astype(np.float32, order="C") for change in (np.linalg.inv(to_nodes), to_nodes)))


@kernel
def _fill(matrix: np.ndarray, panels: Panels, basis: Basis, limit: int, out: Modal) -> None:
    """Strand by strand, so that each stays in the cache."""
    order, size, on_panels = panels.order, len(out.parts), 2 * panels.order * len(panels.centres)
    nodal, halfway = np.zeros((order, 2, size), np.float32), np.empty((order, 2, size), np.float32)
    room = np.empty(on_panels, np.int32)
    for first in range(0, len(matrix), order):
        for i, row in enumerate(panels.rows[first : first + order]):
            _split(matrix[row], out.scales[row], panels.columns, nodal[i, 0], nodal[i, 1])
        np.dot(nodal.reshape(-1, order), basis.to_nodes, halfway.reshape(-1, order))
        _copy(nodal, halfway, on_panels)
        strand = out.parts[first : first + order]
        if first < on_panels:
            np.dot(basis.to_modes, halfway.reshape(order, -1), strand.reshape(order, -1))
            _note_felt(strand.view(np.int32), first // (2 * order), np.int32(limit), room, out.felt_by)
        else:
            _copy(halfway, strand, 0)


@inline
def _split(row: np.ndarray, scale: float, columns: np.ndarray, real: np.ndarray, imag: np.ndarray) -> None:
    for j in range(len(row)):
        entry = row[np.uint64(columns[j])]
        real[j], imag[j] = entry.real * scale + FLOOR, entry.imag * scale + FLOOR


@inline
def _copy(strand: np.ndarray, out: np.ndarray, first_column: int) -> None:
    for i in range(len(strand)):
        for j in range(first_column, strand.shape[2]):
            out[i, 0, j], out[i, 1, j] = strand[i, 0, j], strand[i, 1, j]


@inline
def _note_felt(bits: np.ndarray, panel: int, limit: int, modes: np.ndarray, felt_by: np.ndarray) -> None:
    """From one strand's rows. Positive singles compare as their bits do, and for those LLVM makes vector code."""
    order = len(bits)
    modes[:] = 0  # in each column, up to the last entry that counts
    for mode in range(order):
        real, imag, count = bits[mode, 0], bits[mode, 1], np.int32(mode + 1)
        for j in range(len(modes)):
            counts = max(np.int32(real[j] & _MAGNITUDE), np.int32(imag[j] & _MAGNITUDE)) > limit
            modes[j] = max(modes[j], np.int32(count * counts))
    for strand in range(len(modes) // order):
        own, others = felt_by[panel, strand // 2], 0
        for mode in range(order):
            reached = modes[np.uint64(strand * order + mode)]
            own, others = max(own, reached), mode + 1 if reached else others
        felt_by[panel, strand // 2] = own
        felt_by[strand // 2, panel] = max(felt_by[strand // 2, panel], others)


@kernel
def block_of(parts: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    block, floor = np.empty((len(rows), len(columns)), np.complex64), np.float32(FLOOR)
    for i in range(len(rows)):
        real, imag = parts[rows[i], 0], parts[rows[i], 1]
        for j in range(len(columns)):
            block[i, j] = complex(real[np.uint64(columns[j])] + floor, imag[np.uint64(columns[j])] + floor)
    return block


@kernel
def subtract_block(parts: np.ndarray, chosen: np.ndarray, block: np.ndarray) -> None:
    for i in range(len(chosen)):
        real, imag = parts[chosen[i], 0], parts[chosen[i], 1]
        for j in range(len(chosen)):
            real[np.uint64(chosen[j])] -= block[i, j].real
            imag[np.uint64(chosen[j])] -= block[i, j].imag


@kernel
def to_modes(sides: np.ndarray, scales: np.ndarray, panels: Panels, basis: Basis) -> tuple[np.ndarray, np.ndarray]:
    """For (given rows, vectors). Singles have little range, so each is divided by its peak. Also returns those."""
    peaks, values = np.full(sides.shape[1], TINY), np.empty(sides.shape, np.complex64)
    for row in range(len(scales)):
        for v in range(len(peaks)):
            peaks[v] = max(peaks[v], scales[row] * (abs(sides[row, v].real) + abs(sides[row, v].imag)))
    shares = 1 / peaks
    for i, row in enumerate(panels.rows):
        for v in range(len(peaks)):
            entry = sides[row, v]
            values[i, v] = complex(entry.real * scales[row] * shares[v] + FLOOR, entry.imag * scales[row] * shares[v])
    _change(values, panels, basis.to_modes)
    return values, peaks


@kernel
def to_nodes(values: np.ndarray, peaks: np.ndarray, panels: Panels, basis: Basis, first: int) -> np.ndarray:
    """The way back, to (given columns from `first` on, vectors). It overwrites the values."""
    _change(values, panels, basis.to_nodes)
    found = np.empty((len(values) - first, len(peaks)), np.complex128)
    for j, column in enumerate(panels.columns):
        for v in range(len(peaks) if column >= first else 0):
            found[np.uint64(column - first), v] = complex(values[j, v].real * peaks[v], values[j, v].imag * peaks[v])
    return found


@kernel
def _change(values: np.ndarray, panels: Panels, change: np.ndarray) -> None:
    parts = values.view(np.float32)
    for first in range(0, 2 * panels.order * len(panels.centres), panels.order):
        strand = parts[first : first + panels.order]
        np.dot(change, strand.copy(), strand)
