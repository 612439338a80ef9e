"""u and q = η ∂u/∂ν are continuous. They are the two densities, and Green's identity on each side gives an equation."""

import numpy as np

from distbie.equations.condition import Condition
from distbie.equations.identity import absorbing, fluxes, traces
from distbie.mesh.features import Junctions, Roughness
from distbie.problem.scene import NO_FLUID, Scene

_LEAST_CONTRAST = 0.3  # a corner counts at least this much, since the normal turns there whatever the densities are
_TRIPLE_POINT = 0.3  # the excess where three fluids of full contrast meet on a smooth outline


class Penetrable(Condition):
    densities = 2

    def elements(self, scene: Scene, panels: np.ndarray, arcs: np.ndarray) -> np.ndarray:
        """On a wall only one side is wetted, and the wall's own condition fixes one of the two densities."""
        on_firm_wall = arcs["wall_is_firm"]
        on_walls = traces(scene, panels[on_firm_wall])
        is_floor = on_walls["anchor"].imag == scene.layers.walls[1]
        return np.concatenate(
            [
                traces(scene, panels[~arcs["on_wall"]]),
                absorbing(scene, on_walls, scene.wall_admittances[is_floor.astype(int)]),
                fluxes(scene, panels[~on_firm_wall]),
            ]
        )

    def roughness(self, scene: Scene, junctions: Junctions) -> Roughness:
        contrast = np.maximum(_contrast(scene, junctions.arc), _contrast(scene, junctions.before))
        at_corner = junctions.turn * np.maximum(contrast, _LEAST_CONTRAST)
        at_face = _TRIPLE_POINT * np.sqrt(junctions.contrast * contrast)
        return Roughness(excess=at_corner + at_face, strength=np.zeros(len(contrast)))


def _contrast(scene: Scene, arcs: np.ndarray) -> np.ndarray:
    outer, inner = scene.region_eta[arcs["sides"]].T
    return abs(outer - inner) / (abs(outer) + abs(inner)) * (arcs["sides"] != NO_FLUID).all(axis=1)
