"""Overlapping windows over a coarse level that is too large to invert whole. They follow from the geometry alone."""

import itertools
from dataclasses import dataclass

import numpy as np

from distbie.native.indices import ceil_divide, owners, runs
from distbie.parallel.comm import Comm


@dataclass(frozen=True)
class Windows:
    """One entry for each item of each window, ordered by window."""

    window: np.ndarray
    item: np.ndarray
    kept: np.ndarray  # whether the window solves for the item; one window does for each
    solver: np.ndarray  # the rank that works on the window


def overlapping_windows(comm: Comm, centres: np.ndarray, sizes: np.ndarray, core: int, overlap: int) -> Windows:
    """The sizes of a window's own items add up to about `core` at most. Collective."""
    cores = _cores(centres, sizes, core)
    found = [_widened(own, centres, sizes, overlap) for own in cores[comm.share(len(cores))]]
    items = list(itertools.chain.from_iterable(comm.allgather(found)))
    counts = np.array([len(listed) for listed in items])
    window = owners(counts)
    kept = runs(np.zeros_like(counts), counts) < np.array([len(own) for own in cores])[window]
    return Windows(window, np.concatenate(items), kept, window * comm.size // len(cores))


def _cores(centres: np.ndarray, sizes: np.ndarray, core: int) -> list[np.ndarray]:
    """The items that each window solves for, by recursive bisection across the longer side."""
    cores, waiting = [], [np.arange(len(centres))]
    while waiting:
        own = waiting.pop()
        parts = ceil_divide(sizes[own].sum(), core)
        if parts > 1:
            z = centres[own]
            own = own[np.argsort(z.real if np.ptp(z.real) > np.ptp(z.imag) else z.imag, kind="stable")]
            waiting += np.split(own, [len(own) * (parts // 2) // parts])[::-1]
        else:
            cores.append(own)
    return cores


def _widened(own: np.ndarray, centres: np.ndarray, sizes: np.ndarray, overlap: int) -> np.ndarray:
    """These items, and then those that are nearest to their bounding box."""
    x, y = (np.clip(part, part[own].min(), part[own].max()) for part in (centres.real, centres.imag))
    distance = abs(centres - (x + 1j * y))
    distance[own] = -np.inf  # they come first, even before others within the box
    nearest = np.argsort(distance, kind="stable")
    return nearest[np.cumsum(sizes[nearest]) <= sizes[own].sum() + overlap]
