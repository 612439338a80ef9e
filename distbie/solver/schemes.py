"""From a case at one frequency to its solution.

A profile makes two scenes or more, and sources in space make many plane problems of each. Those are solved by the
`constant` scheme or by `panel`. A scene with no obstacle has nothing to solve.
"""

from dataclasses import replace
from time import monotonic

import numpy as np

from distbie.excitations.excitations import Background
from distbie.families.decibels import with_bounded_levels
from distbie.families.kappa.family import Summing
from distbie.families.steps import solve_in_steps
from distbie.mesh.elements import STRAIGHT_TERMS, Mesh, element_type
from distbie.operators.potential import kernel_for
from distbie.parallel.comm import Comm
from distbie.problem.case import Case
from distbie.problem.requests import Output
from distbie.solver import shortfalls
from distbie.solver.job import Job
from distbie.solver.krylov.task import Krylov
from distbie.solver.ledger import Ledger
from distbie.solver.memory import VALUES_AT_ONCE, require_room_for
from distbie.solver.meshing import BEST_ACCURACY, SECOND_ACCURACY, first_accuracy, first_mesh
from distbie.solver.refinement import solve_panels
from distbie.solver.solved import FirstSolve, Solved
from distbie.solver.survey import survey
from distbie.solver.system import System
from distbie.solver.watcher import State, Watcher

_BACKGROUND_SHARE = 1e-2  # of the tolerance; the sums beat it by far, so only a very faint field needs a second try
_LEAST_REMEMBERED = 50_000  # values on a rank; a sweep keeps them for every frequency


def solve_frequency(
    comm: Comm,
    case: Case,
    frequency: float | None,
    krylov: Krylov,
    watcher: Watcher,
    ledger: Ledger | None = None,
    output: Output | None = None,
    with_levels: bool = True,
) -> Solved:
    """For `output`, or else the case's own. `with_levels`, its receivers meet tolerance_db. Collective."""
    with watcher.timing("setup"):
        scene, remembered = case.scene(frequency), max(VALUES_AT_ONCE // len(case.frequencies), _LEAST_REMEMBERED)
        job = Job(comm, scene, case.solver, output or case.output, krylov, watcher, ledger or Ledger(), remembered)
        has_steps = frequency and case.medium.profile and not scene.is_at_cut_off
        solved = solve_in_steps(case, frequency or 0, job, _solve_scene) if has_steps else _solve_scene(job)
        return with_bounded_levels(solved, job, _solve_scene) if with_levels else solved


def _solve_scene(job: Job) -> Solved:
    if job.scene.is_at_cut_off:
        unknown = np.full(len(job.scene.waves), np.inf)
        return replace(
            _without_obstacles(job, 1.0),
            error=unknown,
            profile_error=unknown,
            converged=False,
            shortfall=shortfalls.AT_CUT_OFF,
        )
    if not job.scene.obstacles:
        return _solve_background(job)
    if job.scene.is_spatial:
        accuracy = first_accuracy(job.settings)
        return Summing(job, lambda: _without_obstacles(job, accuracy), _solve_one_of_several).solution()
    return _solve_one_of_several(job) if len(job.scene.cuts) else solve_plane(job)


def _solve_one_of_several(job: Job) -> Solved:
    """Checkpoints keep each that is finished."""
    if known := job.ledger.solved(job.comm, job.scene, job.settings.tolerance):
        return known
    start = monotonic()
    solved = solve_plane(job)
    job.watcher.finished(solved, job.settings.tolerance, monotonic() - start)
    return solved


def solve_plane(job: Job) -> Solved:
    """One plane problem that has obstacles. Collective."""
    if resumed := job.ledger.state_of(job.comm, job.scene):
        job.watcher.tell(f"{job.label}resuming after {resumed.iterations.max()} iterations")
    return (_solve_constant if job.settings.scheme == "constant" else solve_panels)(job, resumed)


def _without_obstacles(job: Job, accuracy: float) -> Solved:
    mesh = Mesh.spread(job.comm, job.scene.layers, np.zeros(0, element_type(STRAIGHT_TERMS)), 1, 1)[0]
    nothing, zeros = np.zeros((len(job.scene.waves), 0), complex), np.zeros(len(job.scene.waves))
    return Solved(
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


def _solve_background(job: Job) -> Solved:
    """There is nothing to solve, but a faint field needs the best sums, and may be beyond even those."""
    for accuracy in (_BACKGROUND_SHARE * job.settings.tolerance, BEST_ACCURACY):
        solved = _without_obstacles(job, accuracy)
        with job.watcher.timing("fields"):
            findings = survey(solved, job.output, job)
        error = np.max([solved.error, *(finding.error for finding in findings)], axis=0)
        if error.max() <= job.settings.tolerance:
            return replace(solved, error=error)
    worst = max(findings, key=lambda finding: finding.error.max())
    shortfall = shortfalls.of_faintness(worst, int(worst.error.argmax()), job.settings)
    return replace(solved, error=error, converged=False, shortfall=shortfall)


def _solve_constant(job: Job, resumed: State | None) -> Solved:
    scene, tolerance = job.scene, job.settings.tolerance
    mesh = resumed.mesh if resumed else first_mesh(job.comm, scene, job.settings)
    require_room_for(job.comm, scene, job.settings, mesh.all_unknowns)
    unknowns = job.announce(mesh)
    system = System(scene, mesh, kernel_for(scene, first_accuracy(job.settings)), job.settings, job.krylov, job.watcher)
    rhs = -Background(job.comm, scene, tolerance).driving(mesh.nodes, mesh.elements["obstacle"])
    answer = system.solve(rhs, tolerance, resumed)
    job.watcher.offer(lambda: State(scene, mesh, answer.density, answer.iterations, tolerance))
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
    if answer.gave_up:
        return replace(solved, shortfall=shortfalls.of_iterations(solved, job.settings, system.has_run_out))
    return replace(solved, shortfall=shortfalls.of_stagnation(solved, job.settings))
