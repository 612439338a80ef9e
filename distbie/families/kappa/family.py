"""Solving the terms, and refining the contour or the terms until their sum meets the tolerance."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import hankel1

from distbie import limits
from distbie.families.kappa import path
from distbie.families.kappa.legs import Leg, Ray
from distbie.families.kappa.reach import Paths, Reach
from distbie.families.kappa.summed import Summed
from distbie.families.kappa.terms import Term, Terms, need_of_a_term
from distbie.parallel.comm import Comm
from distbie.parallel.tasks import pooled, share_out
from distbie.problem.requests import Output
from distbie.solver import shortfalls
from distbie.solver.job import Job
from distbie.solver.solved import Solved
from distbie.solver.survey import PILOT_POINTS, Finding, stand_ins, survey

# Parts of the tolerance: for the rule's own error, for what lies beyond its end, and for the plane solutions.
_RULE_SHARE, _END_SHARE, _TERMS_SHARE = 0.45, 0.1, 0.45
_LOOSEST = 1e-2  # any looser, and a check may agree by chance
_FORECAST_MARGIN, _SEGMENTS_MARGIN = 0.1, 0.01  # on the tolerance, for a first ray; segments share it among them
_AIM = 0.25  # of a share, so that one more round is usually enough
_FAINT_SHARE = 0.1  # of a source's free field at the obstacles; a term that is fainter there is judged against that
_MOST_TERMS = 4000
_MOST_RAY_NODES = 4  # times its first; a ray that needs more has a resonance near the origin, which segments can find
_ROUNDS = 30  # a pole is found by halving, a round at a time


class _Plan(NamedTuple):
    legs: list[Leg]
    tolerance: float  # of each term


class _Outcome(NamedTuple):
    """What every rank knows of a term: the tolerance that it was solved to, and that solution's summary."""

    tolerance: float
    unknowns: int
    iterations: np.ndarray
    residual: np.ndarray
    error: np.ndarray
    converged: bool
    shortfall: str
    history: np.ndarray

    @classmethod
    def of(cls, solved: Solved, tolerance: float) -> "_Outcome":
        return cls(tolerance, *(getattr(solved, name) for name in cls._fields[1:]))


class _Causes(NamedTuple):
    """Of the estimated error, over the tolerance."""

    roughness: np.ndarray  # (legs,)
    noise: np.ndarray  # (legs,) how much of that the terms' own errors could be
    end: float
    terms: float


