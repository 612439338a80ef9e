"""A sparse matrix made of dense blocks: near fields, point-to-box maps, corrections and preconditioners."""

from typing import NamedTuple

import numpy as np

from distbie.native.indices import offsets
from distbie.native.jit import inline, kernel
from distbie.native.lanes import LANES, load, splat, total

_GEMM_VECTORS = 4  # from this many vectors on, BLAS beats one pass per vector


class BlockArrays(NamedTuple):
    """A `BlockMatrix` as kernels take it.

    Block b couples rows[row_start[b]:row_start[b + 1]] to columns[column_start[b]:column_start[b + 1]]. Its entries
    lie row by row in `values`, from value_start[b].
    """

    rows: np.ndarray
    row_start: np.ndarray
    columns: np.ndarray
    column_start: np.ndarray
    values: np.ndarray
    value_start: np.ndarray


class BlockMatrix:
    """Block b takes the next heights[b] `rows` and widths[b] `columns`. Entries are zero until the owner fills them."""

    def __init__(self, rows: np.ndarray, heights: np.ndarray, columns: np.ndarray, widths: np.ndarray) -> None:
        self.rows, self.row_start = rows.astype(np.int32), offsets(heights)
        self.columns, self.column_start = columns.astype(np.int32), offsets(widths)
        self.value_start = offsets(heights * widths)
        self.values = np.zeros(self.value_start[-1] + LANES, complex)  # the last row's final load may run over
        self._widest = int(widths.max(initial=0))

    def __len__(self) -> int:
        return len(self.row_start) - 1

    @property
    def arrays(self) -> BlockArrays:
        return BlockArrays(self.rows, self.row_start, self.columns, self.column_start, self.values, self.value_start)

    def block(self, index: int) -> np.ndarray:
        """A writable (height, width) view."""
        height = self.row_start[index + 1] - self.row_start[index]
        return self.values[self.value_start[index] : self.value_start[index + 1]].reshape(height, -1)

    def __call__(self, x: np.ndarray, rows: int) -> np.ndarray:
        """A x, as (vectors, rows)."""
        y = np.zeros((len(x), rows), complex)
        self.add_product(x, y)
        return y

    def add_product(self, x: np.ndarray, y: np.ndarray, first: int = 0, last: int | None = None) -> None:
        """y += A x over blocks first..last, for contiguous x (vectors, columns) and y (vectors, rows)."""
        last = len(self) if last is None else last
        if len(x) < _GEMM_VECTORS:
            _add_by_rows(self.arrays, first, last, self._widest, x, y)
        else:
            _add_by_gemm(self.arrays, first, last, x, y)


@inline
def block_size(matrix: BlockArrays, b: int) -> tuple[int, int]:
    """Its height and width."""
    return matrix.row_start[b + 1] - matrix.row_start[b], matrix.column_start[b + 1] - matrix.column_start[b]


@kernel
def _add_by_rows(matrix: BlockArrays, first: int, last: int, widest: int, x: np.ndarray, y: np.ndarray) -> None:
    """Unsigned indices spare numba its test for negative ones."""
    rows, columns, values = matrix.rows, matrix.columns, matrix.values
    # Against interleaved (re, im) entries, these two real vectors give the real and the imaginary part of a row.
    for_real = np.zeros(widest + LANES, np.complex128)
    for_imag = np.zeros(widest + LANES, np.complex128)
    for b in range(first, last):
        first_column = matrix.column_start[b]
        width = matrix.column_start[b + 1] - first_column
        for v in range(len(x)):
            for j in range(width):
                value = x[v, np.uint32(columns[np.uint64(first_column + j)])]
                for_real[j] = value.conjugate()
                for_imag[j] = complex(value.imag, value.real)
            for j in range(width, width + LANES // 2):  # a row's last load runs into the next row
                for_real[j] = for_imag[j] = 0
            at = 2 * matrix.value_start[b]
            for i in range(matrix.row_start[b], matrix.row_start[b + 1]):
                real = imag = splat(0.0)
                for j in range(0, 2 * width, LANES):
                    entries = load(values, at + j)
                    real = real + entries * load(for_real, j)
                    imag = imag + entries * load(for_imag, j)
                y[v, np.uint32(rows[np.uint64(i)])] += complex(total(real), total(imag))
                at += 2 * width


@kernel
def _add_by_gemm(matrix: BlockArrays, first: int, last: int, x: np.ndarray, y: np.ndarray) -> None:
    for b in range(first, last):
        height, width = block_size(matrix, b)
        gathered = np.empty((len(x), width), np.complex128)
        for v in range(len(x)):
            for j in range(width):
                gathered[v, j] = x[v, matrix.columns[matrix.column_start[b] + j]]
        block = matrix.values[matrix.value_start[b] : matrix.value_start[b + 1]].reshape((height, width))
        product = np.dot(gathered, block.T)
        for v in range(len(x)):
            for i in range(height):
                y[v, matrix.rows[matrix.row_start[b] + i]] += product[v, i]
