"""Each solid's response to the pressure on it, as one dense block of the system.

The motion that a pressure alone would cause is infinite where the solid rings in a vacuum. So the response is taken to
the *load* u + iαq instead, where q is the outward motion: that is the solid with dampers all over its wet boundary, and
it never rings. The equation of a motion says that it is the response to the load.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from distbie.equations.absorbers import strips_in
from distbie.equations.elastic import outward_signs, solids_beside
from distbie.equations.identity import flux_units
from distbie.green.contours import Route, gauss_legendre
from distbie.green.elastic import ElasticTables, elastic_tables
from distbie.green.layers import Layers
from distbie.green.points import positions, targets_at
from distbie.mesh.elements import MOTION, Mesh, targets_on, trace
from distbie.native.indices import offsets, run_edges, runs
from distbie.operators.somigliana import point_forces, somigliana
from distbie.parallel.exchange import Exchange
from distbie.problem.holes import holes_of
from distbie.problem.scene import NO_SOLID, Scene

_QUADRATURE_SHARE, _BEST_QUADRATURE = 1e-2, 1e-15  # of the sums' accuracy; it costs little beside the factoring
_ABSORBER = 0.5j  # an absorber's own displacement per force; radiation alone gives less than half of it


class Response(NamedTuple):
    """Of one solid. Its unknowns are those of its elements in their order: the wet motions', the dry, the traces'."""

    numbers: np.ndarray  # (elements,) global
    matrix: np.ndarray  # (motions, wet motions) from the loads to what they add to the motions' equations
    damping: np.ndarray  # (wet motions,) the load for a density of one

    def add(self, density: np.ndarray, result: np.ndarray) -> None:
        """Both are (vectors, its unknowns)."""
        motions, wet = self.matrix.shape
        result[:, :motions] += (density[:, motions:] + self.damping * density[:, :wet]) @ self.matrix.T

    def add_to_matrix(self, matrix: np.ndarray, first: int = 0) -> None:
        """Among the unknowns of the elements from number `first` on."""
        motions, wet = self.matrix.shape
        order = (motions + wet) // len(self.numbers)
        unknowns = runs((self.numbers - first) * order, np.full(len(self.numbers), order))
        matrix[np.ix_(unknowns[:motions], unknowns[motions:])] += self.matrix
        matrix[np.ix_(unknowns[:motions], unknowns[:wet])] += self.matrix * self.damping


class Solids:
    """A solid belongs to the first rank that holds any of it. Collective throughout."""

    def __init__(self, scene: Scene, mesh: Mesh, accuracy: float, route: Route) -> None:
        self.responses: list[Response] = []
        self._gather = None
        if not scene.layout.is_solid.any():
            return
        comm, order, solid = mesh.comm, mesh.order, solids_beside(scene, mesh.elements)
        chosen = np.flatnonzero(solid != NO_SOLID)
        owner = np.full(scene.obstacles, comm.size)
        owner[solid[chosen]] = comm.rank
        ranks = comm.min(owner)[solid[chosen]]
        elements, numbers = (
            comm.route(part, ranks)[0] for part in (mesh.elements[chosen], mesh.starts[comm.rank] + chosen)
        )
        solid, is_dry = solids_beside(scene, elements), ~scene.is_fluid(elements["sides"]).any(axis=1)
        ranking = np.lexsort((is_dry, elements["role"] != MOTION, solid))  # twins stay in step, as it is stable
        accuracy = max(_QUADRATURE_SHARE * accuracy, _BEST_QUADRATURE)
        for own in np.split(ranking, run_edges(solid[ranking])[1:-1]) if len(ranking) else ():
            motions = elements[own][elements["role"][own] == MOTION]
            self.responses.append(Response(numbers[own], *_response(scene, motions, order, accuracy, route)))
        self._starts = order * offsets(np.array([len(response.numbers) for response in self.responses], np.int64))
        unknowns = runs(numbers[ranking] * order, np.full(len(ranking), order))
        self._gather = Exchange.fetching_global(comm, mesh.starts * order, unknowns)

    def add_product(self, density: np.ndarray, result: np.ndarray) -> None:
        """Both are (vectors, this rank's unknowns)."""
        if self._gather is None:
            return
        gathered = self._gather(density, self._starts[-1])
        found = np.zeros(gathered.shape, complex)
        for response, first, past in zip(self.responses, self._starts, self._starts[1:]):
            response.add(gathered[:, first:past], found[:, first:past])
        self._gather.reversed().start(found, result)()


def _response(scene: Scene, panels: np.ndarray, order: int, accuracy: float, route: Route) -> tuple[np.ndarray, ...]:
    """The last two fields of Response, for one solid's motions with the wet ones first."""
    body, s = int(solids_beside(scene, panels[:1])[0]), gauss_legendre(order)[0]
    k, eta, outward = scene.k[body], scene.eta[body], outward_signs(scene, panels)
    is_wet = scene.is_fluid(panels["sides"]).any(axis=1)
    wet = order * int(is_wet.sum())
    # α matches the solid's own mass, so that its resonances show in the system, where the estimate looks for them.
    damper = min(scene.layout.thickness[body], 1 / abs(k)) / abs(eta)
    units = np.repeat(outward * np.where(is_wet, flux_units(scene, panels), 1 / damper), order)

    solid, nodes, absorbers = (
        elastic_tables(k, scene.compressional_k[body]),
        targets_on(panels, s),
        _absorbers(scene, body),
    )
    targets = np.concatenate([nodes, targets_at(absorbers, 0)])
    identity = somigliana(solid, panels, outward, order, targets, accuracy, route)
    velocity = trace(panels, s).velocity * outward[:, None]
    normals = (-1j * velocity / abs(velocity)).ravel()
    to_motion = k * k * eta * np.c_[normals.real, normals.imag]  # (nodes, 2) from W

    pressing = identity.of_pressure[:, :, :wet]
    identity.of_motion[:, :, :wet] -= pressing[..., None] * (1j * damper * to_motion[:wet])
    z = (targets["anchor"] - targets["anchor"][0]) + (targets["offset"] - targets["offset"][0])
    rigid_motions = (to_motion[:, :, None] * _rigid(z[: len(nodes)])).sum(axis=1)  # (nodes, 3)
    of_rigid = identity.of_rigid
    of_rigid[..., 2] += (of_rigid[..., :2] * _rigid(z)[:, None, :, 2]).sum(axis=2)
    of_rigid -= 1j * damper * pressing @ rigid_motions[:wet]

    matrix = _with_absorbers(solid, identity.of_motion, positions(targets), absorbers)
    del identity
    deformation, amounts = _solved(matrix, of_rigid.reshape(-1, 3), z[: len(nodes)], pressing.reshape(len(matrix), wet))
    motion = deformation[0::2] * to_motion[:, :1] + deformation[1::2] * to_motion[:, 1:] + rigid_motions @ amounts
    return motion / units[:, None], 1j * damper * units[:wet]


def _rigid(z: np.ndarray) -> np.ndarray:
    """(points, 2, 3) the displacements of a shift along x, one along y, and a turn about zero."""
    ones, zeros = np.ones(len(z)), np.zeros(len(z))
    return np.array([[ones, zeros, -z.imag], [zeros, ones, z.real]]).transpose(2, 0, 1)


def _absorbers(scene: Scene, body: int) -> np.ndarray:
    """Points in its holes. They do for its identity what the strips of absorbers.py do for a fluid's."""
    layout, stretches = scene.layout, scene.layout.overlay.stretches
    clusters = np.unique(layout.cluster[stretches["outline"][(stretches["sides"] == body).any(axis=1)]])
    holes = [hole for hole in holes_of(layout, clusters) if hole.body == body]
    return np.concatenate(
        [np.zeros(0, complex), *(strips_in(hole, Layers.uniform(scene.k[body]))[0] for hole in holes)]
    )


def _with_absorbers(solid: ElasticTables, of_motion: np.ndarray, targets: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The square matrix, with the forces at these points as its last unknowns."""
    matrix = of_motion.reshape(2 * len(targets), -1)
    if not len(points):
        return matrix
    forces = point_forces(solid, targets[:, None] - points).reshape(len(matrix), -1)
    forces[-forces.shape[1] :] += _ABSORBER * np.eye(forces.shape[1])
    return np.hstack([matrix, forces])


def _solved(matrix: np.ndarray, of_rigid: np.ndarray, z: np.ndarray, loads: np.ndarray) -> tuple[np.ndarray, ...]:
    """The (2·nodes, loads) displacements less a rigid motion, and its (3, loads) amounts. It overwrites the matrix.

    That motion takes the place of three displacements: the first node's, and the furthest one's across the line to it.
    """
    furthest = int(abs(z).argmax())
    pinned = [0, 1, 2 * furthest + int(abs(z[furthest].real) > abs(z[furthest].imag))]
    scales = abs(of_rigid).max(axis=0)
    matrix[:, pinned] = of_rigid / scales
    factors, pivots, _ = lapack.zgetrf(matrix.T, overwrite_a=True)
    found = lapack.zgetrs(factors, pivots, loads, trans=1)[0] if loads.size else loads
    amounts = found[pinned] / scales[:, None]
    found[pinned] = 0
    return found[: 2 * len(z)], amounts
