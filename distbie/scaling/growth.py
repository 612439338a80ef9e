"""What a rank gains as a case grows beyond its rehearsal. Each part is run or counted by the solver's own code."""

from collections import deque
from time import thread_time
from typing import NamedTuple

import numpy as np

from distbie.fmm.cloud import Cloud
from distbie.fmm.geometry import Geometry, lattice_around, top_width
from distbie.fmm.top.level import TopLevel
from distbie.green.points import targets_at
from distbie.mesh.elements import centres
from distbie.native.indices import distinct
from distbie.operators.potential import kernel_for
from distbie.parallel.comm import Comm
from distbie.parallel.hilbert import END
from distbie.parallel.partition import Partition
from distbie.problem.case import Case
from distbie.scaling.whole import plane_scene
from distbie.solver import memory
from distbie.solver.meshing import Meshing, first_accuracy, first_mesh

_PLANS = {"panel": 4, "constant": 2}  # in a solve: for each solution, on the boundary and at the output
_TIMINGS = 3  # of which the least counts


class _Recording(Comm):
    def __init__(self) -> None:
        super().__init__()
        self.gathered: list[np.ndarray] = []

    def concatenate(self, part: np.ndarray) -> np.ndarray:
        self.gathered.append(part.copy())
        return part


class _Idle(Comm):
    """A rank with no share of anything, which is given what the others have gathered."""

    def __init__(self, gathered: list[np.ndarray]) -> None:
        super().__init__()
        self._gathered = deque(gathered)

    def share(self, count: int) -> slice:
        return slice(0, 0)

    def concatenate(self, part: np.ndarray) -> np.ndarray:
        return self._gathered.popleft().copy()


def repeated_seconds(case: Case) -> float:
    """That every rank spends on all the obstacles and their arcs."""

    def seconds_on(comm: Comm) -> float:
        start, scene = thread_time(), plane_scene(case)
        memory.forecast_bytes(scene, case.solver, 1, 0, 0)
        Meshing(comm, scene, case.solver).spans()
        return thread_time() - start

    seconds_on(recording := _Recording())
    return min(seconds_on(_Idle(recording.gathered)) for _ in range(_TIMINGS))


def unknowns_among(unit: Case, obstacles: int) -> int:
    """Of these obstacles, among so many in all. The worst of more panels must meet the same tolerance."""
    if unit.solver.scheme == "constant":
        return int(unit.solver.elements)
    return Meshing(Comm(), plane_scene(unit), unit.solver, obstacles).unknowns()


class TopCost(NamedTuple):
    """Of the FMM's top level, whose butterfly gains a level whenever the width doubles."""

    flops: float  # of one product
    planning: float  # seconds, in a whole solve
    product: float

    def seconds(self, products: float) -> float:
        return self.planning + products * self.product


def top_cost(unit: Case, shifts: np.ndarray, is_timed: bool) -> TopCost:
    """For copies of the obstacles that lie so far to the right. It needs only one point in each top box."""
    scene = plane_scene(unit)
    elements, width = first_mesh(Comm(), scene, unit.solver).elements, top_width(scene.layers)
    z, layer = centres(elements), elements["layer"]
    kept = distinct(np.floor(2 * z.real / width), np.floor(2 * z.imag / width), layer)[0]  # four to a box, at most
    z, layer = np.add.outer(shifts, z[kept]).ravel(), np.tile(layer[kept], len(shifts))
    lattice = lattice_around(Comm(), scene.layers, z)
    cloud = Cloud(Comm(), Partition(lattice, np.array([0, END])), targets_at(z, layer))
    kernel, start = kernel_for(scene, first_accuracy(unit.solver)), thread_time()
    top = TopLevel(kernel, Geometry(lattice, scene.layers), cloud, cloud)
    cost = TopCost(top.flops, _PLANS[unit.solver.scheme] * (thread_time() - start), 0.0)
    return cost._replace(product=min(_product_seconds(top) for _ in range(_TIMINGS))) if is_timed else cost


def _product_seconds(top: TopLevel) -> float:
    start, coefficients = thread_time(), np.ones((1, top.coefficients), complex)
    for relay in top.relays(coefficients, coefficients.copy()):
        deque(relay, maxlen=0)
    return thread_time() - start
