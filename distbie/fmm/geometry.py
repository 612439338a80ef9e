"""Where boxes are. Coordinates here are relative to the lattice's origin."""

import math
from typing import NamedTuple

import numpy as np

from distbie.green.layers import Layers
from distbie.parallel.comm import Comm
from distbie.parallel.hilbert import Lattice, decode

_TOP_WIDTH = 3.4  # largest k times the widest box with a reaction field; much wider ones lose digits to cancellation


def top_width(layers: Layers) -> float:
    """Rounded down to four bits, so that multiples of it are exact."""
    fraction, exponent = math.frexp(_TOP_WIDTH / layers.largest_k)
    return math.ldexp(math.floor(fraction * 16), exponent - 4)


def lattice_around(comm: Comm, layers: Layers, points: np.ndarray) -> Lattice:
    """Collective. All lattices of one medium share their cell widths, and so their spectra."""
    return Lattice.around(comm, points, top_width(layers))


class Bounds(NamedTuple):
    """Of all ranks' top boxes."""

    first: int  # column
    last: int
    low: np.ndarray  # (layers,) y; NaN in a layer with no box
    high: np.ndarray


class Geometry:
    def __init__(self, lattice: Lattice, layers: Layers) -> None:
        self.lattice, self.layers = lattice, layers
        self.top = max(round(math.log2(lattice.size / top_width(layers))), 0)
        self.faces = layers.faces - lattice.origin.imag
        self._corner = lattice.corner - lattice.origin
        self._bounds = np.append(self.faces, [np.inf, -np.inf]).reshape(-1, 2)  # the last serves every obstacle

    def extent(self, boxes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each box's column, and its lowest and highest y: a cell is clipped to the box's layer."""
        columns, rows = decode(np.ascontiguousarray(boxes["cell"]), np.ascontiguousarray(boxes["level"]))
        width = self.lattice.width(boxes["level"])
        top, bottom = self._bounds[np.minimum(boxes["region"], self.layers.count)].T
        low = self._corner.imag + rows * width
        return columns, np.clip(low, bottom, top), np.clip(low + width, bottom, top)

    def centres(self, boxes: np.ndarray) -> np.ndarray:
        columns, low, high = self.extent(boxes)
        return self._corner.real + (columns + 0.5) * self.lattice.width(boxes["level"]) + 0.5j * (low + high)

    def bounds(self, comm: Comm, boxes: np.ndarray) -> Bounds:
        """Of boxes in the layers, of which some rank has one. Collective."""
        (columns, low, high), most = self.extent(boxes), np.full((2, self.layers.count + 1), -np.inf)
        np.maximum.at(most[0], boxes["region"], -low)
        np.maximum.at(most[1], boxes["region"], high)
        most[:, -1] = [(sign * columns.astype(float)).max(initial=-np.inf) for sign in (-1, 1)]
        least, most = np.nan_to_num(comm.max(most), neginf=np.nan) * [[-1], [1]]
        return Bounds(int(least[-1]), int(most[-1]), least[:-1], most[:-1])

    def clearance(self, faces: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """The distance of boxes from faces of their layers."""
        return np.where(faces & 1, low - self.faces[faces], self.faces[faces] - high)

    def ports(self, boxes: np.ndarray, reach: float = np.inf) -> tuple[np.ndarray, np.ndarray]:
        """The pairs (box, face of its layer) that are closer than `reach`."""
        which = np.repeat(np.flatnonzero(boxes["region"] < self.layers.count), 2)
        faces = 2 * boxes["region"][which] + np.arange(len(which)) % 2
        near = self.clearance(faces, *self.extent(boxes[which])[1:]) < reach
        return which[near], faces[near]
