"""The coefficients of the tail's tables, by quadrature in λ. tail.py explains them."""

import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import digamma, factorial

from distbie.green import contours
from distbie.green.layers import Layers
from distbie.green.stack import Stack
from distbie.green.tail_cells import CELL_CENTRES, LOWEST, PLAIN_OCTAVE
from distbie.native.indices import distinct, offsets
from distbie.native.jit import kernel
from distbie.native.lanes import LANES
from distbie.native.products import times

_ONE_GROUP_ERROR = 2e-9  # of interpolating the slow factors with one group of lanes; tighter tables take two
_TURN = 0.4  # λ times a cell's width at which the contour leaves the axis, before exp(−λz) starts to oscillate
_FIRST_PANEL = 0.6  # of the ray, at most this part of its distance from the poles
_REACH, _REACH_PER_DIGIT = 10, 0.85  # λ times a cell's width by which the ray has died for the nearest cell
_RULE_SHARE = 0.1  # of the tolerance, for the quadrature in λ
_FAR_START = 0.25  # λ times the innermost cell's width, from which the integrand is a polynomial in 1/λ
_FAR_NODES = 5  # which give that polynomial to rounding; more would only amplify it
_KEPT_RULES = 64  # of about 0.3 MB each; a solve with a source takes up to a dozen for each of its four kernels
_UNIT = Layers.uniform(1)


class _Rule(NamedTuple):
    """What all components of an octave share, in a medium whose largest |k| is one."""

    nodes: np.ndarray  # with loss, their conjugates follow, for Im z < 0
    cardinals: np.ndarray  # (slow factors, nodes of one sign) weighted
    terms: np.ndarray  # (cells·terms, nodes of one sign) what each node adds to each coefficient


