"""From a scene to its solution: with no obstacle, by the `constant` scheme, or by `panel`."""

from dataclasses import replace

import numpy as np

from distbie.equations.background import Background
from distbie.mesh.elements import STRAIGHT_TERMS, Mesh, element_type
from distbie.operators.potential import kernel_for
from distbie.solver import shortfalls
from distbie.solver.job import Job
from distbie.solver.meshing import BEST_ACCURACY, SECOND_ACCURACY, first_accuracy, first_mesh
from distbie.solver.refinement import solve_panels
from distbie.solver.solved import FirstSolve, Solved
from distbie.solver.survey import survey
from distbie.solver.system import System
from distbie.solver.watcher import State

_BACKGROUND_SHARE = 1e-3  # of the tolerance; with no obstacle there is nothing else to spend time on


def solve_scene(job: Job, resumed: State | None = None) -> Solved:
    """Collective."""
    with job.watcher.timing("setup"):
        if not job.scene.obstacles:
            return _solve_background(job)
        return (_solve_constant if job.settings.scheme == "constant" else solve_panels)(job, resumed)


def _solve_background(job: Job) -> Solved:
    """There is nothing to solve, but a faint field needs the best sums, and may be beyond even those."""
    mesh = Mesh.spread(job.comm, job.scene.layers, np.zeros(0, element_type(STRAIGHT_TERMS)), 1, 1)[0]
    nothing = np.zeros((len(job.scene.waves), 0), complex)
    zeros = np.zeros(len(job.scene.waves))
    for accuracy in (_BACKGROUND_SHARE * job.settings.tolerance, BEST_ACCURACY):
        solved = Solved(
            scene=job.scene,
            mesh=mesh,
            density=nothing,
            error_density=nothing,
            accuracy=SECOND_ACCURACY * accuracy,
            first=FirstSolve(mesh.order, accuracy),
            unknowns=0,
            iterations=zeros.astype(int),
            residual=zeros,
            error=zeros,
            converged=True,
            history=zeros[:0],
        )
        with job.watcher.timing("fields"):
            findings = survey(solved, job.output, job.watcher)
        error = np.max([zeros, *(finding.error for finding in findings)], axis=0)
        if error.max() <= job.settings.tolerance:
            return replace(solved, error=error)
    worst = max(findings, key=lambda finding: finding.error.max())
    shortfall = shortfalls.of_faintness(worst, int(worst.error.argmax()), job.settings)
    return replace(solved, error=error, converged=False, shortfall=shortfall)


def _solve_constant(job: Job, resumed: State | None) -> Solved:
    scene, tolerance = job.scene, job.settings.tolerance
    mesh = resumed.mesh if resumed else first_mesh(job.comm, scene, job.settings)
    unknowns = job.announce(mesh)
    system = System(scene, mesh, kernel_for(scene, first_accuracy(job.settings)), job.settings, job.krylov, job.watcher)
    rhs = -Background(job.comm, scene, tolerance).driving(mesh.nodes, mesh.elements["obstacle"])
    answer = system.solve(rhs, tolerance, resumed)
    job.watcher.offer(lambda: State(mesh, answer.density, answer.iterations, tolerance))
    solved = Solved(
        scene=scene,
        mesh=mesh,
        density=answer.density,
        error_density=np.zeros_like(answer.density),
        accuracy=tolerance,
        first=None,
        unknowns=unknowns,
        iterations=answer.iterations,
        residual=answer.residual,
        error=np.full(len(rhs), np.nan),
        converged=bool((answer.residual <= tolerance).all()),
        history=np.array(answer.history),
    )
    if solved.converged:
        return solved
    explain = shortfalls.of_iterations if answer.gave_up else shortfalls.of_stagnation
    return replace(solved, shortfall=explain(solved, job.settings))
