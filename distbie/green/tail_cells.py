"""Where in the tail's tables a point z lies: its octave, and its cell there."""

from typing import Any

import numpy as np

from distbie.native.jit import inline
from distbie.native.lanes import at_least, exponent_as_low_bits, low_bits_as_exponent, splat, where_below

OCTAVES, LOWEST = 120, -80  # of Λ·|z|; from far below the thinnest layer to far beyond the tail's range
# An octave is a square of 4 × 4 cells, less the 2 × 2 next to z = 0, which are the octaves below.
CELL_CENTRES = np.array([complex(i + 0.5, j + 0.5) for i in range(4) for j in range(4) if max(i, j) >= 2])
CELLS = len(CELL_CENTRES)
_COLUMNS = np.searchsorted(CELL_CENTRES.real, np.arange(5))  # the first cell of each
_SLACK = 1e-9  # of a cell's width, for rounding
PLAIN_OCTAVE = 1  # up to Λ·|z| = 2¹ the series hold exp(−Λz) as well
_NO_EXPONENT = 2.0**52 + 1023  # as `exponent_as_low_bits` gives that of one


def cells_between(least: np.ndarray, most: np.ndarray, octaves: np.ndarray, innermost: int) -> np.ndarray:
    """(octaves, bounds, 2) the first cell that a Λ·Re z within some bounds can lie in, and the one past the last."""
    widths = 2.0 ** (octaves[:, None] + LOWEST - 2)
    columns = np.clip(np.stack([least / widths - _SLACK, most / widths + _SLACK], axis=2), 0, 3).astype(int)
    return np.where(octaves[:, None, None] == innermost, [0, 2], _COLUMNS[np.add(columns, [0, 1])])


@inline
def octaves_of(z: Any, innermost: int) -> Any:
    """For complex lanes of Λz, in the first quadrant. They come from the exponent of the larger part."""
    exponent = exponent_as_low_bits(at_least(z[0], z[1])) - splat(_NO_EXPONENT)
    return at_least(exponent + splat(1.0 - LOWEST), splat(float(innermost)))


@inline
def inverse_widths(octaves: Any) -> Any:
    """Of their cells."""
    return low_bits_as_exponent(splat(_NO_EXPONENT + 2 - LOWEST) - octaves)


@inline
def cells_of(z: Any, octaves: Any, innermost: int) -> tuple:
    """For z in widths of its octave's cells: its places in CELL_CENTRES, and the steps from those centres.

    The innermost octave is one cell, whose centre is zero.
    """
    zero, half, two, outer = splat(0.0), splat(0.5), splat(2.0), splat(innermost + 0.5)
    i, j = _whole_part(z[0]), _whole_part(z[1])
    cells = where_below(i, two, two * i + at_least(j - two, zero), splat(4.0) * (i - splat(1.0)) + j)
    steps = z[0] - where_below(octaves, outer, zero, i + half), z[1] - where_below(octaves, outer, zero, j + half)
    return where_below(octaves, outer, zero, cells), steps


@inline
def _whole_part(x: Any) -> Any:
    """From 0 up to 4."""
    low = where_below(x, splat(1.0), splat(0.0), splat(1.0))
    return where_below(x, splat(2.0), low, where_below(x, splat(3.0), splat(2.0), splat(3.0)))
