"""How finely a profile must be cut for some points, judged by the field of the layers alone.

The tolerance is relative to the largest field, and beside a source that says nothing of the faint field far away. So
here each point is judged against the largest field at about its own distance.

Evenly spaced steps are a Bragg grating for steep waves, and their halves stay in tune with it. So two levels of thick
cells can agree and both be wrong. They are then checked against cells that are too thin for that.
"""

from collections.abc import Callable
from itertools import count
from typing import NamedTuple

import numpy as np

from distbie.green.faint import BEST_ACCURACY
from distbie.green.layers import Layers
from distbie.green.points import targets_at
from distbie.materials.profile import TooManySteps
from distbie.native.indices import offsets

DEFAULT_TOLERANCE = 1e-2
# The error over the difference from cells twice as large. It is far less, except where a relief takes a step's speed.
SAFETY = 1.5
MOST_TARGETS, MOST_SOURCES = 1000, 4  # more would cost like the solve itself, and tell no more
# In wavelengths. At every angle, what cells up to this thick reflect is far less than cells twice as thick do, or has
# the other sign; so their difference bounds it.
_OUT_OF_TUNE = 0.75
_MOST_AHEAD, _LEVELS_WITHIN_REACH = 2, 4  # but never so far that the limit on layers would stop the rest short of these
_FAINTEST = 1e-6  # of the largest field; a distance at which all is fainter is judged against this
_SUMS_SHARE = 1e-2  # of what the faintest may err by
_USUAL_SHARE = 1e-3  # of the tolerance, for sums where nothing is faint


class Sample(NamedTuple):
    """Complex points between the walls, and the waves that reach them."""

    targets: np.ndarray
    sources: np.ndarray
    gaps_in_z: np.ndarray | None = None  # (sources, targets), if they are points in space
    angles: np.ndarray = np.zeros(0)  # of plane waves
    echoes: int = 0  # so many sources, the first, stand for what obstacles send out; they are watched only for gratings


class Stepping(NamedTuple):
    """Of a profile at one frequency."""

    cuts: Callable[[int], np.ndarray]  # at a level
    layers: Callable[[np.ndarray], Layers]  # between cuts
    wavelengths: Callable[[np.ndarray], np.ndarray]  # across each cell in which the speed varies


def finer_between(cuts: Callable[[int], np.ndarray], low: np.ndarray, high: np.ndarray) -> Callable[[int], np.ndarray]:
    """Cuts that are some levels ahead, except at the heights of obstacles, which reach from `low` to `high`.

    A step that crosses an obstacle costs unknowns and tables. The others cost little, and make most of the error.
    """
    crossed = cuts(0)
    if not ((low < crossed[-1]) & (high > crossed[0])).any():
        return cuts
    ahead = next((n for n in range(_MOST_AHEAD, 0, -1) if _exists(cuts, _LEVELS_WITHIN_REACH + n)), 0)

    def graded(level: int) -> np.ndarray:
        coarse, fine = cuts(level), cuts(level + ahead)
        firsts, pasts = np.searchsorted(coarse, low, "right"), np.searchsorted(coarse, high) + 1
        size = len(coarse) + 2
        is_crossed = np.cumsum(np.bincount(firsts, minlength=size) - np.bincount(pasts, minlength=size)) > 0
        return fine[np.isin(fine, coarse) | ~is_crossed[np.searchsorted(coarse, fine)]]

    return graded


def _exists(cuts: Callable[[int], np.ndarray], level: int) -> bool:
    try:
        cuts(level)
    except TooManySteps:
        return False
    return True


def thinned(points: np.ndarray, most: int) -> np.ndarray:
    """The indices of at most so many complex points, spread along x and with both ends."""
    order = np.lexsort((points.imag, points.real))
    return order[np.unique(np.linspace(0, len(points) - 1, min(most, len(points))).round().astype(int))]


