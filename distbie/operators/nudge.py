"""Fields on the boundary and extremely close to it.

Within rounding of an element a point may fall on its wrong side, or on one of its nodes. The field there is taken
from two points a hair further out instead, by linear extrapolation.
"""

import numpy as np

from distbie.mesh.elements import ABSORBER, Mesh
from distbie.mesh.neighbours import elements_near
from distbie.native.jit import kernel
from distbie.operators.quadrature import foot

# Use the points `first` and `second` away. A point without a `first` is clear of all elements.
NUDGE = np.dtype([("first", complex), ("second", complex)])


def nudges(mesh: Mesh, points: np.ndarray, inside: np.ndarray, slack: np.ndarray, hair: float) -> np.ndarray:
    """For complex points that belong `inside` an obstacle or not, and may be misplaced by `slack`. Collective.

    `hair` is the step as a part of an element's length.
    """
    questions = np.rec.fromarrays([points, inside, slack], [("point", complex), ("inside", bool), ("slack", float)])

    def answer(asked: np.ndarray) -> np.ndarray:
        radii = 0.6 * mesh.elements["length"] + mesh.comm.max(slack.max(initial=0.0))
        elements, _, which, point = elements_near(mesh, mesh.partition, radii, asked["point"])
        wet = (elements["charge"][which, 0] != 0) | (elements["dipole"][which, 0] != 0)
        facing = (elements["role"][which] != ABSORBER) & (wet | asked["inside"][point])
        which, point = which[facing], point[facing]
        ends = (asked["point"][point, None] - elements["end_anchor"][which]) - elements["end_offset"][which]
        gaps, normals = _feet(np.ascontiguousarray(elements["shape"]), which, ends)
        step = np.maximum(hair * elements["length"][which], 0)
        nearest = np.full(len(asked), np.inf)
        np.minimum.at(nearest, point, abs(gaps))
        touching = abs(gaps) <= np.maximum(step, np.minimum(asked["slack"], 1.5 * nearest)[point])
        point, gaps, step = point[touching], gaps[touching], step[touching]
        normals = normals[touching] * np.where(asked["inside"][point], -1, 1)
        direction, size, behind = np.zeros(len(asked), complex), np.zeros(len(asked)), np.zeros(len(asked))
        np.add.at(direction, point, normals)  # at a corner, the bisector
        np.maximum.at(size, point, step)
        np.maximum.at(behind, point, -(gaps * normals.conj()).real)
        direction /= np.maximum(abs(direction), 1e-300)
        result = np.zeros(len(asked), NUDGE)
        result["first"], result["second"] = direction * (2 * behind + size), direction * (4 * behind + 2 * size)
        return result

    return mesh.comm.ask(np.asarray(questions), mesh.partition.owner(mesh.partition.lattice.keys(points)), answer)


@kernel
def _feet(shapes: np.ndarray, which: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each point as seen from its foot on an element, and the outward normal there."""
    gaps, normals = np.empty(len(which), np.complex128), np.empty(len(which), np.complex128)
    quotient = np.empty(shapes.shape[1] - 1, np.complex128)
    for i in range(len(which)):
        s, gaps[i] = foot(shapes[which[i]], ends[i, 0], ends[i, 1], quotient)
        velocity = 0j
        for coefficient in quotient[::-1]:
            velocity = velocity * s + coefficient
        normals[i] = -1j * velocity / abs(velocity)
    return gaps, normals
