"""Everything that the FMM needs to know of the Green's function.

Tree, lists, exchanges and driver see the kernel only through this class, so a test can put a constant in its place.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import hankel1, jv

from distbie.fmm import bessel
from distbie.fmm.top.spectral_panels import HeadRule
from distbie.green import contours
from distbie.green.function import Green
from distbie.green.layers import Layers
from distbie.green.stack import Stack, vertical_wavenumbers
from distbie.native.blocks import BlockMatrix
from distbie.native.lanes import LANES

LEFT, ACROSS, RIGHT, EVERY = -1, 0, 1, 2  # where a target box lies from its source box, and any of those
OPAQUE = 45.0  # Im k times a gap across which nothing arrives that double precision could add to a nearby field
_RAY_ANGLE = 1.0  # steep enough that truncated expansions decay along it, flat enough for vertical paths


class Waves(NamedTuple):
    """Plane waves exp(iλx + iγh) in each layer, where h is the distance from a face."""

    horizontal: np.ndarray  # (layers, nodes) λ
    vertical: np.ndarray  # γ
    weights: np.ndarray  # of a source


class Spectrum:
    """Quadrature nodes in λ, padded to whole lanes, with the medium's response at them."""

    def __init__(self, layers: Layers, nodes: np.ndarray, weights: np.ndarray) -> None:
        padding = -len(nodes) % LANES
        self.nodes = np.pad(nodes, (0, padding), "edge")
        self.stack = Stack(layers, self.nodes)
        gamma, weights = self.stack.gamma, np.pad(weights, (0, padding))
        self.waves = Waves(np.broadcast_to(self.nodes, gamma.shape), gamma, weights * (0.25j / np.pi) / gamma)


class Kernel:
    def __init__(self, green: Green, tolerance: float) -> None:
        self.green, self.tolerance = green, tolerance
        self.layers, self.k, self.range = green.layers, green.k, green.range
        self._split = contours.split_wavenumber(green.layers, green.route)
        self._spectra: dict[tuple[float, int], Spectrum | None] = {}

    def orders(self, widths: np.ndarray, regions: np.ndarray) -> np.ndarray:
        """Expansions run from −order to order."""
        size = abs(self.k[regions]) * widths
        if self.layers.reflects:  # evanescent waves from any layer may reach the box
            reaction = self._split * widths
            size = np.where((regions < self.layers.count) & (reaction < 6), np.maximum(size, reaction), size)
        sizes, place = np.unique(np.maximum(size, 0.5), return_inverse=True)
        return np.array([_order(size, self.tolerance) for size in sizes], np.int64)[place]

    def scales(self, widths: np.ndarray, regions: np.ndarray) -> np.ndarray:
        return np.minimum(abs(self.k[regions]) * widths, 1.0)

    def fill_near(self, matrix: BlockMatrix, pieces: np.ndarray, targets: np.ndarray, sources: np.ndarray) -> None:
        self.green.fill(matrix, pieces, targets, sources)

    def fill_multipole_map(self, matrix: BlockMatrix, sources: np.ndarray, origin: complex, boxes: tuple) -> None:
        bessel.fill_multipole_map(matrix.arrays, sources, origin, boxes)

    def fill_local_map(self, matrix: BlockMatrix, targets: np.ndarray, origin: complex, boxes: tuple) -> None:
        bessel.fill_local_map(matrix.arrays, targets, origin, boxes)

    def fill_generators(self, shifts: tuple, outgoing: bool, starts: np.ndarray, out: np.ndarray) -> None:
        k, _, gaps, _ = shifts
        hankels = hankel1([0, 1], (k * abs(gaps))[:, None]) if outgoing else np.empty((0, 2), complex)
        bessel.fill_generators(shifts, hankels, starts, out)

    def tail_spectrum(self, width: float, direction: int) -> Spectrum | None:
        """For well-separated neighbours' children. A pair needs its own direction's spectrum and that of EVERY."""
        if (width, direction) not in self._spectra:
            start = max(self._split, 1.0 / width)
            if direction != EVERY:
                spectrum = self.spectrum(*self._turned(start, direction, 1.0 / width, width))
            elif start > self._split:
                nodes, weights = contours.along_axis(self.layers, self.green.route, start, self.tolerance)
                spectrum = self.spectrum(np.r_[nodes, -nodes], np.r_[weights, weights])
            else:
                spectrum = None
            self._spectra[width, direction] = spectrum
        return self._spectra[width, direction]

    def sweep_rule(self, width: float, extent: float, direction: int) -> contours.Rule:
        """The tail, for top boxes from two columns up to `extent` apart."""
        return self._turned(self._split, direction, min(1 / width, 4 / extent), width)

    def head_rule(self, extent: float, height: float) -> HeadRule:
        return HeadRule.of(self.layers, self.green.route, extent, height, self.tolerance)

    def waves(self, horizontal: np.ndarray) -> Waves:
        """Of weight one, at each layer's own nodes."""
        return Waves(horizontal, vertical_wavenumbers(self.layers.k, horizontal), np.ones(horizontal.shape))

    def sideways_waves(self, gap: float, extent: float, heights: np.ndarray) -> Waves:
        """The free-space part, for targets from `gap` to `extent` to the right and heights[layer] higher or lower."""
        rules = [contours.sideways(k, gap, extent, h, self.tolerance) for k, h in zip(self.layers.k, heights)]
        most = 2 * max(len(nodes) for nodes, _ in rules)
        angles, weights = np.zeros((2, len(rules), most + -most % LANES), complex)
        for layer, (nodes, weight) in enumerate(rules):
            angles[layer, : 2 * len(nodes)], weights[layer, : 2 * len(nodes)] = np.r_[nodes, -nodes], np.tile(weight, 2)
        # A layer that is opaque across the gap carries no waves. Traced back across a strip, they would overflow.
        carries = (self.layers.k.imag * gap <= OPAQUE)[:, None]
        k = self.layers.k[:, None] * carries
        return Waves(k * np.cos(angles), k * np.sin(angles), carries * weights * (0.25j / np.pi))

    def spectrum(self, nodes: np.ndarray, weights: np.ndarray) -> Spectrum:
        return Spectrum(self.layers, nodes, weights)

    def _turned(self, start: float, direction: int, first: float, width: float) -> contours.Rule:
        last = (4 - (1.5 if direction else 1.0) * math.log(self.tolerance)) / width
        first = min(first, 1.5 * (start - self.layers.largest_k))
        nodes, weights = contours.ray(start, direction * _RAY_ANGLE, first, last, 30 * self.tolerance)
        return np.r_[nodes, -nodes.conj()], np.r_[weights, weights.conj()]


@lru_cache(maxsize=4096)
def _order(size: float, tolerance: float) -> int:
    """The first neglected term of Graf's series, for a source in a box's corner and the nearest separated target."""
    orders = np.arange(math.ceil(0.71 * size) + 2, math.ceil(size) + 60)
    terms = abs(jv(orders, math.sqrt(0.5) * size) * hankel1(orders, 1.5 * size))
    return int(orders[np.argmax(terms < tolerance * min(1.0, 1 / math.sqrt(size)))])
