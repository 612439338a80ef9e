"""The tail of one reaction component between two points, from tables built when first needed.

With κ = √(λ² − k²), heights h and h' from the two faces, and z = h + h' + gap ∓ i(x − x'), the integrand is

    exp(−λz) · exp((λ − κ)h) · exp((λ − κ')h') · (a function of λ alone).

The middle factors vary so slowly with λ that a few interpolation nodes λⱼ capture them. What is left is, for each j,
exp(−Λz) times an analytic function Φⱼ of the one variable z. Those are tabulated as Taylor series, on twelve cells
in each octave of max(Re z, |Im z|). Thin layers need no special care: their images lie on the negative real z axis.
"""

import math
from collections.abc import Callable

import numpy as np

from distbie.green import contours
from distbie.green.layers import Layers
from distbie.green.stack import Stack
from distbie.green.tail_row import CELL_CENTRES, CELLS, LOWEST, MISSING, OCTAVES, PLAIN_OCTAVE, WANTED, TailArrays
from distbie.native.lanes import LANES, pack

_TAYLOR_RATIO = 0.28  # a cell's radius over its distance from z = 0
_ONE_GROUP_ERROR = 2e-9  # of interpolating the slow factors with one group of lanes; tighter tables take two
_TURN = 0.4  # λ times a cell's width at which the contour leaves the axis, before exp(−λz) starts to oscillate
_FIRST_PANEL = 0.6  # of the ray, at most this part of its distance from the poles
_REACH, _REACH_PER_DIGIT = 10, 0.85  # λ times a cell's width by which the ray has died for the nearest cell
_RULE_SHARE = 0.1  # of the tolerance, for the quadrature in λ


def taylor_terms(tolerance: float) -> int:
    return math.ceil(math.log(tolerance) / math.log(_TAYLOR_RATIO)) + 1


class TailTables:
    def __init__(self, layers: Layers, route: contours.Route, tolerance: float) -> None:
        self._layers, self._route, self._tolerance = layers, route, tolerance
        self._terms = taylor_terms(tolerance)
        split, k = contours.split_wavenumber(layers, route), layers.largest_k
        count = LANES if tolerance > _ONE_GROUP_ERROR else 2 * LANES
        # In v = 1/(λ + √(λ² − k²)) the fastest of the slow factors is a plain exponential.
        self._nodes = self._slow_variable(split).real * (1 + np.cos(np.pi * (np.arange(count) + 0.5) / count)) / 2
        horizontal = (1 / self._nodes + k * k * self._nodes) / 2
        squares = layers.k[:, None] ** 2
        rates = squares / (horizontal + np.sqrt(horizontal**2 - squares))
        slots = np.full((2 * layers.count, 2 * layers.count, OCTAVES), MISSING, np.int32)
        series = np.empty((0, CELLS, count // LANES, self._terms, 2, 2 * LANES))
        self.arrays = TailArrays(split, layers.faces, pack(rates), rates.imag.any(axis=1), self._terms, slots, series)
        self._used = 0
        self._rules: dict[int, tuple[np.ndarray, Stack, np.ndarray, np.ndarray]] = {}

    def _slow_variable(self, horizontal: np.ndarray | float) -> np.ndarray:
        return 1 / (horizontal * (1 + np.sqrt(1 - (self._layers.largest_k / np.asarray(horizontal, complex)) ** 2)))

    def complete(self, attempt: Callable[[TailArrays], bool]) -> None:
        """Call `attempt` until it reports that it found all the tables that it needed, building those it flags."""
        while not attempt(self.arrays):
            target_faces, source_faces, octaves = np.nonzero(self.arrays.slots == WANTED)
            self._make_room(len(octaves))
            for octave in np.unique(octaves):
                a, b = target_faces[octaves == octave], source_faces[octaves == octave]
                self._build(a, b, int(octave), self.arrays.series[self._used : self._used + len(a)])
                self.arrays.slots[a, b, octave] = self._used + np.arange(len(a))
                self._used += len(a)

    def _make_room(self, count: int) -> None:
        series = self.arrays.series
        if self._used + count > len(series):
            grown = np.empty((2 * self._used + count, *series.shape[1:]))
            grown[: self._used] = series[: self._used]
            self.arrays = self.arrays._replace(series=grown)

    def _build(self, a: np.ndarray, b: np.ndarray, octave: int, series: np.ndarray) -> None:
        """Fill `series` for the components from the faces b to the faces a."""
        if octave not in self._rules:
            self._rules[octave] = self._rule(octave)
        nodes, stack, cardinals, taylor = self._rules[octave]
        gap = abs(self._layers.faces[a] - self._layers.faces[b])[:, None]
        half = len(nodes) // 2  # the second half serves Im z < 0, through its conjugate
        spectrum = stack.entries(a, b) * np.exp(nodes * gap) / stack.gamma[b // 2]
        columns = (spectrum[:, None, :] * cardinals).reshape(-1, len(nodes))
        np.conjugate(columns[:, half:], out=columns[:, half:])
        for side, sign in enumerate((1, -1)):
            terms = columns[:, side * half : (side + 1) * half] @ taylor.T
            terms = terms.reshape(len(a), -1, LANES, CELLS, self._terms).transpose(0, 3, 1, 4, 2)
            series[..., side, :LANES] = terms.real
            np.multiply(terms.imag, sign, out=series[..., side, LANES:])

    def _rule(self, octave: int) -> tuple[np.ndarray, Stack, np.ndarray, np.ndarray]:
        """What all components share: the nodes, the medium there, the weighted cardinal functions, the Taylor terms."""
        split = self.arrays.split
        cell = 2.0 ** (octave + LOWEST) / (4 * split)
        nodes, weights = self._contour(cell)
        # Taylor terms in (z − centre)/cell of exp(−(λ − Λ)z), for Im z > 0; their conjugates serve Im z < 0.
        shifted = (nodes - split * (octave + LOWEST > PLAIN_OCTAVE)) * cell
        steps = np.vstack([np.ones_like(shifted), -shifted / np.arange(1, self._terms)[:, None]])
        taylor = (np.exp(-shifted * CELL_CENTRES[:, None, None]) * np.cumprod(steps, axis=0)).reshape(-1, len(nodes))
        both = np.concatenate([nodes, nodes.conj()])
        cardinals = (
            self._lagrange(self._slow_variable(both)) * np.concatenate([weights, weights.conj()]) * (0.25j / np.pi)
        )
        return both, Stack(self._layers, both), cardinals, taylor

    def _contour(self, cell: float) -> contours.Rule:
        """From Λ along the axis, and then down a ray, for cells of this width."""
        layers, split, tolerance = self._layers, self.arrays.split, _RULE_SHARE * self._tolerance
        start = max(split, _TURN / cell)
        first = min(_TURN / cell, _FIRST_PANEL * (start - layers.largest_k))
        reach = (_REACH - _REACH_PER_DIGIT * math.log(self._tolerance)) / cell
        ray = contours.ray(start, -np.pi / 4, first, reach, tolerance)
        if start == split:
            return ray
        return contours.joined(contours.along_axis(layers, self._route, start, tolerance), ray)

    def _lagrange(self, points: np.ndarray) -> np.ndarray:
        """(nodes, points) cardinal functions of the Chebyshev nodes."""
        index = np.arange(len(self._nodes))
        barycentric = (-1.0) ** index * np.sin(np.pi * (index + 0.5) / len(index))
        terms = barycentric[:, None] / (points - self._nodes[:, None])
        return terms / terms.sum(axis=0)
