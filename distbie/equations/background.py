"""The incident waves: their fields without obstacles, and as the equations see them."""

from functools import cached_property

import numpy as np
from scipy.special import hankel1

from distbie.equations.conditions import Conditions
from distbie.equations.enclosed import enclosed_waves
from distbie.errors import InputError
from distbie.fmm.kernel import Kernel
from distbie.fmm.plan import Plan
from distbie.green.contours import USUAL, Route
from distbie.green.faint import BEST_ACCURACY
from distbie.green.plane_wave import PlaneWaves
from distbie.green.points import positions, sources_at, targets_at
from distbie.operators.direct import Size, is_cheaper_direct
from distbie.operators.potential import kernel_for
from distbie.parallel.comm import Comm
from distbie.problem.incident import PlaneWave
from distbie.problem.scene import Scene

# The total field is promised relative to the scattered one, which may be far weaker than the background.
_MARGIN = 1e-3
_SOURCES_AT_ONCE = 64  # each is a vector of its own, and of the targets' size


class Background:
    """Methods are collective, and give (waves, targets) for this rank's targets."""

    def __init__(self, comm: Comm, scene: Scene, accuracy: float, route: Route = USUAL) -> None:
        """`accuracy` is that of the scattered field's sums."""
        self._comm, self._scene, self._route = comm, scene, route
        self._accuracy = max(_MARGIN * accuracy, BEST_ACCURACY)
        # (waves,) whether its source lies in an obstacle's own fluid
        self.transmitted = np.isin(scene.host, np.flatnonzero(Conditions(scene).has_field_inside))

    @cached_property
    def kernel(self) -> Kernel:
        return kernel_for(self._scene, self._accuracy, self._route)

    def field(self, targets: np.ndarray) -> np.ndarray:
        """Without obstacles, at targets in the layers."""
        scene = self._scene
        field = np.zeros((len(scene.waves), len(targets)), complex)
        angles = {n: np.radians(wave.angle) for n, wave in enumerate(scene.waves) if isinstance(wave, PlaneWave)}
        if angles:
            field[list(angles)] = self._of_plane_waves(targets, np.array(list(angles.values())))
        if len(scene.source_waves):
            targets = targets_at(targets["anchor"], targets["region"], targets["offset"])
            field[scene.source_waves] = self._of_sources(targets, scene.source_positions)
        return field * scene.amplitudes[:, None]

    def _of_plane_waves(self, targets: np.ndarray, angles: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore", invalid="ignore"):
            field = PlaneWaves(self._scene.layers, angles)(targets)
        if self._comm.any(not np.isfinite(field).all()):
            raise InputError(
                "incident",
                "in a lossy top layer a plane wave grows toward where it comes from, and so far from the origin it "
                "overflows; move the origin to the obstacles, or use a point_source",
            )
        return field

    def _of_sources(self, targets: np.ndarray, points: np.ndarray) -> np.ndarray:
        """(points, targets) for sources of unit strength."""
        sources = sources_at(targets_at(points, self._scene.layers.layer_of(points.imag)))
        size = Size.of(self._comm, self.kernel, positions(targets), points[self._comm.share(len(points))])
        if is_cheaper_direct(self.kernel, size, len(points)):
            return self.kernel.green.matrix(targets, sources, size.extent).T
        return np.concatenate(
            [self._by_fmm(targets, sources[i : i + _SOURCES_AT_ONCE]) for i in range(0, len(points), _SOURCES_AT_ONCE)]
        )

    def _by_fmm(self, targets: np.ndarray, sources: np.ndarray) -> np.ndarray:
        own = self._comm.share(len(sources))
        return Plan(self._comm, self.kernel, targets, sources[own])(np.eye(len(sources))[:, own])

    def inside(self, targets: np.ndarray) -> np.ndarray:
        """What sources inside penetrable obstacles send to targets in those obstacles' regions. Not collective.

        A source injects the same volume as it would without the obstacle, hence the ratio of the two η.
        """
        scene = self._scene
        field = np.zeros((len(scene.waves), len(targets)), complex)
        for wave in np.flatnonzero(self.transmitted):
            host, position = scene.host[wave], scene.source_positions[scene.source_waves == wave]
            chosen = targets["region"] == scene.inner_region[host]
            strength = scene.amplitudes[wave] * scene.layers.eta[scene.layers.layer_of(position.imag)] / scene.eta[host]
            distance = abs((targets["anchor"][chosen] - position) + targets["offset"][chosen])
            field[wave, chosen] = strength * 0.25j * hankel1(0, scene.k[host] * distance)
        return field

    def driving(self, targets: np.ndarray, obstacles: np.ndarray) -> np.ndarray:
        """The incident term of the equations at targets on these obstacles."""
        scene = self._scene
        field = self.inside(targets)
        outer = targets["region"] < scene.layers.count
        field[:, outer] = self.field(targets[outer]) * ~self.transmitted[:, None]
        for wave in enclosed_waves(scene):
            field[wave, obstacles == scene.host[wave]] = 0
        return field
