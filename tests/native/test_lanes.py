"""Reductions across the lanes, against numpy's."""

import numba
import numpy as np

from distbie.native.lanes import LANES, cload, ctotals, largest, load, load_one, pack, total


@numba.njit
def reduced(values, packed):
    return largest(load(values, 0)), total(load_one(values, 3)), ctotals(cload(packed, 0), cload(packed, 2 * LANES))


def test_every_lane_counts_once():
    for shift in range(LANES):
        values = np.roll(-(2.0 ** np.arange(LANES)), shift)
        z = np.outer([1 + 3j, 5 - 7j], values)
        assert reduced(values, pack(z.ravel())) == (values.max(), LANES * values[3], tuple(z.sum(axis=1)))