class TailSeries:
    def __init__(self, layers: Layers, contour: contours.Contour, tolerance: float, terms: int, innermost: int) -> None:
        self._layers, self._innermost = layers, innermost
        self._recipe = recipe = _Recipe(contour, tolerance, terms, signs=1 if layers.is_lossless else 2)
        slow = recipe.slow_nodes
        horizontal, squares = layers.largest_k * (1 / slow + slow) / 2, layers.k[:, None] ** 2
        self.rates = squares / (horizontal + np.sqrt(horizontal**2 - squares))  # (layers, slow factors)
        self.shape = len(slow) // LANES, recipe.signs, terms, 2 * LANES  # of one cell

    def fill(
        self, a: np.ndarray, b: np.ndarray, octaves: list[int], cells: np.ndarray, slots: np.ndarray, series: np.ndarray
    ) -> None:
        """For components from the faces b to the faces a: (octaves, components, 2) runs of cells, at their slots."""
        layers, rules = self._layers, [_rule(self._recipe, octave, octave == self._innermost) for octave in octaves]
        nodes = layers.largest_k * np.concatenate([rule.nodes for rule in rules])
        held, place = np.unique(np.array([a, b]) // 2, return_inverse=True)
        stack, (target_layer, source_layer) = Stack(layers, nodes, held), place.reshape(2, -1)
        gap = abs(layers.faces[a] - layers.faces[b])
        spectra = stack.entries(2 * target_layer + a % 2, 2 * source_layer + b % 2)
        spectra *= (layers.largest_k / stack.gamma)[source_layer]
        spectra[gap > 0] *= np.exp(nodes * gap[gap > 0, None])
        starts, terms = offsets(np.array([len(rule.nodes) for rule in rules])), self._recipe.terms
        for rule, start, runs, places in zip(rules, starts, cells, slots):
            unlike, kind = distinct(*runs.T)
            for n, (first, past) in enumerate(runs[unlike]):
                own = np.flatnonzero(kind == n)
                columns = _weighted(spectra[own, start : start + len(rule.nodes)], rule.cardinals)
                found = times(rule.terms[first * terms : past * terms], columns.reshape(-1, columns.shape[-1]).T)
                _lay_out(found, places[own] + first, series)


@kernel
def _weighted(spectra: np.ndarray, cardinals: np.ndarray) -> np.ndarray:
    """(components, node groups, parts, LANES, nodes), from the (components, signs·nodes) spectra.

    The terms for z̄ are conjugates of those for z. So each part of the field is the real part of one series in z.
    """
    count = cardinals.shape[1]
    signs = spectra.shape[1] // count
    columns = np.empty((len(spectra), len(cardinals) // LANES, signs, LANES, count), np.complex128)
    for component in range(len(spectra)):
        for factor in range(len(cardinals)):
            own = columns[component, factor // LANES, :, factor % LANES]
            for q in range(count):
                above = spectra[component, q]
                below = spectra[component, count + q].conjugate() if signs > 1 else -above
                own[0, q] = 1j * (above - below) * cardinals[factor, q]
                if signs > 1:
                    own[1, q] = (above + below) * cardinals[factor, q]
    return columns


@kernel
def _lay_out(coefficients: np.ndarray, firsts: np.ndarray, series: np.ndarray) -> None:
    """From (cells·terms, all of those but the nodes). The innermost octave has E and L as its two cells."""
    _, groups, parts, terms, _ = series.shape
    for row in range(len(coefficients)):
        column = 0
        for first in firsts:
            for group in range(groups):
                for part in range(parts):
                    out = series[first + row // terms, group, part, row % terms]
                    for lane in range(LANES):
                        value = coefficients[row, np.uint64(column + lane)]
                        out[lane], out[LANES + lane] = value.real, -value.imag
                    column += LANES


class _Recipe(NamedTuple):
    """For the rules of all octaves. Wavenumbers are over the largest |k|, so it serves any medium and frequency."""

    contour: contours.Contour
    tolerance: float
    terms: int
    signs: int  # of Im z, that need a table

    @property
    def slow_nodes(self) -> np.ndarray:
        count = LANES if self.tolerance > _ONE_GROUP_ERROR else 2 * LANES
        return _slow_variable(self.contour.split).real * _chebyshev_nodes(count)

    def exponential_terms(self, rate: np.ndarray) -> np.ndarray:
        """(terms, nodes) of exp(−rate·z)."""
        return np.cumprod(np.vstack([np.ones_like(rate), -rate / np.arange(1, self.terms)[:, None]]), axis=0)

    def at_zero(self, cell: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Nodes, weights, and (2, terms, nodes) what each adds to E and to L, in powers of z/cell."""
        start = _FAR_START / cell
        near, weights = contours.along_axis(_UNIT, self.contour, start, _RULE_SHARE * self.tolerance)
        regular = self.exponential_terms(near * cell)
        terms = np.concatenate([np.stack([regular, 0 * regular]), _far_terms(self.terms)], axis=2)
        far = start / _chebyshev_nodes(_FAR_NODES)
        return np.r_[near, far], np.r_[weights, far], terms

    def away_from_zero(self, cell: float) -> contours.Rule:
        """From Λ along the axis, and then down a ray, for cells of this width."""
        split, tolerance = self.contour.split, _RULE_SHARE * self.tolerance
        start = max(split, _TURN / cell)
        first = min(_TURN / cell, _FIRST_PANEL * (start - 1))
        reach = (_REACH - _REACH_PER_DIGIT * math.log(self.tolerance)) / cell
        ray = contours.ray(start, -np.pi / 4, first, reach, tolerance)
        return (
            ray if start == split else contours.joined(contours.along_axis(_UNIT, self.contour, start, tolerance), ray)
        )


@lru_cache(maxsize=_KEPT_RULES)
def _rule(recipe: _Recipe, octave: int, is_innermost: bool) -> _Rule:
    cell = 2.0 ** (octave + LOWEST) / (4 * recipe.contour.split)
    if is_innermost:
        nodes, weights, terms = recipe.at_zero(cell)
    else:
        nodes, weights = recipe.away_from_zero(cell)
        # Taylor terms in (z − centre)/cell of exp(−(λ − Λ)z), for Im z > 0; their conjugates serve Im z < 0.
        shifted = (nodes - recipe.contour.split * (octave + LOWEST > PLAIN_OCTAVE)) * cell
        terms = np.exp(-shifted * CELL_CENTRES[:, None, None]) * recipe.exponential_terms(shifted)
    cardinals = _lagrange(recipe.slow_nodes, _slow_variable(nodes)) * weights / (4 * np.pi)
    return _Rule(np.concatenate([nodes, nodes.conj()][: recipe.signs]), cardinals, terms.reshape(-1, len(nodes)))


def _slow_variable(horizontal: np.ndarray | float) -> np.ndarray:
    """v = 1/(λ + √(λ² − 1)), in which the fastest of the slow factors is a plain exponential."""
    return 1 / (horizontal * (1 + np.sqrt(1 - (1 / np.asarray(horizontal, complex)) ** 2)))


def _lagrange(nodes: np.ndarray, points: np.ndarray) -> np.ndarray:
    """(nodes, points) cardinal functions of Chebyshev nodes."""
    index = np.arange(len(nodes))
    barycentric = (-1.0) ** index * np.sin(np.pi * (index + 0.5) / len(index))
    terms = barycentric[:, None] / (points - nodes[:, None])
    return terms / terms.sum(axis=0)


def _chebyshev_nodes(count: int) -> np.ndarray:
    """On (0, 1)."""
    return (1 + np.cos(np.pi * (np.arange(count) + 0.5) / count)) / 2


@cache
def _far_terms(terms: int) -> np.ndarray:
    """(2, terms, far nodes) what the integral beyond λ = R adds to E and to L, per sample of λ times its integrand.

    Each power m of R/λ gives the exponential integral Eₘ₊₁(Rz), whose series is 5.1.12 of Abramowitz and Stegun.
    """
    u = _chebyshev_nodes(_FAR_NODES)
    others = [np.delete(u, i) for i in range(_FAR_NODES)]
    cardinals = np.array([np.poly(rest)[::-1] / np.prod(node - rest) for node, rest in zip(u, others)]).T
    n, m = np.arange(terms)[:, None], np.arange(_FAR_NODES)
    regular = np.where(n == m, digamma(m + 1) - math.log(_FAR_START), 1 / np.where(n == m, 1, m - n))
    return (-_FAR_START) ** n / factorial(n) * np.stack([regular, n == m]) @ cardinals
