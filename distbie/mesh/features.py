"""Points at which the densities are singular, or behave as if they were. The mesh is graded toward them.

Near a feature the density holds strength·(r/scale)^exponent. These are forecasts: the solver checks the result, and
refines where a forecast was too kind.
"""

import numpy as np

from distbie.mesh.arcs import cusps
from distbie.parallel.comm import Comm
from distbie.problem.scene import Scene

EVERY_OBSTACLE = -1
# Within this part of an obstacle's detail from a source, the mesh only keeps the source's effect further away right.
SOURCE_CORE = 1e-3
_SOURCE_STRENGTH = 12.0  # about the order, by which the mesher expects a first power to be easier than a logarithm
FEATURE = np.dtype(
    [
        ("anchor", complex),
        ("rest", complex),
        ("exponent", float),
        ("strength", float),
        ("scale", float),
        ("obstacle", np.int64),
    ]
)


def find_features(comm: Comm, scene: Scene, arcs: np.ndarray) -> np.ndarray:
    """All of them. Collective: each rank searches around its share of the obstacles."""
    near = [comm.concatenate(find(scene, comm.share(len(scene.boundary)))) for find in (_near_neighbours, _near_faces)]
    core = SOURCE_CORE * scene.detail.min()
    sources = _features(np.unique(scene.source_positions), 1.0, _SOURCE_STRENGTH, core, EVERY_OBSTACLE)
    return np.concatenate([_junctions(scene, arcs), *near, sources])


def _features(anchor: np.ndarray, *columns: np.ndarray | float) -> np.ndarray:
    features = np.zeros(len(anchor), FEATURE)
    features["anchor"] = anchor
    for name, column in zip(("exponent", "strength", "scale", "obstacle"), columns):
        features[name] = column
    return features


def _junctions(scene: Scene, arcs: np.ndarray) -> np.ndarray:
    """Corners, crossings and touching points: where each arc starts."""
    layers, obstacle = scene.layers, arcs["obstacle"]
    previous = np.arange(len(arcs)) - 1
    first = np.flatnonzero(np.diff(obstacle, prepend=-1))
    previous[first] = np.append(first[1:], len(arcs)) - 1
    leaving, arriving = arcs["tangent"][:, 0], arcs["tangent"][previous, 1]
    excess = abs(np.angle(leaving / arriving)) / np.pi  # a corner's exponent is 1/(1 + excess)
    y = arcs["anchor"][:, 0].imag
    on_face = np.isin(y, layers.levels)
    face = np.where(y == layers.faces[2 * arcs["layer"]], 0, 1) + 2 * arcs["layer"]
    contrast = on_face * np.array([abs(layers.static_reflection(face)) for face in range(2 * layers.count)])[face]
    slant = 1 - 2 / np.pi * np.arcsin(np.minimum(np.minimum(abs(leaving.imag), abs(arriving.imag)), 1))
    eta, inner = layers.eta[arcs["layer"]], scene.eta[obstacle]
    inner_contrast = np.maximum(abs(eta - inner) / (eta + inner), abs(eta[previous] - inner) / (eta[previous] + inner))
    penetrable = scene.penetrable[obstacle]
    excess = np.where(
        penetrable, excess * np.maximum(inner_contrast, 0.3) + 0.3 * np.sqrt(contrast * inner_contrast), excess
    )
    touching = arcs["grazing"][:, 0]
    excess = np.where(touching, 0.0, excess + contrast * slant)
    scale = scene.detail[obstacle]
    impedance = on_face & (scene.boundary[obstacle] == "impedance")  # its ikβ jumps across an interface
    strength = np.minimum(2 * excess + 0.1 * touching * contrast + 0.3 * impedance, 1)
    leading = _features(arcs["anchor"][:, 0], 1 / (1 + excess), strength, scale, EVERY_OBSTACLE)
    second = _features(arcs["anchor"][:, 0], 2.0, 1.0 * on_face, scale, EVERY_OBSTACLE)  # r² log r, from the jump in k
    leading["rest"] = second["rest"] = arcs["rest"][:, 0]
    both = np.concatenate([leading, second])
    return both[(both["strength"] > 1e-14) & ~np.tile(cusps(scene, arcs)[:, 0], 2)]


def _limit_points(surface: np.ndarray, toward: np.ndarray, gap: np.ndarray, radius: np.ndarray) -> np.ndarray:
    """Where the images of two circles accumulate: about √(gap·radius) from the narrowest place."""
    return surface + toward * (gap / 2 + np.sqrt(gap * radius + gap**2 / 4))


def _near_neighbours(scene: Scene, own: slice) -> np.ndarray:
    layout = scene.layout
    radius = np.array([2 * outline.polygon.area / outline.perimeter for outline in layout.outlines])
    i, j = layout.neighbours(np.minimum(4 * radius, 2 * np.pi / scene.largest_k), own)
    smooth = np.array([not outline.straight for outline in layout.outlines])
    i, j = i[smooth[i] | smooth[j]], j[smooth[i] | smooth[j]]
    here, there = layout.closest_points(i, j).T
    gap = np.maximum(abs(there - here), 1e-9 * radius[i])
    both = 2 / (smooth[i] / radius[i] + smooth[j] / radius[j])
    points = _limit_points(here, (there - here) / gap, gap, np.minimum(both, 2 * radius[j]))
    return _features(points, 0.0, 2.0, 1.0, i)


def _near_faces(scene: Scene, own: slice) -> np.ndarray:
    """A curve that comes close to a face is the neighbour of its own image."""
    found, layers = [np.zeros(0, FEATURE)], scene.layers
    for n, outline in enumerate(scene.layout.outlines[own] if layers.reflects else (), own.start):
        middle = (outline.bounds[0] + outline.bounds[1]).imag / 2
        if outline.straight or abs(layers.levels - middle).min() > 0.7 * outline.size:
            continue
        t = outline.turning_points
        z, velocity, acceleration = outline.origin + outline.at(t), outline.at(t, 1), outline.at(t, 2)
        radius = np.minimum(abs(velocity) ** 2 / np.maximum(abs(acceleration.imag), 1e-300), 10 * outline.size)
        face = 2 * layers.layer_of(z.imag) + (acceleration.imag > 0)
        gap = 2 * abs(z.imag - layers.faces[face])
        near = (gap < 2 * radius) & (gap > 2 * outline.level_rounding)
        points = _limit_points(z[near], -1j * np.sign(acceleration.imag[near]), gap[near], radius[near])
        strength = np.array([0.02 + 0.3 * abs(layers.static_reflection(f)) for f in face[near]])
        found.append(_features(points, 0.0, strength, 1.0, n))
    return np.concatenate(found)
