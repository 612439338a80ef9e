"""Short resistive strips in the holes of each region, which remove the spurious resonances of Green's identity.

Green's identity says that a certain field vanishes in a hole, but only its boundary values are enforced. At one of the
hole's Dirichlet eigenvalues that is not enough. With lossy strips in it, the hole has no eigenvalues. In the true
solution they carry nothing, so their own discretisation does not matter.
"""

import math
from collections.abc import Iterable

import numpy as np
import shapely

from distbie.geometry.holes import Hole
from distbie.geometry.overlay import OUTER
from distbie.geometry.painting import OUTSIDE
from distbie.green.layers import Layers
from distbie.mesh.elements import ABSORBER, NO_ARC, blank_elements
from distbie.problem.scene import NO_FLUID, Scene

_SMALLEST_RESONATOR = 0.3  # k times an obstacle's size; its first eigenvalue lies some twenty times higher
_SPACING = 10.0  # k times the distance between strips along the boundary; a mode reaches further than that
_FEWEST = 3  # strips; two could lie on one nodal line
# k times the depths that are tried. A mode's first crest lies at about the first; where not even the last fits, the
# obstacle is too thin to resonate.
_DEPTHS = np.array([1.3, 0.65, 0.3])
_HALF_LENGTH, _CLEARANCE = 0.6, 0.2  # of a strip's depth: its own half length, and its distance from the boundary
_STEEPEST, _FLATTENED = 0.7, 0.3  # of its room to a face: how far a strip may rise, and how far if it has to lie flat
_TANGENT_STEP = 1e-4  # of the spacing
# Each strip draws its place, depth and tilt from these ranges, so that no nodal line can hold them all.
_GOLDEN = (math.sqrt(5) - 1) / 2
_PLACES, _DEPTH_FACTORS, _TILTS = (0.2, 0.8), (0.85, 1.15), (0.3, 0.7)


def absorbers(scene: Scene, holes: Iterable[Hole], dtype: np.dtype, joined: int) -> np.ndarray:
    """The strips in those of these holes that a fluid surrounds, as elements. One may stand for `joined` short ones."""
    found = [np.zeros(0, dtype)]
    for hole in (hole for hole in holes if scene.layout.is_fluid(np.array(hole.body))):
        layers = scene.layers if hole.body == OUTSIDE else Layers.uniform(scene.k[hole.body])
        middle, half = strips_in(hole, layers, joined)
        strips = blank_elements(len(middle), dtype)
        strips["role"], strips["obstacle"], strips["arc"] = ABSORBER, hole.obstacle, NO_ARC
        strips["layer"] = scene.layers.layer_of(middle.imag)
        strips["sides"] = NO_FLUID
        strips["region"] = strips["sides"][:, OUTER] = scene.region_of(np.array(hole.body), strips["layer"])
        strips["anchor"] = middle
        strips["end_anchor"] = middle[:, None]
        strips["end_offset"] = np.c_[-half, half]
        strips["shape"][:, 1] = half
        strips["length"] = 2 * abs(half)
        # The strip's charge is 2ik times the field on it, the load that absorbs most. A short one needs more.
        strips["charge"][:, OUTER] = 2j * np.maximum(abs(scene.region_k[strips["region"]]), 1 / strips["length"])
        strips["own"] = -1
        found.append(strips)
    return np.concatenate(found)


def strips_in(hole: Hole, layers: Layers, joined: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """Their middles, and the vectors from there to one end.

    A strip has as many nodes as a panel. So where there is room, one long one takes the place of several neighbours.
    """
    left, low, right, high = hole.polygon.bounds
    k = abs(layers.k[layers.layer_of(high) : layers.layer_of(low) + 1]).max()
    if k * math.hypot(right - left, high - low) < _SMALLEST_RESONATOR:
        return np.zeros(0, complex), np.zeros(0, complex)
    count = max(_FEWEST, math.ceil(k * hole.polygon.exterior.length / _SPACING))
    draws = (np.arange(1, count + 1) * _GOLDEN) % 1
    place, depth_factor, tilt = (low + (high - low) * draws for low, high in (_PLACES, _DEPTH_FACTORS, _TILTS))
    along = (np.arange(count) + place) / count
    surface = _point_on(hole, along)
    ahead = _point_on(hole, along + _TANGENT_STEP / count) - surface
    inward = 1j * ahead / abs(ahead)

    middles, halves = np.zeros((2, count), complex)
    placed, joined = np.zeros(count, bool), min(joined, count // _FEWEST)
    for size in (joined // 2**n for n in range((joined // 2).bit_length())):
        firsts = np.arange(0, count - size + 1, size)
        firsts = firsts[~placed[firsts[:, None] + np.arange(size)].any(axis=1)]
        chosen, depth = firsts + size // 2, _DEPTHS[0] / k
        middle = (surface + inward * depth * depth_factor)[chosen]
        half = size * _HALF_LENGTH * depth * 1j * inward[chosen] * np.exp(1j * tilt[chosen] / size)
        fits, half = _fitted(hole, layers, middle, half, _CLEARANCE * depth)
        middles[chosen[fits]], halves[chosen[fits]] = middle[fits], half[fits]
        placed[firsts[fits, None] + np.arange(size)] = True
    for depth in _DEPTHS / k:
        if len(chosen := np.flatnonzero(~placed)):
            middle, half = (
                surface + inward * depth * depth_factor,
                _HALF_LENGTH * depth * 1j * inward * np.exp(1j * tilt),
            )
            fits, half = _fitted(hole, layers, middle[chosen], half[chosen], _CLEARANCE * depth)
            middles[chosen[fits]], halves[chosen[fits]], placed[chosen[fits]] = middle[chosen[fits]], half[fits], True
    return middles[halves != 0], halves[halves != 0]


def _fitted(
    hole: Hole, layers: Layers, middle: np.ndarray, half: np.ndarray, clearance: float
) -> tuple[np.ndarray, np.ndarray]:
    """Which strips fit into the hole, once those that would cross a face lie flat; and their new halves."""
    room = layers.clearance(layers.layer_of(middle.imag), middle.imag)
    half = np.where(abs(half.imag) < _STEEPEST * room, half, abs(half) + 1j * _FLATTENED * np.minimum(room, abs(half)))
    lines = shapely.linestrings(np.stack([middle - half, middle + half], axis=1).view(float).reshape(-1, 2, 2))
    is_clear = shapely.distance(hole.polygon.boundary, lines) > clearance + hole.sagitta
    return (room > 0) & shapely.contains(hole.polygon, lines) & is_clear, half


def _point_on(hole: Hole, fractions: np.ndarray) -> np.ndarray:
    """At these parts of its polyline's length."""
    points = shapely.line_interpolate_point(hole.polygon.exterior, fractions, normalized=True)
    return shapely.get_coordinates(points).view(complex)[:, 0]
