"""The two solutions on a boundary."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from distbie.green.contours import ALTERNATE, USUAL
from distbie.mesh.elements import STRAIGHT_TERMS, Mesh, element_type
from distbie.mesh.orders import resampled
from distbie.operators.summation import Densities, Summation
from distbie.parallel.comm import Comm
from distbie.problem.scene import Scene
from distbie.solver.accuracy import BEST_ACCURACY, SECOND_ACCURACY


class FirstSolve(NamedTuple):
    """How the solution was made that the reported one is compared with."""

    order: int
    accuracy: float


@dataclass(frozen=True)
class Boundary:
    scene: Scene
    mesh: Mesh
    density: np.ndarray  # (waves, this rank's nodes)
    error_density: np.ndarray  # the same shape; without it, the density is the first solution
    accuracy: float  # of the sums that evaluate fields
    first: FirstSolve | None  # the constant scheme solves only once, and has no estimate
    sums: tuple[Summation, ...] = ()  # of the reported solution and of the first, if the solve has built their tables

    @classmethod
    def empty(cls, comm: Comm, scene: Scene, waves: int, first_accuracy: float) -> "Boundary":
        mesh = Mesh.spread(comm, scene.layers, np.zeros(0, element_type(STRAIGHT_TERMS)), 1, 1)[0]
        nothing = np.zeros((waves, 0), complex)
        return cls(scene, mesh, nothing, nothing, SECOND_ACCURACY * first_accuracy, FirstSolve(1, first_accuracy))

    def __getstate__(self) -> dict:
        return {each.name: getattr(self, each.name) for each in fields(self)} | {"sums": ()}

    def solutions(self, with_first: bool) -> list[Densities]:
        """The reported one, and the first if there is one. Collective."""
        return [self._reported, *([self._first] if with_first and self.first else [])]

    @cached_property
    def _reported(self) -> Densities:
        contour = ALTERNATE if self.first else USUAL
        sums = self.sums[0] if self.sums else Summation(self.mesh.comm, self.scene, self.accuracy, contour)
        return Densities(sums, self.mesh, self.density)

    @cached_property
    def _first(self) -> Densities:
        assert self.first
        sums = self.sums[1] if self.sums else Summation(self.mesh.comm, self.scene, self.first.accuracy)
        density = resampled(self.density - self.error_density, self.mesh.order, self.first.order)
        return Densities(sums, replace(self.mesh, order=self.first.order), density)

    def bare(self) -> "Boundary":
        """A copy without the tables, which it makes again when they are needed."""
        scene = self.scene
        if scene.is_a_member:  # others share those of the layers with the whole sweep
            scene = replace(scene, layers=replace(scene.layers, tables={}))
        return replace(self, scene=scene, sums=())

    def with_tighter_sums(self, factor: float) -> "Boundary":
        """The same densities, whose fields are summed so many times more accurately, as far as rounding allows."""
        if factor <= 1:
            return self
        first = self.first and self.first._replace(accuracy=max(self.first.accuracy / factor, BEST_ACCURACY))
        return replace(
            self, accuracy=max(self.accuracy / factor, SECOND_ACCURACY * BEST_ACCURACY), first=first, sums=()
        )
