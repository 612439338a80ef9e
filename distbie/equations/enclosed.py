"""Sources inside an obstacle whose density is the total field, and that has no field inside.

That density would be trivially zero, which tests nothing. So it stands for the scattered field instead, and the
source leaves a known single layer behind.
"""

import numpy as np

from distbie.equations.conditions import Conditions
from distbie.green.function import Green
from distbie.green.points import targets_at
from distbie.mesh.elements import KNOWN, OUTER, TRACE, Mesh, Sheets
from distbie.problem.layout import OUTSIDE
from distbie.problem.scene import Scene


def enclosed_waves(scene: Scene) -> np.ndarray:
    """The waves with such a source."""
    conditions, waves = Conditions(scene), np.flatnonzero(scene.host != OUTSIDE)
    return waves[(conditions.density_is_field & ~conditions.has_field_inside)[scene.host[waves]]]


def known_layer(green: Green, scene: Scene, mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """Its elements, and its (waves, nodes) densities ∂u/∂ν + ikβu of the source's own field."""
    waves, layers = enclosed_waves(scene), scene.layers
    chosen = mesh.elements[np.isin(mesh.elements["obstacle"], scene.host[waves]) & (mesh.elements["role"] == TRACE)]
    # By reciprocity, that is what the elements' own potentials make at the source, without their quadrature weights.
    probes = Sheets.of(chosen, scene.inner_region).sources(chosen, mesh.order)
    probes["charge"] /= probes["dipole"]
    probes["dipole"] = 1
    density = np.zeros((len(scene.waves), len(probes)), complex)
    for wave in waves:
        own = np.repeat(chosen["obstacle"] == scene.host[wave], mesh.order)
        position = scene.source_positions[scene.source_waves == wave]
        layer = layers.layer_of(position.imag)
        at_source = green.matrix(targets_at(position, layer), probes[own])[0]
        density[wave, own] = scene.amplitudes[wave] * at_source * layers.eta[layer] / layers.eta[probes["region"][own]]
    chosen["role"] = KNOWN
    chosen["charge"][:, OUTER] = 1
    chosen["dipole"] = 0
    return chosen, density
