"""Everything that the FMM needs to know of the Green's function.

Tree, lists, exchanges and driver see the kernel only through this class, so a test can put a constant in its place.
"""

import math
from copy import copy
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import hankel1, jv

from distbie.fmm import bessel
from distbie.fmm.top.spectral_panels import HeadRule
from distbie.green import contours
from distbie.green.function import Green
from distbie.green.layers import Layers, vertical_wavenumbers
from distbie.green.stack import Stack
from distbie.native.blocks import BlockMatrix
from distbie.native.lanes import LANES

LEFT, ACROSS, RIGHT = -1, 0, 1  # the way in x from a source box to its target box; ACROSS if they adjoin in x
OPAQUE = 45.0  # Im k times a gap across which nothing arrives that double precision could add to a nearby field
_RAY_ANGLE = 1.0  # steep enough that truncated expansions decay along it, flat enough for vertical paths
_RAY_REACH = 4  # λ times a box's width by which a ray has died, before what the digits add
_REACH_PER_DIGIT_ACROSS, _REACH_PER_DIGIT_ASIDE = 1.0, 1.5  # sideways the decay is slower
_FIRST_PANEL = 1.5  # of a ray, at most this times its distance from the poles
_RAY_SLACK = 30  # the rule on rays beats its own tolerance by about this much
_FIRST_SCAN_PANEL = 4  # λ times the whole extent; the furthest strips see nothing beyond
_WIDEST_EVANESCENT = 6  # Λ times a box's width; no wider box has a reaction field, as the top boxes reach 5.3
_SMALLEST_SIZE = 0.5  # k times a box's width; below it the order is that of Laplace's equation
_MOST_EXTRA_ORDERS = 60  # beyond k times the width; enough for any tolerance in double precision


class Waves(NamedTuple):
    """Plane waves exp(iλx + iγh) in each layer, where h is the distance from a face."""

    horizontal: np.ndarray  # (layers, nodes) λ
    vertical: np.ndarray  # γ
    weights: np.ndarray  # of a source


class Spectrum:
    """Quadrature nodes in λ, padded to whole lanes, with the medium's response at them."""

    def __init__(self, layers: Layers, held: np.ndarray, nodes: np.ndarray, weights: np.ndarray) -> None:
        self.nodes, weights = contours.in_whole_lanes(nodes, weights)
        self.stack = Stack(layers, self.nodes, held)
        gamma = self.stack.gamma
        self.waves = Waves(np.broadcast_to(self.nodes, gamma.shape), gamma, weights * (0.25j / np.pi) / gamma)


