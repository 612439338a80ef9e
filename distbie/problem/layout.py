"""How the obstacles lie among each other, and which of them holds a point."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely

from distbie.errors import InputError
from distbie.problem.outline import Outline

OUTSIDE = -1  # in place of an obstacle's number
_CLOSE = 1e-6  # of a perimeter, which is longer than any panel
_CHECKED_AT_ONCE = 64  # obstacles; a wrong unit can make every pair overlap, and all those pairs would not fit
_ZOOM, _ZOOM_ROUNDS = 16, 10  # toward the narrowest place of a gap; 16⁻¹⁰ of a sample's spacing is rounding


class Location(NamedTuple):
    """Of points. Obstacles are given by their number, or as OUTSIDE."""

    inside: np.ndarray
    on: np.ndarray
    close: np.ndarray  # whether the point is close to any outline


class Layout:
    def __init__(self, outlines: Sequence[Outline]) -> None:
        self.outlines = outlines
        self.low, self.high = np.array([outline.bounds for outline in outlines], complex).reshape(-1, 2).T
        self.diagonal = abs(self.high - self.low)  # of each obstacle's bounding box
        self.radius = self.diagonal / 3  # about that of a circle as large; it serves only as a scale

    @cached_property
    def _polygons(self) -> np.ndarray:
        return np.array([outline.polygon for outline in self.outlines], object)

    def neighbours(self, reach: np.ndarray, of: slice = slice(None)) -> tuple[np.ndarray, np.ndarray]:
        """Ordered pairs (i, j), i in `of`, whose polylines come within reach[i]."""
        i, j = self._tree.query(self._polygons[of], "dwithin", reach[of])
        i = i + (of.start or 0)
        return i[i != j], j[i != j]

    @cached_property
    def _tree(self) -> shapely.STRtree:
        return shapely.STRtree(self._polygons)

    def closest_points(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        """(pairs, 2) complex, on the polylines."""
        lines = shapely.shortest_line(self._polygons[i], self._polygons[j])
        return shapely.get_coordinates(lines).view(complex).reshape(-1, 2)

    def check_apart(self) -> None:
        reach = np.array([2 * outline.sagitta + outline.rounding for outline in self.outlines])
        for start in range(0, len(reach), _CHECKED_AT_ONCE):
            for i, j in zip(*self.neighbours(reach, slice(start, start + _CHECKED_AT_ONCE))):
                first, second = (self.outlines[n] for n in sorted((i, j)))
                if first.polygon.contains(second.polygon) or second.polygon.contains(first.polygon):
                    problem = "one lies inside the other; obstacles cannot nest, so remove the inner one"
                elif min(_least_gap(first, second), _least_gap(second, first)) <= max(first.rounding, second.rounding):
                    problem = "they overlap or touch; move them apart, or draw them as one outline"
                else:
                    continue
                raise InputError(f"scatterer[{min(i, j) + 1}] and scatterer[{max(i, j) + 1}]", problem)

    def locate(self, points: np.ndarray) -> Location:
        """For complex points."""
        inside, on = np.full((2, len(points)), OUTSIDE)
        close = np.zeros(len(points), bool)
        order = np.argsort(points.real)
        margin = np.array([_CLOSE * outline.perimeter + outline.rounding for outline in self.outlines])
        first = np.searchsorted(points.real[order], self.low.real - margin, "left")
        past = np.searchsorted(points.real[order], self.high.real + margin, "right")
        for n in np.flatnonzero(past > first):
            chosen = order[first[n] : past[n]]
            y = points.imag[chosen]
            chosen = chosen[(y >= self.low[n].imag - margin[n]) & (y <= self.high[n].imag + margin[n])]
            if len(chosen):
                outline = self.outlines[n]
                distance = outline.signed_distance(points[chosen], margin[n])
                inside[chosen[distance < -outline.rounding]] = n
                on[chosen[abs(distance) <= outline.rounding]] = n
                close[chosen[abs(distance) <= margin[n]]] = True
        return Location(inside, on, close)


def _least_gap(outline: Outline, other: Outline) -> float:
    """The least signed distance from `other` along `outline`, by zooming in on each local minimum."""
    if outline.straight and other.straight:
        return float(outline.polygon.distance(other.polygon))
    if outline.straight:  # the smooth outline is the one to walk along; only a vertex could slip between its samples
        return float(other.signed_distance(outline.polyline, other.sagitta).min())
    spacing = abs(np.diff(outline.polyline)).max()
    gaps = other.signed_distance(outline.polyline, 2 * spacing)
    if gaps.min() <= 0:
        return float(gaps.min())
    lowest = np.flatnonzero((gaps <= np.roll(gaps, 1)) & (gaps <= np.roll(gaps, -1)) & (gaps < 2 * spacing))
    t = outline.samples[lowest]
    half = (outline.sample_ends - outline.samples).max()
    for _ in range(_ZOOM_ROUNDS if len(lowest) else 0):
        trials = t[:, None] + half * np.linspace(-1, 1, 2 * _ZOOM + 1)
        gaps = other.signed_distance(outline.origin + outline.at(trials.ravel()), 2 * spacing).reshape(trials.shape)
        t = trials[np.arange(len(t)), gaps.argmin(axis=1)]
        half /= _ZOOM
    return float(gaps.min())
