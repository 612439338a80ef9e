"""The table [bands]: fractions of an octave as IEC 61260-1 has them, a source's spectrum and a weighting."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from distbie import limits, values
from distbie.errors import InputError

_DECADES_PER_OCTAVE, _REFERENCE = 0.3, 1000.0
_NOMINAL_SLACK = 0.03  # relative; the standard's nominal frequencies are up to 1.2% from the exact ones
_LOW, _OF_A, _HIGH = 20.598997, (107.65265, 737.86223), 12194.217  # the weightings' poles in Hz, by IEC 61672-1
TRAFFIC = "en1793-3"
_TRAFFIC_FROM = 100.0  # Hz; its third-octaves' A-weighted levels follow
_TRAFFIC = np.array([-20, -20, -18, -16, -15, -14, -13, -12, -11, -9, -8, -9, -10, -11, -13, -15, -16, -18])


def _gain(weighting: str, frequency: Any) -> Any:
    of_c = frequency**2 / (frequency**2 + _LOW**2) / (frequency**2 + _HIGH**2)
    of_a = frequency**2 / np.hypot(frequency, _OF_A[0]) / np.hypot(frequency, _OF_A[1])
    return {"Z": 1 + 0 * frequency, "A": of_c * of_a, "C": of_c}[weighting]


@dataclass(frozen=True)
class Bands:
    """`first` and `last` are nominal mid-band frequencies."""

    first: Any
    last: Any
    fraction: Any = 3
    spectrum: Any = None
    weighting: Any = "Z"

    def __post_init__(self) -> None:
        values.settle(self, first=values.positive("first", self.first), last=values.positive("last", self.last))
        values.settle(self, fraction=self._checked_fraction())
        values.settle(self, weighting=values.choice("weighting", self.weighting, ("z", "a", "c")).upper())
        if self.last < self.first:
            raise InputError("last", f"{self.last:g} Hz is below first, {self.first:g} Hz; swap the two")
        for key in ("first", "last"):
            self._require_nominal(key, getattr(self, key))
        values.require_count("last", len(self.frequencies), 1, limits.BANDS)
        if self.spectrum is not None:
            values.settle(self, spectrum=self._checked_spectrum())

    def _checked_fraction(self) -> int:
        number = values.parse_number(self.fraction) if isinstance(self.fraction, str) else self.fraction
        if number is None or (isinstance(number, float) and 0 < number < 1):
            raise InputError("fraction", "is the number of bands in an octave; write 3 for third-octaves")
        return values.whole("fraction", self.fraction, 1, limits.FRACTION)

    def number_of(self, frequency: Any) -> Any:
        """Whole at the middles of bands, of which the first is zero.

        For an even fraction the standard has an edge at 1000 Hz. If `first` lies on such an edge, it is a middle too.
        """
        return np.log10(frequency / _REFERENCE) / self._decades - self._first_number

    @property
    def _decades(self) -> float:
        return _DECADES_PER_OCTAVE / self.fraction

    @property
    def _first_number(self) -> float:
        per_band = 1 if self.fraction % 2 else 2
        return round(per_band * math.log10(self.first / _REFERENCE) / self._decades) / per_band

    def _at(self, numbers: Any) -> Any:
        return _REFERENCE * 10 ** (self._decades * (numbers + self._first_number))

    def is_nominal(self, frequency: Any) -> Any:
        off = abs(self.number_of(frequency) - np.round(self.number_of(frequency)))
        return off <= min(math.log10(1 + _NOMINAL_SLACK) / self._decades, 0.3)

    def _require_nominal(self, key: str, frequency: float) -> None:
        if not self.is_nominal(frequency):
            below, above = (float(f"{self._at(math.floor(self.number_of(frequency)) + n):.3g}") for n in (0, 1))
            problem = f"{frequency:g} Hz is not the middle of a band with fraction = {self.fraction}"
            raise InputError(key, f"{problem}; the nearest are at about {below:g} and {above:g} Hz")

    def _checked_spectrum(self) -> Any:
        count = len(self.frequencies)
        if isinstance(self.spectrum, str) and values.parse_number(self.spectrum) is None:
            if not is_traffic(self.spectrum):
                raise InputError("spectrum", f'{values.shown(self.spectrum)} is not known; did you mean "{TRAFFIC}"?')
            if self.weighting != "Z":
                raise InputError("weighting", f'the spectrum "{TRAFFIC}" is A-weighted already; remove the weighting')
            self._traffic()
            return TRAFFIC
        levels = values.several("spectrum", self.spectrum, _checked_level)
        if values.is_list(self.spectrum) and len(levels) != count:
            problem = f"has {len(levels)} levels, but from {self.first:g} to {self.last:g} Hz there are {count} bands"
            raise InputError("spectrum", f"{problem} with fraction = {self.fraction}; give one for each")
        return levels if values.is_list(self.spectrum) else levels * count

    def _traffic(self) -> np.ndarray:
        """An octave has the energy of its three thirds."""
        thirds = np.round(10 * np.log10(self.frequencies / _TRAFFIC_FROM)).astype(int)[:, None]
        thirds = thirds + ([-1, 0, 1] if self.fraction == 1 else [0])
        if self.fraction not in (1, 3) or thirds.min() < 0 or thirds.max() >= len(_TRAFFIC):
            problem = f'"{TRAFFIC}" has third-octaves from 100 to 5000 Hz, and so octaves from 125 to 4000 Hz'
            raise InputError("spectrum", f"{problem}; keep to those, or give a list of levels")
        return 10 * np.log10((10 ** (_TRAFFIC[thirds] / 10)).sum(axis=1))

    @property
    def frequencies(self) -> np.ndarray:
        """(bands,) their exact middles."""
        return self._at(np.arange(round(self.number_of(self.last)) + 1))

    @property
    def edges(self) -> np.ndarray:
        return self._at(np.arange(len(self.frequencies) + 1) - 0.5)

    @property
    def levels(self) -> np.ndarray:
        """(bands,) of the source, weighted, in dB."""
        spectrum = self._traffic() if self.spectrum == TRAFFIC else np.array(self.spectrum or 0.0)
        return spectrum + 20 * np.log10(_gain(self.weighting, self.frequencies) / _gain(self.weighting, _REFERENCE))

    @property
    def unit(self) -> str:
        return "dB(A)" if self.spectrum == TRAFFIC else "dB" if self.weighting == "Z" else f"dB({self.weighting})"


def is_traffic(name: str) -> bool:
    return "".join(filter(str.isalnum, name.lower())) == TRAFFIC.replace("-", "")


def _checked_level(key: str, value: Any) -> float:
    if abs(level := values.real(key, value)) > limits.LEVEL:
        raise InputError(key, f"{level:g} dB is past the limit of ±{limits.LEVEL:,}; give levels in decibels")
    return level
