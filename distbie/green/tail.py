"""The tail of one reaction component between two points, from tables built when first needed.

With κ = √(λ² − k²), heights h and h' from the two faces, and z = h + h' + gap ∓ i(x − x'), the integrand is

    exp(−λz) · exp((λ − κ)h) · exp((λ − κ')h') · (a function of λ alone).

The middle factors vary so slowly with λ that a few interpolation nodes λⱼ capture them. What is left is, for each j,
exp(−Λz) times an analytic function Φⱼ of the one variable z. Those are tabulated as Taylor series, on twelve cells
in each octave of max(Re z, |Im z|). Thin layers need no special care: their images lie on the negative real z axis.
"""

import cmath
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from distbie.green import contours
from distbie.green.layers import Layers
from distbie.green.stack import Stack
from distbie.native.jit import inline, kernel
from distbie.native.lanes import LANES, cadd, cfma, cload, cmul, csplat, ctotal, lane_place

_OCTAVES, _LOWEST = 200, -160  # of Λ·|z|; from far below the shortest panel to far beyond the tail's range
# An octave is a square of 4 × 4 cells, less the 2 × 2 next to z = 0, which are the octaves below.
_CELL_CENTRES = np.array([complex(i + 0.5, j + 0.5) for i in range(4) for j in range(4) if max(i, j) >= 2])
_CELLS = len(_CELL_CENTRES)
_TAYLOR_RATIO = 0.28  # a cell's radius over its distance from z = 0
_PLAIN_OCTAVE = 1  # up to Λ·|z| = 2¹ the series hold exp(−Λz) as well, which saves an exponential per pair
_ONE_GROUP_ERROR = 2e-9  # of interpolating the slow factors with one group of lanes; tighter tables take two
_TURN = 0.4  # λ times a cell's width at which the contour leaves the axis, before exp(−λz) starts to oscillate
_FIRST_PANEL = 0.6  # of the ray, at most this part of its distance from the poles
_REACH, _REACH_PER_DIGIT = 10, 0.85  # λ times a cell's width by which the ray has died for the nearest cell
_RULE_SHARE = 0.1  # of the tolerance, for the quadrature in λ
_EXPONENT_SHIFT, _EXPONENT_BIAS = 52, 1023  # of a double
MISSING, WANTED = -1, -2  # states of a table that has no slot yet


class TailArrays(NamedTuple):
    """The tables as kernels take them."""

    split: float
    faces: np.ndarray  # (faces,) their y
    rates: np.ndarray  # (layers, nodes) λⱼ − κ(λⱼ)
    slots: np.ndarray  # (faces, faces, octaves) index into `series`, MISSING or WANTED
    series: np.ndarray  # (slots, cells, node groups, terms, 2 signs of Im z, 2·LANES)


class SourceRow(NamedTuple):
    """The sources that one target sees, as `add_tail_row` takes them."""

    gap: np.ndarray  # x − x'
    height: np.ndarray  # h'
    factors: np.ndarray  # (sources · 2·nodes,) their slow factors, in lanes
    charge: np.ndarray
    dipole: np.ndarray
    normal: np.ndarray
    scratch: np.ndarray  # for the target's slow factors, and then the sources' rates


