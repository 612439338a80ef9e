"""One plane problem, by the `constant` scheme or by `panel`. A scene with no obstacle has nothing to solve."""

import numpy as np

from distbie.operators.summation import Summation
from distbie.solver import memory, shortfalls
from distbie.solver.accuracy import BEST_ACCURACY, first_accuracy
from distbie.solver.boundary import Boundary
from distbie.solver.context import State
from distbie.solver.job import Job
from distbie.solver.meshing import NO_SOURCES, Meshing, first_mesh
from distbie.solver.operator import Operator, announce
from distbie.solver.refinement import solve_once, solve_panels
from distbie.solver.solved import Solved, Summary
from distbie.solver.survey import survey
from distbie.solver.system import System

_BACKGROUND_SHARE = 1e-2  # of the tolerance; the sums beat it by far, so only a very faint field needs a second try


def solve_plane(job: Job) -> Solved:
    """Collective. Sources in space are allowed where there is no obstacle."""
    if job.scene.is_at_cut_off:
        unknown, solved = np.full(len(job.waves), np.inf), Solved.without_obstacles(job.comm, job.scene, job.waves, 1.0)
        return solved.amended(error=unknown, profile_error=unknown, converged=False, shortfall=shortfalls.AT_CUT_OFF)
    if not job.scene.obstacles:
        return _solve_background(job)
    if resumed := job.context.restart.state_of(job.comm, job.scene):
        job.context.tell(f"resuming after {resumed.iterations.max()} iterations")
    if job.settings.scheme == "constant":
        return _solve_constant(job, resumed)
    return (solve_panels if job.is_checked else solve_once)(job, resumed)


def keep_operator(job: Job) -> None:
    """Make the whole of it, for a job that has no waves yet. Collective."""
    assert job.kept is not None
    if job.settings.scheme == "constant":
        _constant_system(job, None)
        return
    meshing = Meshing(job.comm, job.scene, job.settings, NO_SOURCES)
    memory.require_room_for(job, (mesh := meshing.first()).all_unknowns)
    operator = job.kept[job.scene.cuts.tobytes()] = Operator(job.context, job.settings, meshing, mesh, 1, is_kept=True)
    operator.allow_for_resonance(lambda *_: None)
    operator.complete()


def _solve_background(job: Job) -> Solved:
    """There is nothing to solve, but a faint field needs the best sums, and may be beyond even those."""
    for accuracy in (_BACKGROUND_SHARE * job.settings.tolerance, BEST_ACCURACY):
        solved = Solved.without_obstacles(job.comm, job.scene, job.waves, accuracy)
        with job.context.timing("fields"):
            findings = survey(solved, job.output, job)
        error = np.max([solved.summary.error, *(finding.error for finding in findings)], axis=0)
        if error.max() <= job.settings.tolerance:
            return solved.amended(error=error)
    worst = max(findings, key=lambda finding: finding.error.max())
    shortfall = shortfalls.of_faintness(worst, int(worst.error.argmax()), job.settings)
    return solved.amended(error=error, converged=False, shortfall=shortfall)


def _constant_system(job: Job, resumed: State | None) -> tuple[System, Summation]:
    """And the sums for its fields. Its mesh is the same for any waves, so a kept one always serves."""
    kept, key = {} if job.kept is None else job.kept, job.scene.cuts.tobytes()
    if key not in kept:
        mesh = resumed.mesh if resumed else first_mesh(job.comm, job.scene, job.settings)
        memory.require_room_for(job, mesh.all_unknowns)
        announce(job.context, mesh)
        own, for_fields = (
            Summation(job.comm, job.scene, a) for a in (first_accuracy(job.settings), job.settings.tolerance)
        )
        kept[key] = System(job.context, job.settings, own, mesh, len(job.waves) or 1), for_fields
    return kept[key]


def _solve_constant(job: Job, resumed: State | None) -> Solved:
    (system, sums), tolerance = _constant_system(job, resumed), job.settings.tolerance
    system.serve(job.context)
    answer = system.solve(job.excitations.drive(sums, system.mesh).rhs, tolerance, resumed)
    state = State(job.scene, system.mesh, answer.density, answer.iterations, tolerance)
    job.context.offer(lambda: state)
    boundary = Boundary(job.scene, system.mesh, answer.density, np.zeros_like(answer.density), tolerance, None, (sums,))
    converged, no_estimate = bool((answer.residual <= tolerance).all()), np.full(len(job.waves), np.nan)
    summary = Summary(
        system.mesh.all_unknowns, answer.iterations, answer.residual, no_estimate, converged, np.array(answer.history)
    )
    solved = Solved(job.waves, boundary, summary)
    if converged:
        return solved
    if answer.gave_up:
        return solved.amended(shortfall=shortfalls.of_iterations(solved, job.settings, system.has_run_out))
    return solved.amended(shortfall=shortfalls.of_stagnation(solved, job.settings))
