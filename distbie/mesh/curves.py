"""The curves of panels as polynomials, fitted to samples of the exact outline."""

from functools import cache
from typing import NamedTuple

import numpy as np

from distbie.mesh.arcs import offsets_along
from distbie.problem.scene import Scene

_EXTRA_TERMS = 6  # the geometry must be better than the density, since its errors show at the joints
_SAMPLE_ROUNDING = 3e-16  # of a point on an outline, relative to its distance from the arc's end


def terms_for(order: int) -> int:
    """Of the curve of a panel with so many nodes."""
    return order + _EXTRA_TERMS


class Samples(NamedTuple):
    """Of spans, at Lobatto points. Both are (spans, terms)."""

    offset: np.ndarray  # from the arc's end that the span is measured from
    velocity: np.ndarray

    @property
    def length(self) -> np.ndarray:
        return abs(np.diff(self.offset)).sum(axis=1)


def sampled(scene: Scene, arcs: np.ndarray, spans: np.ndarray, terms: int) -> Samples:
    u = spans["u"][:, :1] + np.diff(spans["u"]) * (lobatto_points(terms) + 1) / 2
    return Samples(*offsets_along(scene, arcs[spans["arc"]], spans["side"], u))


def fitted(offset: np.ndarray, straight: np.ndarray) -> np.ndarray:
    """(spans, terms) monomial coefficients, from as many samples."""
    terms = offset.shape[1]
    middle = (offset[:, 0] + offset[:, -1]) / 2
    chebyshev = (offset - middle[:, None]) @ to_chebyshev(terms)
    # Terms that hold only the samples' rounding would roughen the normals, and cost time.
    significant = abs(chebyshev) > _SAMPLE_ROUNDING * abs(offset).max(axis=1, initial=0)[:, None]
    significant[straight] = False
    significant[:, 1] = True
    up_to_the_last = np.logical_or.accumulate(significant[:, ::-1], axis=1)[:, ::-1]
    shapes = (chebyshev * up_to_the_last) @ to_monomials(terms)
    # The ends stay where they were. In a thin wall, the stress times a gap of 1e-15 is a force that bends it.
    shapes[:, 1] = (offset[:, -1] - offset[:, 0]) / 2 - shapes[:, 3::2].sum(axis=1)
    shapes[:, 0] = middle - shapes[:, 2::2].sum(axis=1)
    return shapes


def neglected(samples: np.ndarray, order: int) -> np.ndarray:
    """The largest Chebyshev coefficient that so many nodes cannot hold, over the last axis."""
    return abs(samples @ to_chebyshev(samples.shape[-1])[:, order:]).max(axis=-1)


def lobatto_points(terms: int) -> np.ndarray:
    return -np.cos(np.pi * np.arange(terms) / (terms - 1))


@cache
def to_chebyshev(terms: int) -> np.ndarray:
    """From values at the Lobatto points."""
    return np.linalg.inv(np.polynomial.chebyshev.chebvander(lobatto_points(terms), terms - 1)).T


@cache
def to_monomials(terms: int) -> np.ndarray:
    """From Chebyshev coefficients."""
    matrix = np.eye(terms)
    for n in range(2, terms):
        matrix[n] = 2 * np.roll(matrix[n - 1], 1) - matrix[n - 2]
    return matrix
