"""The matrix of the Green's function that users get, checked where its values are faint."""

from itertools import product

import numpy as np

from distbie.errors import InputError
from distbie.green.contours import ALTERNATE, USUAL, Contour
from distbie.green.costs import Size, Way, cheapest
from distbie.green.faint import SAFETY, warn_of_rounding
from distbie.green.function import Green
from distbie.green.integration import Integration
from distbie.green.layers import Layers
from distbie.green.points import positions, sources_at
from distbie.native.floats import NO_VALUE
from distbie.parallel.comm import Comm
from distbie.parallel.room import bytes_per_rank

_PAIRS_AT_ONCE = 2**22  # 64 MB
_FEWEST_COLUMNS = 64  # that a target counts for, since its waves take room however few the sources are
_INTEGRATED_AT_ONCE = 8  # sources, each of which keeps a table of all the targets
_BYTES_PER_VALUE = 64  # of the result, and of the arrays that check it
_TOLERANCE = 1e-14
_OF_LARGEST, _OF_EACH = 1e-11, 1e-6  # the errors that are promised
_LARGEST_ROUNDING = 1e-13  # absolute, among layers of one density; a value that can bear it needs no second look
_NARROW = 1e3  # radians across the points; beyond that, the rounding of the phases grows like their root


def checked_matrix(layers: Layers, targets: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """(T, S) for two arrays of TARGET. Zero on soft walls, and NaN where a target is on its source."""
    needed, allowed = _BYTES_PER_VALUE * len(targets) * len(sources), bytes_per_rank(Comm())
    try:
        if needed <= allowed:
            return _checked(layers, targets, sources)
    except MemoryError:
        pass
    raise InputError(
        "targets",
        f"{len(targets):,} of them and {len(sources):,} sources in {layers.count:,} layers need more memory than the "
        f"limit of {max(allowed, 0) / 1e9:,.1f} GB available; pass fewer at a time, or sum with LayeredFMM",
    )


def _checked(layers: Layers, targets: np.ndarray, sources: np.ndarray) -> np.ndarray:
    z, source_z = positions(targets), positions(sources)
    width = np.ptp(np.r_[z.real, source_z.real]) if len(z) else 0.0
    silent = layers.on_soft_wall(z.imag)[:, None] | layers.on_soft_wall(source_z.imag)
    coincide = z[:, None] == source_z
    result = _matrix(layers, USUAL, targets, sources)
    result[silent] = 0
    result[coincide] = NO_VALUE
    if not layers.reflects:  # G is a closed form, and right however small
        return result

    sizes = np.where(silent | coincide, np.nan, abs(result))
    allowed = np.minimum(_OF_LARGEST * np.nanmax(sizes, initial=0), _OF_EACH * sizes)
    contrast = abs(layers.eta).max() / abs(layers.eta).min() * max(layers.largest_k * width / _NARROW, 1) ** 0.5
    doubtful = np.flatnonzero((allowed < _LARGEST_ROUNDING * contrast).any(axis=1))
    if len(doubtful):
        errors = SAFETY * abs(result[doubtful] - _matrix(layers, ALTERNATE, targets[doubtful], sources))
        if (missed := errors > allowed[doubtful]).any():
            warn_of_rounding("some values of G", errors[missed].max(), sizes[doubtful][missed].min())
    return result


def _matrix(layers: Layers, contour: Contour, targets: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """In blocks of neighbouring layers, so that no block needs the responses between very many."""
    result = np.empty((len(targets), len(sources)), complex)
    size = Size.of(Comm(), layers, positions(targets), positions(sources))._replace(is_corrected=True)  # no images
    if cheapest((Way.MATRIX, Way.INTEGRATION), layers, _TOLERANCE, size) is Way.INTEGRATION:
        height, breadth = _PAIRS_AT_ONCE // _FEWEST_COLUMNS * 4, _INTEGRATED_AT_ONCE

        def block(at: np.ndarray, of: np.ndarray) -> np.ndarray:
            return Integration(layers, contour, _TOLERANCE, at, of).fields().T

    else:
        green, breadth = (
            Green(layers, _TOLERANCE, contour=contour),
            max(_PAIRS_AT_ONCE // layers.count**2, _FEWEST_COLUMNS),
        )
        height = max(1, _PAIRS_AT_ONCE // max(min(len(sources), breadth), _FEWEST_COLUMNS))

        def block(at: np.ndarray, of: np.ndarray) -> np.ndarray:
            return green.matrix(at, sources_at(of))

    for rows, columns in product(_by_layer(targets, height), _by_layer(sources, breadth)):
        result[np.ix_(rows, columns)] = block(targets[rows], sources[columns])
    return result


def _by_layer(points: np.ndarray, most: int) -> list[np.ndarray]:
    order = np.argsort(points["region"], kind="stable")
    return [order[start : start + most] for start in range(0, len(points), most)]
