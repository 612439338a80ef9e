"""One solid's response to the pressure on it.

The motion that a pressure alone would cause is infinite where the solid rings in a vacuum. So the response is taken to
the *load* u + iαq instead, where q is the outward motion: that is the solid with dampers all over its wet boundary, and
it never rings. The equation of a motion says that it is the response to the load.
"""

import numpy as np

from distbie.equations.absorbers import strips_in
from distbie.equations.elastic import outward_signs
from distbie.equations.identity import flux_units
from distbie.geometry.holes import holes_of
from distbie.green.contours import Contour
from distbie.green.layers import Layers
from distbie.native.factors import Factors
from distbie.native.products import times
from distbie.problem.scene import Scene
from distbie.solids.somigliana import somigliana
from distbie.solids.tensor import elastic_tables

# Of the sums' accuracy. It costs little, and leaves room for the factors, which only estimate their own error.
_QUADRATURE_SHARE, _BEST_QUADRATURE = 1e-2, 1e-15


class Response:
    """For a solid's motions, of which the wet ones come first. It holds its identity as factors."""

    def __init__(self, scene: Scene, motions: np.ndarray, order: int, accuracy: float, contour: Contour) -> None:
        body, outward = int(scene.solids_beside(motions[:1])[0]), outward_signs(scene, motions)
        k, eta, is_wet = scene.k[body], scene.eta[body], scene.is_fluid(motions["sides"]).any(axis=1)
        self.count, self.wet = order * len(motions), order * int(is_wet.sum())
        # α matches the solid's own mass, so that its resonances show in the system, where the estimate looks for them.
        damper = min(scene.layout.thickness[body], 1 / abs(k)) / abs(eta)
        units = np.repeat(np.where(is_wet, flux_units(scene, motions), 1 / damper), order)
        self.damping = (1j * damper * units * np.repeat(outward, order))[: self.wet]  # the load for a density of one
        self._to_density = k * k * eta / units  # from μ times the displacement along a node's normal

        tables, absorbers = elastic_tables(k, scene.compressional_k[body]), _absorbers(scene, body)
        accuracy = max(_QUADRATURE_SHARE * accuracy, _BEST_QUADRATURE)
        dampers = np.pad(self.damping, (0, self.count - self.wet)) * self._to_density
        identity = somigliana(tables, motions, outward, order, absorbers, dampers, accuracy, contour)
        self._pressing = np.ascontiguousarray(identity.of_pressure[:, : self.wet])
        self._first_felt, self._rigid = identity.first_felt, identity.rigid
        self._factors = Factors(identity.of_motion, accuracy)

    def __call__(self, loads: np.ndarray) -> np.ndarray:
        """From (vectors, wet) loads to (vectors, count): minus the densities of the motions that they cause."""
        return self._densities(self._factors(times(loads, self._pressing.T))[:, self._first_felt :])

    def matrix(self) -> np.ndarray:
        """(count, wet) the same map, for a preconditioner."""
        return self._densities(self._factors.unrefined(self._pressing.T, self._first_felt)).T

    def _densities(self, felt: np.ndarray) -> np.ndarray:
        """From (vectors, count + 3) of the identity's last unknowns."""
        return (felt[:, : self.count] + times(felt[:, self.count :], self._rigid.T)) * self._to_density


def _absorbers(scene: Scene, body: int) -> np.ndarray:
    """Points in its holes, where the strips would lie if it were a fluid."""
    layout, like_a_fluid = scene.layout, Layers.uniform(scene.k[body])
    holes = holes_of(layout, np.unique(layout.cluster[layout.outlines_around(body)]))
    return np.concatenate(
        [np.zeros(0, complex), *(strips_in(hole, like_a_fluid)[0] for hole in holes if hole.body == body)]
    )