class TailTables:
    def __init__(self, layers: Layers, route: contours.Route, tolerance: float) -> None:
        self._layers, self._route, self._tolerance = layers, route, tolerance
        self._terms = math.ceil(math.log(tolerance) / math.log(_TAYLOR_RATIO)) + 1
        split, k = contours.split_wavenumber(layers, route), layers.largest_k
        count = LANES if tolerance > _ONE_GROUP_ERROR else 2 * LANES
        # In v = 1/(λ + √(λ² − k²)) the fastest of the slow factors is a plain exponential.
        self._nodes = self._slow_variable(split).real * (1 + np.cos(np.pi * (np.arange(count) + 0.5) / count)) / 2
        horizontal = (1 / self._nodes + k * k * self._nodes) / 2
        squares = layers.k[:, None] ** 2
        rates = squares / (horizontal + np.sqrt(horizontal**2 - squares))
        slots = np.full((2 * layers.count, 2 * layers.count, _OCTAVES), MISSING, np.int32)
        series = np.empty((0, _CELLS, count // LANES, self._terms, 2, 2 * LANES))
        self.arrays = TailArrays(split, layers.faces, rates, slots, series)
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
            terms = terms.reshape(len(a), -1, LANES, _CELLS, self._terms).transpose(0, 3, 1, 4, 2)
            series[..., side, :LANES] = terms.real
            np.multiply(terms.imag, sign, out=series[..., side, LANES:])

    def _rule(self, octave: int) -> tuple[np.ndarray, Stack, np.ndarray, np.ndarray]:
        """What all components share: the nodes, the medium there, the weighted cardinal functions, the Taylor terms."""
        split = self.arrays.split
        cell = 2.0 ** (octave + _LOWEST) / (4 * split)
        nodes, weights = self._contour(cell)
        # Taylor terms in (z − centre)/cell of exp(−(λ − Λ)z), for Im z > 0; their conjugates serve Im z < 0.
        shifted = (nodes - split * (octave + _LOWEST > _PLAIN_OCTAVE)) * cell
        steps = np.vstack([np.ones_like(shifted), -shifted / np.arange(1, self._terms)[:, None]])
        taylor = (np.exp(-shifted * _CELL_CENTRES[:, None, None]) * np.cumprod(steps, axis=0)).reshape(-1, len(nodes))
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


@inline
def height(faces: np.ndarray, face: int, anchor: complex, offset: complex) -> float:
    """A point's distance from a face of its layer."""
    above = (anchor.imag - faces[face]) + offset.imag
    return max(above if face & 1 else -above, 0.0)


@inline
def set_factors(rates: np.ndarray, face: int, h: float, factors: np.ndarray, at: int) -> None:
    """Write the slow factors exp(rate·h) into the flat array `factors`, in lanes, from position `at`."""
    for j in range(rates.shape[1]):
        exponent = rates[face >> 1, j] * h
        value = complex(math.exp(exponent.real)) if exponent.imag == 0 else cmath.exp(exponent)
        place = at + lane_place(j)
        factors[place], factors[place + LANES] = value.real, value.imag


@inline
def _octave_of(size: float) -> tuple[int, np.float64]:
    """The octave that holds this Λ·max(Re z, |Im z|), and the inverse width of its cells; both from the exponent."""
    exponent = (int(np.float64(size).view(np.int64)) >> _EXPONENT_SHIFT) - _EXPONENT_BIAS + 1
    octave = max(exponent - _LOWEST, 0)
    return octave, np.int64((_EXPONENT_BIAS + 2 - _LOWEST - octave) << _EXPONENT_SHIFT).view(np.float64)


@inline
def _taylor_sums(series: np.ndarray, first: int, terms: int, step: tuple, mirrored: tuple) -> tuple:
    """Φⱼ and its slope at z, and the same at z̄, for one group of nodes. By Horner's rule."""
    at = first + (terms - 1) * 4 * LANES
    value, other = cload(series, at), cload(series, at + 2 * LANES)
    slope = other_slope = csplat(0j)
    for _ in range(terms - 1):
        at -= 4 * LANES
        slope = cfma(slope, step, value)
        other_slope = cfma(other_slope, mirrored, other)
        value = cfma(value, step, cload(series, at))
        other = cfma(other, mirrored, cload(series, at + 2 * LANES))
    return value, slope, other, other_slope


@kernel
def add_tail_row(
    tail: TailArrays, a: int, b: int, h: float, highest: float, sources: SourceRow, count: int, out: np.ndarray
) -> bool:
    """Add the component from face b to face a, at a target of height h, to out[:count]; one entry per source.

    That is Σⱼ (both slow factors)·exp(−Λz)·Φⱼ(z), at z and at z̄. Sources at z = 0, or from the height `highest` on,
    add nothing. Returns False, having flagged them, if tables were missing.
    """
    split, series, slots, scratch = tail.split, tail.series, tail.slots, sources.scratch
    groups, terms = series.shape[2], series.shape[3]
    size = 2 * LANES * groups
    set_factors(tail.rates, a, h, scratch, 0)
    for j in range(tail.rates.shape[1]):
        scratch[size + lane_place(j)] = tail.rates[b >> 1, j].real
        scratch[size + lane_place(j) + LANES] = tail.rates[b >> 1, j].imag
    path = h + abs(tail.faces[a] - tail.faces[b])
    found = True
    for s in range(count):
        real = split * (path + sources.height[s])
        imag = split * abs(sources.gap[s])
        if (real == 0 and imag == 0) or sources.height[s] >= highest:
            continue
        octave, per_cell = _octave_of(max(real, imag))
        slot = slots[a, b, octave]
        if slot in (MISSING, WANTED):
            slots[a, b, octave] = WANTED
            found = False
        if not found:
            continue

        i, j = int(real * per_cell), int(imag * per_cell)
        cell = 2 * i + max(j - 2, 0) if i < 2 else 4 * i + j - 4  # its place in _CELL_CENTRES
        step = csplat(complex(real * per_cell - i - 0.5, imag * per_cell - j - 0.5))
        mirrored = csplat(complex(real * per_cell - i - 0.5, j + 0.5 - imag * per_cell))
        plain = octave + _LOWEST <= _PLAIN_OCTAVE
        wave, damping = (1 + 0j, 0.0) if plain else (cmath.exp(complex(-real, -imag)), -1.0)

        # The source's derivative is ∂z for Φ and its exponential, plus the rate of its own slow factor.
        dipole, normal = sources.dipole[s], sources.normal[s]
        rising = normal.imag if b & 1 else -normal.imag
        along = dipole * split * complex(rising, -normal.real if sources.gap[s] > 0 else normal.real)
        along_mirrored = dipole * (2 * split * rising) - along
        result = csplat(0j)
        for group in range(groups):
            start = ((slot * _CELLS + cell) * groups + group) * terms * 4 * LANES
            value, slope, other, other_slope = _taylor_sums(series, start, terms, step, mirrored)
            lane = 2 * LANES * group
            own = cfma(cload(scratch, size + lane), csplat(dipole * rising), csplat(sources.charge[s]))
            first = cmul(slope, csplat(along * per_cell))
            first = cfma(value, cadd(own, csplat(damping * along)), first)
            second = cmul(other_slope, csplat(along_mirrored * per_cell))
            second = cfma(other, cadd(own, csplat(damping * along_mirrored)), second)
            both = cfma(first, csplat(wave), cmul(second, csplat(wave.conjugate())))
            slow = cmul(cload(scratch, lane), cload(sources.factors, s * size + lane))
            result = cfma(both, slow, result)
        out[s] += ctotal(result)
    return found


@kernel
def source_row(tail: TailArrays, capacity: int) -> SourceRow:
    """With room for so many sources."""
    size = 2 * tail.rates.shape[1]
    return SourceRow(
        gap=np.empty(capacity),
        height=np.empty(capacity),
        factors=np.empty(capacity * size),
        charge=np.empty(capacity, np.complex128),
        dipole=np.empty(capacity, np.complex128),
        normal=np.empty(capacity, np.complex128),
        scratch=np.empty(2 * size),
    )