class Summing:
    """Collective throughout."""

    def __init__(self, job: Job, without_obstacles: Callable[[], Solved], solve_plane: Callable[[Job], Solved]) -> None:
        self._job, self._without_obstacles, self._solve_plane = job, without_obstacles, solve_plane
        self._output = job.output if job.output.point_sets else stand_ins(job.scene)
        self._pilot = self._output.thinned(PILOT_POINTS)
        self._reach = Reach.of(job.comm, Paths(job.scene), self._output)
        self._goal = min(job.settings.tolerance, _LOOSEST)
        self._terms: dict[complex, Term] = {}  # those that this rank has a part in
        self._outcomes: dict[complex, _Outcome] = {}  # of all
        self._first_size = 0

    def solution(self) -> Solved:
        plan = self._first_plan()
        for output in dict.fromkeys([self._pilot, self._output]):
            for _ in range(_ROUNDS):
                summed = self._summed(plan)
                with self._job.watcher.timing("fields"):
                    findings = survey(summed, output, self._job)
                error = np.max([finding.error for finding in findings], axis=0)
                if error.max() <= self._goal or (better := self._refined(plan, self._causes(findings))) is None:
                    break
                self._job.watcher.tell(f"estimated error {error.max():.1e}; refining the sum along z")
                plan = better
        return self._judged(summed, error, findings)

    def _first_plan(self) -> _Plan:
        """Far along z the terms cancel: the rule's errors add up, and the terms' own do so at random."""
        reach = self._reach
        legs = path.first_legs(reach, _FORECAST_MARGIN * self._goal)
        self._first_size, cancellation = legs[0].size, 1.0
        if not isinstance(legs[0], Ray):
            cancellation += abs(reach.paths.wavenumbers).min() * reach.along.max()
            legs = path.first_legs(reach, _SEGMENTS_MARGIN * self._goal / cancellation)
        return _Plan(legs, max(self._goal / math.sqrt(cancellation), limits.TOLERANCE_FLOOR))

    def _summed(self, plan: _Plan) -> Summed:
        nodes = [complex(kappa) for leg in plan.legs for kappa in leg.nodes]
        known = {kappa for kappa, outcome in self._outcomes.items() if outcome.tolerance <= plan.tolerance}
        self._terms = {kappa: self._terms[kappa] for kappa in nodes if kappa in known and kappa in self._terms}
        self._solve_terms({n: kappa for n, kappa in enumerate(nodes) if kappa not in known}, len(nodes), plan.tolerance)
        self._outcomes = {kappa: self._outcomes[kappa] for kappa in nodes}
        terms = Terms(self._job.comm, {n: self._terms[kappa] for n, kappa in enumerate(nodes) if kappa in self._terms})
        planes = list(self._outcomes.values())
        return replace(
            Summed.of(self._without_obstacles(), tuple(plan.legs), terms),
            unknowns=max(plane.unknowns for plane in planes),
            iterations=np.max([plane.iterations for plane in planes], axis=0),
            residual=np.max([plane.residual for plane in planes], axis=0),
            history=planes[0].history,
        )

    def _solve_terms(self, wanted: dict[int, complex], count: int, tolerance: float) -> None:
        """By their numbers among all `count`. Each goes to a subcommunicator."""
        job = self._job

        def solve(subcomm: Comm, n: int) -> Term:
            with job.watcher.among(subcomm):
                return self._term(subcomm, wanted[n], tolerance, f"κ {n + 1} of {count}: ")

        solved = share_out(job.comm, dict.fromkeys(wanted, need_of_a_term(job.comm, job.scene, job.settings)), solve)
        self._terms |= {wanted[n]: term for n, term in solved.items()}
        led = {n: _Outcome.of(term.solved, tolerance) for n, term in solved.items() if not term.solved.mesh.comm.rank}
        self._outcomes |= {wanted[n]: outcome for n, outcome in pooled(job.comm, led).items()}

    def _term(self, subcomm: Comm, kappa: complex, tolerance: float, label: str) -> Term:
        """It is evaluated at the pilot's points while it still has its tables."""
        job, paths = self._job, self._reach.paths
        scene, k = job.scene.at_kappa(kappa), abs(paths.wavenumbers).max()
        free_field = np.minimum(abs(hankel1(0, np.maximum(k * paths.to_boundaries, 1))), 1) / 4
        plane = replace(
            job,
            comm=subcomm,
            scene=scene,
            settings=replace(job.settings, tolerance=tolerance),
            output=Output(),
            faintest=_FAINT_SHARE * free_field * abs(scene.amplitudes),
            label=job.label + label,
        )
        term = Term(self._solve_plane(plane))
        with job.watcher.timing("fields"):
            for count, points_in in self._pilot.point_sets.values():
                for part in term.solved.parts(count):
                    term.potentials(paths, points_in(part), both=True)
        return replace(term, solved=replace(term.solved, prepared=None))

    def _causes(self, findings: list[Finding]) -> _Causes:
        *of_legs, end, terms = np.max([finding.causes for finding in findings], axis=(0, 2)) / self._goal
        roughness, noise = np.reshape(of_legs, (2, -1))
        return _Causes(roughness, noise, end, terms)

    def _refined(self, plan: _Plan, causes: _Causes) -> _Plan | None:
        """None if nothing is left to try."""
        legs, allowed = plan.legs, _RULE_SHARE / len(plan.legs)
        is_rough = (causes.roughness > allowed) & (causes.roughness.sum() > _RULE_SHARE)
        is_noisy = is_rough & (causes.roughness <= causes.noise)
        excess = max(causes.terms / _TERMS_SHARE, causes.noise[is_noisy].max(initial=0) / allowed)
        tolerance = plan.tolerance
        if excess > 1 and not (is_rough & ~is_noisy).any():  # the legs come first, so that none is solved twice
            tolerance = max(tolerance * _AIM / excess, limits.TOLERANCE_FLOOR)
        if causes.end > _END_SHARE and abs(legs[-1].nodes[-1]) < path.furthest(self._reach):
            # An end that is cut short roughens a ray too.
            is_rough[-1] &= not isinstance(legs[-1], Ray) or causes.roughness[-1] > 2 * causes.end
            legs = legs[:-1] + legs[-1].extended()
        splits = np.append(is_rough & ~is_noisy, False)
        legs = [part for leg, split in zip(legs, splits) for part in (self._split(leg) if split else [leg])]
        better = _Plan(legs, tolerance)
        return better if better != plan and sum(leg.size for leg in legs) <= _MOST_TERMS else None

    def _split(self, leg: Leg) -> list[Leg]:
        if isinstance(leg, Ray) and 2 * leg.size > _MOST_RAY_NODES * self._first_size:
            return path.segments(self._reach, [0, leg.nodes[-1]], _SEGMENTS_MARGIN * self._goal)
        return leg.split()

    def _judged(self, summed: Summed, error: np.ndarray, findings: list[Finding]) -> Summed:
        """A term that has missed its own tolerance matters only if it has given up, or missed the case's too."""
        settings = self._job.settings
        for kappa, term in self._outcomes.items():
            if not term.converged and not term.tolerance < term.error.max() <= settings.tolerance:
                shortfall = f"in the plane problem at κ = {kappa:.3g}, {term.shortfall}"
                return replace(summed, error=np.maximum(error, term.error), converged=False, shortfall=shortfall)
        if error.max() <= settings.tolerance:
            return replace(summed, error=error)
        worst, causes = max(findings, key=lambda finding: finding.error.max()), self._causes(findings)
        shortfall = shortfalls.of_sum(worst, causes.end, causes.roughness.sum() - causes.noise.sum(), settings)
        return replace(summed, error=error, converged=False, shortfall=shortfall)
