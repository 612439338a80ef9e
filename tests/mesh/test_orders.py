"""Densities and matrices at another order, against polynomials."""

import numpy as np
import pytest
from numpy.polynomial.legendre import leggauss, legval

from distbie.mesh.orders import after_resampling, resampled
from tests.helpers import error


@pytest.mark.parametrize(("order", "new_order"), [(10, 7), (7, 10), (6, 6)])
def test_the_modes_that_both_orders_hold_are_kept(order, new_order):
    rng = np.random.default_rng(0)
    modes, matrix = rng.normal(size=(new_order, 3)), rng.normal(size=(5, 3 * order, 2)) @ [1, 1j]
    density, kept = legval(leggauss(new_order)[0], modes).ravel(), legval(leggauss(order)[0], modes[:order]).ravel()
    assert error(resampled(density[None], new_order, order)[0], kept) < 1e-13
    assert error(after_resampling(matrix, order, new_order) @ density, matrix @ kept) < 1e-13
