"""The layer potentials of a mesh as one dense matrix, where few targets or few elements make that the cheaper way."""

import numpy as np
from scipy.spatial import cKDTree

from distbie.fmm.kernel import Kernel
from distbie.green.costs import Extent, Size
from distbie.green.points import positions
from distbie.mesh.elements import Emitters, Mesh, by_element, centres, radiates
from distbie.mesh.neighbours import pairs_in_discs, plane
from distbie.native.floats import SAME_PLACE
from distbie.native.products import times
from distbie.operators.correction import NearPairs, corrections, coupled_pairs, near_radii
from distbie.parallel.exchange import COMPLEX_BYTES
from distbie.parallel.polling import poll
from distbie.problem.scene import Scene

_KEPT_GEOMETRIES = 16  # a mesh takes up to four, and neighbours along z go back and forth between a few meshes
_LATEST: dict[tuple, NearPairs] = {}


def size_of(kernel: Kernel, mesh: Mesh, targets: np.ndarray) -> Size:
    """Collective."""
    comm, z, middles = mesh.comm, positions(targets), centres(mesh.elements)
    size = Size.of(comm, kernel.layers, z, positions(mesh.nodes))
    if targets is mesh.nodes:
        return size._replace(is_corrected=True)
    near_fields = comm.max((_four_ways(middles) + _reach(kernel, mesh, size.extent)).max(axis=1, initial=-np.inf))
    return size._replace(is_corrected=comm.any((near_fields >= _four_ways(z).T).all(axis=1).any()))


def _four_ways(z: np.ndarray) -> np.ndarray:
    """(4, points) how far each lies to the right, the left, up and down."""
    return np.array([z.real, -z.real, z.imag, -z.imag])


def _reach(kernel: Kernel, mesh: Mesh, extent: Extent) -> np.ndarray:
    """From each element's centre, as far as it may have corrections."""
    return near_radii(kernel, mesh) + SAME_PLACE * (abs(centres(mesh.elements)) + extent.width + extent.height)


class DirectPotential:
    """Every rank takes all of the smaller side, and its own share of the other. Collective throughout."""

    def __init__(self, kernel: Kernel, scene: Scene, mesh: Mesh, targets: np.ndarray, size: Size) -> None:
        comm = self._comm = mesh.comm
        self._has_all_targets = size.targets < size.sources
        self._count, self._heard = len(targets), np.flatnonzero(scene.is_fluid(targets["region"]))
        targets = targets.take(self._heard)
        self._own_targets = slice(*comm.starts(len(targets))[comm.rank : comm.rank + 2])
        self._sent = size.targets if self._has_all_targets else mesh.unknowns
        if self._has_all_targets:
            targets = comm.concatenate(targets)
        else:
            mesh = mesh.with_elements(comm.concatenate(mesh.elements))
        self.matrix = _matrix(kernel, scene, mesh, targets, size)  # (targets in fluids, unknowns)

    def __call__(self, density: np.ndarray) -> np.ndarray:
        """(vectors, unknowns) to (vectors, targets)."""
        field = np.zeros((len(density), self._count), complex)
        if self._has_all_targets:
            field[:, self._heard] = self._comm.sum(times(density, self.matrix.T))[:, self._own_targets]
        else:
            field[:, self._heard] = times(np.hstack(self._comm.allgather(density)), self.matrix.T)
        return field

    @property
    def traffic(self) -> np.ndarray:
        """As for `Potential`."""
        return np.array([1, COMPLEX_BYTES * self._sent]) * (self._comm.size > 1)

    @property
    def work(self) -> int:
        return 8 * self.matrix.size


def _matrix(kernel: Kernel, scene: Scene, mesh: Mesh, targets: np.ndarray, size: Size) -> np.ndarray:
    elements, order = mesh.elements, mesh.order
    emitters, plain = Emitters.of(elements), kernel.green.matrix if size.is_corrected else kernel.green.uncorrected
    matrix = plain(targets, emitters.sources(elements, order), size.extent)
    poll()
    if size.is_corrected:
        near = _near_pairs(kernel, scene, mesh, emitters, targets, size.extent)
        by_emitter = matrix.reshape(len(targets), len(emitters.element), order)
        by_emitter[near.target, near.emitter] += corrections(kernel, elements, emitters, order, targets, near)
    return by_element(matrix, radiates(elements).sum(axis=1), order)


def _near_pairs(
    kernel: Kernel, scene: Scene, mesh: Mesh, emitters: Emitters, targets: np.ndarray, extent: Extent
) -> NearPairs:
    """The members of a family that start from one mesh share them."""
    of_mesh = (mesh.elements[name] for name in ("anchor", "shape", "power", "tag"))
    places = *of_mesh, emitters.element, emitters.region, positions(targets), targets["region"]
    key = mesh.order, kernel.tolerance, scene.layers.count, extent, *(each.tobytes() for each in places)
    if (near := _LATEST.get(key)) is None:
        found = pairs_in_discs(cKDTree(plane(positions(targets))), centres(mesh.elements), _reach(kernel, mesh, extent))
        pairs = coupled_pairs(scene, emitters, targets, *found)
        near = _LATEST[key] = NearPairs.of(kernel, mesh.elements, emitters, mesh.order, *pairs)
        for stale in list(_LATEST)[:-_KEPT_GEOMETRIES]:
            _LATEST.pop(stale, None)
    return near
