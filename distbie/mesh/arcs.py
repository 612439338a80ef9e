"""Outlines cut at corners, at sources, and wherever they meet an interface or a wall. Each arc lies in one layer."""

import numpy as np

from distbie.green.layers import Layers
from distbie.parallel.comm import Comm
from distbie.problem.outline import Outline, bisect
from distbie.problem.scene import Scene

# Fields of length two describe the start and the end. An end lies at anchor + rest, and the next arc starts there.
ARC = np.dtype(
    [
        ("obstacle", np.int64),
        ("layer", np.int64),
        ("dry", np.int64),  # 0, or the reflection coefficient of the wall that the arc lies on
        ("t", float, 2),
        ("anchor", complex, 2),
        ("rest", complex, 2),
        ("tangent", complex, 2),
        ("grazing", bool, 2),  # a smooth curve touches a face there without crossing it
        ("length", float),
    ],
    align=True,
)


def cut_outlines(comm: Comm, scene: Scene) -> np.ndarray:
    """All arcs, obstacle by obstacle, in order around each. Collective."""
    own = comm.share(len(scene.boundary))
    parts = [_cut(scene.layout.outlines[n], scene.layers, scene.sources_on(n)) for n in range(own.start, own.stop)]
    arcs = np.concatenate([np.zeros(0, ARC), *parts])
    arcs["obstacle"] = np.repeat(np.arange(own.start, own.stop), [len(part) for part in parts])
    return comm.concatenate(arcs)


def _snapped(y: np.ndarray, levels: np.ndarray, rounding: float) -> np.ndarray:
    if not len(levels):
        return y
    nearest = levels[abs(y[:, None] - levels).argmin(axis=1)]
    return np.where(abs(y - nearest) <= rounding, nearest, y)


def _breaks(outline: Outline, layers: Layers) -> tuple[np.ndarray, np.ndarray]:
    """Their parameters, and their exact y where it is known (else NaN)."""
    levels = layers.levels
    levels = levels[
        (levels >= outline.bounds[0].imag - outline.rounding) & (levels <= outline.bounds[1].imag + outline.rounding)
    ]
    if not len(levels) and not outline.straight:
        return np.zeros(1), np.full(1, np.nan)
    turns = outline.turning_points
    y = _snapped(outline.origin.imag + outline.at(turns).imag, levels, outline.level_rounding)
    ends, next_y = np.append(turns[1:], turns[0] + outline.period), np.roll(y, -1)
    piece, level = np.nonzero((np.minimum(y, next_y)[:, None] < levels) & (levels < np.maximum(y, next_y)[:, None]))
    if outline.straight:
        crossings = turns[piece] + (levels[level] - y[piece]) / (next_y - y)[piece]
    else:
        goal = (levels[level] - outline.origin.imag)[:, None]
        crossings = bisect(lambda t: outline.at(t).imag - goal, turns[piece], ends[piece])
    kept = np.isin(y, levels) | outline.straight
    t, y = np.concatenate([turns[kept], crossings]), np.concatenate([y[kept], levels[level]])
    order = np.argsort(t, kind="stable")
    return (t[order], y[order]) if len(t) else (np.zeros(1), np.full(1, np.nan))


def _with_sources(outline: Outline, t: np.ndarray, y: np.ndarray, sources: np.ndarray) -> tuple[np.ndarray, ...]:
    """The breaks with one at each source, and their exact x and y where known (else NaN).

    Positions are held relative to the breaks, so the distance from a source keeps its digits however small it is.
    """
    x = np.full(len(t), np.nan)
    for source in sources:
        gaps = abs(outline.at(t) - (source - outline.origin))
        if gaps.min() <= 4 * outline.rounding:  # a break that is there already
            n = gaps.argmin()
            x[n], y[n] = source.real, y[n] if np.isfinite(y[n]) else source.imag
            continue
        place = outline.nearest(np.array([source]), outline.rounding)[1][0] % outline.period
        n = np.searchsorted(t, place)
        level = outline.straight and y[n - 1] == y[n % len(y)]  # such an edge may lie along a face
        t, x, y = (
            np.insert(t, n, place),
            np.insert(x, n, source.real),
            np.insert(y, n, y[n - 1] if level else source.imag),
        )
    return t, x, y


