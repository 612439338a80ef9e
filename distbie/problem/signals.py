"""The table [signal]: what a source sends, and the record that is kept of the fields."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from distbie import limits, values
from distbie.errors import InputError

CUT_SHARE = 0.05  # of the tolerance, for what is cut off at each end of the spectrum
_MOST_ALIASED = 1e-3  # of a signal's energy, above half the record's rate
_RICKER_FROM, _RICKER_TO, _PER_RICKER_PERIOD = -0.7, 3.7, 32  # in periods; beyond them it is below rounding
# A chirp's spectrum falls only like the cube of the frequency. What its samples alias is then far less than is cut off.
_PER_CHIRP_PERIOD, _CHIRP_SAMPLES = 8, 2**19  # the second show its spectrum down to 1e-12
_PADDING = 4  # of the samples, for a spectrum that is smooth between its bins


class Samples(NamedTuple):
    first: float  # the time
    step: float
    values: np.ndarray

    @property
    def length(self) -> float:
        return self.step * len(self.values)


@dataclass(frozen=True, kw_only=True, eq=False)
class Signal(ABC):
    duration: Any
    rate: Any
    start: Any = 0.0

    def __post_init__(self) -> None:
        values.settle(self, duration=values.positive("duration", self.duration), start=values.real("start", self.start))
        values.settle(self, rate=values.positive("rate", self.rate))
        count = round(self.duration * self.rate)
        if not 1 <= count <= limits.SAMPLES:
            problem = f"with this rate it makes {count:,} samples, and the limit is from 1 to {limits.SAMPLES:,}"
            raise InputError("duration", f"{problem}; give it in seconds, and the rate in Hz")
        if self.rate < (least := 2 * self._top()):
            problem = f"{self.rate:g} Hz is too low for this signal, which reaches {least / 2:.3g} Hz"
            remedy = ", or set highest below half the rate" * isinstance(self, Recording)
            raise InputError("rate", f"{problem}; raise it to {least:.3g} or more{remedy}")

    @property
    def times(self) -> np.ndarray:
        return self.start + np.arange(round(self.duration * self.rate)) / self.rate

    @abstractmethod
    def sampled(self, highest: float = 0.0) -> Samples:
        """Their Fourier sum is its spectrum up to that frequency; by default, as far as any tolerance needs."""

    @cached_property
    def _spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        """The edges of some bins in Hz, and the most that each adds to the signal, over its peak."""
        _, step, samples = self.sampled()
        size = _PADDING * 2 ** math.ceil(math.log2(len(samples)))
        sizes = abs(np.fft.rfft(samples / abs(samples).max(), size))
        return np.arange(len(sizes)) / (size * step), (sizes[1:] + sizes[:-1]) / size

    def _top(self) -> float:
        edges, sizes = self._spectrum
        energy = np.cumsum(sizes**2)
        return edges[np.searchsorted(energy, (1 - _MOST_ALIASED) * energy[-1]) + 1]

    def outside(self, low: float, high: float) -> np.ndarray:
        """The most that the frequencies below the one and above the other add to the signal, over its peak."""
        edges, sizes = self._spectrum
        return np.array([sizes[edges[:-1] < low].sum(), sizes[edges[1:] > high].sum()])

    def band(self, share: float) -> tuple[float, float]:
        """Its ends in Hz, beyond each of which lies at most that."""
        edges, sizes = self._spectrum
        share = min(share, sizes.sum() / 4)
        below, above = (np.searchsorted(np.cumsum(each), share) for each in (sizes, sizes[::-1]))
        return float(edges[below]), float(edges[-1 - above])

    @cached_property
    def peak_value(self) -> float:
        return float(abs(self.sampled().values).max())


@dataclass(frozen=True, kw_only=True, eq=False)
class Ricker(Signal):
    peak: Any

    def __post_init__(self) -> None:
        values.settle(self, peak=values.positive("peak", self.peak))
        super().__post_init__()

    def sampled(self, highest: float = 0.0) -> Samples:
        periods = np.arange(_RICKER_FROM, _RICKER_TO, 1 / _PER_RICKER_PERIOD)
        a = (np.pi * (periods - 1.5)) ** 2
        return Samples(_RICKER_FROM / self.peak, 1 / (_PER_RICKER_PERIOD * self.peak), (1 - 2 * a) * np.exp(-a))


@dataclass(frozen=True, kw_only=True, eq=False)
class Chirp(Signal):
    first: Any
    last: Any
    length: Any

    def __post_init__(self) -> None:
        values.settle(self, first=values.not_negative("first", self.first), last=values.not_negative("last", self.last))
        values.settle(self, length=values.positive("length", self.length))
        if not 1 / limits.PERIODS <= (periods := self.length * max(self.first, self.last)) <= limits.PERIODS:
            problem = f"makes {periods:.3g} periods, past the limit of {limits.PERIODS:,} or of its inverse"
            raise InputError("length", f"{problem}; give it in seconds, and first and last in Hz")
        super().__post_init__()

    def _top(self) -> float:
        return max(self.first, self.last, super()._top())

    def sampled(self, highest: float = 0.0) -> Samples:
        periods = self.length * max(highest, 2 * max(self.first, self.last) + 2 / self.length)
        count = max(math.ceil(_PER_CHIRP_PERIOD * periods), 0 if highest else _CHIRP_SAMPLES)
        done = np.arange(count) / count
        phase = 2 * np.pi * self.length * done * (self.first + (self.last - self.first) * done / 2)
        return Samples(0.0, self.length / count, np.sin(phase) * np.sin(np.pi * done) ** 2)


@dataclass(frozen=True, kw_only=True, eq=False)
class Recording(Signal):
    """The band-limited signal through some samples, less whatever lies above `highest`."""

    samples: Any
    sample_rate: Any
    first_time: Any = 0.0
    highest: Any = None

    def __post_init__(self) -> None:
        if not values.is_list(self.samples):
            raise InputError("samples", f"needs a list of numbers, not {values.shown(self.samples)}")
        values.require_count("samples", len(self.samples), 1, limits.SAMPLES)
        values.settle(self, samples=np.array(values.several("samples", self.samples, values.real)))
        if not self.samples.any():
            raise InputError("samples", "are all zero; give a signal that is not silent")
        values.settle(self, sample_rate=values.positive("sample_rate", self.sample_rate))
        values.settle(self, first_time=values.real("first_time", self.first_time))
        if self.highest is not None:
            values.settle(self, highest=values.positive("highest", self.highest))
        super().__post_init__()

    def sampled(self, highest: float = 0.0) -> Samples:
        return Samples(self.first_time, 1 / self.sample_rate, self.samples)

    @cached_property
    def _spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        edges, sizes = super()._spectrum
        count = np.searchsorted(edges, top := min(self.highest or np.inf, edges[-1]))
        return np.append(edges[:count], top), sizes[:count]


SIGNALS: dict[str, type[Signal]] = {"ricker": Ricker, "chirp": Chirp, "file": Recording}
