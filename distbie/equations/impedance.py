"""∂u/∂ν + ikβu = 0. Green's identity says that background + (D + ikβS)u vanishes inside."""

import numpy as np

from distbie.equations.hard import Hard
from distbie.mesh.elements import OUTER
from distbie.mesh.features import Junctions, Roughness
from distbie.problem.scene import Scene

# A surface wave with more lobes than 2·ka + 10 resonates so narrowly that no double hits it. Corners still excite it,
# but then the error estimate sees it.
_SLOWEST_HEARD, _MOST_LOBES_HEARD = 2.0, 10.0
_JUMP_STRENGTH = 0.3  # of the r·log r where ikβ jumps across an interface; about that of a usual absorber


class Impedance(Hard):
    def elements(self, scene: Scene, panels: np.ndarray, arcs: np.ndarray) -> np.ndarray:
        panels = super().elements(scene, panels, arcs)
        panels["charge"][:, OUTER] = 1j * scene.layers.k[panels["layer"]] * scene.admittance[panels["obstacle"]]
        return panels

    def own_k(self, scene: Scene, obstacles: np.ndarray) -> np.ndarray:
        """A springy surface carries a wave with k√(1 − β²)."""
        k, admittance = scene.largest_k[obstacles], scene.admittance[obstacles]
        along = k * np.sqrt(1 - admittance**2).real * (admittance.imag < 0)
        return np.minimum(along, _SLOWEST_HEARD * k + _MOST_LOBES_HEARD / scene.layout.radius[obstacles])

    def roughness(self, scene: Scene, junctions: Junctions) -> Roughness:
        return Roughness(excess=junctions.turn, strength=_JUMP_STRENGTH * junctions.on_face)
