"""The estimated error at every point and in every direction that a case asks for."""

from dataclasses import dataclass

import numpy as np

from distbie.problem.directions import has_far_field
from distbie.problem.requests import Output
from distbie.problem.scene import Scene
from distbie.solver.assessment import relative
from distbie.solver.solved import Solved
from distbie.solver.watcher import Watcher

FAR_FIELD = "far field"
_MOST_REMEMBERED = 50_000  # values on a rank; a sweep keeps them for every frequency
_RING_POINTS = 12  # enough to meet a shadow, and too few to cost anything
_RING_TURN = 0.3  # of their spacing, off the axes of symmetry
_RING_MARGIN = 2  # sizes of the largest obstacle, where its near field has gone
_WALL_INSET = 0.1  # of a duct's height, since on a soft wall there is nothing to judge
_STAND_IN_DIRECTIONS = np.arange(25.0, 360, 45)  # none runs along the layers


@dataclass(frozen=True)
class Finding:
    """For the receivers, the grid or the far field."""

    name: str
    scale: np.ndarray  # (waves,) the largest value
    error: np.ndarray  # (waves,) relative to it


def survey(solved: Solved, output: Output, watcher: Watcher) -> list[Finding]:
    """Collective. Small sets of points are remembered by the solution, so that they are evaluated only once."""
    findings, waves = [], len(solved.density)
    for name, (count, points_in) in output.point_sets.items():
        scale, error = np.zeros((2, waves))
        for part in solved.parts(count):
            watcher.evaluating(f"checking the {name}", part.start, count)
            points = points_in(part)
            found = solved.sample(points)
            scale, error = np.maximum(scale, found.scale), np.maximum(error, found.error)
            if count * waves <= _MOST_REMEMBERED * solved.mesh.comm.size:
                solved.remembered.append((points, found))
        findings.append(Finding(name, scale, relative(error, scale)))
    if output.far_field:
        directions = np.array(output.far_field)
        amplitude = solved.far_field(directions)
        scale = abs(amplitude).max(axis=1)
        findings.append(Finding(FAR_FIELD, scale, relative(solved.far_field_error(directions, amplitude), scale)))
    return findings


def stand_ins(scene: Scene) -> Output:
    """For what will be asked later: a ring around the obstacles, a few of their sizes away, and the far field."""
    low, high = scene.layout.low, scene.layout.high
    corners = complex(low.real.min(), low.imag.min()), complex(high.real.max(), high.imag.max())
    margin = _RING_MARGIN * scene.layout.diagonal.max()
    half = np.sqrt(0.5) * (corners[1] - corners[0]) + margin * (1 + 1j)
    turn = np.exp(2j * np.pi * (np.arange(_RING_POINTS) + _RING_TURN) / _RING_POINTS)
    ring = sum(corners) / 2 + half.real * turn.real + 1j * half.imag * turn.imag
    top, bottom = scene.layers.walls
    inset = min(_WALL_INSET * (top - bottom), margin)
    points = np.c_[ring.real, np.clip(ring.imag, bottom + inset, top - inset)]
    usable = has_far_field(scene.layers, scene.layout, _STAND_IN_DIRECTIONS)
    return Output(points, far_field=_STAND_IN_DIRECTIONS[usable])
