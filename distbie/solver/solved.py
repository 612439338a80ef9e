"""The solution at one frequency, and its fields with their estimated errors."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from distbie.fmm.kernel import OPAQUE
from distbie.green.contours import ALTERNATE, USUAL
from distbie.mesh.elements import Mesh
from distbie.mesh.orders import resampled
from distbie.native.floats import NO_VALUE, UNDERFLOW
from distbie.observations.fields import Radiator
from distbie.observations.targets import Probe
from distbie.operators.potential import kernel_for
from distbie.problem import fineness
from distbie.problem.requests import Places
from distbie.problem.scene import Scene
from distbie.solver.assessment import SAFETY
from distbie.solver.memory import VALUES_AT_ONCE, VALUES_PER_POINT
from distbie.solver.meshing import BEST_ACCURACY, SECOND_ACCURACY

_FEWEST_POINTS_AT_ONCE = 1000  # per rank; each part is planned anew, which fewer would not repay
_VALUES_WITHOUT_A_PLAN = 2  # that a point counts for in wavenumber integration


class FirstSolve(NamedTuple):
    """How the solution was made that the reported one is compared with."""

    order: int
    accuracy: float


class Radiators(NamedTuple):
    own: Radiator
    first: Radiator


class Radiated(NamedTuple):
    """(waves, points) what the boundaries radiate."""

    own: np.ndarray
    first: np.ndarray  # by the first solution, if that was asked for
    doubt: np.ndarray | float = 0.0  # any error that the two share
    causes: np.ndarray = np.zeros((0, 1))  # (causes, waves) this rank's largest error from each, if it tells them apart


@dataclass(frozen=True)
class Sampled:
    """Fields (waves, points), and per wave their scale and their largest estimated error, over all ranks' points."""

    scattered: np.ndarray
    total: np.ndarray  # NaN unless it was asked for
    scale: np.ndarray  # the largest scattered value; where nothing scatters, the largest total one
    error: np.ndarray  # absolute; zero unless it was asked for
    causes: np.ndarray  # (causes, waves) as in Radiated
    loudest: np.ndarray  # the largest total value
    errors: np.ndarray  # (2, waves, points) that of the fields and that of the background at each point, if asked for
    profile_error: np.ndarray | None = None  # absolute, if it was asked for and the solution has coarser steps

    @property
    def sizes(self) -> np.ndarray:
        """(4, waves) the scale, the error, the loudest value and the profile's error; those of parts join by max."""
        of_steps = np.zeros(len(self.error)) if self.profile_error is None else self.profile_error
        return np.array([self.scale, self.error, self.loudest, of_steps])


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
    remembered: list[tuple[Places, Sampled]] = field(default_factory=list)  # points that are sampled already
    coarser: "Solved | None" = None  # the solution with a profile's cells twice as large
    profile_error: np.ndarray = field(default_factory=lambda: np.zeros(0))  # (waves,) relative; only with that one
    level_error: float = np.nan  # in dB, the largest of the receivers' that is bounded; if the solve has checked them
    remark: str = ""  # it names the receivers whose levels are too faint to be bounded

    @property
    def depends_on_points(self) -> bool:
        """Whether it was made for the requested points, so that others may need a solution of their own."""
        return self.coarser is not None or self.plane_problems > 0

    @property
    def plane_problems(self) -> int:
        """How many it is the sum of, if its sources are in space."""
        return 0

    @property
    def plane_solutions(self) -> dict[int, "Solved"]:
        """Those of them that this rank has a part in, by their numbers."""
        return {}

    @property
    def _ranks_to_a_point_set(self) -> int:
        """The fewest that share the work of evaluating some points."""
        return self.mesh.comm.size

    @cached_property
    def _radiator(self) -> Radiator:
        if self.prepared:
            return self.prepared.own
        contour = ALTERNATE if self.first else USUAL
        return Radiator(self.scene, self.mesh, kernel_for(self.scene, self.accuracy, contour))

    @cached_property
    def _first_solution(self) -> tuple[Radiator, np.ndarray]:
        assert self.first
        density = resampled(self.density - self.error_density, self.mesh.order, self.first.order)
        if self.prepared:
            return self.prepared.first, density
        mesh = replace(self.mesh, order=self.first.order)
        return Radiator(self.scene, mesh, kernel_for(self.scene, self.first.accuracy)), density

    def bare(self) -> "Solved":
        """A copy without the tables, which it makes again when they are needed."""
        scene = self.scene
        if len(scene.cuts):  # others share those of the layers with the whole sweep
            scene = replace(scene, layers=replace(scene.layers, tables={}))
        return replace(self, scene=scene, prepared=None, coarser=self.coarser and self.coarser.bare())

    def __getstate__(self) -> dict:
        return {each.name: getattr(self, each.name) for each in fields(self)} | {"prepared": None}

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
        comm, needs_no_plan = self.mesh.comm, self.scene.is_spatial and not self.scene.obstacles
        per_point = _VALUES_WITHOUT_A_PLAN if needs_no_plan else VALUES_PER_POINT
        step = self._ranks_to_a_point_set * max(
            VALUES_AT_ONCE // (per_point + len(self.density)), _FEWEST_POINTS_AT_ONCE
        )
        for start in range(0, count, step):
            share = comm.share(min(step, count - start))
            yield slice(start + share.start, start + share.stop)

    def sample(self, places: Places, with_total: bool = True, with_error: bool = True) -> Sampled:
        """At this rank's points."""
        comm = self.mesh.comm
        found = next((sampled for known, sampled in self.remembered if not comm.any(not known.equals(places))), None)
        compares = with_error and self.coarser is not None
        found = found or self._sample(places, with_total or compares, with_error)
        if not (compares and self.coarser and found.profile_error is None):
            return found
        coarse = replace(self.coarser).sample(places, with_error=False)
        difference = np.fmax(abs(found.total - coarse.total), abs(found.scattered - coarse.scattered))
        return replace(found, profile_error=fineness.SAFETY * self._largest(difference))

    def _largest(self, sizes: np.ndarray) -> np.ndarray:
        """(waves,) of the finite ones, over all ranks' points."""
        return self.mesh.comm.max(np.where(np.isfinite(sizes), sizes, 0).max(axis=1, initial=0))

    def _sample(self, places: Places, with_total: bool, with_error: bool) -> Sampled:
        comm, scene = self.mesh.comm, self.scene
        if scene.is_at_cut_off:
            nothing, zeros = np.full((len(self.density), len(places.plane)), NO_VALUE), np.zeros(len(self.density))
            return Sampled(nothing, nothing, zeros, zeros, np.zeros((0, 1)), zeros, np.zeros((2, *nothing.shape)))
        with_error = with_error and self.first is not None and (with_total or scene.obstacles > 0)
        with_total = with_total or (with_error and scene.is_transparent)
        probe = self._radiator.probe(places)
        radiated = self._radiated_at(probe, with_error)
        scattered, total = self._radiator.fields(probe, radiated.own, with_total)
        loudest = self._largest(abs(total))
        scale = loudest if scene.is_transparent else self._largest(abs(scattered))
        errors = np.zeros((2, len(scale), 0))
        if with_error:
            errors = self._errors(probe, radiated, scattered, total if with_total else None)
        error = comm.max(errors[0].max(axis=1, initial=0))
        return Sampled(scattered, total, scale, error, comm.max(radiated.causes), loudest, errors)

    def radiated(self, places: Places, both: bool) -> Radiated:
        """With `both`, by the first solution too."""
        return self._radiated_at(self._radiator.probe(places), both)

    def _radiated_at(self, probe: Probe, both: bool) -> Radiated:
        own = self._radiator.potentials(probe, self.density)
        if not both:
            return Radiated(own, own)
        radiator, density = self._first_solution
        return Radiated(own, radiator.potentials(probe.closer(), density))

    def _errors(self, probe: Probe, radiated: Radiated, scattered: np.ndarray, total: np.ndarray | None) -> np.ndarray:
        """As in `Sampled`. They come from the first solution's fields, which its own rules evaluate."""
        scene = self.scene
        first_scattered, first_total = self._first_solution[0].fields(probe.closer(), radiated.first, total is not None)
        of_fields, of_background = abs(scattered - first_scattered), np.zeros(scattered.shape)
        if total is not None:
            of_total = np.where(scene.at_sources(probe.places), scattered - first_scattered, total - first_total)
            of_fields, of_background = (
                np.maximum(of_fields, abs(of_total)),
                abs(of_total - (scattered - first_scattered)),
            )
        # Both solutions drop what has crossed an opaque stretch, or has underflowed. Their difference cannot show that.
        dropped = UNDERFLOW * (scene.amplitudes != 0)
        dropped[scene.source_waves] += math.exp(-OPAQUE) * abs(scene.amplitudes[scene.source_waves])
        of_densities = math.exp(-OPAQUE) * self.mesh.comm.max(abs(self.density).max(axis=1, initial=0))
        error = SAFETY * np.array([of_fields, of_background]) + dropped[:, None]
        error[0] += radiated.doubt + of_densities[:, None]
        judged = probe.valid & ~probe.silent & ~(scene.in_line_with_sources(probe.points) & np.isnan(scattered))
        judged &= ~(scene.at_sources(probe.places) & scene.is_transparent)  # no field there gives a scale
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

    def far_field_profile_error(self, directions: np.ndarray, amplitude: np.ndarray) -> np.ndarray:
        """The same for a profile's steps."""
        if self.coarser is None or self.scene.is_transparent:
            return np.zeros(len(amplitude))
        return fineness.SAFETY * abs(amplitude - self.coarser.far_field(directions)).max(axis=1, initial=0)
