"""Outlines cut into arcs, each of which is smooth and lies in one layer."""

import numpy as np

from distbie.green.layers import Layers
from distbie.mesh.breaks import find_breaks
from distbie.parallel.comm import Comm
from distbie.problem.outline import Outline
from distbie.problem.scene import Scene

_GRAZING = 1e-9  # a slope this small at a face is a turning point, found to rounding
_MOST_AMPLIFICATION = 1e3  # as measured where a curve lies on a wall
_RULER_POINTS = 33  # along a curved arc, whose length is needed only to a per cent

# Fields of length two describe the start and the end. An end lies at anchor + rest, and the next arc starts there.
ARC = np.dtype(
    [
        ("obstacle", np.int64),
        ("layer", np.int64),
        ("straight", bool),
        ("on_wall", bool),  # then the layers do not wet it
        ("wall_is_hard", bool),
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
    own = comm.share(scene.obstacles)
    parts = [_cut(scene.layout.outlines[n], scene.layers, scene.sources_on(n)) for n in range(own.start, own.stop)]
    arcs = np.concatenate([np.zeros(0, ARC), *parts])
    arcs["obstacle"] = np.repeat(np.arange(own.start, own.stop), [len(part) for part in parts])
    return comm.concatenate(arcs)


def _cut(outline: Outline, layers: Layers, sources: np.ndarray) -> np.ndarray:
    breaks = find_breaks(outline, layers, sources)
    t, (anchor, rest) = breaks["t"], _positions(outline, breaks)
    if outline.straight:
        apart = anchor != np.roll(anchor, 1)  # snapping can merge two vertices
        t, anchor, rest = t[apart], anchor[apart], rest[apart]
    arcs = np.zeros(len(t), ARC)
    arcs["t"] = np.stack([t, np.append(t[1:], t[0] + outline.period)], axis=1)
    arcs["anchor"] = np.stack([anchor, np.roll(anchor, -1)], axis=1)
    arcs["rest"] = np.stack([rest, np.roll(rest, -1)], axis=1)
    if outline.straight:
        _describe_edges(arcs, layers)
    else:
        _describe_curves(arcs, layers, outline)
    return arcs


def _positions(outline: Outline, breaks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each as the nearest double and what that leaves over."""
    relative = outline.at(breaks["t"])
    anchor = outline.origin + relative
    rest = relative - (anchor - outline.origin)
    for axis, anchors, rests in (("x", anchor.real, rest.real), ("y", anchor.imag, rest.imag)):
        exact = breaks[f"{axis}_is_exact"]
        anchors[exact] = breaks[axis][exact]
        rests[exact] = 0.0
    return anchor, rest


def _describe_edges(arcs: np.ndarray, layers: Layers) -> None:
    chord = arcs["anchor"][:, 1] - arcs["anchor"][:, 0]
    low, is_level = arcs["anchor"].imag.min(axis=1), chord.imag == 0
    arcs["straight"] = True
    arcs["length"] = abs(chord)
    arcs["tangent"] = (chord / abs(chord))[:, None]
    # An edge along an interface belongs to the layer on its outer side, which is below if it runs toward +x.
    underside = is_level & (chord.real > 0) & np.isin(low, layers.interfaces)
    arcs["layer"] = layers.layer_of(low) + underside
    arcs["on_wall"] = is_level & np.isin(low, layers.walls)
    arcs["wall_is_hard"] = arcs["on_wall"] & ~layers.on_soft_wall(low)


def _describe_curves(arcs: np.ndarray, layers: Layers, outline: Outline) -> None:
    velocity = outline.at(arcs["t"], 1)
    arcs["tangent"] = velocity / abs(velocity)
    arcs["grazing"] = np.isin(arcs["anchor"].imag, layers.levels) & (abs(velocity.imag) < _GRAZING * abs(velocity))
    along = outline.at(arcs["t"][:, :1] + np.diff(arcs["t"]) * np.linspace(0, 1, _RULER_POINTS))
    arcs["length"] = abs(np.diff(along)).sum(axis=1)
    arcs["layer"] = layers.layer_of(outline.origin.imag + along.imag.mean(axis=1))


def cusps(scene: Scene, arcs: np.ndarray) -> np.ndarray:
    """(arcs, 2) the ends at which a curve lies on a wall.

    The field is smooth on each side, but the curve and its image cancel ever more closely toward the contact. So small
    panels there would only amplify errors.
    """
    return arcs["grazing"] & np.isin(arcs["anchor"].imag, scene.layers.walls)


def amplification(scene: Scene, arcs: np.ndarray) -> float:
    """About how much the equations amplify errors where the boundary lies on a face, and nearly cancels its image."""
    layers = scene.layers
    y, other_y = arcs["anchor"].imag.T
    lying = arcs[arcs["straight"] & (y == other_y) & np.isin(y, layers.interfaces)]
    face = 2 * lying["layer"] + (lying["anchor"][:, 0].imag != layers.faces[2 * lying["layer"]])
    reflection = 1.0 if cusps(scene, arcs).any() else abs(layers.static_reflections[face]).max(initial=0)
    return 1 / max(1 - reflection**2, 1 / _MOST_AMPLIFICATION)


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
