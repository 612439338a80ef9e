"""Products by SciPy's BLAS, against plain sums."""

import numpy as np
import pytest

from distbie.native.products import times

SIZES = [(5, 7, 6), (5, 7, 3), (3, 7, 6), (1, 7, 3), (5, 1, 6), (5, 7, 1), (1, 1, 1), (0, 7, 3), (5, 0, 3)]
LAYOUTS = [np.ascontiguousarray, np.asfortranarray, lambda matrix: np.repeat(matrix, 2, axis=1)[:, ::2]]


@pytest.mark.parametrize("sizes", SIZES)
def test_any_shape_and_layout_gives_the_plain_sums(sizes):
    rng = np.random.default_rng(0)
    left, right = (rng.normal(size=(*shape, 2)) @ [1, 1j] for shape in (sizes[:2], sizes[1:]))
    exact = (left[:, :, None] * right).sum(axis=1)
    for of_left in LAYOUTS:
        for of_right in LAYOUTS:
            found = times(of_left(left), of_right(right))
            assert found.shape == exact.shape and found.flags.c_contiguous
            assert abs(found - exact).max(initial=0) < 50 * np.finfo(float).eps