def _cut(outline: Outline, layers: Layers, sources: np.ndarray) -> np.ndarray:
    t, x, y = _with_sources(outline, *_breaks(outline, layers), sources)
    relative = outline.at(t)
    anchor = outline.origin + relative
    rest = relative - (anchor - outline.origin)
    anchor.real[np.isfinite(x)], rest.real[np.isfinite(x)] = x[np.isfinite(x)], 0.0
    anchor.imag[np.isfinite(y)], rest.imag[np.isfinite(y)] = y[np.isfinite(y)], 0.0
    if outline.straight:
        apart = anchor != np.roll(anchor, 1)  # snapping can merge two vertices
        t, anchor, rest = t[apart], anchor[apart], rest[apart]
    arcs = np.zeros(len(t), ARC)
    arcs["t"] = np.stack([t, np.append(t[1:], t[0] + outline.period)], axis=1)
    arcs["anchor"], arcs["rest"] = (np.stack([part, np.roll(part, -1)], axis=1) for part in (anchor, rest))
    if outline.straight:
        chord = np.roll(anchor, -1) - anchor
        arcs["length"], arcs["tangent"] = abs(chord), (chord / abs(chord))[:, None]
        low = arcs["anchor"].imag.min(axis=1)
        # An edge along an interface belongs to the layer on its outer side, which is below if it runs toward +x.
        underside = (chord.imag == 0) & (chord.real > 0) & np.isin(low, layers.interfaces)
        arcs["layer"] = layers.layer_of(low) + underside
        for face, reflection in zip(layers.faces[[0, -1]], layers.wall_reflections):
            arcs["dry"][(chord.imag == 0) & (low == face)] = reflection
    else:
        velocity = outline.at(arcs["t"], 1)
        arcs["tangent"] = velocity / abs(velocity)
        arcs["grazing"] = np.isin(arcs["anchor"].imag, layers.levels) & (abs(velocity.imag) < 1e-9 * abs(velocity))
        along = outline.at(t[:, None] + np.diff(arcs["t"]) * np.linspace(0, 1, 33))
        arcs["length"] = abs(np.diff(along)).sum(axis=1)
        arcs["layer"] = layers.layer_of(outline.origin.imag + along.imag.mean(axis=1))
    return arcs


def cusps(scene: Scene, arcs: np.ndarray) -> np.ndarray:
    """(arcs, 2) the ends at which a curve lies on a wall.

    The field is smooth on each side, but the curve and its image cancel ever more closely toward the contact. So small
    panels there would only amplify errors.
    """
    return arcs["grazing"] & np.isin(arcs["anchor"].imag, scene.layers.faces[[0, -1]])


def offsets_along(scene: Scene, arcs: np.ndarray, side: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Points at the fractions u (n, m) of arcs (n,), measured from their start or (side 1) their end.

    Returns the offsets from that end's anchor, and the derivatives with respect to u.
    """
    rows = np.arange(len(arcs))
    chord = (arcs["anchor"][rows, 1 - side] - arcs["anchor"][rows, side])[:, None]
    offset, velocity = chord * u, chord * np.ones(u.shape)
    t = arcs["t"][rows, side][:, None]
    span = arcs["t"][rows, 1 - side][:, None] - t
    order = np.argsort(arcs["obstacle"], kind="stable")
    obstacles, first = np.unique(arcs["obstacle"][order], return_index=True)
    for obstacle, chosen in zip(obstacles, np.split(order, first[1:])):
        outline = scene.layout.outlines[obstacle]
        if not outline.straight:
            dt = span[chosen] * u[chosen]
            offset[chosen] = arcs["rest"][chosen, side[chosen], None] + outline.step(t[chosen], dt)
            velocity[chosen] = span[chosen] * outline.at(t[chosen] + dt, 1)
    return offset, velocity
