"""∂u/∂ν = 0. The density is the total field, and Green's identity says that background + Du vanishes inside."""

import numpy as np

from distbie.equations.absorbers import absorbers
from distbie.equations.condition import Condition
from distbie.mesh.elements import FROM_INSIDE, OUTER
from distbie.problem.scene import Scene


class Hard(Condition):
    """Conditions that let the flux differ from zero build on this one, and add its single layer."""

    density_is_field = True

    def elements(self, scene: Scene, panels: np.ndarray, arcs: np.ndarray) -> np.ndarray:
        panels["dipole"][:, OUTER] = 1
        panels["limit"] = FROM_INSIDE
        return panels

    def inner_elements(self, scene: Scene, obstacles: np.ndarray, dtype: np.dtype) -> np.ndarray:
        return absorbers(scene, obstacles, dtype)
