"""Point sources in space, where their field is a closed form: in one fluid, with at most one soft or hard wall."""

import numpy as np

from distbie.green.layers import Layers


def spherical_wave(k: complex, distance: np.ndarray) -> np.ndarray:
    """Zero at the source itself."""
    apart = np.where(distance > 0, distance, 1)
    return np.exp(1j * k * apart) / (4 * np.pi * apart) * (distance > 0)


def with_image(layers: Layers, targets: np.ndarray, sources: np.ndarray, gaps_in_z: np.ndarray) -> np.ndarray:
    """(sources, targets) as from `Integration.fields`."""

    def from_points(points: np.ndarray) -> np.ndarray:
        gaps = (targets["anchor"] - points[:, None]) + targets["offset"]
        return spherical_wave(layers.k[0], np.hypot(abs(gaps), gaps_in_z))

    field = from_points(sources["anchor"])
    if layers.reflects:
        field += sum(layers.wall_reflections) * from_points(sources["anchor"].conj() + 2j * layers.levels[0])
    return field
