"""u and q = η ∂u/∂ν are continuous. They are the two densities, and Green's identity on each side gives an equation.

The layers' one says that background + Du − Sq/η vanishes inside. That of the obstacle's own fluid says that
−Du + Sq/η vanishes outside.
"""

import numpy as np

from distbie.equations.hard import Hard
from distbie.mesh.elements import FLUX, FROM_OUTSIDE, INNER, OUTER
from distbie.mesh.features import Junctions, Roughness
from distbie.problem.scene import Scene

_LEAST_CONTRAST = 0.3  # a corner counts at least this much, since the normal turns there whatever the densities are
_TRIPLE_POINT = 0.3  # the excess where three fluids of full contrast meet on a smooth outline


class Penetrable(Hard):
    densities = 2
    has_field_inside = True

    def elements(self, scene: Scene, panels: np.ndarray, arcs: np.ndarray) -> np.ndarray:
        traces = super().elements(scene, panels, arcs)
        traces["dipole"][:, INNER] = -1
        fluxes = _fluxes(scene, traces.copy())
        # On a wall only the inside is wetted, and the wall fixes one of the two densities at zero.
        dry = arcs["on_wall"]
        for elements in (traces, fluxes):
            elements["charge"][dry, OUTER] = 0
            elements["dipole"][dry, OUTER] = 0
            elements["region"][dry] = scene.inner_region[elements["obstacle"][dry]]
            elements["limit"][dry] = FROM_OUTSIDE
        return np.concatenate([traces[~dry | arcs["wall_is_hard"]], fluxes[~arcs["wall_is_hard"]]])

    def own_k(self, scene: Scene, obstacles: np.ndarray) -> np.ndarray:
        return abs(scene.k[obstacles])

    def roughness(self, scene: Scene, junctions: Junctions) -> Roughness:
        inner = scene.eta[junctions.obstacle]
        outer = scene.layers.eta[np.stack([junctions.layer, junctions.layer_before])]
        contrast = (abs(outer - inner) / (outer + inner)).max(axis=0)
        at_corner = junctions.turn * np.maximum(contrast, _LEAST_CONTRAST)
        at_face = _TRIPLE_POINT * np.sqrt(junctions.contrast * contrast)
        return Roughness(excess=at_corner + at_face, strength=np.zeros(len(inner)))


def _fluxes(scene: Scene, panels: np.ndarray) -> np.ndarray:
    eta = np.stack([scene.layers.eta[panels["layer"]], scene.eta[panels["obstacle"]]], axis=1)
    unit = eta.min(axis=1) / panels["length"]  # so that both densities are of the size of the field that they make
    panels["role"] = FLUX
    panels["dipole"] = 0
    panels["charge"][:, OUTER] = -unit / eta[:, OUTER]
    panels["charge"][:, INNER] = unit / eta[:, INNER]
    panels["region"] = scene.inner_region[panels["obstacle"]]
    panels["limit"] = FROM_OUTSIDE
    return panels
