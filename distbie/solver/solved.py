"""The solution at one frequency."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distbie.boundary.elements import Mesh
from distbie.problem.scene import Scene
from distbie.solver.assessment import is_transparent, on_soft_wall
from distbie.solver.background import kernel_for
from distbie.solver.fields import Radiator, in_batches
from distbie.solver.memory import VALUES_AT_ONCE


@dataclass(frozen=True)
class Sampled:
    """Fields (waves, points), and per wave the largest scattered value and the largest estimated error among them."""

    scattered: np.ndarray
    total: np.ndarray  # NaN unless it was asked for
    scale: np.ndarray
    error: np.ndarray


@dataclass(frozen=True)
class Solved:
    scene: Scene
    mesh: Mesh
    density: np.ndarray  # (waves, this rank's nodes)
    error_density: np.ndarray  # the same shape; its field estimates the error
    accuracy: float  # of the sums that evaluate fields
    unknowns: int
    iterations: np.ndarray  # (waves,)
    residual: np.ndarray  # (waves,)
    error: np.ndarray  # (waves,) estimated, relative; NaN for the constant scheme
    converged: bool
    history: np.ndarray  # the relative residual at each Krylov step
    prepared: Radiator | None = None  # one whose tables the solve has built already

    @cached_property
    def radiator(self) -> Radiator:
        return self.prepared or Radiator(self.scene, self.mesh, kernel_for(self.scene, self.accuracy))

    def parts(self, count: int) -> list[np.ndarray]:
        """This rank's indices among `count` points, in as many parts on every rank, each small enough to `sample`."""
        comm = self.mesh.comm
        step = comm.size * max(VALUES_AT_ONCE // (8 + len(self.density)), 1000)
        shares = [(start, comm.share(min(step, count - start))) for start in range(0, count, step)]
        return [start + np.arange(share.start, share.stop) for start, share in shares]

    def sample(self, points: np.ndarray, with_total: bool = True) -> Sampled:
        """At this rank's complex points. Collective."""
        comm, waves, probe = self.mesh.comm, len(self.density), self.radiator.probe(points)
        estimated = not np.isnan(self.error).any() and not is_transparent(self.scene)
        density = np.concatenate([self.density, self.error_density]) if estimated else self.density
        potentials = in_batches(self.radiator.potential(probe.targets), density)
        scattered, total = self.radiator.fields(probe, potentials[:waves], with_total)
        error = probe.at_points(potentials[waves:]) if estimated else np.zeros(scattered.shape)
        shown = ~on_soft_wall(self.scene, points)
        scale, worst = comm.max(np.nan_to_num(abs(np.stack([scattered, error])[..., shown])).max(axis=2, initial=0))
        return Sampled(scattered, total, scale, worst)

    def far_field(self, directions: np.ndarray) -> np.ndarray:
        """(waves, directions), on every rank. Collective."""
        return self.radiator.scattered_far_field(self.density, directions)
