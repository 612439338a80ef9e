"""The family of wavenumbers along z. Its rule is a contour's legs, and the tolerance of the terms on them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import hankel1

from distbie import limits
from distbie.errors import InputError
from distbie.families.family import Family, Member
from distbie.families.kappa import contour
from distbie.families.kappa.legs import Leg, Ray
from distbie.families.kappa.reach import Paths, Reach
from distbie.families.kappa.summed import Summed, Term
from distbie.families.members import Members
from distbie.observations.requests import requests_of
from distbie.parallel.comm import Comm
from distbie.parallel.tasks import Need
from distbie.problem.incident import as_lines
from distbie.problem.requests import Output, Settings
from distbie.problem.scene import Scene
from distbie.solver import memory, shortfalls
from distbie.solver.accuracy import first_accuracy
from distbie.solver.context import Context
from distbie.solver.job import Job
from distbie.solver.solved import Solved
from distbie.solver.survey import Finding, stand_ins

# Parts of the tolerance: for the rule's own error, for what lies beyond its end, and for the plane solutions.
_RULE_SHARE, _END_SHARE, _TERMS_SHARE = 0.45, 0.1, 0.45
_LOOSEST = 1e-2  # any looser, and a check may agree by chance
_FORECAST_MARGIN, _SEGMENTS_MARGIN = 0.1, 0.01  # on the tolerance, for a first ray; segments share it among them
_AIM = 0.25  # of a share, so that one more round is usually enough
_FAINT_SHARE = 0.1  # of a source's free field at the obstacles; a term that is fainter there is judged against that
_MOST_TERMS = 4000
_MOST_RAY_NODES = 4  # times its first; a ray that needs more has a resonance near the origin, which segments can find
_PILOT_POINTS = 1000  # of each set, on which the search for the right rule runs before all are checked


class _Rule(NamedTuple):
    legs: list[Leg]
    tolerance: float  # of each term


class _Causes(NamedTuple):
    """Of the estimated error, over the tolerance."""

    roughness: np.ndarray  # (legs,)
    noise: np.ndarray  # (legs,) how much of that the terms' own errors could be
    end: float
    terms: float


def need_of_a_term(comm: Comm, scene: Scene, settings: Settings, waves: int) -> Need:
    """They are all about alike. Collective."""
    needed = memory.forecast_bytes(scene, settings, waves, memory.least_unknowns(scene, settings), 1)
    return Need(1, int(memory.least_ranks(comm, np.array(needed))))


class Kappa(Family[_Rule]):
    def __init__(self, job: Job, solve: Callable[[Job], Solved]) -> None:
        """`solve` gives the solution of one plane problem."""
        super().__init__(job)
        output = job.output if job.output.point_sets else stand_ins(job)
        self.outputs, self._solve = [output.thinned(_PILOT_POINTS), output], solve
        self._reach = Reach.of(job.comm, Paths(job.excitations), output)
        self._goal, self._first_size = min(job.settings.tolerance, _LOOSEST), 0

    def first_rule(self) -> _Rule:
        """Far along z the terms cancel: the rule's errors add up, and the terms' own do so at random."""
        reach = self._reach
        legs = contour.first_legs(reach, _FORECAST_MARGIN * self._goal)
        self._first_size, cancellation = legs[0].size, 1.0
        if not isinstance(legs[0], Ray):
            cancellation += abs(reach.paths.wavenumbers).min() * reach.along.max()
            legs = contour.first_legs(reach, _SEGMENTS_MARGIN * self._goal / cancellation)
        return _Rule(legs, max(self._goal / math.sqrt(cancellation), limits.TOLERANCE_FLOOR))

    def members(self, rule: _Rule) -> list[Member]:
        job, nodes = self.job, _nodes(rule.legs)
        need = need_of_a_term(job.comm, job.scene, job.settings, len(job.waves))
        return [
            Member(kappa, rule.tolerance, partial(self._term, kappa, rule.tolerance, f"κ {n} of {len(nodes)}: "), need)
            for n, kappa in enumerate(nodes, 1)
        ]

    def _term(self, kappa: complex, tolerance: float, label: str, context: Context) -> Term:
        """It is evaluated at the pilot's points while it still has its tables."""
        job, paths = self.job, self._reach.paths
        free_field = (
            np.minimum(abs(hankel1(0, np.maximum(abs(paths.wavenumbers).max() * paths.to_boundaries, 1))), 1) / 4
        )
        plane = Job(
            context.on(context.comm, label),
            job.scene.at_kappa(kappa),
            as_lines(job.waves),
            replace(job.settings, tolerance=tolerance),
            Output(),
            job.most_remembered,
            faintest=_FAINT_SHARE * free_field * abs(job.excitations.amplitudes),
        )
        term = Term.of(self._solve(plane))
        with context.timing("fields"):
            for request in requests_of(self.outputs[0]):
                for _, fields in term.parts(request):
                    term.values(paths, fields, both=True)
        return term.bare()

    def combined(self, rule: _Rule, members: Members) -> Solved:
        job, terms = self.job, members.summaries
        own = Solved.without_obstacles(job.comm, job.scene, job.waves, first_accuracy(job.settings))
        return Summed(own.waves, own.on_boundary, own.summary, legs=tuple(rule.legs), terms=members).amended(
            unknowns=max(term.unknowns for term in terms),
            iterations=np.max([term.iterations for term in terms], axis=0),
            residual=np.max([term.residual for term in terms], axis=0),
            history=terms[0].history,
        )

    def refined(self, rule: _Rule, solved: Solved, findings: list[Finding]) -> _Rule | None:
        error = max(finding.error.max() for finding in findings)
        finer = self._finer(rule, self._causes(findings)) if error > self._goal else None
        if finer:
            self.job.context.tell(f"estimated error {error:.1e}; refining the sum along z")
        return finer

    def _causes(self, findings: list[Finding]) -> _Causes:
        *of_legs, end, terms = np.max([finding.causes for finding in findings], axis=(0, 2)) / self._goal
        roughness, noise = np.reshape(of_legs, (2, -1))
        return _Causes(roughness, noise, end, terms)

    def _finer(self, rule: _Rule, causes: _Causes) -> _Rule | None:
        """None if nothing is left to try."""
        legs, allowed = rule.legs, _RULE_SHARE / len(rule.legs)
        is_rough = (causes.roughness > allowed) & (causes.roughness.sum() > _RULE_SHARE)
        is_noisy = is_rough & (causes.roughness <= causes.noise)
        excess = max(causes.terms / _TERMS_SHARE, causes.noise[is_noisy].max(initial=0) / allowed)
        tolerance = rule.tolerance
        if excess > 1 and not (is_rough & ~is_noisy).any():  # the legs come first, so that none is solved twice
            tolerance = max(tolerance * _AIM / excess, limits.TOLERANCE_FLOOR)
        if causes.end > _END_SHARE and abs(legs[-1].nodes[-1]) < contour.furthest(self._reach):
            # An end that is cut short roughens a ray too.
            is_rough[-1] &= not isinstance(legs[-1], Ray) or causes.roughness[-1] > 2 * causes.end
            legs = legs[:-1] + legs[-1].extended()
        splits = np.append(is_rough & ~is_noisy, False)
        legs = [part for leg, split in zip(legs, splits) for part in (self._split(leg) if split else [leg])]
        better = _Rule(legs, tolerance)
        return better if better != rule and sum(leg.size for leg in legs) <= _MOST_TERMS else None

    def _split(self, leg: Leg) -> list[Leg]:
        if isinstance(leg, Ray) and 2 * leg.size > _MOST_RAY_NODES * self._first_size:
            return contour.segments(self._reach, [0, leg.nodes[-1]], _SEGMENTS_MARGIN * self._goal)
        return leg.split()

    def judged(self, solved: Solved, findings: list[Finding], refusal: InputError | None) -> Solved:
        """A term that has missed its own tolerance matters only if it has given up, or missed the case's too."""
        assert isinstance(solved, Summed)
        settings, error = self.job.settings, np.max([finding.error for finding in findings], axis=0)
        for kappa, term in zip(_nodes(solved.legs), solved.terms.summaries):
            if not term.converged and not self.tolerances[kappa] < term.error.max() <= settings.tolerance:
                shortfall = f"in the plane problem at κ = {kappa:.3g}, {term.shortfall}"
                return solved.amended(error=np.maximum(error, term.error), converged=False, shortfall=shortfall)
        if error.max() <= settings.tolerance:
            return solved.amended(error=error)
        solved = solved.amended(error=error, converged=False)
        if isinstance(refusal, memory.TooLarge):
            return solved.amended(shortfall=shortfalls.of_memory(solved, settings, refusal))
        worst, causes = max(findings, key=lambda finding: finding.error.max()), self._causes(findings)
        roughness = causes.roughness.sum() - causes.noise.sum()
        return solved.amended(shortfall=shortfalls.of_sum(worst, causes.end, roughness, settings))


def _nodes(legs: Sequence[Leg]) -> list[complex]:
    return [complex(kappa) for leg in legs for kappa in leg.nodes]
