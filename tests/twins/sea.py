"""A sea whose wavenumber varies smoothly with the depth, under a soft surface at y = 0 and over a half-space.

Independent of the product: the depth equation is integrated by Runge and Kutta, with no steps in the speed, and then
summed over λ by plain Gauss panels. It needs the points to be off the source's depth, or far from the source.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import erfc, jv

NODES, WEIGHTS = np.polynomial.legendre.leggauss(20)


@dataclass
class Sea:
    k: Callable  # of y
    kinks: np.ndarray  # the heights at which k is not smooth, from the surface to the bed
    bed_k: complex
    bed_eta: float  # over the water's

    def _carried(self, horizontal, state, heights, steps_per_radian):
        """The logarithm of u, and u′/u, at each of the heights in turn."""
        (u, slope), logarithm, found = state, np.zeros(len(horizontal), complex), {}
        found[heights[0]] = logarithm, slope / np.where(u, u, 1)
        for start, end in pairwise(heights):
            count = int(abs(end - start) * abs(horizontal).max() * steps_per_radian) + 1
            h = (end - start) / count
            inside = np.clip(start + h / 2 * np.arange(2 * count + 1), min(start, end) + 1e-9, max(start, end) - 1e-9)
            squares = self.k(inside) ** 2
            for n in range(count):
                a, b, c = (horizontal**2 - square for square in squares[2 * n : 2 * n + 3])
                u2, v2 = slope + h / 2 * a * u, b * (u + h / 2 * slope)
                u3, v3 = slope + h / 2 * v2, b * (u + h / 2 * u2)
                u4, v4 = slope + h * v3, c * (u + h * u3)
                u, slope = u + h / 6 * (slope + 2 * u2 + 2 * u3 + u4), slope + h / 6 * (a * u + 2 * v2 + 2 * v3 + v4)
            logarithm, u, slope = logarithm + np.log(u), np.ones(len(u)), slope / u
            found[end] = logarithm, slope
        return found

    def field(self, source_y, points, is_spatial, steps_per_radian=20):
        """At (n, 2) ranges and heights in the water."""
        points, heights = np.asarray(points, float), np.unique(np.r_[self.kinks, source_y, np.asarray(points)[:, 1]])
        largest, depth = max(abs(self.k(heights)).max(), abs(self.bed_k)), 3 / points[:, 0].max()
        # Beyond the poles, a window wide enough for the nearest range ends the integral.
        width = 12 / points[:, 0].min()
        end = 1.02 * largest + 12 * width
        breaks = np.r_[0, np.linspace(depth, end, int(end / (2.5 * depth)) + 2) - 1j * depth]
        middle, half = (breaks[1:] + breaks[:-1])[:, None] / 2, np.diff(breaks)[:, None] / 2
        horizontal, weights = (middle + half * NODES).ravel(), (half * WEIGHTS).ravel()
        weights = weights * erfc((horizontal - (end - 6 * width)) / width) / 2

        ones, into_bed = np.ones(len(horizontal), complex), np.sqrt(self.bed_k**2 - horizontal**2)
        upper = self._carried(horizontal, (0 * ones, ones), heights[::-1], steps_per_radian)
        lower = self._carried(horizontal, (ones, -1j * self.bed_eta * into_bed), heights, steps_per_radian)
        at_source = 1 / (lower[source_y][1] - upper[source_y][1])
        found = []
        for x, y in points:
            side = upper if y >= source_y else lower
            spreading = horizontal * jv(0, horizontal * x) / 2 if is_spatial else np.cos(horizontal * x)
            found.append((at_source * np.exp(side[y][0] - side[source_y][0]) * spreading) @ weights / np.pi)
        return np.array(found)
