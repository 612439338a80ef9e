"""A relief as fluids that are painted over the flat layers.

Only the area between the line and its level changes. But a ridge whose base lay on the interface would be a thin
sliver at each foot, and a rough bed hundreds of them. So the lower fluid goes on down into its own layer, and the upper
one up into its own, as far as the edge of an *enclosure*. With the same fluid on both sides, it scatters nothing.

Where the fluid in a ridge or a trough has a profile, its steps go on there as *strata*, each a body of its own.

Stored solutions rest on where the enclosure lies. New rules need a new format, and must keep these for the old.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from distbie.geometry.cornered import Polyline, Splined
from distbie.geometry.outline import Outline
from distbie.geometry.relief import Relief
from distbie.green.layers import Layers
from distbie.native.indices import run_edges

_CLEARANCE = 3.0  # k times the distance from the line to the enclosure; with less, its corners would grade that too
_FLARE = 0.7  # of its depth, by which the enclosure widens; so not even a vertical step leaves a sliver beside it
_LONGEST_FLAT = 4  # clearances; along a longer level stretch, two enclosures cost less than one
# The edge is tried at these multiples of the clearance, and then at these parts of the room that its layer leaves.
_MULTIPLES, _PARTS = 1 + 0.37 * np.arange(8), np.array([0.47, 0.31, 0.63])
_THROUGH_AN_OBSTACLE = 0.25  # of an edge's merit, if it would cut one
_UNDER = 0.1  # clearances below the line and the enclosure, where the line's outline closes
_CLOSING_EDGES = 3  # down, across and up

# From an interface's level and a height beyond it: where its fluid changes on the way there, and k after each change.
Changes = Callable[[float, float], tuple[np.ndarray, ...]]


class Stratum(NamedTuple):
    """It fills the part of its ridge or trough that is inside its outline, and that no later stratum covers."""

    outline: Outline
    is_ridge: bool
    k: complex


class Bed(NamedTuple):
    """A part of a relief. The inside of `line` is what lies below it, down to beyond the enclosure."""

    relief: int  # its number among the case's
    above: int  # the layer above its interface
    level: float
    left: float
    right: float
    lowest: float  # a little below any trough
    line: Outline
    enclosure: Outline
    heights: tuple[float, float]  # the least and the greatest of the relief here
    strata: tuple[Stratum, ...]

    def spans(self, z: np.ndarray) -> np.ndarray:
        """Whether these points are between its ends, and not below all of it."""
        slack = self.line.rounding
        return (z.real >= self.left - slack) & (z.real <= self.right + slack) & (z.imag >= self.lowest)


def beds_of(
    reliefs: Sequence[Relief],
    interfaces: Sequence[float],
    layers: Layers,
    low: np.ndarray,
    high: np.ndarray,
    changes: Changes,
) -> list[Bed]:
    """From the top down. Reliefs count the medium's own `interfaces`, and not a profile's steps.

    `low` and `high` are the corners of the obstacles and sources, which an enclosure tries to miss.
    """
    beds = []
    for n, relief in enumerate(reliefs):
        above = int(layers.layer_of(interfaces[relief.interface - 1]))
        level, clearance = layers.interfaces[above], _CLEARANCE / abs(layers.k[above : above + 2]).max()
        z = relief.on_level(level)
        z = z.real + 1j * _on_faces(z.imag, layers.levels, relief.rounding)
        is_smooth = relief.smooth and len(z) > 2 and (z.imag != level).any()
        for part in [z] if is_smooth else _uneven_parts(z, level, _LONGEST_FLAT * clearance):
            y = relief.traced(level).imag if is_smooth else part.imag
            own_clearance = min(clearance, (part[-1] - part[0]).real / 2)
            nearby = (high.real > part[0].real - clearance) & (low.real < part[-1].real + clearance)
            roof, floor = _roof_and_floor(layers, above, y, own_clearance, low.imag[nearby], high.imag[nearby])
            bed = _bed(n, above, part, is_smooth, roof, floor, min(y.min(), floor) - own_clearance * _UNDER)
            bed = bed._replace(heights=(y.min(), y.max()))
            beds.append(bed._replace(strata=tuple(_strata(bed, changes, own_clearance * _UNDER / 2))))
    return sorted(beds, key=lambda bed: bed.above)


def _on_faces(y: np.ndarray, levels: np.ndarray, rounding: float) -> np.ndarray:
    nearest = levels[abs(y[:, None] - levels).argmin(axis=1)]
    return np.where(abs(y - nearest) <= rounding, nearest, y)


def _uneven_parts(z: np.ndarray, level: float, longest_flat: float) -> Iterator[np.ndarray]:
    """The line without its level ends, and cut wherever it stays on its level for long."""
    is_flat = (z.imag[:-1] == level) & (z.imag[1:] == level)
    edges, start = run_edges(is_flat), 0
    for first, past in pairwise(edges):
        if is_flat[first] and (first == 0 or past == len(is_flat) or (z[past] - z[first]).real > longest_flat):
            if first > start:
                yield z[start : first + 1]
            start = past
    if start < len(is_flat):
        yield z[start:]


def _roof_and_floor(
    layers: Layers, above: int, y: np.ndarray, clearance: float, lows: np.ndarray, highs: np.ndarray
) -> tuple[float, float]:
    """Of the enclosure, for a line at the heights y. For a ridge the roof is the level, and for a trough the floor."""
    level, top, bottom = layers.faces[[2 * above + 1, 2 * above, 2 * above + 3]]
    has_flats = ((y[:-1] == level) & (y[1:] == level)).any()
    roof = floor = level
    if has_flats or y.min() < level:
        roof = level + _depth(y.max() - level, top - level, clearance, lows - level, highs - level)
    if has_flats or y.max() > level:
        floor = level - _depth(level - y.min(), level - bottom, clearance, level - highs, level - lows)
    return roof, floor


def _depth(line: float, layer: float, clearance: float, starts: np.ndarray, ends: np.ndarray) -> float:
    """Of its edge. All are distances from the level: of the line's extreme, the next face, and things to miss."""
    base = line if line < layer else 0.0
    trials = np.append(base + clearance * _MULTIPLES, base + (layer - base) * _PARTS)
    trials = trials[trials < layer][:, None]
    merit = abs(trials - np.concatenate([starts, ends, [base, layer]])).min(axis=1)
    merit *= np.where(((trials > starts) & (trials < ends)).any(axis=1), _THROUGH_AN_OBSTACLE, 1)
    return float(trials[np.minimum(merit, clearance / 2).argmax(), 0])


