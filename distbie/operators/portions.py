"""Targets in many layers, taken a few layers at a time.

The FMM keeps a spectrum for each layer that holds points, and each is as long as the domain is wide. So the memory for
a whole map of a deep sea would be the layers times the range.
"""

from collections.abc import Iterator

import numpy as np

from distbie.green.layers import Layers
from distbie.green.points import positions
from distbie.parallel.comm import Comm

_PER_WAVELENGTH, _PER_COLUMN = 17e3, 20e3  # bytes of one layer, fitted to the peaks of measured runs
BOXES_PER_WAVELENGTH = 2  # top ones
_PORTION_BYTES = 5e8  # on each rank; more would hardly save time
_FEWEST_LAYERS = 4  # in a portion; the sources' own layers are in every one


def bytes_per_layer(wavelengths: float, columns: float) -> float:
    """For a domain so wide, with points at so many x."""
    return _PER_WAVELENGTH * wavelengths + _PER_COLUMN * min(BOXES_PER_WAVELENGTH * wavelengths, columns)


def layers_at_once(wavelengths: float, columns: float, ranks: int) -> int:
    return max(int(_PORTION_BYTES * ranks / (1 + bytes_per_layer(wavelengths, columns))), _FEWEST_LAYERS)


def portions(comm: Comm, layers: Layers, targets: np.ndarray, source_x: np.ndarray) -> Iterator[np.ndarray | slice]:
    """Of this rank's targets, given the x of its sources. Those in bodies go with the last layers. Collective."""
    if layers.count <= _FEWEST_LAYERS:
        yield slice(None)
        return
    own_x, layer = np.unique(positions(targets).real), np.minimum(targets["region"], layers.count - 1)
    x = np.r_[own_x, source_x]
    right, minus_left, columns = comm.max([x.max(initial=-np.inf), (-x).max(initial=-np.inf), len(own_x)])
    step = layers_at_once(max(right + minus_left, 0) * layers.largest_k / (2 * np.pi), columns, comm.size)
    held = np.flatnonzero(comm.max(np.bincount(layer, minlength=layers.count)))
    for start in range(0, len(held), step):
        yield np.flatnonzero(np.isin(layer, held[start : start + step]))
