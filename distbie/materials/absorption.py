"""A layer's loss per unit length, in dB/km: a number, a table, Thorp's law for sea water, or that of air."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from distbie import values
from distbie.errors import InputError, within
from distbie.materials.varying import or_varying, value_at

THORP = "thorp"
DECIBELS_PER_NEPER = 20 * math.log10(math.e)
_ZERO_CELSIUS, _TRIPLE_POINT, _ROOM, _SEA_LEVEL = 273.15, 273.16, 293.15, 101.325  # K; kPa
# All weather lies within these, and kelvins, fractions of one, pascals, hectopascals and bars do not.
_WEATHER = {"temperature": (-80, 60, "°C"), "humidity": (1.001, 100, "per cent"), "pressure": (5, 200, "kPa")}


@dataclass(frozen=True)
class Air:
    temperature: float
    humidity: float  # relative
    pressure: float = _SEA_LEVEL

    def __post_init__(self) -> None:
        for key, (least, most, unit) in _WEATHER.items():
            if not least <= (number := values.real(key, getattr(self, key))) <= most:
                raise InputError(key, f"{number:g} is not between {least:.0f} and {most}; give it in {unit}")
            values.settle(self, **{key: number})

    def at(self, frequency: float) -> float:
        """In dB/km, by ISO 9613-1: the classical loss, and the relaxation of oxygen and of nitrogen."""
        kelvin, pressure = self.temperature + _ZERO_CELSIUS, self.pressure / _SEA_LEVEL
        warmth, vapour = (
            kelvin / _ROOM,
            self.humidity / pressure * 10 ** (4.6151 - 6.8346 * (_TRIPLE_POINT / kelvin) ** 1.261),
        )
        oxygen = pressure * (24 + 4.04e4 * vapour * (0.02 + vapour) / (0.391 + vapour))
        nitrogen = pressure / math.sqrt(warmth) * (9 + 280 * vapour * math.exp(4.170 * (1 - warmth ** (-1 / 3))))
        relaxing = 0.01275 * math.exp(-2239.1 / kelvin) / (oxygen + frequency**2 / oxygen)
        relaxing += 0.1068 * math.exp(-3352.0 / kelvin) / (nitrogen + frequency**2 / nitrogen)
        return 8686 * frequency**2 * (1.84e-11 * math.sqrt(warmth) / pressure + relaxing / warmth**2.5)


def thorp(frequency: float) -> float:
    """In dB/km, as the Acoustics Toolbox has it from Jensen, Kuperman, Porter and Schmidt."""
    squared = (frequency / 1e3) ** 2
    return 3.3e-3 + 0.11 * squared / (1 + squared) + 44 * squared / (4100 + squared) + 3e-4 * squared


def checked_absorption(key: str, value: Any) -> Any:
    """Of one layer."""
    if isinstance(value, Air):
        return value
    if isinstance(value, dict) and not {"frequency", "value"} & {values.normal_name(str(name)) for name in value}:
        weather = values.table(key, value, _WEATHER, ("temperature", "humidity"))
        with within(key):
            return Air(**weather)
    if not isinstance(value, str) or values.parse_number(value) is not None:
        return or_varying(values.not_negative)(key, value)
    if values.normal_name(value) != THORP:
        remedy = f'give a loss in dB/km, "{THORP}", or for air {{ temperature = 20, humidity = 70 }}'
        raise InputError(key, f"{values.shown(value)} is not known; {remedy}")
    return THORP


def nepers_per_metre(absorption: tuple, frequency: float) -> np.ndarray:
    """(layers,) what it adds to Im k."""
    entries = value_at("absorption", absorption, frequency)
    losses = [
        thorp(frequency) if each == THORP else each.at(frequency) if isinstance(each, Air) else each for each in entries
    ]
    return np.array(losses) / (1e3 * DECIBELS_PER_NEPER)
