"""A square lattice of nested cells, numbered along a Hilbert curve.

A cell at `level` has a number below 4**level, and its children are 4·number + (0, 1, 2, 3). A point's key is the
number of its cell at level DEPTH, so the points of any cell have consecutive keys.
"""

import math
from dataclasses import dataclass

import numpy as np

from distbie.native.jit import kernel
from distbie.parallel.comm import Comm

DEPTH = 31  # the most whose keys fit in 64 bits
END = 4**DEPTH
_CORNER_STEPS = 128  # per side; a corner on such a grid keeps the centres of cells exact in floating point
_ROOM = 1.02  # the side over the points' extent; enough to move the corner by a step and a half
_LEAST_EXTENT = 1e-9  # of the distance from the origin, so that rounding cannot put a point outside


@dataclass(frozen=True)
class Lattice:
    corner: complex
    size: float

    @classmethod
    def around(cls, comm: Comm, points: np.ndarray, unit: float) -> "Lattice":
        """The smallest square of side unit·2ⁿ that holds every rank's complex points. Collective."""
        signed = np.stack([points.real, points.imag, -points.real, -points.imag])
        right, top, left, bottom = comm.max(signed.max(axis=1, initial=-np.inf)) * [1, 1, -1, -1]
        if right < left:
            return cls(0j, unit)
        extent = max(right - left, top - bottom, _LEAST_EXTENT * max(abs(left), abs(bottom))) or unit
        size = unit * 2.0 ** math.ceil(math.log2(_ROOM * extent / unit))
        step = size / _CORNER_STEPS
        return cls(complex(math.floor(left / step - 0.5) * step, math.floor(bottom / step - 0.5) * step), size)

    @property
    def origin(self) -> complex:
        """A point near the lattice that can be subtracted from any position in it without rounding."""
        return complex(*(part if abs(part) > 2 * self.size else 0.0 for part in (self.corner.real, self.corner.imag)))

    def width(self, level: int | np.ndarray) -> np.ndarray:
        return np.ldexp(self.size, -np.asarray(level, np.int32))

    def keys(self, points: np.ndarray, offsets: np.ndarray | complex = 0j) -> np.ndarray:
        """Of the complex points + offsets. Those outside the square go to its rim."""
        scaled = ((points - self.corner) + offsets) / self.width(DEPTH)
        return encode(*(np.clip(part, 0, 2**DEPTH - 1).astype(np.int64) for part in (scaled.real, scaled.imag)))


def key_range(cells: np.ndarray, level: int | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first key in each cell, and the first one past it."""
    shift = 2 * (DEPTH - level)
    return cells << shift, (cells + 1) << shift


@kernel
def encode(columns: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The keys of cells of the deepest level."""
    keys = np.empty(len(columns), np.int64)
    for i in range(len(keys)):
        x, y, key = columns[i], rows[i], 0
        for bit in range(DEPTH - 1, -1, -1):
            right, up = (x >> bit) & 1, (y >> bit) & 1
            key = 4 * key + ((3 * right) ^ up)
            flip = -(right & (1 - up))  # the lower quadrants hold a mirrored copy of the curve
            swap = (x ^ y) & (up - 1)
            x, y = x ^ flip ^ swap, y ^ flip ^ swap
        keys[i] = key
    return keys


@kernel
def decode(cells: np.ndarray, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Column and row of each cell, at its level."""
    columns, rows = np.empty(len(cells), np.int64), np.empty(len(cells), np.int64)
    for i in range(len(cells)):
        x = y = 0
        for bit in range(levels[i]):
            quadrant = (cells[i] >> (2 * bit)) & 3
            right, up = quadrant >> 1, (quadrant ^ (quadrant >> 1)) & 1
            if up == 0:
                x, y = ((1 << bit) - 1 - y, (1 << bit) - 1 - x) if right else (y, x)
            x, y = x + (right << bit), y + (up << bit)
        columns[i], rows[i] = x, y
    return columns, rows
