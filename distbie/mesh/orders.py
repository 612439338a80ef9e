"""Densities on the same panels at two orders."""

from functools import cache

import numpy as np
from numpy.polynomial.legendre import legvander

from distbie.green.contours import gauss_legendre


@cache
def legendre_modes(order: int) -> np.ndarray:
    """(modes, nodes) the Legendre polynomials at the Gauss nodes."""
    return legvander(gauss_legendre(order)[0], order - 1).T


@cache
def to_modes(order: int) -> np.ndarray:
    """(nodes, modes) from values to Legendre coefficients."""
    return np.linalg.inv(legendre_modes(order))


@cache
def _resampling(order: int, new_order: int) -> np.ndarray:
    kept = min(order, new_order)
    return to_modes(order)[:, :kept] @ legendre_modes(new_order)[:kept]


def resampled(density: np.ndarray, order: int, new_order: int) -> np.ndarray:
    """(vectors, elements·order) to (vectors, elements·new_order). Modes that the new order cannot hold are dropped."""
    found = density.reshape(-1, order) @ _resampling(order, new_order)
    return found.reshape(len(density), density.shape[1] // order * new_order)


def high_modes(density: np.ndarray, order: int, lower_order: int) -> np.ndarray:
    """The part of (vectors, elements·order) that the lower order cannot hold."""
    return density - resampled(resampled(density, order, lower_order), lower_order, order)
