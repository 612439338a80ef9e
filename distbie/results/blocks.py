"""Rectangular blocks of datasets, which is how arrays of any size pass through bounded memory."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

Block = tuple[slice, ...]

BLOCK_BYTES = 2**22  # large enough to move at full speed, and nothing beside a rank's idle memory


def block_shape(shape: tuple[int, ...], itemsize: int, most_bytes: int) -> tuple[int, ...]:
    """The largest of at most so many bytes whose entries are consecutive, and that divides each axis about evenly."""
    room, sizes = max(most_bytes // itemsize, 1), []
    for length in reversed(shape):
        parts = max(math.ceil(length / room), 1)
        sizes.append(max(math.ceil(length / parts), 1))
        room = room // sizes[-1] if parts == 1 else 1
    return tuple(reversed(sizes))


def blocks_of(shape: tuple[int, ...], itemsize: int) -> Iterator[Block]:
    """They cover an array of this shape in the order of its entries."""
    sizes = block_shape(shape, itemsize, BLOCK_BYTES)
    for corner in itertools.product(*(range(0, length, size) for length, size in zip(shape, sizes))):
        yield tuple(slice(start, min(start + size, length)) for start, size, length in zip(corner, sizes, shape))


def grid_rectangles(first: int, values: np.ndarray, width: int) -> Iterator[tuple[tuple[int, int], np.ndarray]]:
    """Cut (..., points), a run of a grid from its point `first` on, into (row, column) and (..., rows, columns)."""
    while count := values.shape[-1]:
        row, column = divmod(first, width)
        rows, columns = (count // width, width) if column == 0 and count >= width else (1, min(count, width - column))
        yield (row, column), values[..., : rows * columns].reshape(*values.shape[:-1], rows, columns)
        first, values = first + rows * columns, values[..., rows * columns :]
