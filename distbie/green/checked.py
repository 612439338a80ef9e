"""The matrix of the Green's function that users get, checked where its values are faint."""

import numpy as np

from distbie.green.contours import ALTERNATE, USUAL, Route
from distbie.green.faint import SAFETY, warn_of_rounding
from distbie.green.function import Green
from distbie.green.layers import Layers
from distbie.green.points import positions, sources_at
from distbie.native.floats import NO_VALUE

_PAIRS_AT_ONCE = 2**22  # 64 MB
_FEWEST_COLUMNS = 64  # that a target counts for, since its waves take room however few the sources are
_TOLERANCE = 1e-14
_OF_LARGEST, _OF_EACH = 1e-11, 1e-6  # the errors that are promised
_LARGEST_ROUNDING = 1e-13  # absolute, among layers of one density; a value that can bear it needs no second look


def checked_matrix(layers: Layers, targets: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """(T, S) for two arrays of TARGET. Zero on soft walls, and NaN where a target is on its source."""
    z, source_z = positions(targets), positions(sources)
    silent = layers.on_soft_wall(z.imag)[:, None] | layers.on_soft_wall(source_z.imag)
    coincide = z[:, None] == source_z
    result = _matrix(layers, USUAL, targets, sources)
    result[silent] = 0
    result[coincide] = NO_VALUE
    if not layers.reflects:  # G is a closed form, and right however small
        return result

    sizes = np.where(silent | coincide, np.nan, abs(result))
    allowed = np.minimum(_OF_LARGEST * np.nanmax(sizes, initial=0), _OF_EACH * sizes)
    contrast = abs(layers.eta).max() / abs(layers.eta).min()
    doubtful = np.flatnonzero((allowed < _LARGEST_ROUNDING * contrast).any(axis=1))
    if len(doubtful):
        errors = SAFETY * abs(result[doubtful] - _matrix(layers, ALTERNATE, targets[doubtful], sources))
        if (missed := errors > allowed[doubtful]).any():
            warn_of_rounding("some values of G", errors[missed].max(), sizes[doubtful][missed].min())
    return result


def _matrix(layers: Layers, route: Route, targets: np.ndarray, sources: np.ndarray) -> np.ndarray:
    green = Green(layers, _TOLERANCE, route=route)
    result = np.empty((len(targets), len(sources)), complex)
    step = max(1, _PAIRS_AT_ONCE // max(len(sources), _FEWEST_COLUMNS))
    for start in range(0, len(targets), step):
        result[start : start + step] = green.matrix(targets[start : start + step], sources_at(sources))
    return result
