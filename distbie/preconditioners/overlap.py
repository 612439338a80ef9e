"""Overlapping block Jacobi (restricted additive Schwarz): solve on a leaf and its surroundings, keep the leaf's rows.

Leaves and overlaps follow from the geometry alone, so they reach across ranks and do not depend on the cuts.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.spatial import cKDTree

from distbie.mesh.elements import Mesh, centres
from distbie.mesh.neighbours import pairs_in_discs, plane, visit
from distbie.native.blocks import BlockMatrix
from distbie.native.indices import offsets, runs
from distbie.operators.potential import Potential
from distbie.preconditioners.local_blocks import LocalBlocks

# Larger blocks save iterations, but their factors cost the cube of their size. These are about the best trade.
_LEAF_ELEMENTS, _LEAF_UNKNOWNS = 64, 200  # for constant elements, and for panels
_REACH_CONSTANT, _REACH_PANEL = 16, 1.6  # of its own lengths from a leaf's bounding box, within which an element joins
_MOST_OVERLAP = 3  # leaves' worth of elements that may join one; a graded corner beside it could bring any number
_ROUNDING_MARGIN = 1.001


class _Candidates(NamedTuple):
    """Pairs of a leaf and an element that may join it."""

    leaf: np.ndarray
    visitor: np.ndarray
    distance: np.ndarray  # over the element's reach

    def only(self, chosen: np.ndarray) -> "_Candidates":
        return _Candidates(*(column[chosen] for column in self))


def leaf_size(order: int) -> int:
    """The most elements in a leaf."""
    return _LEAF_ELEMENTS if order == 1 else _LEAF_UNKNOWNS // order


class Overlap:
    def __init__(self, mesh: Mesh, potential: Potential, whole_kernel: bool) -> None:
        """Collective. Without `whole_kernel` the blocks are the paper's: free space within each layer."""
        order = mesh.order
        leaves = mesh.partition.leaves(mesh.partition.lattice.keys(centres(mesh.elements)), mesh.leaf)
        numbers, members, member_start = _overlaps(mesh, leaves)
        blocks = LocalBlocks(mesh, potential, mesh.fetch(numbers), numbers, whole_kernel)
        self._gather, self._columns = blocks.gather, len(numbers) * order
        self._matrix = BlockMatrix(
            np.arange(mesh.unknowns), np.diff(leaves) * order, blocks.unknowns(members), np.diff(member_start) * order
        )
        for leaf in range(len(leaves) - 1):
            chosen = members[member_start[leaf] : member_start[leaf + 1]]
            own = np.searchsorted(numbers[chosen], mesh.starts[mesh.comm.rank] + leaves[leaf : leaf + 2]) * order
            self._matrix.block(leaf)[:] = _rows_of_inverse(blocks.operator(chosen), *own)

    def __call__(self, residual: np.ndarray) -> np.ndarray:
        """Collective, on (vectors, unknowns)."""
        return self._matrix(self._gather(residual, self._columns), residual.shape[1])


def _rows_of_inverse(block: np.ndarray, first: int, past: int) -> np.ndarray:
    """They are columns of the transpose's. A singular block is left unpreconditioned. It is overwritten."""
    unit = np.zeros((len(block), past - first), complex, order="F")
    unit[first:past] = np.eye(past - first)
    *_, columns, singular = lapack.zgesv(block.T, unit, overwrite_a=True, overwrite_b=True)
    return np.eye(len(block))[first:past] if singular else columns.T


def _overlaps(mesh: Mesh, leaves: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The global numbers (ascending) of the elements that this rank's blocks use, and each block's members.

    Those are places among the numbers, block after block, with the (blocks + 1,) start of each block's.
    """
    reach = (_REACH_CONSTANT if mesh.order == 1 else _REACH_PANEL) * mesh.elements["length"]
    middle, reach, numbers = visit(mesh, mesh.partition, reach)
    if not len(mesh.elements):
        return numbers[:0], numbers[:0], leaves
    found = _candidates(centres(mesh.elements), leaves, middle, reach)
    found = found.only(found.distance <= 1)
    counts = np.bincount(found.leaf)
    most = np.diff(leaves) + _MOST_OVERLAP * mesh.leaf
    if (counts > most).any():
        nearest_first = np.lexsort((numbers[found.visitor], found.distance, found.leaf))
        found = found.only(nearest_first[runs(offsets(counts)[:-1], np.minimum(counts, most))])
    used, members = np.unique(found.visitor, return_inverse=True)  # visitors arrive in global order
    return numbers[used], members[np.lexsort((members, found.leaf))], offsets(np.bincount(found.leaf))


def _candidates(own: np.ndarray, leaves: np.ndarray, middle: np.ndarray, reach: np.ndarray) -> _Candidates:
    """Visitors are searched in groups of like reach, so that a long one does not widen the search for all."""
    low, high = (reduce.reduceat(plane(own), leaves[:-1]) for reduce in (np.minimum, np.maximum))
    box_centre = ((low + high) / 2) @ [1, 1j]
    box_radius = np.hypot(*(high - low).T) / 2
    scales = np.floor(np.log2(reach) / 2)
    found = []
    for scale in np.unique(scales):
        alike = np.flatnonzero(scales == scale)
        radii = _ROUNDING_MARGIN * (box_radius + reach[alike].max())
        leaf, visitor = pairs_in_discs(cKDTree(plane(middle[alike])), box_centre, radii)
        found.append((leaf, alike[visitor]))
    leaf, visitor = map(np.concatenate, zip(*found))
    place = plane(middle[visitor])
    outside = np.maximum(np.maximum(low[leaf] - place, place - high[leaf]), 0)
    return _Candidates(leaf, visitor, np.hypot(*outside.T) / reach[visitor])
