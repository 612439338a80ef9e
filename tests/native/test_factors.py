"""Dense factors, against solutions that were chosen beforehand."""

import numpy as np
import pytest

from distbie.native.factors import Factors, SingularMatrix
from tests.helpers import error


def conditioned(size, condition, seed=0):
    """A matrix with that condition number, and rows of very different sizes; and a generator for more."""
    rng = np.random.default_rng(seed)
    left, right = (np.linalg.qr(rng.normal(size=(size, size, 2)) @ [1, 1j])[0] for _ in range(2))
    return 10.0 ** rng.uniform(-60, 60, (size, 1)) * (left * np.geomspace(1, 1 / condition, size) @ right), rng


@pytest.mark.parametrize("vectors", [0, 1, 3, 9])
@pytest.mark.parametrize(
    ("size", "condition", "precision"),
    [(1, 1, np.complex128), (37, 1e2, np.complex128), (333, 1e1, np.complex64), (333, 1e6, np.complex128)],
)
def test_a_solve_has_the_accuracy_whatever_the_precision(size, condition, precision, vectors):
    matrix, rng = conditioned(size, condition)
    chosen = 1e-150 * rng.normal(size=(vectors, size, 2)) @ [1, 1j]
    factors, sides = Factors(matrix, 1, accuracy=1e-9, roughness=1e-4), chosen @ matrix.T
    assert factors.precision == precision
    np.testing.assert_allclose(factors(sides), chosen, rtol=0, atol=1e-159)
    np.testing.assert_allclose(factors.roughly(sides, size // 2), chosen[:, size // 2 :], rtol=0, atol=1e-154)


def test_single_precision_is_refined_to_near_rounding():
    matrix, rng = conditioned(620, 3)
    chosen, factors = rng.normal(size=(1, 620)) + 0j, Factors(matrix, 1, accuracy=1e-14, roughness=1e-4)
    assert factors.precision == np.complex64
    assert error(factors(chosen @ matrix.T), chosen) < 1e-14


@pytest.mark.parametrize("allowance", [1e-3, 1e-7, 1e-11])
def test_an_allowance_is_kept_and_spares_refinements(allowance):
    matrix, rng = conditioned(620, 3)
    chosen, factors = rng.normal(size=(1, 620)) + 0j, Factors(matrix, 1, accuracy=1e-14, roughness=1e-4)
    found = error(factors(chosen @ matrix.T, allowance), chosen)
    assert 1e-7 * allowance < found < allowance


def test_many_vectors_are_spared_refining():
    assert Factors(conditioned(333, 10)[0], 50, accuracy=1e-9, roughness=1e-4).precision == np.complex128


def test_a_singular_matrix_is_named():
    with pytest.raises(SingularMatrix):
        Factors(np.zeros((333, 333), complex), 1, accuracy=1e-9, roughness=1e-4)
