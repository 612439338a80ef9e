"""The incident waves: their fields without obstacles, and as the equations see them."""

from functools import cached_property

import numpy as np
from scipy.special import hankel1

from distbie.errors import InputError
from distbie.excitations.enclosed import enclosed_waves, is_heard_in_layers
from distbie.fmm.kernel import Kernel
from distbie.fmm.plan import Plan
from distbie.green import costs
from distbie.green.contours import USUAL, Contour
from distbie.green.faint import BEST_ACCURACY
from distbie.green.images import spherical_wave, with_image
from distbie.green.integration import Integration
from distbie.green.plane_wave import plane_waves
from distbie.green.points import positions, sources_at, targets_at
from distbie.mesh.elements import TRACE, Mesh
from distbie.native.floats import NO_VALUE
from distbie.operators.direct import Size, times_of
from distbie.operators.portions import portions
from distbie.operators.potential import kernel_for
from distbie.parallel.comm import Comm
from distbie.problem.incident import PlaneWave
from distbie.problem.scene import Scene

# The total field is promised relative to the scattered one, which may be far weaker than the background.
_MARGIN = 1e-3
_SOURCES_AT_ONCE = 64  # each is a vector of its own, and of the targets' size


class Background:
    """Methods are collective, and give (waves, targets) for this rank's targets."""

    def __init__(self, comm: Comm, scene: Scene, accuracy: float, contour: Contour = USUAL) -> None:
        """`accuracy` is that of the scattered field's sums."""
        self._comm, self._scene, self._contour = comm, scene, contour
        self._accuracy = max(accuracy * (_MARGIN if scene.obstacles else 1), BEST_ACCURACY)
        self.transmitted = ~is_heard_in_layers(scene)  # (waves,) whether its sound comes only through a body's boundary

    @cached_property
    def kernel(self) -> Kernel:
        return kernel_for(self._scene, self._accuracy, self._contour)

    def field(self, targets: np.ndarray, z: np.ndarray | None = None) -> np.ndarray:
        """Without obstacles, at targets in the layers. Their `z` matters only to sources in space."""
        scene = self._scene
        field = np.zeros((len(scene.waves), len(targets)), complex)
        angles = {n: wave.angle for n, wave in enumerate(scene.waves) if isinstance(wave, PlaneWave)}
        if angles:
            field[list(angles)] = self._of_plane_waves(targets, np.array(list(angles.values())))
        if len(scene.source_waves):
            targets = targets_at(targets["anchor"], targets["region"], targets["offset"])
            field[scene.source_waves] = self._of_sources(targets, z)
        return field * scene.amplitudes[:, None]

    def _of_plane_waves(self, targets: np.ndarray, angles: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore", invalid="ignore"):
            field = plane_waves(self._scene.layers, angles, targets)
        if self._comm.any(not np.isfinite(field).all()):
            raise InputError(
                "incident",
                "in a lossy half-space a plane wave grows toward where it comes from, and so far from the origin it "
                "overflows; move the origin to the obstacles, or use a point_source",
            )
        return field

    def _of_sources(self, targets: np.ndarray, z: np.ndarray | None) -> np.ndarray:
        """(sources, targets) of unit strength."""
        scene, layers = self._scene, self._scene.layers
        sources = sources_at(targets_at(scene.source_positions, layers.layer_of(scene.source_positions.imag)))
        batches = [slice(start, start + _SOURCES_AT_ONCE) for start in range(0, len(sources), _SOURCES_AT_ONCE)]
        if z is not None and scene.is_spatial:
            gaps_in_z = z - scene.source_z[:, None]
            return np.concatenate([self._by_integration(targets, sources[each], gaps_in_z[each]) for each in batches])
        size = Size.of(self._comm, self.kernel, positions(targets), positions(sources[self._comm.share(len(sources))]))
        direct, fast = times_of(self.kernel, size, len(sources))
        if self._is_cheaper_to_integrate(targets, size, min(direct, fast)):
            return np.concatenate([self._by_integration(targets, sources[each]) for each in batches])
        if direct < fast:
            return self.kernel.green.uncorrected(targets, sources, size.extent).T
        return np.concatenate([self._by_fmm(targets, sources[each]) for each in batches])

    def _is_cheaper_to_integrate(self, targets: np.ndarray, size: Size, otherwise: float) -> bool:
        layers, width = self._scene.layers, size.extent.real
        if layers.is_mirror or not layers.reflects:
            return False
        own = costs.of_integration(layers, self._accuracy, positions(targets), size.sources, width)
        return self._comm.sum(own) < otherwise + costs.of_responses(layers, self._accuracy, width)

    def _by_integration(
        self, targets: np.ndarray, sources: np.ndarray, gaps_in_z: np.ndarray | None = None
    ) -> np.ndarray:
        layers = self._scene.layers
        if not len(targets):
            return np.zeros((len(sources), 0), complex)
        if gaps_in_z is not None and (layers.is_mirror or not layers.reflects):
            return with_image(layers, targets, sources, gaps_in_z)
        return Integration(layers, self._contour, self._accuracy, targets, sources, gaps_in_z).fields()

    def _by_fmm(self, targets: np.ndarray, sources: np.ndarray) -> np.ndarray:
        own, field = self._comm.share(len(sources)), np.empty((len(sources), len(targets)), complex)
        for portion in portions(self._comm, self._scene.layers, targets, positions(sources).real):
            plan = Plan(self._comm, self.kernel, targets[portion], sources[own])
            field[:, portion] = plan(np.eye(len(sources))[:, own])
        return field

    def inside(self, targets: np.ndarray, z: np.ndarray | None = None) -> np.ndarray:
        """What sources inside fluid bodies send to targets in those bodies' regions. Not collective.

        A source injects the same volume as it would without the obstacles, hence the ratio of the two η. At the source
        itself, it gives the limit of this field less the free part of the background, or NaN if there is none.
        """
        scene, layers = self._scene, self._scene.layers
        field = np.zeros((len(scene.waves), len(targets)), complex)
        for source in np.flatnonzero(np.append(scene.holds_fluid, False)[scene.host[scene.source_waves]]):
            wave, position = scene.source_waves[source], scene.source_positions[source]
            host = scene.host[wave]
            chosen = np.flatnonzero(targets["region"] == scene.inner_region[host])
            ratio = scene.region_eta[scene.source_regions[source]] / scene.eta[host]
            k, layers_k = scene.k[host], layers.k[layers.layer_of(position.imag)]
            distance = abs((targets["anchor"][chosen] - position) + targets["offset"][chosen])
            if z is not None and scene.is_spatial:
                distance = np.hypot(distance, z[chosen] - scene.source_z[source])
                apart, limit = spherical_wave(k, distance), 0.25j * (k - layers_k) / np.pi
            else:
                apart = 0.25j * hankel1(0, k * np.where(distance > 0, distance, 1))
                limit = np.log(layers_k / k) / (2 * np.pi)
            at_source = limit if ratio == 1 else NO_VALUE
            field[wave, chosen] = scene.amplitudes[wave] * np.where(distance > 0, ratio * apart, at_source)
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

    def on_boundary(self, mesh: Mesh, driving: np.ndarray) -> np.ndarray:
        """`driving` at the mesh's nodes, with the background filled in where a trace lies between bodies."""
        layers = self._scene.layers
        hidden = np.repeat(mesh.elements["role"] == TRACE, mesh.order) & (mesh.nodes["region"] >= layers.count)
        if not self._comm.any(hidden.any()):
            return driving
        points, field = positions(mesh.nodes[hidden]), driving.copy()
        points.imag = np.clip(points.imag, *layers.walls[::-1])
        field[:, hidden] = self.field(targets_at(points, layers.layer_of(points.imag)))
        return field
