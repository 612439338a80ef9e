"""Where an outline is cut into arcs: at corners, at sources, and wherever it meets an interface or a wall."""

import numpy as np

from distbie.green.layers import Layers
from distbie.problem.outline import Outline, bisect

# A coordinate that is known exactly, as that of a face or a source, takes the place of the outline's own.
BREAK = np.dtype([("t", float), ("x", float), ("y", float), ("x_is_exact", bool), ("y_is_exact", bool)])
_SAME_BREAK = 4  # times the outline's rounding; a source and a corner may each be off by that in both coordinates


def find_breaks(outline: Outline, layers: Layers, sources: np.ndarray) -> np.ndarray:
    """In order of their parameters. There is at least one."""
    breaks = _at_corners_and_faces(outline, layers)
    if not len(breaks):
        breaks = np.zeros(1, BREAK)
    for source in sources:
        breaks = _with_source(outline, breaks, source)
    return breaks


def _at_corners_and_faces(outline: Outline, layers: Layers) -> np.ndarray:
    low, high = outline.bounds[0].imag - outline.rounding, outline.bounds[1].imag + outline.rounding
    levels = layers.levels[(layers.levels >= low) & (layers.levels <= high)]
    if not len(levels) and not outline.straight:
        return np.zeros(0, BREAK)
    turns = outline.turning_points
    y = _snapped(outline.origin.imag + outline.at(turns).imag, levels, outline.level_rounding)
    kept = np.isin(y, levels) | outline.straight
    crossings, crossed = _crossings(outline, y, levels)
    breaks = np.zeros(kept.sum() + len(crossings), BREAK)
    breaks["t"] = np.concatenate([turns[kept], crossings])
    breaks["y"] = np.concatenate([y[kept], crossed])
    breaks["y_is_exact"] = True
    return breaks[np.argsort(breaks["t"], kind="stable")]


def _snapped(y: np.ndarray, levels: np.ndarray, rounding: float) -> np.ndarray:
    if not len(levels):
        return y
    nearest = levels[abs(y[:, None] - levels).argmin(axis=1)]
    return np.where(abs(y - nearest) <= rounding, nearest, y)


def _crossings(outline: Outline, y: np.ndarray, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Their parameters and levels, given the y of the turning points, between which it is monotone."""
    turns, next_y = outline.turning_points, np.roll(y, -1)
    low, high = np.minimum(y, next_y)[:, None], np.maximum(y, next_y)[:, None]
    piece, level = np.nonzero((low < levels) & (levels < high))
    if outline.straight:
        return turns[piece] + (levels[level] - y[piece]) / (next_y - y)[piece], levels[level]
    ends = np.append(turns[1:], turns[0] + outline.period)
    goal = (levels[level] - outline.origin.imag)[:, None]
    return bisect(lambda t: outline.at(t).imag - goal, turns[piece], ends[piece]), levels[level]


def _with_source(outline: Outline, breaks: np.ndarray, source: complex) -> np.ndarray:
    """Positions are held relative to the breaks, so the distance from a source keeps its digits however small it is."""
    gaps = abs(outline.at(breaks["t"]) - (source - outline.origin))
    if gaps.min() <= _SAME_BREAK * outline.rounding:
        n = gaps.argmin()
        breaks[n] = breaks["t"][n], source.real, breaks["y"][n] if breaks["y_is_exact"][n] else source.imag, True, True
        return breaks
    t = outline.nearest(np.array([source]), outline.rounding)[1][0] % outline.period
    n = np.searchsorted(breaks["t"], t)
    before, after = breaks["y"][[n - 1, n % len(breaks)]]
    is_level = outline.straight and before == after  # such an edge may lie along a face
    return np.insert(breaks, n, (t, source.real, before if is_level else source.imag, True, True))
