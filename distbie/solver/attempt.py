"""One attempt of the panel scheme: both solutions on one mesh, and their estimated error."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from distbie.excitations.enclosed import enclosed_waves, known_layer
from distbie.excitations.excitations import Background
from distbie.fmm.kernel import Kernel
from distbie.geometry.painting import OUTSIDE
from distbie.green.contours import ALTERNATE
from distbie.mesh.elements import Mesh
from distbie.mesh.orders import resampled
from distbie.native.floats import UNDERFLOW
from distbie.native.maps import Map
from distbie.observations.fields import Radiator, in_batches
from distbie.operators.direct import potential_at
from distbie.operators.potential import kernel_for
from distbie.solver.assessment import Assessment, First, Noise, Second, assess, relative, respond_to_noise
from distbie.solver.job import Job
from distbie.solver.meshing import BEST_ACCURACY, SECOND_ACCURACY, Meshing, first_accuracy
from distbie.solver.solved import FirstSolve, Radiators, Solved
from distbie.solver.survey import Finding, stand_ins, survey
from distbie.solver.system import Answer, LowerOrder, System
from distbie.solver.watcher import State

_STAND_IN_MARGIN = 2.0  # they are only like the points that will be asked for, so they must do this much better
# The incident field over the scattered one. The sums err in proportion to the first, so beyond this they are tightened:
# at a single point, the two solutions' errors can agree by chance.
_WEAK = 100.0
_SUMS_TO_SPARE = 6.0  # the usual sums pass under a resonance that is this much stronger than the usual amplification
_ITERATIONS_AFTER_GIVING_UP = 10  # for the estimate of a solve that ran out of them; it cannot pass anyway


@dataclass(frozen=True)
class Attempt:
    solved: Solved  # its error covers the boundary and the requested output
    mesh: Mesh  # that of the first solution
    on_boundary: Assessment
    findings: list[Finding]  # at the requested output
    later_error: float  # at what may be asked for later: any point of the boundary, and stand-ins if there is no output
    amplification: float  # of noise in the equations
    gave_up: bool  # some solve stopped short of its goal
    ran_out: bool  # and that for lack of iterations
    is_lost: bool  # some wave has underflowed, which no mesh mends


class _Problem(NamedTuple):
    """The equations' known parts on one mesh. Arrays are (waves, nodes)."""

    radiator: Radiator  # its mesh has the unknown densities' elements, and then the known ones'
    incident: np.ndarray
    rhs: np.ndarray
    known: np.ndarray


def attempt(job: Job, meshing: Meshing, mesh: Mesh, accuracy: float, resumed: State | None) -> Attempt:
    """Collective."""
    solved, on_boundary, amplification, gave_up, ran_out = _solve_twice(job, meshing, mesh, accuracy, resumed)
    if not job.scene.is_transparent:
        solved = solved.with_tighter_sums(relative(on_boundary.largest, on_boundary.scattered).max() / _WEAK)
    with job.watcher.timing("fields"):
        findings = survey(solved, job.output, job)
    with job.watcher.timing("estimate"):
        later = [] if findings or job.scene.whole else survey(solved, stand_ins(job.scene), job)
    error = np.max([on_boundary.error, *(finding.error for finding in findings)], axis=0)
    error[is_lost := _is_lost(job, on_boundary)] = np.inf
    later_error = np.max([on_boundary.peak_error, *(_STAND_IN_MARGIN * finding.error for finding in later)])
    return Attempt(
        solved=replace(solved, error=error, converged=bool(error.max() <= job.settings.tolerance) and not gave_up),
        mesh=mesh,
        on_boundary=on_boundary,
        findings=findings,
        later_error=float(later_error),
        amplification=amplification,
        gave_up=gave_up,
        ran_out=ran_out,
        is_lost=bool(is_lost.any()),
    )


def _is_lost(job: Job, on_boundary: Assessment) -> np.ndarray:
    """(waves,) whether it has decayed to nothing on its way to the obstacles. A term of a sum may do so."""
    scene = job.scene
    should_scatter = job.faintest is None and not scene.is_transparent
    return (on_boundary.largest < UNDERFLOW) & (scene.amplitudes != 0) & (scene.host == OUTSIDE) & should_scatter


