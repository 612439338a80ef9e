"""Which points lie near which elements, across ranks."""

from itertools import chain

import numpy as np
from scipy.spatial import cKDTree

from distbie.mesh.elements import Mesh, centres
from distbie.native.indices import owners
from distbie.parallel.partition import Partition

_CENTRE_ROUNDING = 4e-16  # relative; a centre is an anchor plus an offset, and its key is rounded again


def plane(points: np.ndarray) -> np.ndarray:
    return np.array(points, complex).reshape(-1, 1).view(float)


def pairs_in_discs(tree: cKDTree, middles: np.ndarray, radii: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All pairs (disc, point of the tree inside it), ordered by disc."""
    found = tree.query_ball_point(plane(middles), radii, return_sorted=False) if len(middles) else []
    counts = np.fromiter(map(len, found), np.int64, len(found))
    return owners(counts), np.fromiter(chain.from_iterable(found), np.int64, counts.sum())


def visit(mesh: Mesh, partition: Partition, radii: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Send a disc around each element to the ranks that own keys in it. Collective.

    Returns the centres, the radii and the elements' global numbers that arrive, in the order of those numbers. The
    radii have grown by the rounding of the centres.
    """
    comm, middle = mesh.comm, centres(mesh.elements)
    radii = radii + _CENTRE_ROUNDING * (abs(middle) + partition.lattice.size)
    which, ranks = partition.reached(middle, radii)
    send = comm.route(ranks)
    return send(middle[which]), send(radii[which]), send(mesh.starts[comm.rank] + which)


def elements_near(mesh: Mesh, partition: Partition, radii: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, ...]:
    """The elements, from any ranks, that have one of this rank's points within their radius. Collective.

    Returns them, their global numbers, and the pairs (element, point) in order. `partition` is that of the points.
    """
    middle, radii, numbers = visit(mesh, partition, radii)
    visitor, point = pairs_in_discs(cKDTree(plane(points)), middle, radii)
    close, which = np.unique(visitor, return_inverse=True)
    return mesh.fetch(numbers[close]), numbers[close], which, point
