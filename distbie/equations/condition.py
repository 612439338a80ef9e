"""What the rest of the solver may ask of a boundary condition.

Every equation reads: potential + own·density + incident field = 0, in the element's region and from its side. So a
condition states its equations by setting the weights of its elements. docs/method.md derives them.
"""

from abc import ABC, abstractmethod

import numpy as np

from distbie.mesh.features import Junctions, Roughness
from distbie.problem.scene import Scene


class Condition(ABC):
    """Methods get only what belongs to arcs of this kind."""

    densities = 1  # on each panel
    pins_field = False  # whether the field is zero there, which is singular where another condition takes over
    yields = False  # whether fluid can move into it, which is singular where it closes a cusp

    @abstractmethod
    def elements(self, scene: Scene, panels: np.ndarray, arcs: np.ndarray) -> np.ndarray:
        """One element per density, with its role, weights, region and side. `arcs` has each panel's own."""

    def is_indirect(self, scene: Scene) -> np.ndarray:
        """(obstacles,) those whose density it makes a mere source, not the field or the flux of Green's identity."""
        return np.zeros(scene.obstacles, bool)

    def own_k(self, scene: Scene, arcs: np.ndarray) -> np.ndarray:
        """|k| of the waves that each arc carries itself, which the mesh must resolve."""
        return np.zeros(len(arcs))

    def roughness(self, scene: Scene, junctions: Junctions) -> Roughness:
        """How singular the densities are at corners and crossings, where it holds on both arcs."""
        return Roughness(excess=junctions.turn, strength=np.zeros(len(junctions.turn)))
