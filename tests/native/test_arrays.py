"""Block matrices and index arithmetic, against plain loops."""

import numpy as np
import pytest

from distbie.native import indices
from distbie.native.blocks import BlockMatrix


@pytest.mark.parametrize("vectors", [1, 6])
@pytest.mark.parametrize("seed", range(3))
def test_a_block_matrix_is_the_sum_of_its_blocks(seed, vectors):
    rng = np.random.default_rng(seed)
    heights, widths = rng.integers(1, 12, (2, 7))
    rows, columns = ([rng.permutation(30)[:size] for size in sizes] for sizes in (heights, widths))
    matrix = BlockMatrix(np.concatenate(rows), heights, np.concatenate(columns), widths)
    dense = np.zeros((30, 30), complex)
    for b in range(7):
        matrix.block(b)[:] = rng.normal(size=(heights[b], widths[b], 2)) @ [1, 1j]
        dense[np.ix_(rows[b], columns[b])] += matrix.block(b)
    x = rng.normal(size=(vectors, 30, 2)) @ [1, 1j]
    np.testing.assert_allclose(matrix(x, 30), x @ dense.T, atol=1e-13)


@pytest.mark.parametrize("seed", range(10))
def test_ragged_arithmetic(seed):
    rng = np.random.default_rng(seed)
    a, b = rng.integers(0, 4, (2, seed))
    first, place = indices.distinct(a, b)
    assert list(zip(a[first], b[first])) == sorted(set(zip(a, b)))
    assert list(zip(a[first][place], b[first][place])) == list(zip(a, b))
    assert indices.runs(a, b).tolist() == [n for start, count in zip(a, b) for n in range(start, start + count)]
    joined = {(i, j) for i in range(seed) for j in range(seed) if b[i] <= a[j] <= b[i] + 1}
    assert set(zip(*indices.join(a, b, b + 1))) == joined
    assert indices.run_edges(a).tolist() == [n for n in range(seed + 1) if n in (0, seed) or a[n] != a[n - 1]]
