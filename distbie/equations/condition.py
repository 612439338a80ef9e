"""What the rest of the solver may ask of a boundary condition.

Every equation reads: potential + own·density + incident field = 0, in the element's region and from its side. So a
condition states its equations by setting the weights of its elements. docs/method.md derives them.
"""

from abc import ABC, abstractmethod

import numpy as np

from distbie.mesh.features import Junctions, Roughness
from distbie.problem.scene import Scene


class Condition(ABC):
    """Methods get only what belongs to obstacles of this kind."""

    densities = 1  # on each panel
    density_is_field = False  # whether the first of them is the total field there
    has_field_inside = False  # if so, the potentials give the total field there, and edges on walls have unknowns too

    @abstractmethod
    def elements(self, scene: Scene, panels: np.ndarray, arcs: np.ndarray) -> np.ndarray:
        """One element per density, with its role, weights, region and side. `arcs` has each panel's own."""

    def inner_elements(self, scene: Scene, obstacles: np.ndarray, dtype: np.dtype) -> np.ndarray:
        """Any that the equations need off the boundary."""
        return np.zeros(0, dtype)

    def own_k(self, scene: Scene, obstacles: np.ndarray) -> np.ndarray:
        """|k| of the waves that each obstacle carries itself, which the mesh must resolve."""
        return np.zeros(len(obstacles))

    def roughness(self, scene: Scene, junctions: Junctions) -> Roughness:
        """How singular the densities are at corners and crossings."""
        return Roughness(excess=junctions.turn, strength=np.zeros(len(junctions.turn)))
