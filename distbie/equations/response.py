"""One solid's response to the pressure on it.

The motion that a pressure alone would cause is infinite where the solid rings in a vacuum. So the response is taken to
the *load* u + iαq instead, where q is the outward motion: that is the solid with dampers all over its wet boundary, and
it never rings. The equation of a motion says that it is the response to the load.
"""

import numpy as np
from scipy.linalg import lapack

from distbie.equations.absorbers import strips_in
from distbie.equations.elastic import outward_signs
from distbie.equations.identity import flux_units
from distbie.green.contours import Route
from distbie.green.elastic import elastic_tables
from distbie.green.layers import Layers
from distbie.operators.somigliana import somigliana
from distbie.problem.holes import holes_of
from distbie.problem.scene import Scene

_QUADRATURE_SHARE, _BEST_QUADRATURE = 1e-2, 1e-15  # of the sums' accuracy; it costs little beside the factoring


class Response:
    """For a solid's motions, of which the wet ones come first. It holds its identity as dense factors."""

    def __init__(self, scene: Scene, motions: np.ndarray, order: int, accuracy: float, route: Route) -> None:
        body, outward = int(scene.solids_beside(motions[:1])[0]), outward_signs(scene, motions)
        k, eta, is_wet = scene.k[body], scene.eta[body], scene.is_fluid(motions["sides"]).any(axis=1)
        self.count, self.wet = order * len(motions), order * int(is_wet.sum())
        # α matches the solid's own mass, so that its resonances show in the system, where the estimate looks for them.
        damper = min(scene.layout.thickness[body], 1 / abs(k)) / abs(eta)
        units = np.repeat(outward * np.where(is_wet, flux_units(scene, motions), 1 / damper), order)
        self.damping = 1j * damper * units[: self.wet]  # the load for a density of one

        tables, absorbers = elastic_tables(k, scene.compressional_k[body]), _absorbers(scene, body)
        accuracy = max(_QUADRATURE_SHARE * accuracy, _BEST_QUADRATURE)
        (matrix, of_pressure, of_rigid), normals, rigid = somigliana(
            tables, motions, outward, order, absorbers, accuracy, route
        )
        self._pressing = np.ascontiguousarray(of_pressure[:, : self.wet])
        self._to_density = k * k * eta * normals / units[:, None]  # (nodes, 2) from μ times the displacement
        rigid_densities = (self._to_density[:, :, None] * rigid).sum(axis=1)
        for axis in range(2):
            matrix[:, axis : 2 * self.wet : 2] -= self._pressing * (self.damping * self._to_density[: self.wet, axis])
        of_rigid -= self._pressing @ (self.damping[:, None] * rigid_densities[: self.wet])

        # The rigid motions are unknowns of their own, in place of the displacements that would pin the solid best.
        self._pinned = [0, 1, int(abs(rigid[:, :, 2] - rigid[0, :, 2]).argmax())]
        scales = abs(of_rigid).max(axis=0)
        matrix[:, self._pinned], self._rigid_densities = of_rigid / scales, rigid_densities / scales
        self._factors = lapack.zgetrf(matrix.T, overwrite_a=True)[:2]

    def __call__(self, loads: np.ndarray) -> np.ndarray:
        """From (vectors, wet) loads to (vectors, count): minus the densities of the motions that they cause."""
        return self._solved((loads @ self._pressing.T).T).T

    def matrix(self) -> np.ndarray:
        """(count, wet) the same map."""
        return self._solved(np.array(self._pressing, order="F"))

    def _solved(self, right_sides: np.ndarray) -> np.ndarray:
        """They are overwritten."""
        found = right_sides
        if found.size:
            found = lapack.zgetrs(*self._factors, right_sides, trans=1, overwrite_b=True)[0]
        densities = self._rigid_densities @ found[self._pinned]
        found[self._pinned] = 0
        for axis in range(2):
            densities += found[axis : 2 * self.count : 2] * self._to_density[:, axis, None]
        return densities


def _absorbers(scene: Scene, body: int) -> np.ndarray:
    """Points in its holes, where the strips would lie if it were a fluid."""
    layout, like_a_fluid = scene.layout, Layers.uniform(scene.k[body])
    holes = holes_of(layout, np.unique(layout.cluster[layout.outlines_around(body)]))
    return np.concatenate(
        [np.zeros(0, complex), *(strips_in(hole, like_a_fluid)[0] for hole in holes if hole.body == body)]
    )
