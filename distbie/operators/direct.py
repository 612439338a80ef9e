"""The layer potentials of a mesh as one dense matrix, where few targets or few elements make that the cheaper way."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from distbie.fmm.kernel import Kernel
from distbie.green import costs
from distbie.green.points import positions
from distbie.mesh.elements import Emitters, Mesh, by_element, centres, radiates
from distbie.mesh.neighbours import pairs_in_discs, plane
from distbie.native.floats import SAME_PLACE
from distbie.native.products import times
from distbie.operators.correction import corrections, coupled_pairs, near_radii
from distbie.operators.potential import Potential
from distbie.parallel.comm import Comm
from distbie.parallel.exchange import COMPLEX_BYTES
from distbie.problem.scene import Scene

# In the nanoseconds of green/costs.py, the FMM takes, twice over where the layers reflect:
_PER_PLAN, _PER_POINT, _PER_POINT_AND_VECTOR = 10e6, 1.2e3, 200
_PER_NEAR_POINT, _PER_NEAR_POINT_AND_VECTOR = 10e3, 400  # more, for each on the smaller side, which sets the near field
_MOST_PAIRS, _MOST_PAIRS_PER_POINT = 2**22, 200  # beyond both, the matrix would take more memory than the FMM


class Size(NamedTuple):
    """Of a sum, over all ranks."""

    targets: int
    sources: int
    extent: complex  # the width and height of all its points and the faces
    is_corrected: bool = False  # whether some target may lie in an element's near field

    @classmethod
    def of(cls, comm: Comm, kernel: Kernel, targets: np.ndarray, sources: np.ndarray) -> "Size":
        """From this rank's complex points. Collective."""
        z = np.concatenate([targets, sources])
        x, y = z.real, np.concatenate([z.imag, kernel.layers.levels])
        most = comm.max(np.array([part.max(initial=-np.inf) for part in (x, -x, y, -y)]))
        width, height = np.maximum(most[::2] + most[1::2], 0)
        counts = comm.sum(np.array([len(targets), len(sources)]))
        return cls(int(counts[0]), int(counts[1]), complex(width, height))


def times_of(kernel: Kernel, size: Size, vectors: int, extra_terms: float = 0) -> tuple[float, float]:
    """By one matrix, which is infinite if that is too large, and by the FMM; both without the medium's responses.

    They are for so many vectors in all. `extra_terms` are of other matrix products that only the first way needs.
    """
    layers = kernel.layers
    pairs, points = size.targets * size.sources, size.targets + size.sources
    direct = pairs * costs.PER_PAIR + (pairs * vectors + extra_terms) * costs.PER_PRODUCT_TERM
    fast = _PER_PLAN + points * (_PER_POINT + _PER_POINT_AND_VECTOR * vectors)
    fast += min(size.targets, size.sources) * (_PER_NEAR_POINT + _PER_NEAR_POINT_AND_VECTOR * vectors)
    if layers.is_mirror and not size.is_corrected:
        direct += pairs * costs.PER_PAIR
    elif layers.reflects:
        direct += costs.of_reaction(layers, kernel.green.tolerance, size.targets, size.sources, size.extent.real)
    fits = pairs <= max(_MOST_PAIRS, _MOST_PAIRS_PER_POINT * points)
    if layers.reflects:
        fast = 2 * fast + costs.PER_HEAD_NODE * vectors * costs.head_nodes(layers, size.extent.real, kernel.tolerance)
    return direct if fits else np.inf, fast


def is_cheaper_direct(kernel: Kernel, size: Size, vectors: int, extra_terms: float = 0) -> bool:
    direct, fast = times_of(kernel, size, vectors, extra_terms)
    return direct < fast


def size_of(kernel: Kernel, mesh: Mesh, targets: np.ndarray) -> Size:
    """Collective."""
    comm, z, middles = mesh.comm, positions(targets), centres(mesh.elements)
    size = Size.of(comm, kernel, z, positions(mesh.nodes))
    near_fields = comm.max((_four_ways(middles) + _reach(kernel, mesh, size.extent)).max(axis=1, initial=-np.inf))
    return size._replace(is_corrected=comm.any((near_fields >= _four_ways(z).T).all(axis=1).any()))


def _four_ways(z: np.ndarray) -> np.ndarray:
    """(4, points) how far each lies to the right, the left, up and down."""
    return np.array([z.real, -z.real, z.imag, -z.imag])


def _reach(kernel: Kernel, mesh: Mesh, extent: complex) -> np.ndarray:
    """From each element's centre, as far as it may have corrections."""
    return near_radii(kernel, mesh) + SAME_PLACE * (abs(centres(mesh.elements)) + abs(extent))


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
    near = pairs_in_discs(cKDTree(plane(positions(targets))), centres(elements), _reach(kernel, mesh, size.extent))
    emitter, target = coupled_pairs(scene, emitters, targets, *near)
    by_emitter = matrix.reshape(len(targets), len(emitters.element), order)
    by_emitter[target, emitter] += corrections(kernel, elements, emitters, order, targets, emitter, target)
    return by_element(matrix, radiates(elements).sum(axis=1), order)


def potential_at(kernel: Kernel, scene: Scene, mesh: Mesh, targets: np.ndarray) -> DirectPotential | Potential:
    """Whichever is cheaper for one vector per wave. Collective."""
    size = size_of(kernel, mesh, targets)
    if is_cheaper_direct(kernel, size, len(scene.waves)):
        return DirectPotential(kernel, scene, mesh, targets, size)
    return Potential(kernel, scene, mesh, targets)
