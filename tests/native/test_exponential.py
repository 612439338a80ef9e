"""The exponential in lanes, against numpy's."""

import numba
import numpy as np
import pytest

from distbie.native.exponential import cexp
from distbie.native.lanes import LANES, cload, cstore, pack, unpack


@numba.njit
def exponentiate(packed):
    for at in range(0, len(packed), 2 * LANES):
        cstore(packed, at, cexp(cload(packed, at)))


@pytest.mark.parametrize(("decay", "phase"), [(1e-9, 1e-9), (1, 4), (690, 1e3), (30, 1e7)])
def test_it_is_right_to_a_few_roundings(decay, phase):
    z = np.random.default_rng(0).uniform(-1, 1, (4096, 2)) @ [decay, 1j * phase]
    packed = pack(z)
    exponentiate(packed)
    assert abs(unpack(packed) / np.exp(z) - 1).max() < 2e-15
