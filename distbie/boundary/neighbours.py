"""Which points lie near which elements, across ranks."""

from itertools import chain

import numpy as np
from scipy.spatial import cKDTree

from distbie.native.indices import owners
from distbie.parallel.comm import Comm
from distbie.parallel.partition import Partition


def plane(points: np.ndarray) -> np.ndarray:
    return np.c_[points.real, points.imag]


def pairs_in_discs(tree: cKDTree, centres: np.ndarray, radii: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All pairs (disc, point of the tree inside it), ordered by disc."""
    found = tree.query_ball_point(plane(centres), radii, return_sorted=False) if len(centres) else []
    counts = np.fromiter(map(len, found), np.int64, len(found))
    return owners(counts), np.fromiter(chain.from_iterable(found), np.int64, counts.sum())


def visit(
    comm: Comm, partition: Partition, centres: np.ndarray, radii: np.ndarray, *columns: np.ndarray
) -> list[np.ndarray]:
    """Send each disc, with its entries of `columns`, to the ranks that own keys in it. Collective.

    Returns what arrives: centres, radii and the columns. The radii have grown by the rounding of the centres.
    """
    radii = radii + 4e-16 * (abs(centres) + partition.lattice.size)
    if comm.size == 1:
        return [centres, radii, *columns]
    which, ranks = partition.reached(centres, radii)
    return [comm.route(column[which], ranks)[0] for column in (centres, radii, *columns)]
