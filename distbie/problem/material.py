"""A fluid, in wavenumbers or in physical units. The medium's layers and penetrable obstacles are described alike."""

import math
from typing import Any

import numpy as np

from distbie.errors import InputError
from distbie.problem import values

_DECIBELS_PER_LOSS = 40 * math.pi * math.log10(math.e)  # per wavelength, for Im k / Re k = 1


def _attenuation(key: str, value: Any) -> float:
    loss = values.real(key, value)
    if loss < 0:
        raise InputError(key, f"{loss:g} dB per wavelength would amplify; give a loss of zero or more")
    return loss


_CHECKS = {
    "k": values.wavenumber,
    "eta": values.positive,
    "speed": values.positive,
    "density": values.positive,
    "attenuation": _attenuation,
}
MATERIAL_KEYS = tuple(_CHECKS)


def checked_material(given: Any) -> dict[str, tuple]:
    """The material keys of a medium or an obstacle that are set, each as a tuple."""
    written = {key: getattr(given, key) for key in MATERIAL_KEYS if getattr(given, key) is not None}
    found = {key: values.several(key, value, _CHECKS[key]) for key, value in written.items()}
    if "k" not in found and "speed" not in found:
        raise InputError("k", "is missing; give k (and eta), or speed and density")
    for key in found:
        if key not in (("k", "eta") if "k" in found else ("speed", "density", "attenuation")):
            raise InputError(
                key, "mixes the two descriptions; give either k and eta, or speed, density and attenuation"
            )
    if "speed" in found and "density" not in found:
        raise InputError("density", "is missing; speed goes with density")
    return found


def material_at(given: Any, frequency: float | None) -> tuple[np.ndarray, np.ndarray]:
    """k and η."""
    if given.k is not None:
        k = np.array(given.k, complex)
        return k, np.ones(k.shape) if given.eta is None else np.array(given.eta, float)
    if frequency is None:
        raise InputError("frequency", "is missing; a medium given by speed needs a frequency in Hz")
    loss = np.array(0.0 if given.attenuation is None else given.attenuation) / _DECIBELS_PER_LOSS
    return 2 * math.pi * frequency / np.array(given.speed) * (1 + 1j * loss), 1 / np.array(given.density)
