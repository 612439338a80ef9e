"""The boundary conditions of a whole scene. Each question goes to every kind that is present, for its own obstacles."""

from collections.abc import Callable, Iterator

import numpy as np

from distbie.equations.condition import Condition
from distbie.equations.hard import Hard
from distbie.equations.impedance import Impedance
from distbie.equations.penetrable import Penetrable
from distbie.equations.soft import Soft
from distbie.mesh.elements import TRACE
from distbie.mesh.features import Junctions, Roughness, find_features
from distbie.mesh.panels import Demands
from distbie.parallel.comm import Comm
from distbie.problem.scene import Scene

CONDITIONS: dict[str, Condition] = {
    "soft": Soft(),
    "hard": Hard(),
    "impedance": Impedance(),
    "penetrable": Penetrable(),
}


class Conditions:
    """The attributes are those of `Condition`, as (obstacles,) arrays."""

    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        self.densities = self._each(lambda condition: condition.densities, np.int64)
        self.density_is_field = self._each(lambda condition: condition.density_is_field, bool)
        self.has_field_inside = self._each(lambda condition: condition.has_field_inside, bool)

    def demands(self, comm: Comm, arcs: np.ndarray) -> Demands:
        """Collective."""
        own_k = np.zeros(self._scene.obstacles)
        for condition, obstacles in self._among(np.arange(self._scene.obstacles)):
            own_k[obstacles] = condition.own_k(self._scene, obstacles)
        meshed = ~arcs["on_wall"] | self.has_field_inside[arcs["obstacle"]]
        return Demands(meshed, own_k, find_features(comm, self._scene, arcs, self._roughness))

    def elements(self, comm: Comm, arcs: np.ndarray, panels: np.ndarray) -> np.ndarray:
        """Those on this rank's panels, and those inside its share of the obstacles. Collective."""
        scene = self._scene
        own = np.arange(comm.rank, scene.obstacles, comm.size)
        inner = [kind.inner_elements(scene, own[chosen], panels.dtype) for kind, chosen in self._among(own)]
        curves = np.concatenate([panels, *inner])
        curves["tag"] = comm.starts(len(curves))[comm.rank] + np.arange(len(curves))
        panels, inside = np.split(curves, [len(panels)])
        panels["role"], panels["region"] = TRACE, panels["layer"]
        on_boundary = [
            condition.elements(scene, panels[chosen], arcs[panels["arc"][chosen]])
            for condition, chosen in self._among(panels["obstacle"])
        ]
        return np.concatenate([*on_boundary, inside])

    def _roughness(self, junctions: Junctions) -> Roughness:
        found = np.zeros((len(Roughness._fields), len(junctions.obstacle)))
        for condition, chosen in self._among(junctions.obstacle):
            found[:, chosen] = condition.roughness(self._scene, Junctions(*(column[chosen] for column in junctions)))
        return Roughness(*found)

    def _each(self, question: Callable[[Condition], int], dtype: type) -> np.ndarray:
        answers: np.ndarray = np.zeros(self._scene.obstacles, dtype)
        for condition, chosen in self._among(np.arange(self._scene.obstacles)):
            answers[chosen] = question(condition)
        return answers

    def _among(self, obstacles: np.ndarray) -> Iterator[tuple[Condition, np.ndarray]]:
        """Each condition that some of these obstacles have, and their places in the list."""
        for name, condition in CONDITIONS.items():
            if len(chosen := np.flatnonzero((self._scene.boundary == name)[obstacles])):
                yield condition, chosen
