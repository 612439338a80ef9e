"""The legs of the contour in κ. Each has nodes, weights for any z, and checks that show its error.

Stored solutions name their legs, and rest on these nodes and weights. A change to them needs a new format.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import jve

from distbie.green.contours import gauss_legendre
from distbie.mesh.orders import legendre_modes, to_modes

_LARGEST_GROWTH = 300.0  # the exponent of cos κz; a point that needs more gets a useless weight, and a huge error


class Functionals(NamedTuple):
    """On the integrand's values at a leg's nodes. The last axes are those of z."""

    weights: np.ndarray  # (nodes, ...)
    roughness: np.ndarray  # (checks, nodes, ...) their moduli add up to the error of the weights
    beyond: np.ndarray  # (nodes, ...) about what the integral would gain from there on


def _cosine(kappa: np.ndarray, z: np.ndarray) -> np.ndarray:
    phase = np.multiply.outer(kappa, z)
    return np.cos(phase.real + 1j * np.maximum(phase.imag, -_LARGEST_GROWTH))


def _along_nodes(values: np.ndarray, z: np.ndarray) -> np.ndarray:
    return values.reshape(*values.shape, *[1] * z.ndim)


class Ray(NamedTuple):
    """The whole contour, as the trapezoidal rule in s for κ = scale·sinh(s).

    The integrand is even, and near the sources' plane it falls like a Gaussian, so this takes very few nodes.
    """

    scale: complex
    step: float
    size: int  # how many nodes

    @property
    def nodes(self) -> np.ndarray:
        return self.scale * np.sinh(self.step * np.arange(self.size))

    def functionals(self, z: np.ndarray) -> Functionals:
        """The check is the difference from the rule on every other node."""
        index = np.arange(self.size)
        slopes = self.scale * self.step * np.cosh(self.step * index) * np.where(index, 1, 0.5)
        weights = _along_nodes(slopes / np.pi, z) * _cosine(self.nodes, z)
        signs, is_last = _along_nodes((-1.0) ** index, z), _along_nodes(index == self.size - 1, z)
        return Functionals(weights, (signs * weights)[None], is_last * weights)

    def split(self) -> list["Leg"]:
        return [Ray(self.scale, self.step / 2, 2 * self.size - 1)]

    def extended(self) -> list["Leg"]:
        return [self._replace(size=self.size + max(self.size // 4, 2))]


class Segment(NamedTuple):
    """A straight leg. u₂ is interpolated on it, and cos κz is integrated exactly, however large z is."""

    start: complex
    end: complex
    size: int

    @property
    def nodes(self) -> np.ndarray:
        return (self.start + self.end) / 2 + (self.end - self.start) / 2 * gauss_legendre(self.size)[0]

    def functionals(self, z: np.ndarray) -> Functionals:
        """The checks are the interpolant's last two Legendre modes. A pole shows in them however weak it is."""
        middle, half, modes = (self.start + self.end) / 2, (self.end - self.start) / 2, to_modes(self.size)
        order, turn = _along_nodes(np.arange(self.size), z), half * np.maximum(z, 1e-150 / abs(half))
        # ∫Pₙ(s)·exp(iωs)ds = 2iⁿjₙ(ω), and jve has exp(|Im ω|) taken out.
        spherical = np.sqrt(np.pi / (2 * turn)) * jve(order + 0.5, turn)
        growth = np.minimum(abs(turn.imag) - middle.imag * z, _LARGEST_GROWTH)
        outward = np.exp(1j * middle.real * z + growth) * 1j**order
        inward = np.exp(-1j * middle.real * z + abs(turn.imag) + middle.imag * z) * (-1j) ** order
        weights = np.tensordot(modes, half / np.pi * spherical * (outward + inward), 1)
        largest = 2 * abs(half) / np.pi * np.cosh(growth)
        at_end = modes @ legendre_modes(self.size)[:, -1]
        return Functionals(weights, _along_nodes(modes.T[-2:], z) * largest, _along_nodes(at_end, z) * largest)

    def split(self) -> list["Leg"]:
        middle = (self.start + self.end) / 2
        return [self._replace(end=middle), self._replace(start=middle)]

    def extended(self) -> list["Leg"]:
        return [self, self._replace(start=self.end, end=2 * self.end - self.start)]


Leg = Ray | Segment
