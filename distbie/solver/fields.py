"""Fields at arbitrary points, and far fields, from the densities on a mesh."""

from copy import copy

import numpy as np

from distbie.equations.background import Background
from distbie.fmm.kernel import Kernel
from distbie.green.layers import Layers
from distbie.green.plane_wave import PlaneWaves
from distbie.green.points import sources_at, targets_at
from distbie.mesh.elements import Mesh, Sheets, targets_off
from distbie.operators.nudge import nudges
from distbie.operators.potential import Potential
from distbie.problem.layout import OUTSIDE
from distbie.problem.scene import Scene

_VECTORS_AT_ONCE = 32


class Probe:
    """The targets at which to sum the potentials for this rank's points. Collective."""

    def __init__(self, scene: Scene, mesh: Mesh, points: np.ndarray, accuracy: float) -> None:
        layers, self.points = scene.layers, points
        inside, on, close = scene.layout.locate(points)
        slack = np.array([*(outline.rounding for outline in scene.layout.outlines), 0.0])[on]
        first, second = np.zeros((2, len(points)), complex)
        if mesh.comm.any(close.any()):
            hair = float(np.clip(0.1 * np.sqrt(accuracy), 2e-7, 1e-6))
            found = nudges(mesh, points[close], inside[close] != OUTSIDE, slack[close], hair)
            first[close], second[close] = found["first"], found["second"]
            # On an edge that lies along a wall there is no outside.
            walls = layers.faces[[0, -1]]
            dry = (on != OUTSIDE) & (first == 0) & (abs(points.imag[:, None] - walls) <= slack[:, None]).any(axis=1)
            inside[dry] = on[dry]
            if mesh.comm.any(dry.any()):
                found = nudges(mesh, points[dry], dry[dry], slack[dry], hair)
                first[dry], second[dry] = found["first"], found["second"]
            # Off a level edge, stop short of an interface: the field has a kink there.
            for n in np.flatnonzero((first != 0) & (first.real == 0)):
                ahead = (layers.levels - points[n].imag) / second[n].imag
                part = 0.9 * ahead[ahead > 1e-5].min(initial=np.inf)
                first[n], second[n] = min(part, 1) * first[n], min(part, 1) * second[n]
            # Where a step would pass through a wall, go along it.
            blocked = (points.imag + second.imag > walls[0]) | (points.imag + second.imag < walls[1])
            first[blocked], second[blocked] = (
                abs(step[blocked]) * np.sign(step[blocked].real) for step in (first, second)
            )
        within_walls = abs(np.clip(points.imag, layers.faces[-1], layers.faces[0]) - points.imag) <= 1e-15 * abs(
            points.imag
        )
        self.in_material = np.append(scene.penetrable, False)[inside]
        self.valid = within_walls & ((inside == OUTSIDE) | self.in_material)
        self._moved = self.valid & (first != 0)
        which = np.concatenate([np.flatnonzero(self.valid), np.flatnonzero(self._moved)])
        offsets = np.concatenate([first[self.valid], second[self._moved]])
        regions = np.where(
            self.in_material[which],
            np.append(scene.inner_region, 0)[inside[which]],
            _layer_of(layers, points[which], offsets),
        )
        self.targets = targets_off(points[which], regions, offsets)
        self.silent = self.valid & layers.on_soft_wall(points.imag)

    def closer(self) -> "Probe":
        """With half the steps off the boundary, so that a second evaluation does not share their error."""
        probe = copy(self)
        probe.targets = self.targets.copy()
        probe.targets["offset"] /= 2
        return probe

    def at_points(self, values: np.ndarray) -> np.ndarray:
        """From (vectors, targets) to (vectors, points), with NaN where there is no field."""
        result, count = np.full((len(values), len(self.points)), complex(np.nan, np.nan)), self.valid.sum()
        result[:, self.valid] = values[:, :count]
        result[:, self._moved] = 2 * result[:, self._moved] - values[:, count:]
        return result


