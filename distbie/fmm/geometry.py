"""Where boxes are. Coordinates here are relative to the lattice's origin."""

import math
from typing import NamedTuple

import numpy as np

from distbie.green.layers import Layers
from distbie.parallel.comm import Comm
from distbie.parallel.hilbert import Lattice, decode

_TOP_WIDTH = 3.4  # largest k times the widest box with a reaction field; much wider ones lose digits to cancellation
_WIDTH_BITS = 4  # it is rounded down to so many, so that its multiples are exact


def top_width(layers: Layers) -> float:
    fraction, exponent = math.frexp(_TOP_WIDTH / layers.largest_k)
    return math.ldexp(math.floor(fraction * 2**_WIDTH_BITS), exponent - _WIDTH_BITS)


def lattice_around(comm: Comm, layers: Layers, points: np.ndarray) -> Lattice:
    """Collective. All lattices of one medium share their cell widths, and so their spectra."""
    return Lattice.around(comm, points, top_width(layers))


class Bounds(NamedTuple):
    """Of all ranks' top boxes."""

    first: int  # column
    last: int
    low: np.ndarray  # (layers,) y
    high: np.ndarray

    @property
    def columns(self) -> int:
        return self.last - self.first + 1


class Extent(NamedTuple):
    """Of boxes. A cell is clipped to its box's layer."""

    column: np.ndarray
    row: np.ndarray
    low: np.ndarray  # y
    high: np.ndarray


class Geometry:
    def __init__(self, lattice: Lattice, layers: Layers) -> None:
        self.lattice, self.layers = lattice, layers
        self.top = max(round(math.log2(lattice.size / top_width(layers))), 0)
        self.faces = layers.faces - lattice.origin.imag
        self._corner = lattice.corner - lattice.origin
        self._bounds = np.append(self.faces, [np.inf, -np.inf]).reshape(-1, 2)  # the last serves every obstacle

    def extent(self, boxes: np.ndarray) -> Extent:
        columns, rows = decode(np.ascontiguousarray(boxes["cell"]), np.ascontiguousarray(boxes["level"]))
        width = self.lattice.width(boxes["level"])
        top, bottom = self._bounds[np.minimum(boxes["region"], self.layers.count)].T
        low = self._corner.imag + rows * width
        return Extent(columns, rows, np.clip(low, bottom, top), np.clip(low + width, bottom, top))

    def centres(self, boxes: np.ndarray) -> np.ndarray:
        extent = self.extent(boxes)
        x = self._corner.real + (extent.column + 0.5) * self.lattice.width(boxes["level"])
        return x + 0.5j * (extent.low + extent.high)

    def bounds(self, comm: Comm, boxes: np.ndarray) -> Bounds:
        """Of boxes in the layers; some rank has one in each. Collective."""
        extent = self.extent(boxes)
        # All in one reduction: each layer's −low and high, and then −first and last.
        most = np.full((2, self.layers.count + 1), -np.inf)
        np.maximum.at(most[0], boxes["region"], -extent.low)
        np.maximum.at(most[1], boxes["region"], extent.high)
        most[:, -1] = [(sign * extent.column.astype(float)).max(initial=-np.inf) for sign in (-1, 1)]
        most = comm.max(most)
        return Bounds(-int(most[0, -1]), int(most[1, -1]), -most[0, :-1], most[1, :-1])

    def reach(self, bounds: Bounds) -> np.ndarray:
        """(layers,) the furthest that a box lies from a face of its layer."""
        top, bottom = self.faces.reshape(-1, 2).T
        reach = np.c_[top - bounds.low, bounds.high - bottom]
        reach[np.isinf(reach)] = 0  # a half-space has one face
        return reach.max(axis=1)

    def conversions(self, boxes: np.ndarray, reach: float = np.inf) -> tuple[np.ndarray, np.ndarray]:
        """The pairs (box, face of its layer) that are closer than `reach`."""
        which = np.repeat(np.flatnonzero(boxes["region"] < self.layers.count), 2)
        faces = 2 * boxes["region"][which] + np.arange(len(which)) % 2
        extent = self.extent(boxes[which])
        clearance = np.where(faces & 1, extent.low - self.faces[faces], self.faces[faces] - extent.high)
        return which[clearance < reach], faces[clearance < reach]
