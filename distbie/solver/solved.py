"""The solution at one frequency, and its fields with their estimated errors."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from distbie.fmm.kernel import OPAQUE
from distbie.green.contours import ALTERNATE, USUAL
from distbie.mesh.elements import Mesh
from distbie.mesh.orders import resampled
from distbie.operators.potential import kernel_for
from distbie.problem.scene import Scene
from distbie.solver.assessment import SAFETY
from distbie.solver.fields import Radiator
from distbie.solver.memory import VALUES_AT_ONCE, VALUES_PER_POINT
from distbie.solver.meshing import BEST_ACCURACY, SECOND_ACCURACY
from distbie.solver.probe import Probe

_FEWEST_POINTS_AT_ONCE = 1000  # per rank; each part is planned anew, which fewer would not repay


class FirstSolve(NamedTuple):
    """How the solution was made that the reported one is compared with."""

    order: int
    accuracy: float


class Radiators(NamedTuple):
    own: Radiator
    first: Radiator


@dataclass(frozen=True)
class Sampled:
    """Fields (waves, points), and per wave their scale and their largest estimated error, over all ranks' points."""

    scattered: np.ndarray
    total: np.ndarray  # NaN unless it was asked for
    scale: np.ndarray  # the largest scattered value; where nothing scatters, the largest total one
    error: np.ndarray  # absolute; zero unless it was asked for


@dataclass(frozen=True)
class Solved:
    """Every method is collective."""

    scene: Scene
    mesh: Mesh
    density: np.ndarray  # (waves, this rank's nodes)
    error_density: np.ndarray  # the same shape; without it, the density is the first solution
    accuracy: float  # of the sums that evaluate fields
    first: FirstSolve | None  # the constant scheme solves only once, and has no estimate
    unknowns: int
    iterations: np.ndarray  # (waves,)
    residual: np.ndarray  # (waves,)
    error: np.ndarray  # (waves,) estimated, relative; NaN for the constant scheme
    converged: bool
    history: np.ndarray  # the relative residual at each Krylov step
    shortfall: str = ""  # the cause and the remedy, if it has not converged
    prepared: Radiators | None = None  # if the solve has built their tables
    remembered: list[tuple[np.ndarray, Sampled]] = field(default_factory=list)  # points that are sampled already

    @cached_property
    def _radiator(self) -> Radiator:
        if self.prepared:
            return self.prepared.own
        route = ALTERNATE if self.first else USUAL
        return Radiator(self.scene, self.mesh, kernel_for(self.scene, self.accuracy, route))

    @cached_property
    def _first_solution(self) -> tuple[Radiator, np.ndarray]:
        assert self.first
        density = resampled(self.density - self.error_density, self.mesh.order, self.first.order)
        if self.prepared:
            return self.prepared.first, density
        mesh = replace(self.mesh, order=self.first.order)
        return Radiator(self.scene, mesh, kernel_for(self.scene, self.first.accuracy)), density

    def with_tighter_sums(self, factor: float) -> "Solved":
        """The same densities, whose fields are summed so many times more accurately, as far as rounding allows."""
        if factor <= 1 or self.first is None:
            return self
        if self.first.accuracy / factor <= BEST_ACCURACY:
            return self.with_best_sums
        first = self.first._replace(accuracy=self.first.accuracy / factor)
        return replace(self, accuracy=self.accuracy / factor, first=first, prepared=None, remembered=[])

    @cached_property
    def with_best_sums(self) -> "Solved":
        """The same densities, for fields so faint that the error of the usual sums shows in them."""
        first = self.first and self.first._replace(accuracy=BEST_ACCURACY)
        return replace(self, accuracy=SECOND_ACCURACY * BEST_ACCURACY, first=first, prepared=None, remembered=[])

    def parts(self, count: int) -> Iterator[slice]:
        """This rank's share of `count` points, in as many parts on every rank, each small enough to `sample`."""
        comm = self.mesh.comm
        step = comm.size * max(VALUES_AT_ONCE // (VALUES_PER_POINT + len(self.density)), _FEWEST_POINTS_AT_ONCE)
        for start in range(0, count, step):
            share = comm.share(min(step, count - start))
            yield slice(start + share.start, start + share.stop)

    def sample(self, points: np.ndarray, with_total: bool = True, with_error: bool = True) -> Sampled:
        """At this rank's complex points."""
        comm, scene = self.mesh.comm, self.scene
        for known, sampled in self.remembered:
            if not comm.any(not np.array_equal(known, points)):
                return sampled
        with_error = with_error and self.first is not None and (with_total or scene.obstacles > 0)
        with_total = with_total or (with_error and scene.is_transparent)
        probe = self._radiator.probe(points)
        scattered, total = self._radiator.fields(probe, self.density, with_total)
        sizes = abs(total if scene.is_transparent else scattered)
        scale = comm.max(np.where(np.isfinite(sizes), sizes, 0).max(axis=1, initial=0))
        error = np.zeros(len(scale))
        if with_error:
            error = comm.max(self._errors(probe, scattered, total if with_total else None).max(axis=1, initial=0))
        return Sampled(scattered, total, scale, error)

    def _errors(self, probe: Probe, scattered: np.ndarray, total: np.ndarray | None) -> np.ndarray:
        """(waves, points) from the first solution's fields, which its own rules evaluate."""
        radiator, density = self._first_solution
        first_scattered, first_total = radiator.fields(probe.closer(), density, total is not None)
        difference = abs(scattered - first_scattered)
        at_source = self.scene.at_sources(probe.points)
        if total is not None:
            difference = np.maximum(difference, np.where(at_source, 0, abs(total - first_total)))
        # Both solutions drop what has crossed an opaque stretch, so their difference cannot show it.
        strongest = self.mesh.comm.max(abs(self.density).max(axis=1, initial=0))
        strongest[self.scene.source_waves] += abs(self.scene.amplitudes[self.scene.source_waves])
        error = SAFETY * difference + math.exp(-OPAQUE) * strongest[:, None]
        judged = probe.valid & ~probe.silent & ~(at_source & np.isnan(scattered))
        return np.where(judged, np.nan_to_num(error, nan=np.inf, posinf=np.inf), 0)

    def far_field(self, directions: np.ndarray) -> np.ndarray:
        """(waves, directions), on every rank."""
        return self._radiator.far_field(self.density, directions)

    def far_field_error(self, directions: np.ndarray, amplitude: np.ndarray) -> np.ndarray:
        """(waves,) the largest estimated error in `far_field(directions)`; absolute."""
        if self.first is None or self.scene.is_transparent:
            return np.zeros(len(amplitude))
        radiator, density = self._first_solution
        return SAFETY * abs(amplitude - radiator.far_field(density, directions)).max(axis=1, initial=0)
