"""A case with a profile: solved with two sets of steps, which are refined until the two agree."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from distbie.materials.profile import TooManySteps
from distbie.problem import fineness
from distbie.problem.case import Case
from distbie.problem.incident import PlaneWave
from distbie.problem.requests import Output
from distbie.problem.scene import Scene
from distbie.solver import memory, shortfalls
from distbie.solver.job import Job
from distbie.solver.solved import Solved
from distbie.solver.survey import stand_ins, survey

_COARSE_SHARE = 0.03  # of the profile's tolerance, for the coarser solution's own
_PLACES_ON_OBSTACLES = 100
_MOST_ANGLES = 1000  # each costs one node of a source's integral


def first_level(case: Case, frequency: float, scene: Scene, output: Output) -> tuple[int, float]:
    """The cuts at which the layers alone would be right at the output and where the obstacles are; and their error.

    A far field is, by reciprocity, a plane wave's field there. This takes no messages, and is the same on every rank.
    """
    ceiling, floor = scene.layers.walls
    corners = np.concatenate([scene.layout.low, scene.layout.high])
    corners = corners[fineness.thinned(corners, _PLACES_ON_OBSTACLES)]
    wanted = output.thinned(fineness.MOST_TARGETS // 2).places()
    targets, z = np.r_[wanted.plane, corners], np.r_[wanted.z, np.full(len(corners), scene.source_z[:1].sum())]
    targets = targets.real + 1j * np.clip(targets.imag, floor, ceiling)
    echoes = targets[len(wanted.plane) :][fineness.thinned(corners, fineness.MOST_SOURCES)]
    chosen = fineness.thinned(scene.source_positions, fineness.MOST_SOURCES)
    sources_z = np.r_[np.full(len(echoes), scene.source_z[:1].sum()), scene.source_z[chosen]]
    angles = np.r_[[wave.angle for wave in scene.waves if isinstance(wave, PlaneWave)], np.array(output.far_field) - 90]
    sample = fineness.Sample(
        targets=targets,
        sources=np.r_[echoes, scene.source_positions[chosen]],
        gaps_in_z=z - sources_z[:, None] if scene.is_spatial else None,
        angles=angles[fineness.thinned(angles, _MOST_ANGLES)],
        echoes=len(echoes),
    )
    return case.medium.level_for(frequency, sample, case.solver.steps_tolerance)


def solve_in_steps(case: Case, frequency: float, job: Job, solve: Callable[[Job], Solved]) -> Solved:
    """`solve` gives the solution for one set of steps. Collective."""
    tolerance = job.settings.steps_tolerance
    output = job.output if job.output.point_sets or job.output.far_field else stand_ins(job.scene)

    def solved_at(level: int, own_tolerance: float, is_final: bool) -> Solved:
        scene = case.scene(frequency, cuts=case.medium.cuts(frequency, level))
        job.watcher.tell(f"the profile in {scene.layers.count:,} layers")
        settings = replace(job.settings, tolerance=own_tolerance)
        # Where there is no obstacle, there is nothing to refine for; the comparison evaluates it.
        solved = solve(replace(job, scene=scene, settings=settings, output=job.output if is_final else Output()))
        scene.layers.tables.clear()  # they grow with the square of the steps that an obstacle crosses
        return replace(solved, prepared=None)

    with job.watcher.timing("setup"):
        level, of_layers = job.comm.broadcast(first_level(case, frequency, job.scene, output))
    loose = max(_COARSE_SHARE * tolerance, job.settings.tolerance)
    coarse = solved_at(
        level - 1, loose if job.settings.scheme == "panel" else job.settings.tolerance, bool(job.scene.obstacles)
    )
    fine = solved_at(level, job.settings.tolerance, True)
    while True:
        compared = _compared(fine, coarse, output, job, of_layers)
        if compared.profile_error.max() <= tolerance or not fine.converged:
            return compared
        job.watcher.tell(f"the steps may be off by {compared.profile_error.max():.1e}; halving them")
        try:
            level += 1
            coarse, fine = fine, solved_at(level, job.settings.tolerance, True)
        except (TooManySteps, memory.TooLarge) as refusal:
            shortfall = shortfalls.of_steps(compared, job.settings, refusal)
            return replace(compared, converged=False, shortfall=shortfall)


def _compared(fine: Solved, coarse: Solved, output: Output, job: Job, least: float) -> Solved:
    """`least` is the error of the layers alone, which the two may share."""
    both = replace(fine, coarser=coarse)
    with job.watcher.timing("estimate"):
        findings = survey(both, output, job)
    error = np.max([np.full(len(fine.density), least), *(finding.profile_error for finding in findings)], axis=0)
    return replace(both, profile_error=error)