def _bed(relief: int, above: int, z: np.ndarray, is_smooth: bool, roof: float, floor: float, bottom: float) -> Bed:
    left, right, level = z[0].real, z[-1].real, z[0].imag

    def across(y: float) -> np.ndarray:
        """The left and the right corner at that height."""
        return np.array([left, right]) + _FLARE * abs(y - level) * np.array([-1, 1]) + 1j * y

    line = Splined(z[::-1], across(bottom)) if is_smooth else Polyline(np.append(z[::-1], across(bottom)))
    lower, upper = across(floor)[: 2 * (floor < level)], across(roof)[::-1][: 2 * (roof > level)]
    enclosure = Polyline(np.concatenate([z[:1], lower, z[-1:], upper]))
    lowest = line.points(line.turning_points[line.turning_points <= line.period - _CLOSING_EDGES]).imag.min()
    return Bed(relief, above, level, left, right, (lowest + bottom) / 2, line, enclosure, (level, level), ())


def _strata(bed: Bed, changes: Changes, margin: float) -> Iterator[Stratum]:
    """Each outline is a rectangle from its change to past the relief, inside the one before it."""
    for end in filter(lambda y: y != bed.level, bed.heights):
        starts, wavenumbers = changes(bed.level, end)
        for start, k, room in zip(starts, wavenumbers, np.linspace(margin, 0, len(starts), endpoint=False)):
            left, right = bed.left - room, bed.right + room
            low, high = (start, end + room) if end > bed.level else (end - room, start)
            corners = np.array([left, right, right, left]) + 1j * np.array([low, low, high, high])
            yield Stratum(Polyline(corners), end > bed.level, k)