def _solve_twice(
    job: Job, meshing: Meshing, mesh: Mesh, accuracy: float, resumed: State | None
) -> tuple[Solved, Assessment, float, bool, bool]:
    """And the amplification of noise, `gave_up` and `ran_out`. No operator outlives this step."""
    scene, unknowns = job.scene, job.announce(mesh)
    first, answer, noise, preconditioner = _solve_first(job, mesh, accuracy, resumed)
    usual, accuracy = accuracy, SECOND_ACCURACY * first.radiator.accuracy
    with job.watcher.timing("estimate"):
        finer = meshing.second(mesh)
        second = _pose(job, finer, kernel_for(scene, accuracy, ALTERNATE))
        lower = LowerOrder(mesh.order, preconditioner)
        system = System(scene, finer, second.radiator.kernel, job.settings, job.krylov, job.watcher, lower)
        if answer.gave_up:
            system.max_iterations = _ITERATIONS_AFTER_GIVING_UP
        found = assess(
            scene,
            First(answer.density, mesh.order, accuracy, usual, noise),
            Second(system, second.rhs, second.radiator.background.on_boundary(finer, second.incident)),
            _offering(job, State(scene, mesh, answer.density, answer.iterations, accuracy)),
            job.faintest,
        )
    known_error = second.known - resampled(first.known, mesh.order, finer.order)
    solved = Solved(
        scene=scene,
        mesh=second.radiator.mesh,
        density=np.concatenate([found.density, second.known], axis=1),
        error_density=np.concatenate([found.error_density, known_error], axis=1),
        accuracy=second.radiator.accuracy,
        first=FirstSolve(mesh.order, first.radiator.accuracy),
        unknowns=unknowns,
        iterations=answer.iterations,
        residual=answer.residual,
        error=found.error,
        converged=False,
        history=np.array(answer.history),
        prepared=Radiators(second.radiator, first.radiator),
    )
    return solved, found, noise.amplification, answer.gave_up or found.gave_up, noise.ran_out or system.has_run_out


def _pose(job: Job, mesh: Mesh, kernel: Kernel) -> _Problem:
    scene, nodes = job.scene, mesh.nodes
    background = Background(job.comm, scene, kernel.tolerance, kernel.green.contour)
    incident = background.driving(nodes, np.repeat(mesh.elements["obstacle"], mesh.order))
    known_elements, known = known_layer(background.kernel.green, scene, mesh)
    rhs = -incident
    if len(enclosed_waves(scene)):
        rhs -= in_batches(potential_at(kernel, scene, mesh.with_elements(known_elements), nodes), known)
    whole = mesh.with_elements(np.concatenate([mesh.elements, known_elements]))
    return _Problem(Radiator(scene, whole, kernel, background), incident, rhs, known)


def _solve_first(job: Job, mesh: Mesh, accuracy: float, resumed: State | None) -> tuple[_Problem, Answer, Noise, Map]:
    """Only the preconditioner outlives this step, so no two operators are ever in memory together."""
    problem = _pose(job, mesh, kernel_for(job.scene, accuracy / SECOND_ACCURACY))
    system = System(job.scene, mesh, problem.radiator.kernel, job.settings, job.krylov, job.watcher)
    answer = system.solve(problem.rhs, accuracy, resumed)
    state = State(job.scene, mesh, answer.density, answer.iterations, accuracy)
    report = _offering(job, state)
    report()
    if answer.gave_up:
        system.max_iterations = _ITERATIONS_AFTER_GIVING_UP
    with job.watcher.timing("estimate"):
        noise = respond_to_noise(job.scene, system, report)

    # A resonance amplifies the error of the sums too. Tighter ones cost far less than a new mesh and a new inverse.
    needed = max(SECOND_ACCURACY * first_accuracy(job.settings) / noise.resonance, BEST_ACCURACY)
    if accuracy > _SUMS_TO_SPARE * needed and not (answer.gave_up or noise.gave_up):
        problem = _pose(job, mesh, kernel_for(job.scene, needed / SECOND_ACCURACY))
        system.sum_with(problem.radiator.kernel)
        answer = replace(system.solve(problem.rhs, needed, state), history=answer.history)
    return problem, answer, noise, system.preconditioner or np.copy


def _offering(job: Job, state: State) -> Callable[..., None]:
    """A report for the estimate's solves, during which a checkpoint holds the first solution."""
    return lambda *_: job.watcher.offer(lambda: state)
