"""Fourier sums between evenly spaced times and any frequencies, complex ones too.

Each frequency is moved to the nearest of an FFT's, and what that leaves is a Taylor series in the time.
"""

from collections.abc import Iterator

import numpy as np
from scipy import fft, sparse

_ROUNDING = 1e-16


def _terms(phases: np.ndarray, count: int) -> Iterator[tuple[int, np.ndarray, np.ndarray, np.ndarray]]:
    """exp(−i·phase·n) = Σ factor·power[n]·exp(−2πi·bin·n/size). Yields size, bins, factors and powers."""
    size, middle = fft.next_fast_len(2 * count), count / 2
    nearest = np.round(phases.real * size / (2 * np.pi))
    rest, bins = -1j * middle * (phases - 2 * np.pi / size * nearest), nearest.astype(np.int64) % size
    factors, powers, order, bound = np.exp(rest), np.ones(count), 0, 1.0
    while bound > _ROUNDING:
        yield size, bins, factors, powers
        order += 1
        factors, powers = factors * rest / order, powers * (np.arange(count) / middle - 1)
        bound *= abs(rest).max() / order


def to_times(amplitudes: np.ndarray, phases: np.ndarray, count: int) -> np.ndarray:
    """(count, columns) Σⱼ amplitudes[j]·exp(−i·phases[j]·n), from (phases, columns)."""
    found, each = np.zeros((count, amplitudes.shape[1]), complex), np.arange(len(phases))
    for size, bins, factors, powers in _terms(phases, count):
        binned = sparse.csr_matrix((factors, (bins, each)), (size, len(phases))) @ amplitudes
        found += powers[:, None] * fft.fft(binned, axis=0)[:count]
    return found


def from_times(samples: np.ndarray, phases: np.ndarray) -> np.ndarray:
    """(phases,) Σₙ samples[n]·exp(i·phase·n)."""
    found = np.zeros(len(phases), complex)
    for size, bins, factors, powers in _terms(-phases, len(samples)):
        found += factors * fft.fft(samples * powers, size)[bins]
    return found
