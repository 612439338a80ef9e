"""The least power of r in the field where several bodies, or several conditions, meet at one point.

Close to it the equation is Laplace's, and the fluids are wedges. A field r^α·f(θ) must fit through all of them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from distbie.native.indices import run_edges
from distbie.problem.scene import Scene

# Those that are tried. Above the last the field is hardly singular, but its higher powers are not whole either.
_EXPONENTS = np.linspace(0.01, 0.87, 87)
_LEAST_EXPONENT = 0.15  # no mesh could follow a lower one to its end
_SAME_DIRECTION = 1e-3  # radians; a narrower wedge does not count
_PROBE = 1e-4  # of the shortest arc there: the distance at which a wedge is asked for its fluid

# An arc, as it leaves one of its ends. `is_pinned` says that the field is zero on it.
RAY = np.dtype([("place", np.int64), ("point", complex), ("angle", float), ("length", float), ("is_pinned", bool)])


class _Wedges(NamedTuple):
    """Around one point, counter-clockwise."""

    angle: np.ndarray
    is_pinned: np.ndarray  # on the side that it starts with
    probe: np.ndarray


def least_exponents(scene: Scene, rays: np.ndarray) -> np.ndarray:
    """For each of the rays' places, in ascending order."""
    rays = rays[np.argsort(rays["place"], kind="stable")]
    edges = run_edges(rays["place"])
    places = [_wedges(scene, own) for own in np.split(rays, edges[1:-1])] if len(rays) else []
    probes = np.concatenate([np.zeros(0, complex), *(wedges.probe for wedges in places)])
    region = scene.region_of(scene.layout.locate(probes).body, scene.layers.layer_of(probes.imag))
    ceiling, floor = scene.layers.walls
    eta = abs(scene.region_eta[region]) * (scene.is_fluid(region) & (probes.imag < ceiling) & (probes.imag > floor))
    etas = np.split(eta, np.cumsum([len(wedges.angle) for wedges in places]))
    return np.array([_least_root(wedges, own) for wedges, own in zip(places, etas)])


def _wedges(scene: Scene, rays: np.ndarray) -> _Wedges:
    point, angles, is_pinned = rays["point"][0], rays["angle"], rays["is_pinned"]
    if point.imag in scene.layers.levels:
        angles = np.append(angles, [0, np.pi])
        is_pinned = np.append(is_pinned, [scene.layers.on_soft_wall(point.imag)] * 2)
    order = np.argsort(angles)
    angles, is_pinned = angles[order], is_pinned[order]
    widths = np.diff(angles, append=angles[0] + 2 * np.pi)
    kept = widths > _SAME_DIRECTION
    direction = (np.cumsum(kept) - kept) % kept.sum()  # of each ray: the wedge that starts there
    distance = _PROBE * rays["length"].min()
    return _Wedges(
        widths[kept], np.bincount(direction, is_pinned) > 0, point + distance * np.exp(1j * (angles + widths / 2))[kept]
    )


def _least_root(wedges: _Wedges, eta: np.ndarray) -> float:
    """η is zero where there is no fluid."""
    misfits = np.array([np.ones(len(_EXPONENTS)), *_misfits(wedges, eta)])
    has_turned = (misfits[:, 1:] * misfits[:, :1] <= 0).any(axis=0)
    return max(float(_EXPONENTS[np.append(has_turned, True).argmax()]), _LEAST_EXPONENT)


def _misfits(wedges: _Wedges, eta: np.ndarray) -> Iterator[np.ndarray]:
    """For each run of fluids, a function of the exponent that is zero where one fits."""
    count = len(eta)
    if eta.all():
        yield np.trace(_transfer(wedges.angle, eta), axis1=1, axis2=2) - 2
    for first in np.flatnonzero((eta != 0) & (np.roll(eta, 1) == 0)):
        run = (first + np.arange((np.roll(eta, -first) == 0).argmax())) % count
        starts_pinned, ends_pinned = wedges.is_pinned[[first, (run[-1] + 1) % count]]
        yield _transfer(wedges.angle[run], eta[run])[:, int(not ends_pinned), int(starts_pinned)]


def _transfer(angles: np.ndarray, etas: np.ndarray) -> np.ndarray:
    """(exponents, 2, 2) carries f and η·f′/α across these wedges."""
    matrix = np.eye(2)
    for angle, eta in zip(angles, etas):
        cosine, sine = np.cos(_EXPONENTS * angle), np.sin(_EXPONENTS * angle)
        matrix = np.array([[cosine, sine / eta], [-eta * sine, cosine]]).transpose(2, 0, 1) @ matrix
    return matrix
