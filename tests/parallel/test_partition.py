"""The Hilbert curve, and its cut among ranks."""

import numpy as np

from distbie.parallel import hilbert
from distbie.parallel.comm import Comm
from distbie.parallel.partition import Partition


def test_discs_reach_every_rank_with_a_key_inside():
    rng, lattice = np.random.default_rng(9), hilbert.Lattice(-1 - 1j, 2.0)
    centres = 0.8 * np.exp(2j * np.pi * np.sort(rng.random(3000)))
    radii = 10 ** rng.uniform(-5, -2.5, 3000) * np.where(rng.random(3000) < 0.005, 100, 1)
    partition = Partition.balanced(Comm(), lattice, lattice.keys(centres), np.ones(3000), 1, 13)
    inside = centres + radii * np.sqrt(rng.random((50, 3000))) * np.exp(2j * np.pi * rng.random((50, 3000)))
    needed = set(zip(np.tile(np.arange(3000), 50), partition.owner(lattice.keys(inside.ravel()))))
    found = list(zip(*partition.reached(centres, radii)))
    assert needed <= set(found)
    assert found == sorted(set(found))
    assert 3000 < len(needed) <= len(found) < 3300


def test_consecutive_hilbert_cells_are_neighbours():
    cells = np.arange(4**5)
    columns, rows = hilbert.decode(cells, np.full(len(cells), 5))
    assert (abs(np.diff(columns)) + abs(np.diff(rows)) == 1).all()
    shift = hilbert.DEPTH - 5
    assert (hilbert.encode(columns << shift, rows << shift) >> 2 * shift == cells).all()
