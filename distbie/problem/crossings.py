"""The layers that obstacles cross, and where the operator then splits its Sommerfeld integral.

The tail couples every two faces within its range, so among thin steps its cost would grow with their square. The head's
grows only with their number. So there the split moves out, as it would for a slow surface wave, until the tail reaches
a few steps again. The steps have cut the panels short enough for that.
"""

import math

import numpy as np

from distbie.geometry.layout import Layout
from distbie.green.contours import USUAL, tail_range
from distbie.green.layers import Layers

_TYPICAL_TOLERANCE = 1e-4
_FEW_FACES = 16  # within the tail's range of each, on average
_PHASE_PER_ARC = 2.5  # any more, and the head would need shorter panels than the crossings make
_WAVELENGTHS_PER_FACE = 28  # of the head in one layer, that cost as much as its tables do for each face in range


def _faces_in_range(layers: Layers, layout: Layout, tolerance: float) -> np.ndarray:
    """Of the tail, for each face of the layers that hold obstacles."""
    tops, bottoms = (layers.layer_of(corner.imag) for corner in (layout.high, layout.low))
    size = layers.count + 1
    is_held = np.cumsum(np.bincount(tops, minlength=size) - np.bincount(bottoms + 1, minlength=size))[:-1] > 0
    depths = -layers.faces[np.repeat(is_held, 2) & np.isfinite(layers.faces)]
    reach = tail_range(layers, USUAL, tolerance)
    return np.searchsorted(depths, depths + reach) - np.searchsorted(depths, depths - reach)


def tail_components(layers: Layers, layout: Layout, tolerance: float) -> int:
    """The pairs of faces that get tables."""
    return int(_faces_in_range(layers, layout, tolerance).sum())


def with_short_tail(layers: Layers, layout: Layout) -> Layers:
    """The same medium, with the `largest_k` that suits the obstacles' own operator."""
    k, in_range = layers.largest_k, _faces_in_range(layers, layout, _TYPICAL_TOLERANCE)
    if in_range.sum() <= _FEW_FACES * len(in_range):
        return layers
    arcs = 2 * (1 + layers.layer_of(layout.low.imag) - layers.layer_of(layout.high.imag)).sum()
    wavelengths = k * (layout.high.real.max() - layout.low.real.min()) / (2 * math.pi)
    balanced = k * math.sqrt(_WAVELENGTHS_PER_FACE * in_range.mean() / wavelengths)
    return layers.split_as_for(min(_PHASE_PER_ARC * arcs / layout.perimeter.sum(), balanced))
