"""The boundary conditions of a whole scene. Each question goes to every kind that is present, for its own arcs."""

from collections.abc import Iterator

import numpy as np

from distbie.equations.absorbers import absorbers
from distbie.equations.condition import Condition
from distbie.equations.elastic import Elastic
from distbie.equations.hard import Hard
from distbie.equations.impedance import JUMP_STRENGTH, Impedance
from distbie.equations.penetrable import Penetrable
from distbie.equations.soft import Soft
from distbie.geometry.holes import holes_of
from distbie.geometry.overlay import NO_NODE
from distbie.mesh.arcs import is_wet
from distbie.mesh.features import Junctions, Roughness, at_sources, find_features
from distbie.mesh.resolution import Demands
from distbie.mesh.wedges import RAY, least_exponents
from distbie.native.indices import joined_records
from distbie.parallel.comm import Comm
from distbie.problem.scene import Scene

CONDITIONS: dict[str, Condition] = {
    "soft": Soft(),
    "hard": Hard(),
    "impedance": Impedance(),
    "penetrable": Penetrable(),
    "elastic": Elastic(),
}

_TOUCHING_STRENGTH = 0.1  # where outlines only touch, they make no corner, but each is close to the other


class Conditions:
    """Attributes are (surfaces,) or, for `is_indirect`, (obstacles,) arrays of what `Condition` says."""

    def __init__(self, scene: Scene) -> None:
        self._scene, count = scene, len(scene.boundary)
        self.densities, self.pins_field = np.zeros(count, np.int64), np.zeros(count, bool)
        self.is_indirect, self.yields = np.zeros(scene.obstacles, bool), np.zeros(count, bool)
        for condition, chosen in self._among(np.arange(count)):
            self.densities[chosen], self.pins_field[chosen] = condition.densities, condition.pins_field
            self.yields[chosen] = condition.yields
            self.is_indirect |= condition.is_indirect(scene)

    def pinned_obstacles(self, arcs: np.ndarray) -> int:
        """How many pin the field of a fluid."""
        return np.count_nonzero(np.bincount(arcs["obstacle"][self.pins_field[arcs["surface"]] & is_wet(arcs)]))

    def demands(self, comm: Comm, arcs: np.ndarray, sources: np.ndarray) -> Demands:
        """Collective."""
        scene = self._scene
        own_k = (abs(scene.region_k[arcs["sides"]]) * (arcs["sides"] >= scene.layers.count)).max(axis=1)
        wet = np.flatnonzero(is_wet(arcs))
        for condition, chosen in self._among(arcs["surface"][wet]):
            own_k[wet[chosen]] = np.maximum(own_k[wet[chosen]], condition.own_k(scene, arcs.take(wet[chosen])))
        features = [find_features(comm, scene, arcs, self._roughness), at_sources(scene, sources)]
        return Demands.of(own_k, joined_records(features))

    def elements(self, comm: Comm, arcs: np.ndarray, panels: np.ndarray, joined: int) -> np.ndarray:
        """Those on this rank's panels, and the `absorbers` inside its share of the obstacles. Collective."""
        scene = self._scene
        clusters = np.unique(scene.layout.cluster[~self.is_indirect])[comm.rank :: comm.size]
        curves = np.concatenate([panels, absorbers(scene, holes_of(scene.layout, clusters), panels.dtype, joined)])
        curves["tag"] = comm.starts(len(curves))[comm.rank] + np.arange(len(curves))
        panels, inside = np.split(curves, [len(panels)])
        on_boundary = [
            condition.elements(scene, panels[chosen], arcs[panels["arc"][chosen]])
            for condition, chosen in self._among(arcs["surface"][panels["arc"]])
        ]
        return np.concatenate([*on_boundary, inside])

    def _roughness(self, junctions: Junctions) -> Roughness:
        scene, arc, before = self._scene, junctions.arc, junctions.before
        excess, strength = found = np.zeros((len(Roughness._fields), len(arc)))
        for condition, chosen in self._among(arc["surface"]):
            found[:, chosen] = condition.roughness(scene, Junctions(*(column[chosen] for column in junctions)))

        are_wet = np.stack([is_wet(arc), is_wet(before)])
        at_node = arc["node"][:, 0] != NO_NODE
        is_mixed = self.pins_field[arc["surface"]] != self.pins_field[before["surface"]]
        chosen = np.flatnonzero((at_node | is_mixed) & are_wet.any(axis=0))
        rays = [self._rays(arcs[chosen], junctions.place[chosen], end) for end, arcs in enumerate((arc, before))]
        exponents = least_exponents(scene, np.concatenate(rays))
        excess[chosen] = 1 / exponents[np.unique(junctions.place[chosen], return_inverse=True)[1]] - 1
        strength[at_node] = _TOUCHING_STRENGTH
        jumps = (scene.admittances[arc["surface"]] != scene.admittances[before["surface"]]) & are_wet.all(axis=0)
        strength = np.maximum(strength, JUMP_STRENGTH * jumps)
        return Roughness(excess, np.where(arc["cusp"][:, 0], self._squeezes(junctions), strength))

    def _squeezes(self, junctions: Junctions) -> np.ndarray:
        """Whether a cusp there would be singular: one of its sides yields, and neither lets the pressure go."""
        layers, surface, y = self._scene.layers, junctions.arc["surface"], junctions.arc["anchor"][:, 0].imag
        yields = self.yields[surface] | np.isin(y, layers.walls[np.array(layers.wall_loads) != 0])
        return junctions.anywhere(yields) & ~junctions.anywhere(self.pins_field[surface] | layers.on_soft_wall(y))

    def _rays(self, arcs: np.ndarray, places: np.ndarray, end: int) -> np.ndarray:
        """The wet ones among these arcs, as seen from their start or (1) their end."""
        rays = np.zeros(len(arcs), RAY)
        rays["place"], rays["point"], rays["length"] = places, arcs["anchor"][:, end], arcs["length"]
        rays["angle"], rays["is_pinned"] = (
            np.angle(arcs["tangent"][:, end] * (-1) ** end),
            self.pins_field[arcs["surface"]],
        )
        return rays[is_wet(arcs)]

    def _among(self, surfaces: np.ndarray) -> Iterator[tuple[Condition, np.ndarray]]:
        """Each condition that some of these surfaces have, and their places in the list."""
        for name, condition in CONDITIONS.items():
            if len(chosen := np.flatnonzero((self._scene.boundary == name)[surfaces])):
                yield condition, chosen
