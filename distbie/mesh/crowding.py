"""Forecasts for *crowded* panels, whose nodes crowd toward a corner like a power p of their usual places.

A density that goes like r^α there becomes t^(pα), which polynomials follow far better. So one such panel does the work
of a dozen graded ones. But all that is smooth in r gets rougher in t, so the best power depends on the panel.
"""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from distbie.green.contours import gauss_legendre
from distbie.mesh.curves import lobatto_points, to_chebyshev
from distbie.mesh.orders import to_modes

_HIGHEST_POWER = 6  # with more, the nearest node would be within rounding of the tip
_EXPONENTS = np.linspace(0.25, 16, 64)  # of t, at which the error is tabulated
_CHECK_POINTS = np.linspace(0, 1, 65) ** 2
_MARGIN = 2.0  # a junction has several powers of r, and the forecast knows only the first


def powers_for(order: int) -> np.ndarray:
    """Those that are tried. Beyond half the order, not even r² would be held."""
    return np.arange(2, min(order // 2, _HIGHEST_POWER) + 1)


def missed_power(exponent: np.ndarray, order: int) -> np.ndarray:
    """How far so many nodes miss t^exponent on [0, 1], if the exponent is known only roughly."""
    return _MARGIN * np.exp(np.interp(exponent, _EXPONENTS, _logarithms_of_misses(order)))


@cache
def _logarithms_of_misses(order: int) -> np.ndarray:
    """A whole exponent would be met exactly, so the miss of the derivative by the exponent counts too."""
    nodes = (gauss_legendre(order)[0] + 1) / 2
    interpolation = to_modes(order) @ np.polynomial.legendre.legvander(2 * _CHECK_POINTS - 1, order - 1).T

    def values(t: np.ndarray) -> np.ndarray:
        return t ** _EXPONENTS[:, None] * (1 + 1j * np.log(np.where(t > 0, t, 1)) / np.pi)

    return np.log(abs(values(nodes) @ interpolation - values(_CHECK_POINTS)).max(axis=1))


@cache
def to_crowded(terms: int, order: int) -> np.ndarray:
    """(powers, terms, terms) from values at the Lobatto points to those at the same points, crowded toward −1."""
    places = 2 * ((lobatto_points(terms) + 1) / 2) ** powers_for(order)[:, None] - 1
    return to_chebyshev(terms) @ chebyshev.chebvander(places, terms - 1).transpose(0, 2, 1)


def ellipses_through(part: np.ndarray, order: int) -> np.ndarray:
    """(powers, points) the Bernstein parameters, in t, of points at complex parts of the chord from the tip."""
    t = part ** (1 / powers_for(order)[:, None])
    foci = np.maximum(abs(t) + abs(t - 1), 1)
    return foci + np.sqrt(foci**2 - 1)
