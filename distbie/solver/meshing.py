"""The mesh and the accuracy that a solve starts from, and better meshes after that."""

import numpy as np

from distbie.boundary.arcs import cusps, cut_outlines
from distbie.boundary.constant import constant_elements
from distbie.boundary.elements import SPAN, Mesh
from distbie.boundary.features import find_features
from distbie.boundary.panels import Mesher, order_for
from distbie.parallel.comm import Comm
from distbie.problem.requests import Settings
from distbie.problem.scene import Scene
from distbie.solver import equations, memory
from distbie.solver.background import kernel_for
from distbie.solver.overlap import leaf_size

# Parts of the tolerance that the first attempt allows to the mesh, and to the sums and GMRES.
_MESH_SHARE, _SOLVING_SHARE = 0.2, 0.03
_CUSP_MARGIN = 1e-3  # where a curve lies on a wall, the equations amplify errors about a thousandfold
_SAMPLED_OBSTACLES = 1000


def first_accuracy(settings: Settings) -> float:
    """Of the sums at the first attempt, and for panels of GMRES too."""
    if (
        settings.scheme == "constant"
    ):  # on a curve, sums are a hundred times better than the worst pair that sets the order
        return 3 * min(settings.tolerance, 1e-3)
    return _SOLVING_SHARE * min(settings.tolerance, 1e-2)


def first_mesh(comm: Comm, scene: Scene, settings: Settings) -> Mesh:
    """The mesh that a solve starts from. Collective."""
    if settings.scheme == "panel":
        return Meshing(comm, scene, settings).first()
    elements = constant_elements(comm, scene, cut_outlines(comm, scene), settings.elements)
    elements = equations.constant_equations(kernel_for(scene, settings.tolerance), scene, elements)
    return Mesh.spread(comm, scene.layers, elements, 1, leaf_size(1))[0]


def count_unknowns(scene: Scene, settings: Settings) -> int:
    """Of the first mesh without its absorbers, from an even sample of the obstacles. Needs no compiled kernel."""
    if settings.scheme == "constant" or not len(scene.boundary):
        return memory.least_unknowns(scene, settings)
    chosen = np.unique(np.linspace(0, len(scene.boundary) - 1, _SAMPLED_OBSTACLES).astype(int))
    sample = scene.with_obstacles(chosen)
    mesh = Meshing(Comm(), sample, settings)
    found = mesh.order * (1 + sample.penetrable[mesh.arcs["obstacle"][mesh.spans()["arc"]]]).sum()
    return int(found * memory.least_unknowns(scene, settings) / memory.least_unknowns(sample, settings))


class Meshing:
    """Collective throughout."""

    def __init__(self, comm: Comm, scene: Scene, settings: Settings) -> None:
        self._comm, self._scene, self.arcs = comm, scene, cut_outlines(comm, scene)
        self.margin = _CUSP_MARGIN if cusps(scene, self.arcs).any() else 1.0
        tolerance = self.margin * min(settings.tolerance, 1e-2)
        self.order = order_for(tolerance)
        features = find_features(comm, scene, self.arcs)
        self._mesher = Mesher(scene, self.arcs, features, max(_MESH_SHARE * tolerance, 1e-13), self.order)

    def spans(self) -> np.ndarray:
        return self._mesher.refine(self._mesher.first_spans(self._comm))

    def first(self) -> Mesh:
        return self._mesh(self.spans())

    def improved(self, mesh: Mesh, excess: np.ndarray) -> Mesh:
        real = np.flatnonzero(mesh.elements["arc"] >= 0)
        _, first, twin = np.unique(mesh.elements["tag"][real], return_index=True, return_inverse=True)
        spans, worst = np.zeros(len(first), SPAN), np.zeros(len(first))
        for name in SPAN.names or ():
            spans[name] = mesh.elements[name][real[first]]
        np.maximum.at(worst, twin, excess[real])
        return self._mesh(self._mesher.improve(spans, worst))

    def _mesh(self, spans: np.ndarray) -> Mesh:
        elements = equations.panel_equations(self._comm, self._scene, self.arcs, self._mesher.panels(spans))
        return Mesh.spread(self._comm, self._scene.layers, elements, self.order, leaf_size(self.order))[0]
