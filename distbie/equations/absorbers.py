"""Short resistive strips inside obstacles, which remove the spurious resonances of Green's identity.

Green's identity says that a certain field vanishes inside the obstacle, but only its boundary values are enforced. At
an interior Dirichlet eigenvalue that is not enough. With lossy strips inside, the interior has no eigenvalues. In the
true solution they carry nothing, so their own discretisation does not matter.
"""

import math

import numpy as np
import shapely

from distbie.mesh.elements import ABSORBER
from distbie.problem.scene import Scene

_SPACING = 10.0  # k times the distance between strips along the boundary
_GOLDEN = (math.sqrt(5) - 1) / 2  # varies depth and tilt, so that no nodal line can hold them all


def absorbers(scene: Scene, obstacles: np.ndarray, dtype: np.dtype) -> np.ndarray:
    found = [np.zeros(0, dtype)]
    for obstacle in obstacles[scene.boundary[obstacles] != "soft"]:
        middle, half = _strips(scene, obstacle)
        strips = np.zeros(len(middle), dtype)
        strips["arc"], strips["side"], strips["obstacle"], strips["role"] = (
            -1 - obstacle,
            np.arange(len(middle)),
            obstacle,
            ABSORBER,
        )
        strips["anchor"], strips["end_anchor"], strips["end_offset"] = middle, middle[:, None], np.c_[-half, half]
        strips["shape"][:, 1], strips["length"] = half, 2 * abs(half)
        strips["layer"] = strips["region"] = scene.layers.layer_of(middle.imag)
        # The strip's charge is 2ik times the field on it, the load that absorbs most.
        strips["charge"][:, 0], strips["own"] = (
            2j * np.maximum(abs(scene.layers.k[strips["layer"]]), 0.5 / abs(half)),
            -1,
        )
        found.append(strips)
    return np.concatenate(found)


def _strips(scene: Scene, obstacle: int) -> tuple[np.ndarray, np.ndarray]:
    """Their middles, and the vectors from there to one end."""
    outline, layers = scene.layout.outlines[obstacle], scene.layers
    top, bottom = layers.layer_of(np.array([outline.bounds[1].imag, outline.bounds[0].imag]))
    k = abs(layers.k[top : bottom + 1]).max()
    if k * outline.size < 0.3:  # far below the first eigenvalue
        return np.zeros(0, complex), np.zeros(0, complex)
    count = max(3, math.ceil(k * outline.perimeter / _SPACING))
    jitter = (np.arange(1, count + 1) * _GOLDEN) % 1
    along = (np.arange(count) + 0.2 + 0.6 * jitter) / count
    ring = outline.polygon.exterior
    surface, ahead = (
        shapely.get_coordinates(shapely.line_interpolate_point(ring, along + step, normalized=True)).view(complex)[:, 0]
        for step in (0, 1e-4 / count)
    )
    inward = 1j * (ahead - surface) / abs(ahead - surface)
    middles, halves = np.zeros((2, count), complex)
    for depth in np.array([1.3, 0.65, 0.3]) / k:  # where not even the last fits, the obstacle is too thin to resonate
        middle = surface + inward * depth * (0.85 + 0.3 * jitter)
        layer = layers.layer_of(middle.imag)
        room = np.minimum(layers.faces[2 * layer] - middle.imag, middle.imag - layers.faces[2 * layer + 1])
        half = 0.6 * depth * 1j * inward * np.exp(1j * (0.3 + 0.4 * jitter))
        half = np.where(abs(half.imag) < 0.7 * room, half, abs(half) + 0.3j * np.minimum(room, abs(half)))
        lines = shapely.linestrings(np.stack([middle - half, middle + half], axis=1).view(float).reshape(-1, 2, 2))
        fits = shapely.contains(outline.polygon, lines) & (
            shapely.distance(ring, lines) > 0.2 * depth + outline.sagitta
        )
        fits &= (halves == 0) & (room > 0)
        middles[fits], halves[fits] = middle[fits], half[fits]
    return middles[halves != 0], halves[halves != 0]
