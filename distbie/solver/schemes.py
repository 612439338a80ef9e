"""From a scene to its solution: once for `constant`, and for `panel` until the estimated error meets the tolerance."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from distbie.boundary.elements import Mesh, element_type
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
from distbie.solver.meshing import Meshing, first_accuracy, first_mesh
from distbie.solver.solved import Solved
from distbie.solver.system import System
from distbie.solver.watcher import State, Watcher

_BEST_ACCURACY = 2e-14
_ROUNDS = 8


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
                scene=job.scene,
                mesh=mesh,
                density=nothing,
                error_density=nothing,
                accuracy=1e-3 * job.settings.tolerance,
                unknowns=0,
                iterations=zeros.astype(int),
                residual=zeros,
                error=zeros,
                converged=True,
                history=zeros[:0],
            )
        return (_solve_constant if job.settings.scheme == "constant" else _solve_panels)(job, resumed)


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
    return Solved(
        scene=scene,
        mesh=mesh,
        density=answer.density,
        error_density=np.zeros_like(answer.density),
        accuracy=tolerance,
        unknowns=unknowns,
        iterations=answer.iterations,
        residual=answer.residual,
        error=np.full(len(rhs), np.nan),
        converged=bool((answer.residual <= tolerance).all()),
        history=np.array(answer.history),
    )


def _solve_panels(job: Job, resumed: State | None) -> Solved:
    comm, tolerance, meshing = job.comm, job.aim * job.settings.tolerance, Meshing(job.comm, job.scene, job.settings)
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
    solved = Solved(
        scene=scene,
        mesh=whole,
        density=np.concatenate([answer.density, known], axis=1),
        error_density=found.error_density,
        accuracy=radiator.accuracy,
        unknowns=unknowns,
        iterations=answer.iterations,
        residual=answer.residual,
        error=found.error,
        converged=bool((found.error <= job.settings.tolerance).all()) and not answer.gave_up,
        history=np.array(answer.history),
        prepared=radiator,
    )
    return solved, found.from_solving.max(), found.shares, answer.gave_up
