"""Where an outline is cut into arcs: at corners, nodes and sources, and wherever it meets an interface or a wall."""

import numpy as np

from distbie.geometry.layout import Layout
from distbie.geometry.outline import Outline, bisect, edge_at
from distbie.geometry.overlay import NO_NODE
from distbie.geometry.painting import OUTSIDE
from distbie.green.layers import Layers
from distbie.problem.scene import Scene

# A coordinate that is known exactly, as that of a face, a node or a source, takes the place of the outline's own.
BREAK = np.dtype(
    [("t", float), ("x", float), ("y", float), ("x_is_exact", bool), ("y_is_exact", bool), ("node", np.int64)]
)
_SAME_BREAK = 4  # times the outline's slack; a source and a corner may each be off by that in both coordinates


def find_breaks(scene: Scene, obstacle: int, sources: np.ndarray) -> np.ndarray:
    """In order of their parameters, given the sources on its boundary. There is at least one."""
    layout = scene.layout
    breaks = _at_corners_nodes_and_faces(layout, obstacle, scene.layers)
    if not len(breaks):
        breaks = _breaks(np.zeros(1))
    for source in sources:
        breaks = _with_source(layout.outlines[obstacle], layout.slack[obstacle], breaks, source)
    return breaks


def _breaks(t: np.ndarray, **fields: np.ndarray) -> np.ndarray:
    breaks = np.zeros(len(t), BREAK)
    breaks["t"], breaks["node"] = t, NO_NODE
    breaks["x_is_exact"], breaks["y_is_exact"] = "x" in fields, "y" in fields
    for name, column in fields.items():
        breaks[name] = column
    return breaks


def _at_corners_nodes_and_faces(layout: Layout, obstacle: int, layers: Layers) -> np.ndarray:
    outline, slack = layout.outlines[obstacle], layout.slack[obstacle]
    cuts = layout.overlay.of(obstacle)
    cuts = cuts[cuts["node"] != NO_NODE]
    points = layout.overlay.nodes["point"][cuts["node"]]
    nodes = _breaks(cuts["t"], x=points.real, y=points.imag, node=cuts["node"])
    low, high = outline.bounds[0].imag - slack, outline.bounds[1].imag + slack
    levels = layers.levels[(layers.levels >= low) & (layers.levels <= high)]
    t = outline.turning_points if len(levels) else outline.corners
    if not len(t):
        return nodes
    if len(nodes):  # they take the place of the turning points at them
        t = t[abs(outline.at(t)[:, None] - outline.at(nodes["t"])).min(axis=1) > _SAME_BREAK * slack]
    turns = _in_order(nodes, _breaks(t, y=_snapped(outline.points(t).imag, levels, outline.level_rounding)))
    breaks = _in_order(turns, _crossings(outline, turns, levels))
    # An interface does not pass through a body, so it matters only beside the layers.
    in_layers = (layout.overlay.holding(obstacle, breaks["t"])["sides"] == OUTSIDE).any(axis=1)
    on_a_face = (np.isin(breaks["y"], levels) & in_layers) | np.isin(breaks["y"], layers.walls)
    return breaks[on_a_face | np.isin(breaks["t"], outline.corners) | (breaks["node"] != NO_NODE)]


def _in_order(*parts: np.ndarray) -> np.ndarray:
    breaks = np.concatenate(parts)
    return breaks[np.argsort(breaks["t"], kind="stable")]


def _snapped(y: np.ndarray, levels: np.ndarray, rounding: float) -> np.ndarray:
    if not len(levels):
        return y
    nearest = levels[abs(y[:, None] - levels).argmin(axis=1)]
    return np.where(abs(y - nearest) <= rounding, nearest, y)


def _crossings(outline: Outline, turns: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Of these levels, given breaks between which y is monotone."""
    y, next_y = turns["y"], np.roll(turns["y"], -1)
    piece, level = np.nonzero((np.minimum(y, next_y)[:, None] < levels) & (levels < np.maximum(y, next_y)[:, None]))
    start, end = turns["t"][piece], np.append(turns["t"][1:], turns["t"][0] + outline.period)[piece]
    t = start + (end - start) * (levels[level] - y[piece]) / (next_y - y)[piece]
    bent = ~outline.is_straight(edge_at(start))
    goal = (levels[level[bent]] - outline.origin.imag)[:, None]
    t[bent] = bisect(lambda t: outline.at(t).imag - goal, start[bent], end[bent])
    return _breaks(t, y=levels[level])


def _with_source(outline: Outline, slack: float, breaks: np.ndarray, source: complex) -> np.ndarray:
    """Positions are held relative to the breaks, so the distance from a source keeps its digits however small it is."""
    gaps = abs(outline.at(breaks["t"]) - (source - outline.origin))
    if gaps.min() <= _SAME_BREAK * slack:
        n = gaps.argmin()
        if breaks["node"][n] == NO_NODE:  # other outlines end at a node, so it stays where it is
            y = breaks["y"][n] if breaks["y_is_exact"][n] else source.imag
            breaks[n] = breaks["t"][n], source.real, y, True, True, NO_NODE
        return breaks
    t = outline.nearest(np.array([source]), slack)[1] % outline.period
    t += outline.period * (t < breaks["t"][0]) * (breaks["t"][-1] > t + outline.period)
    n = np.searchsorted(breaks["t"], t[0])
    before, after = breaks["y"][[n - 1, n % len(breaks)]]
    is_level = outline.is_straight(edge_at(t))[0] and before == after  # such an edge may lie along a face
    return np.insert(breaks, n, (t[0], source.real, before if is_level else source.imag, True, True, NO_NODE))
