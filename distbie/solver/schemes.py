"""From a scene to its solution: once for `constant`, and for `panel` until the estimated error meets the tolerance."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from distbie.boundary.arcs import cusps, cut_outlines
from distbie.boundary.constant import constant_elements
from distbie.boundary.elements import SPAN, Mesh, element_type
from distbie.boundary.panels import Mesher, order_for
from distbie.boundary.potential import Potential
from distbie.errors import InputError
from distbie.fmm.kernel import Kernel
from distbie.parallel.comm import Comm
from distbie.problem.requests import Settings
from distbie.problem.scene import Scene
from distbie.solver import equations, memory
from distbie.solver.assessment import assess
from distbie.solver.background import Background, kernel_for
from distbie.solver.fields import Radiator, background_accuracy, in_batches
from distbie.solver.krylov import Krylov
from distbie.solver.overlap import leaf_size
from distbie.solver.solved import Solved
from distbie.solver.system import System
from distbie.solver.watcher import State, Watcher

# Parts of the tolerance that the first attempt allows to the mesh, and to the sums and GMRES.
_MESH_SHARE, _SOLVING_SHARE = 0.2, 0.03
_CUSP_MARGIN = 1e-3  # where a curve lies on a wall, the equations amplify errors about a thousandfold
_BEST_ACCURACY = 2e-14
_ROUNDS = 8
_SAMPLED_OBSTACLES = 1000


@dataclass(frozen=True)
class Job:
    """One frequency of a case. The error is judged at `points` (all of them, complex) and `directions`."""

    comm: Comm
    scene: Scene
    settings: Settings
    points: np.ndarray
    directions: np.ndarray
    krylov: Krylov
    watcher: Watcher
    aim: float = 1.0  # the part of the tolerance to refine toward; less where other points will be asked for too


def solve_scene(job: Job, resumed: State | None = None) -> Solved:
    """Collective."""
    with job.watcher.timing("setup"):
        if not len(job.scene.boundary):
            mesh = Mesh.spread(job.comm, job.scene.layers, np.zeros(0, element_type(2)), 1, 1)[0]
            nothing, zeros = np.zeros((len(job.scene.waves), 0), complex), np.zeros(len(job.scene.waves))
            return Solved(
                job.scene,
                mesh,
                nothing,
                nothing,
                1e-3 * job.settings.tolerance,
                0,
                zeros.astype(int),
                zeros,
                zeros,
                True,
                zeros[:0],
            )
        return (_solve_constant if job.settings.scheme == "constant" else _solve_panels)(job, resumed)


def first_accuracy(settings: Settings) -> float:
    """Of the sums at the first attempt, and for panels of GMRES too."""
    if (
        settings.scheme == "constant"
    ):  # on a curve, sums are a hundred times better than the worst pair that sets the order
        return 3 * min(settings.tolerance, 1e-3)
    return _SOLVING_SHARE * min(settings.tolerance, 1e-2)


def first_mesh(comm: Comm, scene: Scene, settings: Settings) -> Mesh:
    """The mesh that a solve starts from. Collective."""
    if settings.scheme == "panel":
        return _Meshing(comm, scene, settings).first()
    elements = constant_elements(comm, scene, cut_outlines(scene), settings.elements)
    elements = equations.constant_equations(kernel_for(scene, settings.tolerance), scene, elements)
    return Mesh.spread(comm, scene.layers, elements, 1, leaf_size(1))[0]


def count_unknowns(scene: Scene, settings: Settings) -> int:
    """Of the first mesh without its absorbers, from an even sample of the obstacles. Needs no compiled kernel."""
    if settings.scheme == "constant" or not len(scene.boundary):
        return memory.least_unknowns(scene, settings)
    chosen = np.unique(np.linspace(0, len(scene.boundary) - 1, _SAMPLED_OBSTACLES).astype(int))
    sample = scene.with_obstacles(chosen)
    mesh = _Meshing(Comm(), sample, settings)
    found = mesh.order * (1 + sample.penetrable[mesh.arcs["obstacle"][mesh.spans()["arc"]]]).sum()
    return int(found * memory.least_unknowns(scene, settings) / memory.least_unknowns(sample, settings))


class _Meshing:
    def __init__(self, comm: Comm, scene: Scene, settings: Settings) -> None:
        self._comm, self._scene, self.arcs = comm, scene, cut_outlines(scene)
        self.margin = _CUSP_MARGIN if cusps(scene, self.arcs).any() else 1.0
        tolerance = self.margin * min(settings.tolerance, 1e-2)
        self.order = order_for(tolerance)
        self._mesher = Mesher(scene, self.arcs, max(_MESH_SHARE * tolerance, 1e-13), self.order)

    def spans(self) -> np.ndarray:
        return self._mesher.refine(self._mesher.first_spans(self._comm))

    def first(self) -> Mesh:
        return self._mesh(self.spans())

    def improved(self, mesh: Mesh, excess: np.ndarray) -> Mesh:
        real = np.flatnonzero(mesh.elements["arc"] >= 0)
        _, first, twin = np.unique(mesh.elements["tag"][real], return_index=True, return_inverse=True)
        spans, worst = np.zeros(len(first), SPAN), np.zeros(len(first))
        for name in SPAN.names or ():
            spans[name] = mesh.elements[name][real[first]]
        np.maximum.at(worst, twin, excess[real])
        return self._mesh(self._mesher.improve(spans, worst))

    def _mesh(self, spans: np.ndarray) -> Mesh:
        elements = equations.panel_equations(self._comm, self._scene, self.arcs, self._mesher.panels(spans))
        return Mesh.spread(self._comm, self._scene.layers, elements, self.order, leaf_size(self.order))[0]


def _announce(job: Job, mesh: Mesh) -> int:
    unknowns = int(mesh.starts[-1]) * mesh.order
    job.watcher.tell(f"setting up {unknowns:,} unknowns on {job.comm.size} rank{'s' * (job.comm.size > 1)}")
    return unknowns


def _solve_constant(job: Job, resumed: State | None) -> Solved:
    scene, tolerance = job.scene, job.settings.tolerance
    mesh = resumed.mesh if resumed else first_mesh(job.comm, scene, job.settings)
    unknowns = _announce(job, mesh)
    system = System(scene, mesh, kernel_for(scene, first_accuracy(job.settings)), job.settings, job.krylov, job.watcher)
    rhs = -Background(job.comm, scene, background_accuracy(tolerance)).driving(system.nodes, mesh.elements["obstacle"])
    answer = system.solve(rhs, tolerance, resumed)
    job.watcher.offer(lambda: State(mesh, answer.density, answer.iterations, tolerance))
    unknown, converged = np.full(len(rhs), np.nan), bool((answer.residual <= tolerance).all())
    return Solved(
        scene,
        mesh,
        answer.density,
        0 * answer.density,
        tolerance,
        unknowns,
        answer.iterations,
        answer.residual,
        unknown,
        converged,
        np.array(answer.history),
    )


def _solve_panels(job: Job, resumed: State | None) -> Solved:
    comm, tolerance, meshing = job.comm, job.aim * job.settings.tolerance, _Meshing(job.comm, job.scene, job.settings)
    mesh = resumed.mesh if resumed else meshing.first()
    accuracy = resumed.accuracy if resumed else max(meshing.margin * first_accuracy(job.settings), _BEST_ACCURACY)
    _require_memory(job, mesh)
    best, stalled = None, 0
    for _ in range(_ROUNDS):
        solved, from_solving, shares, gave_up = _attempt(job, mesh, accuracy, resumed)
        worst = solved.error.max()
        stalled = 0 if best is None or worst < 0.5 * best.error.max() else stalled + 1
        best = solved if best is None or worst < best.error.max() else best
        tighten = from_solving > 0.4 * tolerance and accuracy > _BEST_ACCURACY
        excess = shares / (0.25 * tolerance) * comm.any((shares > 0.5 * tolerance).any())
        if (
            worst <= tolerance
            or gave_up
            or stalled == 2
            or not math.isfinite(worst)
            or not (tighten or comm.any((excess > 1).any()))
        ):
            break
        job.watcher.tell(f"estimated error {worst:.1e}; refining")
        if tighten:
            accuracy = max(accuracy * 0.1 * tolerance / from_solving, _BEST_ACCURACY)
        mesh, resumed = meshing.improved(mesh, excess), None
        try:
            _require_memory(job, mesh)
        except InputError as refusal:
            job.watcher.tell(f"cannot refine: {refusal.problem}")
            break
    assert best
    return best


def _require_memory(job: Job, mesh: Mesh) -> None:
    unknowns = int(mesh.starts[-1]) * mesh.order
    memory.require_memory(
        job.comm, job.settings, memory.forecast_bytes(job.scene, job.settings, unknowns, 0, 0, job.comm.size), unknowns
    )


def _attempt(job: Job, mesh: Mesh, accuracy: float, resumed: State | None) -> tuple[Solved, float, np.ndarray, bool]:
    """The solution on one mesh; its error apart from the mesh's; each element's share; and if GMRES gave up."""
    scene, unknowns, kernel = job.scene, _announce(job, mesh), kernel_for(job.scene, accuracy)
    system = System(scene, mesh, kernel, job.settings, job.krylov, job.watcher)
    background = Background(job.comm, scene, background_accuracy(accuracy))
    rhs = -background.driving(system.nodes, np.repeat(mesh.elements["obstacle"], mesh.order))
    known_elements, known = equations.known_layer(background.kernel.green, scene, mesh)
    if len(equations.enclosed_waves(scene)):
        rhs -= in_batches(Potential(kernel, scene, mesh.with_elements(known_elements), system.nodes), known)
    answer = system.solve(rhs, accuracy, resumed)

    def report(*_: int | float | Callable) -> None:
        job.watcher.offer(lambda: State(mesh, answer.density, answer.iterations, accuracy))

    report()
    with job.watcher.timing("estimate"):
        whole = mesh.with_elements(np.concatenate([mesh.elements, known_elements]))
        radiator = Radiator(scene, whole, Kernel(kernel.green, max(0.3 * accuracy, 1e-14)), background)
        found = assess(
            system, radiator, answer, known, (job.points[job.comm.share(len(job.points))], job.directions), report
        )
    converged = bool((found.error <= job.settings.tolerance).all()) and not answer.gave_up
    density = np.concatenate([answer.density, known], axis=1)
    solved = Solved(
        scene,
        whole,
        density,
        found.error_density,
        radiator.accuracy,
        unknowns,
        answer.iterations,
        answer.residual,
        found.error,
        converged,
        np.array(answer.history),
    )
    solved.__dict__["radiator"] = radiator  # its tables are built already
    return solved, found.from_solving.max(), found.shares, answer.gave_up
