"""The fields of single sources in the layers, by integrating over λ directly. It is the *direct route*.

A pair of points needs a *row*, which depends on their depths, and a *column*, which depends on the range between them.
Both are sampled a few nodes at a time, so the memory is bounded however many layers and wavelengths there are. On a
grid the sum over the nodes is a matrix product. The contour is the head's, but it ends just past the poles. From there
the outgoing and the incoming wave each follow a ray along which they die.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import zgemm

from distbie.green import contours
from distbie.green.costs import SPARSEST_TABLE
from distbie.green.layers import Layers
from distbie.green.points import positions
from distbie.green.ranges import spreading
from distbie.green.stack import Stack
from distbie.native.exponential import wave
from distbie.native.indices import distinct
from distbie.native.jit import kernel
from distbie.native.lanes import LANES, cadd, cfma, cload, cmul, csplat, pack, store_complex

_PAST_THE_POLES = 1.03  # of the largest k; poles.py allows them 2% beyond it
_ROUNDING = 1e-15  # of the sum, over the growth and the root of the phase across the range
_LEAST_GROWTH, _MOST_GROWTH = 3.0, 12.0  # exponents; more would hardly spare a node
_FIRST_PANEL, _RAY_REACH = 0.3, 1.6  # of a ray: over its distance from the poles; times the digits over the least path
_VALUES_AT_ONCE = 2**21  # rows, columns and coefficients, times nodes; 32 MB
_PER_HELD_LAYER = 12  # such values


class _Rows(NamedTuple):
    """Distances are infinite where there is no such wave."""

    layer: np.ndarray  # among the held ones
    from_top: np.ndarray
    from_bottom: np.ndarray
    from_source: np.ndarray


class _Pairs(NamedTuple):
    """Of one source with all targets."""

    rows: _Rows
    ranges: np.ndarray  # ascending
    row: np.ndarray  # (targets,)
    column: np.ndarray
    shortest: float  # path of any wave, which says how far the rays must reach

    @property
    def is_table(self) -> bool:
        return len(self.rows.layer) * len(self.ranges) <= SPARSEST_TABLE * len(self.row)


class Integration:
    """For targets and sources in the layers. With `gaps_in_z`, (sources, targets), the sources are points in space."""

    def __init__(
        self,
        layers: Layers,
        route: contours.Route,
        tolerance: float,
        targets: np.ndarray,
        sources: np.ndarray,
        gaps_in_z: np.ndarray | None = None,
    ) -> None:
        self._layers, self._tolerance, self._is_spatial = layers, tolerance, gaps_in_z is not None
        self._held = np.union1d(targets["region"], sources["region"])
        self._sources = _Rows(*self._heights(sources), np.zeros(len(sources)))
        heights, z = self._heights(targets), np.zeros((len(sources), 1)) if gaps_in_z is None else gaps_in_z
        self._pairs = [_paired(targets, heights, source, own_z) for source, own_z in zip(sources, z)]
        self._width = max(pairs.ranges[-1] for pairs in self._pairs)
        self._height = 2 * np.ptp(np.r_[positions(targets).imag, positions(sources).imag, layers.levels])
        self._route = _route_for(layers, route, self._width, tolerance)

    def _heights(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each one's place among the held layers, and its distances from that layer's top and bottom."""
        top, bottom = self._layers.faces.reshape(-1, 2)[points["region"]].T
        y, offset = points["anchor"].imag, points["offset"].imag
        return np.searchsorted(self._held, points["region"]), abs((y - top) + offset), abs((y - bottom) + offset)

    def fields(self) -> np.ndarray:
        """(sources, targets) Where the two coincide, the source's own direct wave is left out."""
        sums = [
            np.zeros((len(pairs.rows.layer), len(pairs.ranges)) if pairs.is_table else len(pairs.row), complex)
            for pairs in self._pairs
        ]
        for nodes, weights, way in self._stretches():
            stack = Stack(self._layers, nodes, self._held)
            for n, (pairs, total) in enumerate(zip(self._pairs, sums)):
                rows = self._rows(stack, weights, n)
                columns = spreading(nodes.conj() if way < 0 else nodes, pairs.ranges, self._is_spatial, way == 0)
                columns = columns.conj() if way < 0 else columns
                if pairs.is_table:
                    zgemm(1, columns.T, rows.T, 1, total.T, trans_a=1, overwrite_c=True)  # total += rows · columnsᵀ
                else:
                    total += np.einsum("ij,ij->i", rows[pairs.row], columns[pairs.column])
        return np.array([each[p.row, p.column] if p.is_table else each for p, each in zip(self._pairs, sums)])

    def _stretches(self) -> Iterator[tuple[np.ndarray, np.ndarray, int]]:
        """Nodes in whole lanes, their weights, and the way of their wave: out (1), in (−1) or both (0)."""
        layers, route, tolerance = self._layers, self._route, self._tolerance
        start = contours.split_wavenumber(layers, route)
        last = -_RAY_REACH * math.log(tolerance) / min(pairs.shortest for pairs in self._pairs) + start
        first = min(_FIRST_PANEL * (start - layers.largest_k), 1 / (self._width + self._height + 1 / start))
        up, weights = contours.ray(start, np.pi / 4, first, last, tolerance)
        head = contours.even_head(layers, route, self._width, self._height, tolerance)
        widest = max(len(p.rows.layer) + len(p.ranges) if p.is_table else 3 * len(p.row) for p in self._pairs)
        step = LANES * max(_VALUES_AT_ONCE // (LANES * (widest + _PER_HELD_LAYER * len(self._held))), 1)
        for (nodes, weights_of), way in ((head, 0), ((up, weights), 1), ((up.conj(), weights.conj()), -1)):
            padding = 0, -len(nodes) % LANES
            nodes, weights_of = np.pad(nodes, padding, "edge"), np.pad(weights_of, padding)
            for at in range(0, len(nodes), step):
                yield nodes[at : at + step], weights_of[at : at + step], way

    def _rows(self, stack: Stack, weights: np.ndarray, source: int) -> np.ndarray:
        """(rows, nodes) weighted."""
        own, rows = _Rows(*(column[source] for column in self._sources)), self._pairs[source].rows
        gamma = stack.gamma_of(int(own.layer))
        strength = 0.5j * weights / gamma
        reaching, leaving = np.zeros((2, 1, 2 * len(self._held), 2 * len(weights)))
        for face, height in enumerate((own.from_top, own.from_bottom), 2 * own.layer):
            if height < np.inf:
                reaching[0, face] = pack(strength * np.exp(1j * gamma * height))
        stack.respond(reaching, leaving)
        found = np.empty((len(rows.layer), len(weights)), complex)
        _fill_rows(rows, stack.vertical, leaving[0], pack(strength), found)
        return found


def _paired(targets: np.ndarray, heights: tuple, source: np.void, gaps_in_z: np.ndarray) -> _Pairs:
    gap = (targets["anchor"] - source["anchor"]) + (targets["offset"] - source["offset"])
    ranges, rise = np.hypot(gap.real, gaps_in_z), abs(gap.imag)
    coincide = (ranges == 0) & (rise == 0)
    direct = np.where((targets["region"] == source["region"]) & ~coincide, rise, np.inf)
    first, row = distinct(*heights, direct)
    distinct_ranges, column = np.unique(ranges, return_inverse=True)
    paths = np.where(coincide, 2 * np.minimum(heights[1], heights[2]), np.hypot(ranges, rise))
    rows = _Rows(*(column[first] for column in (*heights, direct)))
    return _Pairs(rows, distinct_ranges, row, column, paths[paths > 0].min(initial=np.inf))


def _route_for(layers: Layers, route: contours.Route, width: float, tolerance: float) -> contours.Route:
    """The deeper the contour, the fewer its nodes. So it runs as deep as rounding allows."""
    rounding = _ROUNDING * math.sqrt(1 + layers.largest_k * width)
    route = route._replace(growth=min(max(math.log(tolerance / rounding), _LEAST_GROWTH), _MOST_GROWTH))
    depth = contours.head_depth(layers, route, width, tolerance)[0]
    return route._replace(split=_PAST_THE_POLES + depth / layers.largest_k)


@kernel
def _fill_rows(rows: _Rows, vertical: np.ndarray, leaving: np.ndarray, strength: np.ndarray, out: np.ndarray) -> None:
    """The waves that leave the two faces of each row's layer, and the source's own."""
    size = len(strength)
    for i in range(len(rows.layer)):
        layer = rows.layer[i]
        for q in range(0, size, 2 * LANES):
            gamma, value = cload(vertical, layer * size + q), csplat(0j)
            if rows.from_top[i] < np.inf:
                value = cmul(cload(leaving, 2 * layer * size + q), wave(gamma, rows.from_top[i]))
            if rows.from_bottom[i] < np.inf:
                value = cfma(cload(leaving, (2 * layer + 1) * size + q), wave(gamma, rows.from_bottom[i]), value)
            if rows.from_source[i] < np.inf:
                value = cadd(value, cmul(cload(strength, q), wave(gamma, rows.from_source[i])))
            store_complex(out, i * size + q, value)