def enough_level(steps: Stepping, sample: Sample, tolerance: float) -> tuple[int, float]:
    """The first from 1 on that meets the tolerance, or else the finest that there is; and its error."""
    if not (len(sample.targets) and len(sample.sources) + len(sample.angles)):
        return 1, 0.0
    trial = _Trial(steps, sample, tolerance)
    coarse, error = trial.first_field(steps.cuts(0)), 0.0
    for level in count(1):
        try:
            cuts = steps.cuts(level)
        except TooManySteps:
            return max(level - 1, 1), error
        fine, wavelengths = trial.field(cuts), steps.wavelengths(cuts)
        errors = SAFETY * abs(fine - coarse)
        errors[: sample.echoes] = 0
        if trial.allows(errors, fine) and wavelengths.max() > _OUT_OF_TUNE:
            parts = np.maximum(np.ceil(wavelengths / (2 * _OUT_OF_TUNE)), 1).astype(int)
            wide = trial.field(_divided(cuts, parts)) if parts.max() > 1 else fine
            narrow = trial.field(_divided(cuts, 2 * parts))
            errors = abs(fine - narrow) + abs(narrow - wide)
        error = float((errors / trial.loudest(fine)).max())
        if trial.allows(errors, fine):
            break
        coarse = fine
    return level, error


def _divided(cuts: np.ndarray, parts: np.ndarray) -> np.ndarray:
    """Each cell evenly into its parts."""
    return np.interp(np.arange(parts.sum() + 1), offsets(parts), cuts)


class _Trial:
    """Fields are (sources and then plane waves, targets)."""

    def __init__(self, steps: Stepping, sample: Sample, tolerance: float) -> None:
        self._steps, self._sample, self._tolerance = steps, sample, tolerance
        self._accuracy = self._least_error = max(_SUMS_SHARE * _FAINTEST * tolerance, BEST_ACCURACY)
        distances = abs(sample.targets - sample.sources[:, None])
        self._distances = distances if sample.gaps_in_z is None else np.hypot(distances, sample.gaps_in_z)
        octaves = np.r_[np.frexp(self._distances)[1], np.zeros((len(sample.angles), len(sample.targets)), int)]
        groups = octaves * len(octaves) + np.arange(len(octaves))[:, None]
        self._group = np.unique(groups, return_inverse=True)[1].reshape(groups.shape)

    def first_field(self, cuts: np.ndarray) -> np.ndarray:
        """Unless it is faint somewhere, looser sums will do for the others. They take far fewer nodes."""
        field, self._accuracy = self.field(cuts), max(_USUAL_SHARE * self._tolerance, self._accuracy)
        if not self.allows(abs(self.field(cuts) - field) / _SUMS_SHARE, field):
            self._accuracy = self._least_error
        return field

    def field(self, cuts: np.ndarray) -> np.ndarray:
        from distbie.green.contours import USUAL  # with these comes numba, which reading a case does not need
        from distbie.green.integration import Integration
        from distbie.green.plane_wave import plane_waves

        sample, layers = self._sample, self._steps.layers(cuts)
        heights = 1j * sample.targets.imag  # a plane wave errs alike at every x
        targets, sources, above = (
            targets_at(z, layers.layer_of(z.imag)) for z in (sample.targets, sample.sources, heights)
        )
        found = np.zeros(self._distances.shape, complex)
        if len(sources):
            found = Integration(layers, USUAL, self._accuracy, targets, sources, sample.gaps_in_z).fields()
        is_heard = (self._distances > 0) & ~layers.on_soft_wall(sample.sources.imag)[:, None]
        found = np.r_[np.where(is_heard, found, 0), plane_waves(layers, sample.angles, above)]
        return np.where(layers.on_soft_wall(heights.imag), 0, found)

    def loudest(self, field: np.ndarray) -> np.ndarray:
        """(waves, 1), and no less than the sums can show."""
        return np.maximum(abs(field).max(axis=1, keepdims=True), self._least_error / self._tolerance)

    def allows(self, errors: np.ndarray, field: np.ndarray) -> bool:
        nearby = np.zeros(self._group.max() + 1)
        np.maximum.at(nearby, self._group, abs(field))
        least = np.maximum(_FAINTEST * self.loudest(field), self._least_error / self._tolerance)
        return bool((errors <= self._tolerance * np.maximum(nearby[self._group], least)).all())
