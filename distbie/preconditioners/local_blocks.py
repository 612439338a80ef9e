"""Dense pieces of the operator, for the preconditioners."""

import numpy as np

from distbie.green.contours import gauss_legendre
from distbie.green.function import Green
from distbie.mesh.elements import Mesh, Sheets, targets_on
from distbie.native.blocks import BlockMatrix
from distbie.native.indices import holders, join, offsets, runs
from distbie.operators.potential import Potential
from distbie.parallel.exchange import Exchange
from distbie.problem.scene import Scene

_ROUGH_TOLERANCE = 1e-2  # the tables reach a few hundredths of this


class LocalBlocks:
    """Among `elements` from any ranks, whose global `numbers` ascend. Making it is collective.

    Without `whole_kernel` the blocks are the paper's: free space within each layer.
    """

    def __init__(
        self,
        scene: Scene,
        mesh: Mesh,
        potential: Potential,
        elements: np.ndarray,
        numbers: np.ndarray,
        whole_kernel: bool = True,
    ) -> None:
        self._order, self._own, self._numbers, self._whole = mesh.order, elements["own"], numbers, whole_kernel
        self.rough = Green(scene.layers, _ROUGH_TOLERANCE, scene.k[scene.penetrable])
        # Next to a face that reflects almost fully, a layer and its image nearly cancel, and rough tables will not do.
        reflections = [abs(scene.layers.static_reflection(face)) for face in range(2 * scene.layers.count)]
        self._near = potential.plan.kernel.green if max(reflections) > 0.85 else self.rough
        sheets = Sheets.of(elements, scene.inner_region)
        self.targets, self.sources = (
            targets_on(elements, gauss_legendre(mesh.order)[0]),
            sheets.sources(elements, mesh.order),
        )
        self._sheet_start = offsets(np.bincount(sheets.element, minlength=len(elements)))
        self.gather = Exchange.fetching_global(mesh.comm, mesh.starts * mesh.order, self.unknowns(numbers))
        self._entries = _correction_rows(mesh, potential, numbers)
        self._entry_start = np.searchsorted(self._entries["row"], np.append(numbers, mesh.starts[-1]) * mesh.order)

    def unknowns(self, chosen: np.ndarray) -> np.ndarray:
        return (chosen[:, None] * self._order + np.arange(self._order)).ravel()

    def first_sources(self, chosen: np.ndarray) -> np.ndarray:
        """One source per unknown: the one that radiates into the layers, if any does."""
        return self.sources[self.unknowns(self._sheet_start[chosen])]

    def operator(self, chosen: np.ndarray) -> np.ndarray:
        """The square block among some of the elements, in ascending order."""
        order, counts = self._order, self._sheet_start[chosen + 1] - self._sheet_start[chosen]
        rows, columns = self.unknowns(chosen), runs(self._sheet_start[chosen] * order, counts * order)
        kernel = BlockMatrix(rows, np.array([len(rows)]), columns, np.array([len(columns)]))
        z = self.targets["anchor"][rows] + self.targets["offset"][rows]
        size = max(np.ptp(z.real), np.ptp(z.imag))
        # In a block far smaller than any wavelength, the head and the distant tails are as good as constant.
        large = self._whole and size * self.rough.layers.largest_k > 1
        self._near.fill_whole(
            kernel, self.targets, self.sources, np.array([self.rough.range if large else size * self._whole])
        )
        block = kernel.block(0)
        if large:
            block += self.rough.head(self.targets[rows], self.sources[columns])
        if len(columns) > len(rows):
            block = np.add.reduceat(block.reshape(len(rows), -1, order), offsets(counts)[:-1], axis=1).reshape(
                len(rows), -1
            )
        block.flat[:: len(rows) + 1] += np.repeat(self._own[chosen], order)
        if len(self._entries):
            numbers, start = self._numbers[chosen], self._entry_start
            entries = self._entries[runs(start[chosen], start[chosen + 1] - start[chosen])]
            entries = entries[np.isin(entries["element"], numbers)]
            row = np.searchsorted(numbers, entries["row"] // order) * order + entries["row"] % order
            block.reshape(len(rows), -1, order)[row, np.searchsorted(numbers, entries["element"])] += entries["values"]
        return block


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
        entries = comm.route(entries, holders(mesh.starts * order, entries["row"]))[0]
        wanted, askers = comm.route(numbers, holders(mesh.starts, numbers))
        request, entry = join(entries["row"] // order, wanted, wanted)
        entries = comm.route(entries[entry], askers[request])[0]
    return entries[np.argsort(entries["row"], kind="stable")]
