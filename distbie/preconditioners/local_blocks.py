"""Dense pieces of the operator, for the preconditioners."""

import numpy as np

from distbie.green.contours import gauss_legendre
from distbie.green.function import Green
from distbie.green.head import ROUGH_TOLERANCE
from distbie.green.points import positions
from distbie.mesh.elements import Mesh, Sheets, targets_on
from distbie.native.blocks import BlockMatrix
from distbie.native.indices import holders, join, offsets, runs
from distbie.operators.potential import Potential
from distbie.parallel.exchange import Exchange
from distbie.problem.scene import Scene

# Next to a face that reflects more than this, a layer and its image nearly cancel, and rough tables will not do.
_STRONG_REFLECTION = 0.85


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
        self._order, self._numbers, self._whole_kernel = mesh.order, numbers, whole_kernel
        self._own = elements["own"]
        self.rough = Green(scene.layers, ROUGH_TOLERANCE, scene.inner_k)  # its tables reach a few hundredths of that
        reflects_strongly = abs(scene.layers.static_reflections).max() > _STRONG_REFLECTION
        self._near = potential.plan.kernel.green if reflects_strongly else self.rough
        sheets = Sheets.of(elements, scene.inner_region)
        self.targets = targets_on(elements, gauss_legendre(mesh.order)[0])
        self.sources = sheets.sources(elements, mesh.order)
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
        order, rows = self._order, self.unknowns(chosen)
        sheets = self._sheet_start[chosen + 1] - self._sheet_start[chosen]
        block = self._kernel(rows, runs(self._sheet_start[chosen] * order, sheets * order))
        if (sheets > 1).any():  # add up each element's sheets
            by_sheet = block.reshape(len(rows), -1, order)
            block = np.add.reduceat(by_sheet, offsets(sheets)[:-1], axis=1).reshape(len(rows), -1)
        block.flat[:: len(rows) + 1] += np.repeat(self._own[chosen], order)
        if len(self._entries):
            self._add_correction(block, chosen)
        return block

    def _kernel(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Between some targets and sources."""
        z = positions(self.targets[rows])
        size = max(np.ptp(z.real), np.ptp(z.imag))
        # In a block far smaller than any wavelength, the head and the distant tails are as good as constant.
        needs_all = self._whole_kernel and size * self.rough.layers.largest_k > 1
        reach = self.rough.range if needs_all else size if self._whole_kernel else 0.0
        matrix = BlockMatrix(rows, np.array([len(rows)]), columns, np.array([len(columns)]))
        self._near.fill_whole(matrix, self.targets, self.sources, np.array([reach]))
        block = matrix.block(0)
        if needs_all:
            block += self.rough.head(self.targets[rows], self.sources[columns])
        return block

    def _add_correction(self, block: np.ndarray, chosen: np.ndarray) -> None:
        order, numbers, start = self._order, self._numbers[chosen], self._entry_start
        entries = self._entries[runs(start[chosen], start[chosen + 1] - start[chosen])]
        entries = entries[np.isin(entries["element"], numbers)]
        row = np.searchsorted(numbers, entries["row"] // order) * order + entries["row"] % order
        block.reshape(len(block), -1, order)[row, np.searchsorted(numbers, entries["element"])] += entries["values"]


def _correction_rows(mesh: Mesh, potential: Potential, numbers: np.ndarray) -> np.ndarray:
    """The local correction's entries in the rows of these elements, ordered by row. Collective."""
    comm, order, correction = mesh.comm, mesh.order, potential.correction
    dtype = np.dtype([("row", np.int64), ("element", np.int64), ("values", complex, (order,))])
    if correction is None:
        return np.zeros(0, dtype)
    entries = np.empty(len(correction.rows), dtype)
    unknowns = mesh.starts[comm.rank] * order + np.arange(mesh.unknowns)
    entries["row"] = potential.plan.targets.in_own_order(unknowns)[correction.rows]
    entries["element"], entries["values"] = correction.elements, correction.values
    if comm.size > 1:  # first to the owners of their rows, who then serve whoever wants those
        entries = comm.route(entries, holders(mesh.starts * order, entries["row"]))[0]
        wanted, askers = comm.route(numbers, holders(mesh.starts, numbers))
        request, entry = join(entries["row"] // order, wanted, wanted)
        entries = comm.route(entries[entry], askers[request])[0]
    return entries[np.argsort(entries["row"], kind="stable")]
