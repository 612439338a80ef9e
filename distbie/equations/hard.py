"""∂u/∂ν = 0. The density is the total field, and Green's identity says that incident + Du vanishes inside."""

import numpy as np

from distbie.equations.condition import Condition
from distbie.equations.identity import traces
from distbie.problem.scene import Scene


class Hard(Condition):
    def elements(self, scene: Scene, panels: np.ndarray, arcs: np.ndarray) -> np.ndarray:
        return traces(scene, panels)
