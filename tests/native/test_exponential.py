"""The exponential and logarithm in lanes, against numpy's."""

import numba
import numpy as np
import pytest

from distbie.native.exponential import cexp, log
from distbie.native.lanes import LANES, cload, cstore, load, pack, store, unpack


@numba.njit
def exponentiate(packed):
    for at in range(0, len(packed), 2 * LANES):
        cstore(packed, at, cexp(cload(packed, at)))


@numba.njit
def take_logarithms(values):
    for at in range(0, len(values), LANES):
        store(values, at, log(load(values, at)))


@pytest.mark.parametrize(("decay", "phase"), [(1e-9, 1e-9), (1, 4), (690, 1e3), (30, 1e7)])
def test_the_exponential_is_right_to_a_few_roundings(decay, phase):
    z = np.random.default_rng(0).uniform(-1, 1, (4096, 2)) @ [decay, 1j * phase]
    packed = pack(z)
    exponentiate(packed)
    assert abs(unpack(packed) / np.exp(z) - 1).max() < 2e-15


@pytest.mark.parametrize("span", [1e-9, 1, 690])
def test_the_logarithm_is_right_to_a_few_roundings(span):
    x = np.exp(np.random.default_rng(0).uniform(-span, span, 4096))
    found = x.copy()
    take_logarithms(found)
    assert abs(found / np.log(x) - 1).max() < 1e-15
