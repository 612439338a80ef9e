"""How finely a profile must be cut for some points, judged by the field of the layers alone.

The tolerance is relative to the largest field, and beside a source that says nothing of the faint field far away. So
here each point is judged against the largest field at about its own distance.
"""

from collections.abc import Callable
from itertools import count
from typing import NamedTuple

import numpy as np

from distbie.green.contours import USUAL
from distbie.green.layers import Layers
from distbie.green.points import targets_at
from distbie.problem.profile import TooManySteps

DEFAULT_TOLERANCE = 1e-2
# The error over the difference from cells twice as large. It is far less, except where a relief takes a step's speed.
SAFETY = 1.5
MOST_TARGETS, MOST_SOURCES = 1000, 4  # more would cost like the solve itself, and tell no more
_FAINTEST = 1e-6  # of the largest field; a distance at which all is fainter is judged against this
_SUMS_SHARE = 1e-2  # of what the faintest may err by


class Sample(NamedTuple):
    """Complex points between the walls."""

    targets: np.ndarray
    sources: np.ndarray
    gaps_in_z: np.ndarray | None = None  # (sources, targets), if they are points in space


def thinned(points: np.ndarray, most: int) -> np.ndarray:
    """The indices of at most so many complex points, spread along x and with both ends."""
    order = np.lexsort((points.imag, points.real))
    return order[np.unique(np.linspace(0, len(points) - 1, min(most, len(points))).round().astype(int))]


def enough_level(layers_at: Callable[[int], Layers], sample: Sample, tolerance: float) -> int:
    """The first from 1 on that agrees with the level before it, or else the finest that there is."""
    from distbie.green.integration import Integration  # with it comes numba, which reading a case does not need

    if not (len(sample.targets) and len(sample.sources)):
        return 1
    distances = abs(sample.targets - sample.sources[:, None])
    if sample.gaps_in_z is not None:
        distances = np.hypot(distances, sample.gaps_in_z)
    _, octave = np.unique(
        np.frexp(distances)[1] * len(distances) + np.arange(len(distances))[:, None], return_inverse=True
    )
    octave, accuracy = octave.reshape(distances.shape), max(_SUMS_SHARE * _FAINTEST * tolerance, 1e-15)

    def field(level: int) -> np.ndarray:
        layers = layers_at(level)
        targets, sources = (targets_at(z, layers.layer_of(z.imag)) for z in (sample.targets, sample.sources))
        found = Integration(layers, USUAL, accuracy, targets, sources, sample.gaps_in_z).fields()
        is_silent = layers.on_soft_wall(sample.targets.imag) | layers.on_soft_wall(sample.sources.imag)[:, None]
        return np.where((distances > 0) & ~is_silent, found, 0)

    coarse = field(0)
    for level in count(1):
        try:
            fine = field(level)
        except TooManySteps:
            return max(level - 1, 1)
        loudest = np.zeros(octave.max() + 1)
        np.maximum.at(loudest, octave, abs(fine))
        scale = np.maximum(
            loudest[octave], np.maximum(_FAINTEST * abs(fine).max(axis=1, keepdims=True), accuracy / tolerance)
        )
        if (SAFETY * abs(fine - coarse) <= tolerance * scale).all():
            break
        coarse = fine
    return level
