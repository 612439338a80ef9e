"""Overlapping block Jacobi (restricted additive Schwarz): solve on a leaf and its surroundings, keep the leaf's rows.

Leaves and overlaps follow from the geometry alone, so they reach across ranks and do not depend on the cuts.
"""

import numpy as np
from scipy.linalg import lapack
from scipy.spatial import cKDTree

from distbie.boundary.elements import Mesh, Sheets, centres, targets_on
from distbie.boundary.neighbours import pairs_in_discs, plane, visit
from distbie.boundary.potential import Potential
from distbie.green.contours import gauss_legendre
from distbie.green.function import Green
from distbie.native.blocks import BlockMatrix
from distbie.native.indices import join, offsets, runs
from distbie.parallel.exchange import Exchange
from distbie.problem.scene import Scene

_ROUGH_TOLERANCE = 1e-2  # for the head, and for how far the tails reach


def leaf_size(order: int) -> int:
    """The most elements in a leaf."""
    return 64 if order == 1 else 200 // order


class Overlap:
    def __init__(self, scene: Scene, mesh: Mesh, potential: Potential, whole_kernel: bool) -> None:
        """Collective. Without `whole_kernel` the blocks are the paper's: free space within each layer."""
        self._scene, self._order, self._whole = scene, mesh.order, whole_kernel
        # The near kernel must be the operator's own, or it would not cancel against the corrections.
        self._green, self._rough = potential.plan.kernel.green, Green(scene.layers, _ROUGH_TOLERANCE)
        leaves = mesh.partition.leaves(mesh.partition.lattice.keys(centres(mesh.elements)), mesh.leaf)
        elements, numbers, members, member_start = _overlaps(mesh, leaves)
        order, own_numbers = mesh.order, mesh.starts[mesh.comm.rank] + leaves
        self._ghosts = Exchange.fetching_global(mesh.comm, mesh.starts * order, runs(numbers * order, np.full(len(numbers), order)))
        self._columns = len(numbers) * order
        columns = runs(members * order, np.full(len(members), order))
        self.matrix = BlockMatrix(np.arange(mesh.unknowns), np.diff(leaves) * order, columns, np.diff(member_start) * order)

        sheets = Sheets.of(elements, scene.inner_region)
        self._targets, self._sources = targets_on(elements, gauss_legendre(order)[0]), sheets.sources(elements, order)
        self._sheet_start = offsets(np.bincount(sheets.element, minlength=len(elements)))
        self._entries = _correction_rows(mesh, potential, numbers)
        self._entry_start = np.searchsorted(self._entries["row"], np.append(numbers * order, mesh.starts[-1] * order))
        for leaf in range(len(leaves) - 1):
            chosen = members[member_start[leaf] : member_start[leaf + 1]]
            block = self._assemble(elements["own"][chosen], chosen, numbers[chosen])
            first, past = np.searchsorted(numbers[chosen], own_numbers[leaf : leaf + 2]) * order
            # The leaf's rows of the inverse are columns of the transpose's.
            unit = np.zeros((len(block), past - first), complex, order="F")
            unit[first:past] = np.eye(past - first)
            *_, rows, singular = lapack.zgesv(block.T, unit, overwrite_a=True, overwrite_b=True)
            self.matrix.block(leaf)[:] = np.eye(len(block))[first:past] if singular else rows.T
        del self._targets, self._sources, self._entries

    def __call__(self, residual: np.ndarray) -> np.ndarray:
        """Collective, on (vectors, unknowns)."""
        result = np.zeros(residual.shape, complex)
        self.matrix.add_product(self._ghosts(residual, self._columns), result)
        return result

    def _assemble(self, own: np.ndarray, chosen: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        order, counts = self._order, self._sheet_start[chosen + 1] - self._sheet_start[chosen]
        rows = (chosen[:, None] * order + np.arange(order)).ravel()
        columns = runs(self._sheet_start[chosen] * order, counts * order)
        kernel = BlockMatrix(rows, np.array([len(rows)]), columns, np.array([len(columns)]))
        z = self._targets["anchor"][rows] + self._targets["offset"][rows]
        size = max(np.ptp(z.real), np.ptp(z.imag))
        # In a block far smaller than any wavelength, the head and the distant tails are as good as constant.
        large = self._whole and size * self._scene.layers.largest_k > 1
        self._green.fill_whole(kernel, self._targets, self._sources, np.array([self._rough.range if large else size * self._whole]))
        block = kernel.block(0)
        if large:
            block += self._rough.head(self._targets[rows], self._sources[columns])
        if len(columns) > len(rows):
            block = np.add.reduceat(block.reshape(len(rows), -1, order), offsets(counts)[:-1], axis=1).reshape(len(rows), -1)
        block.flat[:: len(rows) + 1] += np.repeat(own, order)
        if len(self._entries):
            entries = self._entries[runs(self._entry_start[chosen], self._entry_start[chosen + 1] - self._entry_start[chosen])]
            entries = entries[np.isin(entries["element"], numbers)]
            row = np.searchsorted(numbers, entries["row"] // order) * order + entries["row"] % order
            block.reshape(len(rows), -1, order)[row, np.searchsorted(numbers, entries["element"])] += entries["values"]
        return block


def _overlaps(mesh: Mesh, leaves: np.ndarray) -> tuple[np.ndarray, ...]:
    """The elements that this rank's blocks use, their global numbers (ascending), and each block's members.

    An element joins a leaf if it is within a few of its own lengths of the leaf's bounding box.
    """
    own, reach = centres(mesh.elements), (24 if mesh.order == 1 else 1.6) * mesh.elements["length"]
    numbers = mesh.starts[mesh.comm.rank] + np.arange(len(own))
    middle, reach, elements, numbers = visit(mesh.comm, mesh.partition, own, reach, mesh.elements, numbers)
    if not len(own):
        return elements[:0], numbers[:0], numbers[:0], leaves
    low, high = (reduce.reduceat(plane(own), leaves[:-1]) for reduce in (np.minimum, np.maximum))
    box_centre, box_radius = ((low + high) / 2) @ [1, 1j], np.hypot(*(high - low).T) / 2
    found, scales = [], np.floor(np.log2(reach) / 2)
    for scale in np.unique(scales):
        alike = np.flatnonzero(scales == scale)
        leaf, visitor = pairs_in_discs(cKDTree(plane(middle[alike])), box_centre, 1.001 * (box_radius + reach[alike].max()))
        found.append((leaf, alike[visitor]))
    leaf, visitor = map(np.concatenate, zip(*found))
    place = plane(middle[visitor])
    distance = np.hypot(*np.maximum(np.maximum(low[leaf] - place, place - high[leaf]), 0).T) / reach[visitor]
    leaf, visitor, distance = leaf[distance <= 1], visitor[distance <= 1], distance[distance <= 1]
    most = np.diff(leaves) + 3 * mesh.leaf
    if (np.bincount(leaf) > most).any():
        ranking = np.lexsort((numbers[visitor], distance, leaf))
        ranking = ranking[runs(np.searchsorted(leaf[ranking], np.arange(len(most))), np.minimum(np.bincount(leaf), most))]
        leaf, visitor = leaf[ranking], visitor[ranking]
    used, members = np.unique(visitor, return_inverse=True)  # visitors arrive in global order
    return elements[used], numbers[used], np.sort(leaf * len(used) + members) % len(used), offsets(np.bincount(leaf))


def _correction_rows(mesh: Mesh, potential: Potential, numbers: np.ndarray) -> np.ndarray:
    """The local correction's entries in the rows of these elements, ordered by row. Collective."""
    comm, order, correction = mesh.comm, mesh.order, potential.correction
    dtype = np.dtype([("row", np.int64), ("element", np.int64), ("values", complex, (order,))])
    if correction is None:
        return np.zeros(0, dtype)
    cloud, entries = potential.plan.targets, np.empty(len(correction.rows), dtype)
    unknowns = mesh.starts[comm.rank] * order + np.arange(mesh.unknowns)
    entries["row"] = cloud.from_given(unknowns[None].astype(complex), len(cloud))[0].real[correction.rows]
    entries["element"], entries["values"] = correction.elements, correction.values
    if comm.size > 1:
        entries = comm.route(entries, np.searchsorted(mesh.starts, entries["row"] // order, "right") - 1)[0]
        wanted, askers = comm.route(numbers, np.searchsorted(mesh.starts, numbers, "right") - 1)
        request, entry = join(entries["row"] // order, wanted, wanted)
        entries = comm.route(entries[entry], askers[request])[0]
    return entries[np.argsort(entries["row"], kind="stable")]