def _layer_of(layers: Layers, anchors: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    layer = layers.layer_of(anchors.imag)
    layer -= (layer > 0) & ((anchors.imag - layers.faces[2 * layer]) + offsets.imag > 0)
    return layer + ((layer < layers.count - 1) & ((anchors.imag - layers.faces[2 * layer + 1]) + offsets.imag < 0))


def in_batches(potential: Potential, density: np.ndarray) -> np.ndarray:
    return np.concatenate(
        [potential(density[i : i + _VECTORS_AT_ONCE]) for i in range(0, len(density), _VECTORS_AT_ONCE)]
    )


class Radiator:
    """A mesh, ready to radiate densities of shape (waves, unknowns). Every method is collective."""

    def __init__(self, scene: Scene, mesh: Mesh, kernel: Kernel, background: Background | None = None) -> None:
        self.scene, self.mesh, self.kernel, self.accuracy = scene, mesh, kernel, kernel.tolerance
        self.background = background or Background(mesh.comm, scene, self.accuracy, kernel.green.route)

    def probe(self, points: np.ndarray) -> Probe:
        return Probe(self.scene, self.mesh, points, self.accuracy)

    def fields(self, probe: Probe, density: np.ndarray, with_total: bool) -> tuple[np.ndarray, np.ndarray]:
        """(waves, points) the scattered field, and the total one or else NaN."""
        scene, background = self.scene, self.background
        potentials = in_batches(Potential(self.kernel, scene, self.mesh, probe.targets), density)
        if background.transmitted.any():
            potentials += background.inside(probe.targets)
        radiated = probe.at_points(potentials)
        # Inside penetrable obstacles, and for sources inside them, the potentials make the total field.
        is_total = background.transmitted[:, None] | probe.in_material
        wanted = probe.valid & (with_total | is_total.any(axis=0))
        without = np.zeros(radiated.shape, complex)
        if self.mesh.comm.any(wanted.any()):
            points = probe.points[wanted]
            without[:, wanted] = background.field(targets_at(points, scene.layers.layer_of(points.imag)))
        scattered = np.where(is_total, radiated - without, radiated)
        total = np.where(is_total, radiated, radiated + without)
        scattered[:, probe.silent] = total[:, probe.silent] = 0
        at_source = scene.at_sources(probe.points)
        total[at_source | (not with_total)] = np.nan
        scattered[at_source & (is_total | scene.source_on_boundary[:, None])] = np.nan
        return scattered, total

    def far_field(self, density: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """(waves, directions) of the scattered field, on every rank."""
        scene, layers, mesh = self.scene, self.scene.layers, self.mesh
        sheets = Sheets.of(mesh.elements, scene.inner_region)
        sources, unknowns = sheets.sources(mesh.elements, mesh.order), sheets.unknowns(mesh.order)
        outer = sources["region"] < layers.count
        amplitude = mesh.comm.sum(_far_field(layers, sources[outer], density[:, unknowns[outer]], directions))
        for wave in np.flatnonzero(self.background.transmitted):
            position = scene.source_positions[scene.source_waves == wave]
            source = sources_at(targets_at(position, layers.layer_of(position.imag)))
            amplitude[wave] -= _far_field(layers, source, scene.amplitudes[[wave], None], directions)[0]
        if min(layers.wall_reflections) < 0:
            amplitude[:, directions % 180 == 0] = 0  # along a soft wall
        return amplitude


def _far_field(layers: Layers, sources: np.ndarray, strengths: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """By reciprocity, a source's pattern is the field that a plane wave from that direction has at the source."""
    result, turned = np.zeros((len(strengths), len(directions)), complex), np.mod(directions, 360)
    upward = (turned <= 180) & (layers.wall_reflections[0] == 0)
    mirrored = sources.copy()
    mirrored["region"] = layers.count - 1 - sources["region"]
    for name in ("anchor", "offset", "normal"):
        mirrored[name] = sources[name].conj()
    for chosen, seen, points, above in (
        (upward, layers, sources, turned),
        (~upward, layers.upside_down(), mirrored, (360 - turned) % 360),
    ):
        weighted = (
            strengths
            * seen.eta[points["region"]]
            * (np.exp(0.25j * np.pi) / np.sqrt(8 * np.pi * seen.k[0]) / seen.eta[0])
        )
        slope = points["dipole"] * np.stack([points["normal"].real, points["normal"].imag])
        indices, step = np.flatnonzero(chosen), max(1, 2**20 // max(len(points), 1))
        for part in (indices[i : i + step] for i in range(0, len(indices), step)):
            result[:, part] = (
                weighted @ PlaneWaves(seen, np.radians(above[part] - 90))(points, points["charge"], slope).T
            )
    return result
