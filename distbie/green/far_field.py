"""Far fields. By reciprocity, a source's pattern is the field that a plane wave from that direction has there."""

import numpy as np

from distbie.green.layers import Layers
from distbie.green.plane_wave import PlaneWaves, upside_down
from distbie.native.products import times

_VALUES_AT_ONCE = 2**20  # sources times directions; 16 MB


def far_field_of(layers: Layers, sources: np.ndarray, strengths: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """(vectors, directions) for (vectors, sources) strengths, and directions in degrees."""
    turned = np.mod(directions, 360)
    upward = (turned <= 180) & (layers.wall_reflections[0] == 0)
    result = np.zeros((len(strengths), len(directions)), complex)
    if upward.any():
        result[:, upward] = _upward(layers, sources, strengths, turned[upward])
    if not upward.all():
        mirrored = upside_down(layers, sources)
        result[:, ~upward] = _upward(layers.upside_down(), mirrored, strengths, (360 - turned[~upward]) % 360)
    return result


def _upward(layers: Layers, sources: np.ndarray, strengths: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Into the top half-space."""
    spreading = np.exp(0.25j * np.pi) / np.sqrt(8 * np.pi * layers.k[0])  # of (i/4)H₀ far away
    weighted = strengths * layers.eta[sources["region"]] * (spreading / layers.eta[0])
    slope = sources["dipole"] * np.stack([sources["normal"].real, sources["normal"].imag])
    result = np.zeros((len(strengths), len(directions)), complex)
    step = max(1, _VALUES_AT_ONCE // max(len(sources), 1))
    for start in range(0, len(directions), step):
        waves = PlaneWaves(layers, np.radians(directions[start : start + step] - 90))
        result[:, start : start + step] = times(weighted, waves(sources, sources["charge"], slope).T)
    return result
