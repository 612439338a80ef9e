"""What a very shallow relief of straight edges scatters, to first order in its height. Independent of the product.

The interface y = 0 lies between two half-spaces, with lossless `k[0]` above. A plane wave comes from above.
"""

from dataclasses import dataclass

import numpy as np

NODES, WEIGHTS = np.polynomial.legendre.leggauss(16)


@dataclass
class ShallowRelief:
    k: np.ndarray
    eta: np.ndarray
    points: np.ndarray  # (n, 2)
    angle: float

    def _vertical(self, along):
        return np.sqrt(self.k**2 - np.asarray(along, complex)[..., None] ** 2 + 1e-300j)

    def _spectrum(self, along):
        """Of the upgoing waves, which are exp(iλx + iγy) dλ / 2π."""
        (x, height), eta, own = self.points.T, self.eta, self.k[0].real * np.sin(np.radians(self.angle))
        kinks, gap = np.diff(np.r_[0, np.diff(height) / np.diff(x), 0]), along - own
        of_height = -np.exp(-1j * np.outer(gap, x)) @ kinks / gap**2
        down, up = self._vertical(own), self._vertical(along)
        jumps = (
            np.diff(eta * self.k**2) - np.diff(eta) * own * along - np.diff(1 / eta) * eta[1] ** 2 * down[1] * up[:, 1]
        )
        return of_height * 2j * eta[0] * down[0] / (down @ eta) / (up @ eta) * jumps

    def far_field(self, directions):
        turn, k = np.exp(1j * np.radians(directions)), self.k[0].real
        return self._spectrum(k * turn.real) * turn.imag * np.sqrt(k / (2j * np.pi))

    def scattered(self, points):
        """At points well above it."""
        (x, y), largest = np.transpose(points), abs(self.k).max()
        depth = min(1 / (abs(x).max() + abs(self.points[:, 0]).max() + y.max()), abs(self.k).min() / 4)
        end = largest + 35 / y.min()
        half = np.linspace(depth, end, int(end / depth) + 2) - 1j * depth
        breaks = np.r_[-half[::-1], half]
        middle, width = (breaks[1:] + breaks[:-1])[:, None] / 2, np.diff(breaks)[:, None] / 2
        along, weights = (middle + width * NODES).ravel(), (width * WEIGHTS).ravel()
        waves = np.exp(1j * (np.outer(x, along) + np.outer(y, self._vertical(along)[:, 0])))
        return waves @ (weights * self._spectrum(along)) / (2 * np.pi)
