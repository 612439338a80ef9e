"""The integral equations, as weights on elements. docs/method.md derives them.

Every equation reads: potential + own·density + incident field = 0, in the element's region and from its side.
"""

import numpy as np

from distbie.equations.absorbers import absorbers
from distbie.fmm.kernel import Kernel
from distbie.green.function import Green
from distbie.green.points import targets_at
from distbie.mesh.constant import lies_on_a_face, self_terms
from distbie.mesh.elements import FLUX, KNOWN, TRACE, Mesh, Sheets, targets_on
from distbie.operators.potential import corrections
from distbie.parallel.comm import Comm
from distbie.problem.layout import OUTSIDE
from distbie.problem.scene import Scene

OUTER, INNER = 0, 1


def panel_equations(comm: Comm, scene: Scene, arcs: np.ndarray, panels: np.ndarray) -> np.ndarray:
    """Elements for this rank's panels, and for its share of the obstacles' absorbers. Collective."""
    layers, obstacle = scene.layers, panels["obstacle"]
    strips = absorbers(scene, np.arange(comm.rank, len(scene.boundary), comm.size), panels.dtype)
    tags = comm.starts(len(panels) + len(strips))[comm.rank] + np.arange(len(panels) + len(strips))
    panels["tag"], strips["tag"] = np.split(tags, [len(panels)])
    panels["region"], panels["role"], panels["dipole"][:, OUTER] = panels["layer"], TRACE, 1

    # Soft: the combined field D − iαS, from outside. Others: Green's identity for the total field, from inside.
    soft = scene.boundary[obstacle] == "soft"
    radius = abs(scene.layout.high - scene.layout.low) / 3
    coupling = np.maximum(
        0.5 * scene.largest_k, 1 / (radius * (1 + abs(np.log(np.minimum(scene.largest_k * radius, 1)))))
    )
    admittance = 1j * layers.k[panels["layer"]] * scene.admittance[obstacle]
    panels["charge"][:, OUTER], panels["limit"] = (
        np.where(soft, -1j * coupling[obstacle], admittance),
        np.where(soft, 1, -1),
    )

    # Penetrable: a second density, the flux η ∂u/∂ν, and Green's identity of the inside, from outside.
    penetrable = scene.penetrable[obstacle]
    panels["dipole"][penetrable, INNER] = -1
    fluxes = panels[penetrable]
    eta = np.stack([layers.eta[fluxes["layer"]], scene.eta[fluxes["obstacle"]]], axis=1)
    unit = eta.min(axis=1) / fluxes["length"]  # so that both densities are of the size of the field that they make
    fluxes["role"], fluxes["dipole"], fluxes["charge"] = FLUX, 0, unit[:, None] / eta * [-1, 1]
    fluxes["region"], fluxes["limit"] = scene.inner_region[fluxes["obstacle"]], 1
    elements = np.concatenate([panels, fluxes])

    # On a wall only the inside is wetted, and the wall fixes one of the two densities at zero.
    wall = arcs["dry"][elements["arc"]]
    elements["charge"][wall != 0, OUTER] = elements["dipole"][wall != 0, OUTER] = 0
    elements["region"][wall != 0], elements["limit"][wall != 0] = scene.inner_region[elements["obstacle"][wall != 0]], 1
    return np.concatenate([elements[(wall == 0) | ((wall > 0) == (elements["role"] == TRACE))], strips])


def constant_equations(kernel: Kernel, scene: Scene, elements: np.ndarray) -> np.ndarray:
    """The paper's single layer. Along a face its image is singular too, and is integrated with it."""
    elements["own"] = self_terms(scene, elements)
    flush = lies_on_a_face(scene, elements)
    chosen, each = elements[flush], np.arange(flush.sum())
    sheets = Sheets.of(chosen, scene.inner_region)
    elements["own"][flush] = corrections(kernel, chosen, sheets, 1, targets_on(chosen, np.zeros(1)), (each, each))[:, 0]
    return elements


def enclosed_waves(scene: Scene) -> np.ndarray:
    """The waves whose source lies in a hard or impedance obstacle.

    The total field there would be trivially zero, so that obstacle's density is the scattered field instead.
    """
    waves = np.flatnonzero(scene.host != OUTSIDE)
    return waves[np.isin(scene.boundary[scene.host[waves]], ("hard", "impedance"))]


def known_layer(green: Green, scene: Scene, mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """Elements and (waves, nodes) densities of the single layer ∂u/∂ν + ikβu that enclosed sources leave behind."""
    waves, layers = enclosed_waves(scene), scene.layers
    chosen = mesh.elements[np.isin(mesh.elements["obstacle"], scene.host[waves]) & (mesh.elements["role"] == TRACE)]
    probes = Sheets.of(chosen, scene.inner_region).sources(chosen, mesh.order)
    probes["charge"], probes["dipole"] = probes["charge"] / probes["dipole"], 1
    density = np.zeros((len(scene.waves), len(probes)), complex)
    for wave in waves:
        own = np.repeat(chosen["obstacle"] == scene.host[wave], mesh.order)
        position = scene.source_positions[scene.source_waves == wave]
        layer = layers.layer_of(position.imag)
        reciprocal = (
            green.matrix(targets_at(position, layer), probes[own])[0]
            * layers.eta[layer]
            / layers.eta[probes["region"][own]]
        )
        density[wave, own] = scene.amplitudes[wave] * reciprocal
    chosen["role"], chosen["charge"], chosen["dipole"] = KNOWN, (1, 0), 0
    return chosen, density