class Kernel:
    def __init__(self, green: Green, tolerance: float) -> None:
        self.green, self.tolerance = green, tolerance
        self.layers, self.k, self.range = green.layers, green.k, green.range
        self._split = contours.split_wavenumber(green.layers, green.contour)
        self._held = np.arange(green.layers.count)
        self._on_axis: dict[float, Spectrum] = {}
        self._on_rays: dict[tuple[float, int], Spectrum] = {}

    def among(self, held: np.ndarray) -> "Kernel":
        """Its waves and spectra are those of some layers only, which are numbered anew."""
        kernel = copy(self)
        kernel.layers, kernel._held, kernel._on_axis, kernel._on_rays = self.layers.only(held), held, {}, {}
        return kernel

    def orders(self, widths: np.ndarray, regions: np.ndarray) -> np.ndarray:
        """Expansions run from −order to order."""
        size = abs(self.k[regions]) * widths
        if self.layers.reflects:  # evanescent waves from any layer may reach the box
            reaction = self._split * widths
            feels_them = (regions < self.layers.count) & (reaction < _WIDEST_EVANESCENT)
            size = np.where(feels_them, np.maximum(size, reaction), size)
        sizes, place = np.unique(np.maximum(size, _SMALLEST_SIZE), return_inverse=True)
        return np.array([_order(size, self.tolerance) for size in sizes], np.int64)[place]

    def scales(self, widths: np.ndarray, regions: np.ndarray) -> np.ndarray:
        return np.minimum(abs(self.k[regions]) * widths, 1.0)

    def fill_near(self, matrix: BlockMatrix, pieces: np.ndarray, targets: np.ndarray, sources: np.ndarray) -> None:
        self.green.fill(matrix, pieces, targets, sources)

    def fill_multipole_map(
        self, matrix: BlockMatrix, sources: np.ndarray, origin: complex, boxes: bessel.Centres
    ) -> None:
        bessel.fill_multipole_map(matrix.arrays, sources, origin, boxes)

    def fill_local_map(self, matrix: BlockMatrix, targets: np.ndarray, origin: complex, boxes: bessel.Centres) -> None:
        bessel.fill_local_map(matrix.arrays, targets, origin, boxes)

    def fill_regular_generators(self, gaps: bessel.Gaps, out: np.ndarray) -> None:
        bessel.fill_regular_generators(gaps, out)

    def fill_outgoing_generators(self, gaps: bessel.Gaps, out: np.ndarray) -> None:
        bessel.fill_outgoing_generators(gaps, hankel1([0, 1], (gaps.k * abs(gaps.gap))[:, None]), out)

    def tail_on_axis(self, width: float) -> Spectrum | None:
        """The tail from Λ to where its rays start, for boxes of this width in any direction. None if that is Λ."""
        start = self._rays_start(width)
        if start == self._split:
            return None
        if width not in self._on_axis:
            nodes, weights = contours.along_axis(self.layers, self.green.contour, start, self.tolerance)
            self._on_axis[width] = self.spectrum(np.r_[nodes, -nodes], np.r_[weights, weights])
        return self._on_axis[width]

    def tail_on_rays(self, width: float, direction: int) -> Spectrum:
        """The rest of the tail, for well-separated neighbours' children."""
        if (width, direction) not in self._on_rays:
            rule = self._rays(self._rays_start(width), direction, 1.0 / width, width)
            self._on_rays[width, direction] = self.spectrum(*rule)
        return self._on_rays[width, direction]

    def scan_rule(self, width: float, extent: float, direction: int) -> contours.Rule:
        """The tail, for top boxes from two columns up to `extent` apart."""
        return self._rays(self._split, direction, min(1 / width, _FIRST_SCAN_PANEL / extent), width)

    def head_rule(self, extent: float, height: float) -> HeadRule:
        return HeadRule.of(self.green.layers, self.green.contour, extent, height, self.tolerance)

    def waves(self, horizontal: np.ndarray) -> Waves:
        """Of weight one, at each layer's own nodes."""
        return Waves(horizontal, vertical_wavenumbers(self.layers.k, horizontal), np.ones(horizontal.shape))

    def sideways_waves(self, gap: float, extent: float, heights: np.ndarray) -> Waves:
        """The free-space part, for targets from `gap` to `extent` to the right and heights[layer] higher or lower."""
        rules = [contours.sideways(k, gap, extent, h, self.tolerance) for k, h in zip(self.layers.k, heights)]
        most = 2 * max(len(nodes) for nodes, _ in rules)
        angles, weights = np.zeros((2, len(rules), most + -most % LANES), complex)
        for layer, (nodes, weight) in enumerate(rules):
            angles[layer, : 2 * len(nodes)] = np.r_[nodes, -nodes]
            weights[layer, : 2 * len(nodes)] = np.tile(weight, 2)
        # A layer that is opaque across the gap carries no waves. Traced back across a strip, they would overflow.
        carries = (self.layers.k.imag * gap <= OPAQUE)[:, None]
        k = self.layers.k[:, None] * carries
        return Waves(k * np.cos(angles), k * np.sin(angles), carries * weights * (0.25j / np.pi))

    def spectrum(self, nodes: np.ndarray, weights: np.ndarray) -> Spectrum:
        return Spectrum(self.green.layers, self._held, nodes, weights)

    def _rays_start(self, width: float) -> float:
        return max(self._split, 1.0 / width)

    def _rays(self, start: float, direction: int, first: float, width: float) -> contours.Rule:
        """From ±start, turned to where exp(iλx) decays. `first` is the length of the first panel."""
        per_digit = _REACH_PER_DIGIT_ACROSS if direction == ACROSS else _REACH_PER_DIGIT_ASIDE
        last = (_RAY_REACH - per_digit * math.log(self.tolerance)) / width
        first = min(first, _FIRST_PANEL * (start - self.layers.largest_k))
        nodes, weights = contours.ray(start, direction * _RAY_ANGLE, first, last, _RAY_SLACK * self.tolerance)
        return np.r_[nodes, -nodes.conj()], np.r_[weights, weights.conj()]


@lru_cache(maxsize=4096)
def _order(size: float, tolerance: float) -> int:
    """The first neglected term of Graf's series, for a source in a box's corner and the nearest separated target."""
    corner, nearest = math.sqrt(0.5) * size, 1.5 * size  # k times their distances from the box's centre
    past_the_last_zero = math.ceil(corner) + 2  # before it, a term may be small by chance
    for first in range(past_the_last_zero, math.ceil(size) + _MOST_EXTRA_ORDERS, _MOST_EXTRA_ORDERS):
        orders = first + np.arange(_MOST_EXTRA_ORDERS)  # a few at a time, since a box may be as wide as the domain
        is_small = abs(jv(orders, corner) * hankel1(orders, nearest)) < tolerance * min(1.0, 1 / math.sqrt(size))
        if is_small.any():
            break
    return int(orders[is_small.argmax()])
