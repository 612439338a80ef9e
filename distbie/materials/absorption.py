"""A layer's loss per unit length, in dB/km: a number, a table, or Thorp's law for sea water."""

import math
from typing import Any

import numpy as np

from distbie import values
from distbie.errors import InputError
from distbie.materials.varying import or_varying, value_at

THORP = "thorp"
DECIBELS_PER_NEPER = 20 * math.log10(math.e)


def thorp(frequency: float) -> float:
    """In dB/km, as the Acoustics Toolbox has it from Jensen, Kuperman, Porter and Schmidt."""
    squared = (frequency / 1e3) ** 2
    return 3.3e-3 + 0.11 * squared / (1 + squared) + 44 * squared / (4100 + squared) + 3e-4 * squared


def checked_absorption(key: str, value: Any) -> Any:
    """Of one layer."""
    if not isinstance(value, str) or values.parse_number(value) is not None:
        return or_varying(values.not_negative)(key, value)
    if values.normal_name(value) != THORP:
        raise InputError(key, f'{values.shown(value)} is not known; give a loss in dB/km, or "{THORP}"')
    return THORP


def nepers_per_metre(absorption: tuple, frequency: float) -> np.ndarray:
    """(layers,) what it adds to Im k."""
    entries = value_at("absorption", absorption, frequency)
    return np.array([thorp(frequency) if entry == THORP else entry for entry in entries]) / (1e3 * DECIBELS_PER_NEPER)
