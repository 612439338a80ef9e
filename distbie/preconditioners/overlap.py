"""Overlapping block Jacobi (restricted additive Schwarz): solve on a leaf and its surroundings, keep the leaf's rows.

Leaves and overlaps follow from the geometry alone, so they reach across ranks and do not depend on the cuts.
"""

import numpy as np
from scipy.linalg import lapack
from scipy.spatial import cKDTree

from distbie.mesh.elements import Mesh, centres
from distbie.mesh.neighbours import pairs_in_discs, plane, visit
from distbie.native.blocks import BlockMatrix
from distbie.native.indices import offsets, runs
from distbie.operators.potential import Potential
from distbie.preconditioners.local_blocks import LocalBlocks
from distbie.problem.scene import Scene


def leaf_size(order: int) -> int:
    """The most elements in a leaf."""
    return 64 if order == 1 else 200 // order


class Overlap:
    def __init__(self, scene: Scene, mesh: Mesh, potential: Potential, whole_kernel: bool) -> None:
        """Collective. Without `whole_kernel` the blocks are the paper's: free space within each layer."""
        leaves = mesh.partition.leaves(mesh.partition.lattice.keys(centres(mesh.elements)), mesh.leaf)
        numbers, members, member_start = _overlaps(mesh, leaves)
        elements = mesh.fetch(numbers)
        blocks, order = LocalBlocks(scene, mesh, potential, elements, numbers, whole_kernel), mesh.order
        self._gather, self._columns = blocks.gather, len(numbers) * order
        self._matrix = BlockMatrix(
            np.arange(mesh.unknowns), np.diff(leaves) * order, blocks.unknowns(members), np.diff(member_start) * order
        )
        for leaf in range(len(leaves) - 1):
            chosen = members[member_start[leaf] : member_start[leaf + 1]]
            block = blocks.operator(chosen)
            first, past = (
                np.searchsorted(numbers[chosen], mesh.starts[mesh.comm.rank] + leaves[leaf : leaf + 2]) * order
            )
            # The leaf's rows of the inverse are columns of the transpose's.
            unit = np.zeros((len(block), past - first), complex, order="F")
            unit[first:past] = np.eye(past - first)
            *_, rows, singular = lapack.zgesv(block.T, unit, overwrite_a=True, overwrite_b=True)
            self._matrix.block(leaf)[:] = np.eye(len(block))[first:past] if singular else rows.T

    def __call__(self, residual: np.ndarray) -> np.ndarray:
        """Collective, on (vectors, unknowns)."""
        return self._matrix(self._gather(residual, self._columns), residual.shape[1])


def _overlaps(mesh: Mesh, leaves: np.ndarray) -> tuple[np.ndarray, ...]:
    """The global numbers (ascending) of the elements that this rank's blocks use, and each block's members.

    An element joins a leaf if it is within a few of its own lengths of the leaf's bounding box.
    """
    own, reach = centres(mesh.elements), (16 if mesh.order == 1 else 1.6) * mesh.elements["length"]
    middle, reach, numbers = visit(mesh, mesh.partition, reach)
    if not len(own):
        return numbers[:0], numbers[:0], leaves
    low, high = (reduce.reduceat(plane(own), leaves[:-1]) for reduce in (np.minimum, np.maximum))
    box_centre, box_radius = ((low + high) / 2) @ [1, 1j], np.hypot(*(high - low).T) / 2
    found, scales = [], np.floor(np.log2(reach) / 2)
    for scale in np.unique(scales):
        alike = np.flatnonzero(scales == scale)
        leaf, visitor = pairs_in_discs(
            cKDTree(plane(middle[alike])), box_centre, 1.001 * (box_radius + reach[alike].max())
        )
        found.append((leaf, alike[visitor]))
    leaf, visitor = map(np.concatenate, zip(*found))
    place = plane(middle[visitor])
    distance = np.hypot(*np.maximum(np.maximum(low[leaf] - place, place - high[leaf]), 0).T) / reach[visitor]
    leaf, visitor, distance = leaf[distance <= 1], visitor[distance <= 1], distance[distance <= 1]
    most = np.diff(leaves) + 3 * mesh.leaf
    if (np.bincount(leaf) > most).any():
        ranking = np.lexsort((numbers[visitor], distance, leaf))
        ranking = ranking[
            runs(np.searchsorted(leaf[ranking], np.arange(len(most))), np.minimum(np.bincount(leaf), most))
        ]
        leaf, visitor = leaf[ranking], visitor[ranking]
    used, members = np.unique(visitor, return_inverse=True)  # visitors arrive in global order
    return numbers[used], np.sort(leaf * len(used) + members) % len(used), offsets(np.bincount(leaf))
