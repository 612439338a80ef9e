"""Sources inside an obstacle that no sound enters, so that the total field is zero everywhere.

If its density were that field, it would be trivially zero, which tests nothing. So where the obstacle lies alone in the
layers, the density stands for the scattered field instead, and the source leaves a known single layer behind.
"""

import numpy as np

from distbie.equations.conditions import Conditions
from distbie.geometry.overlay import OUTER
from distbie.geometry.painting import OUTSIDE
from distbie.green.function import Green
from distbie.green.points import targets_at
from distbie.mesh.elements import KNOWN, TRACE, Emitters, Mesh
from distbie.problem.scene import Scene


def is_heard_in_layers(scene: Scene) -> np.ndarray:
    """(waves,) whether the layers' equations have its field as their incident one."""
    heard = scene.host == OUTSIDE
    if heard.all():
        return heard
    conditions, layout = Conditions(scene), scene.layout
    for wave in np.flatnonzero(~heard):
        host = scene.host[wave]
        is_pinned = conditions.pins_field[scene.first_surface[host] : scene.first_surface[host + 1]].any()
        is_plain = not scene.holds_fluid[host] and (conditions.is_indirect[host] or not is_pinned)
        heard[wave] = is_plain and layout.is_alone[host] and layout.overlay.of(host)["sides"][0, OUTER] == OUTSIDE
    return heard


def enclosed_waves(scene: Scene) -> np.ndarray:
    """The waves that leave a known layer."""
    waves = np.flatnonzero((scene.host != OUTSIDE) & is_heard_in_layers(scene))
    return waves[~Conditions(scene).is_indirect[scene.host[waves]]] if len(waves) else waves


def known_layer(green: Green, scene: Scene, mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """Its elements, and its (waves, nodes) densities ∂u/∂ν + ikβu of the source's own field."""
    waves, layers = enclosed_waves(scene), scene.layers
    chosen = mesh.elements[np.isin(mesh.elements["obstacle"], scene.host[waves]) & (mesh.elements["role"] == TRACE)]
    # By reciprocity, that is what the elements' own potentials make at the source, without their quadrature weights.
    probes = Emitters.of(chosen).sources(chosen, mesh.order)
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
