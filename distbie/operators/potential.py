"""The layer potentials of a mesh at any targets: the point FMM, plus a sparse local correction."""

from collections.abc import Callable

import numpy as np

from distbie.fmm.kernel import Kernel
from distbie.fmm.plan import Plan
from distbie.green.points import positions
from distbie.mesh.elements import Mesh, Sheets
from distbie.mesh.neighbours import elements_near
from distbie.native.blocks import BlockMatrix
from distbie.native.indices import join
from distbie.operators.quadrature import integrate
from distbie.operators.rules import halos, rules_for
from distbie.parallel.exchange import Exchange
from distbie.parallel.partition import Partition
from distbie.problem.scene import Scene


def corrections(
    kernel: Kernel, elements: np.ndarray, sheets: Sheets, order: int, targets: np.ndarray, pairs: tuple
) -> np.ndarray:
    """(pairs, order) accurate weights less plain ones, for pairs (sheet, target)."""
    values, done = np.zeros((len(pairs[0]), order), complex), np.zeros(len(pairs[0]), bool)
    if len(values):
        green, layers, chosen = kernel.green, kernel.layers, elements[sheets.element]
        reflections = np.array([layers.static_reflection(face) for face in range(2 * layers.count)])
        medium = green.range, reflections, float(layers.thickness.min())
        curves = np.empty(len(chosen), _CURVE)
        for name in _CURVE.names or ():
            curves[name] = chosen[name]
        rules, shapes = rules_for(order, kernel.tolerance, green.route), np.ascontiguousarray(chosen["shape"])
        sources = sheets.sources(elements, order)
        data = curves, shapes, halos(shapes, order, rules), sources, sheets.charge, sheets.dipole
        green.tail.complete(
            lambda tail: integrate(green.free, tail, medium, rules, data, targets, (*pairs, done), values)
        )
    return values


_CURVE = np.dtype([("tag", np.int64), ("end_anchor", complex, 2), ("end_offset", complex, 2)])


class Potential:
    """Collective throughout."""

    def __init__(
        self,
        kernel: Kernel,
        scene: Scene,
        mesh: Mesh,
        targets: np.ndarray,
        partition: Partition | None = None,
        corrected: bool = True,
    ) -> None:
        sheets = Sheets.of(mesh.elements, scene.inner_region)
        self._unknowns = sheets.unknowns(mesh.order) if len(sheets.element) != len(mesh.elements) else slice(None)
        self.plan = Plan(mesh.comm, kernel, targets, sheets.sources(mesh.elements, mesh.order), partition)
        self.correction = Correction(scene, mesh, self.plan) if corrected else None

    def __call__(self, density: np.ndarray) -> np.ndarray:
        """(vectors, unknowns) to (vectors, targets)."""
        return self.plan(density[:, self._unknowns], self.correction.start(density) if self.correction else None)

    @property
    def traffic(self) -> np.ndarray:
        """Messages and bytes that this rank sends in one product."""
        return self.plan.traffic + (self.correction.ghosts.traffic() if self.correction else 0)

    @property
    def work(self) -> int:
        """This rank's operations in one product. A stored entry counts by the time to fetch it, about two per byte."""
        costs = [*self.plan.costs.values(), (0, self.correction.values.nbytes if self.correction else 0)]
        return sum(max(flops, 2 * stored) for flops, stored in costs)


class Correction:
    """Its rows are the FMM's own share of the targets; the elements near them come to visit."""

    def __init__(self, scene: Scene, mesh: Mesh, plan: Plan) -> None:
        comm, order, targets = mesh.comm, mesh.order, plan.targets.points
        rules = rules_for(order, plan.kernel.tolerance, plan.kernel.green.route)
        radii = halos(mesh.elements["shape"], order, rules).radius
        elements, numbers, visitor, target = elements_near(mesh, plan.targets.partition, radii, positions(targets))
        sheets = Sheets.of(elements, scene.inner_region)
        sheet, pair = join(visitor, sheets.element, sheets.element)
        target = target[pair]
        coupled = np.minimum(sheets.region[sheet], scene.layers.count - 1) == sheets.region[sheet]
        coupled = (coupled & (targets["region"][target] < scene.layers.count)) | (
            sheets.region[sheet] == targets["region"][target]
        )
        sheet, target = sheet[coupled], target[coupled]
        values = corrections(plan.kernel, elements, sheets, order, targets, (sheet, target))
        needed = values.any(axis=1)
        self.rows, self.sheets, self.elements = target[needed], sheet[needed], numbers[sheets.element[sheet[needed]]]
        used, first, heights = np.unique(sheet[needed], return_index=True, return_counts=True)
        self.matrix = BlockMatrix(self.rows, heights, np.arange(len(used) * order), np.full(len(used), order))
        self.values = self.matrix.values[: len(self.rows) * order].reshape(-1, order)
        self.values[:] = values[needed]
        columns = (self.elements[first, None] * order + np.arange(order)).ravel()
        self.ghosts, self._columns = Exchange.fetching_global(comm, mesh.starts * order, columns), len(columns)

    def start(self, density: np.ndarray) -> Callable[[np.ndarray], None]:
        """Send for the densities; the result adds the correction to a field on the FMM's targets."""
        gathered = np.zeros((len(density), self._columns), complex)
        arrive = self.ghosts.start(density, gathered)

        def add_to(field: np.ndarray) -> None:
            arrive()
            self.matrix.add_product(gathered, field)

        return add_to
