"""The quantities in decibels that people report. Arrays are (waves, points)."""

import numpy as np
from scipy.special import hankel1

from distbie.problem.incident import PlaneWave
from distbie.problem.scene import Scene


def _decibels(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return 20 * np.log10(abs(numerator) / abs(denominator))


def target_strength(scene: Scene, far_field: np.ndarray) -> np.ndarray:
    """Scattered over incident intensity, referred to unit distance. NaN for point sources."""
    incident = [wave.amplitude if isinstance(wave, PlaneWave) else np.nan for wave in scene.waves]
    return _decibels(far_field, np.array(incident)[:, None])


def transmission_loss(scene: Scene, total: np.ndarray) -> np.ndarray:
    """Below the level that the source would have at unit distance in its own layer's material. NaN for plane waves."""
    reference = np.array([np.nan if isinstance(wave, PlaneWave) else wave.amplitude for wave in scene.waves], complex)
    k = scene.region_k[scene.source_regions]
    reference[scene.source_waves] *= np.exp(1j * k) / (4 * np.pi) if scene.is_spatial else hankel1(0, k) / 4
    return _decibels(reference[:, None], total)


def insertion_loss(scattered: np.ndarray, total: np.ndarray) -> np.ndarray:
    """How much quieter it is with the obstacles than without."""
    return _decibels(total - scattered, total)
