"""A preconditioner that rounds, made linear."""

import numpy as np

from distbie.parallel.comm import Comm
from distbie.solver.krylov.linear import MadeLinear
from tests.helpers import error


def rounding_map(count):
    """A matrix, its product in single precision, and so many orthonormal vectors."""
    rng = np.random.default_rng(0)
    matrix, basis = rng.normal(size=(2, 40, 40, 2)) @ [1, 1j]
    vectors = np.linalg.qr(basis)[0][:count, None]
    return matrix, MadeLinear(Comm(), lambda vector: (vector @ matrix).astype(np.complex64).astype(complex)), vectors


def test_a_combination_gets_the_same_combination_of_the_images():
    _, linear, basis = rounding_map(4)
    images, shares = np.array([linear(vector) for vector in basis]), [1, -2j, 3e-4, 0.5]
    assert error(linear(np.tensordot(shares, basis, 1)), np.tensordot(shares, images, 1)) < 1e-14


def test_any_vectors_get_about_the_same_map():
    """More than it keeps, some that are nearly alike, and zero."""
    matrix, linear, basis = rounding_map(30)
    for vector in [basis[0], basis[0] + 1e-9 * basis[1], basis[0] + 0.1 * basis[2], *basis, basis.sum(axis=0)]:
        assert error(linear(vector), vector @ matrix) < 1e-6
    assert not linear(0 * basis[0]).any()
