"""Fields at arbitrary points, and far fields, from the densities on a mesh."""

import numpy as np

from distbie.excitations.excitations import Background
from distbie.fmm.kernel import Kernel
from distbie.green.points import sources_at, targets_at
from distbie.mesh.elements import Emitters, Mesh, centres
from distbie.native.floats import NO_VALUE
from distbie.native.maps import Map
from distbie.observations.far_field import far_field_of
from distbie.observations.targets import Probe
from distbie.operators.direct import potential_at
from distbie.operators.portions import portions
from distbie.operators.remote import Remote
from distbie.problem.requests import Places
from distbie.problem.scene import Scene

_VECTORS_AT_ONCE = 32  # each has its own expansions in memory, and more gain no speed


def in_batches(potential: Map, density: np.ndarray) -> np.ndarray:
    return np.concatenate(
        [potential(density[i : i + _VECTORS_AT_ONCE]) for i in range(0, len(density), _VECTORS_AT_ONCE)]
    )


class Radiator:
    """A mesh, ready to radiate densities of shape (waves, unknowns). Every method is collective."""

    def __init__(self, scene: Scene, mesh: Mesh, kernel: Kernel, background: Background | None = None) -> None:
        self.scene, self.mesh, self.kernel, self.accuracy = scene, mesh, kernel, kernel.tolerance
        self.background = background or Background(mesh.comm, scene, self.accuracy, kernel.green.contour)

    def probe(self, places: Places) -> Probe:
        return Probe(self.scene, self.mesh, places, self.accuracy)

    def potentials(self, probe: Probe, density: np.ndarray) -> np.ndarray:
        """(waves, points) what the mesh radiates; NaN where there is no field."""
        mesh, found = self.mesh, np.zeros((len(density), len(probe.targets)), complex)
        if not mesh.all_unknowns:
            return probe.at_points(found)
        remote = Remote(self.kernel, mesh, probe.targets)
        if remote.takes_any:
            found[:, remote.chosen] = in_batches(remote, density)
        rest = np.flatnonzero(~remote.chosen)
        for portion in portions(mesh.comm, self.scene.layers, probe.targets[rest], centres(mesh.elements).real):
            potential = potential_at(self.kernel, self.scene, mesh, probe.targets[rest[portion]])
            found[:, rest[portion]] = in_batches(potential, density)
        return probe.at_points(found)

    def fields(self, probe: Probe, radiated: np.ndarray, with_total: bool) -> tuple[np.ndarray, np.ndarray]:
        """(waves, points) from the potentials: the scattered field, and the total one or else NaN."""
        scene, background = self.scene, self.background
        if background.transmitted.any():
            radiated = radiated + probe.at_points(background.inside(probe.targets, probe.targets_z))
        # Inside fluid bodies, and for sources inside bodies, the potentials make the total field.
        is_total = background.transmitted[:, None] | probe.in_material
        wanted = probe.valid & (with_total | is_total.any(axis=0))
        without = np.zeros(radiated.shape, complex)
        if self.mesh.comm.any(wanted.any()):
            points, z = probe.places.only(wanted)
            without[:, wanted] = background.field(targets_at(points, scene.layers.layer_of(points.imag)), z)
        scattered = np.where(is_total, radiated - without, radiated)
        total = np.where(is_total, radiated, radiated + without)
        scattered[:, probe.silent] = total[:, probe.silent] = 0
        at_source = scene.at_sources(probe.places)
        total[at_source | (not with_total)] = NO_VALUE
        # On a boundary, and on a face that a body has replaced, the scattered field is infinite there too.
        on_a_face = np.isin(probe.points.imag, scene.layers.levels)
        scattered[at_source & ((is_total & on_a_face) | scene.source_on_boundary[:, None])] = NO_VALUE
        return scattered, total

    def far_field(self, density: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """(waves, directions) of the scattered field, on every rank."""
        scene, layers, mesh = self.scene, self.scene.layers, self.mesh
        emitters = Emitters.of(mesh.elements)
        sources = emitters.sources(mesh.elements, mesh.order)
        unknowns = emitters.unknowns(mesh.order)
        outer = sources["region"] < layers.count
        amplitude = mesh.comm.sum(far_field_of(layers, sources[outer], density[:, unknowns[outer]], directions))
        for wave in np.flatnonzero(self.background.transmitted):
            position = scene.source_positions[scene.source_waves == wave]
            source = sources_at(targets_at(position, layers.layer_of(position.imag)))
            amplitude[wave] -= far_field_of(layers, source, scene.amplitudes[[wave], None], directions)[0]
        if min(layers.wall_reflections) < 0 or any(layers.wall_loads):
            amplitude[:, directions % 180 == 0] = 0  # along any wall but a hard one, the image cancels the source
        return amplitude
