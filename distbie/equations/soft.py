"""u = 0. The scattered field is the combined potential (D − iαS)σ, which no interior resonance can spoil."""

import numpy as np

from distbie.equations.condition import Condition
from distbie.mesh.elements import FROM_OUTSIDE, OUTER
from distbie.problem.scene import Scene

_COUPLING = 0.5  # α over k; about where the condition number is least


class Soft(Condition):
    def elements(self, scene: Scene, panels: np.ndarray, arcs: np.ndarray) -> np.ndarray:
        panels["dipole"][:, OUTER] = 1
        panels["charge"][:, OUTER] = -1j * _coupling(scene)[panels["obstacle"]]
        panels["limit"] = FROM_OUTSIDE
        return panels


def _coupling(scene: Scene) -> np.ndarray:
    """(obstacles,) α. At low frequencies it keeps αS of the size of D, although S has a large logarithm there."""
    radius = scene.layout.radius
    logarithm = abs(np.log(np.minimum(scene.largest_k * radius, 1)))
    return np.maximum(_COUPLING * scene.largest_k, 1 / (radius * (1 + logarithm)))
