"""How wrong a panel solution may be.

A second, more accurate plan evaluates the equations between the nodes and at one node per element. The defect between
the nodes, and the densities' last Legendre coefficients, show what the mesh misses. The defect at the nodes is what
GMRES, the FMM and the quadrature left; solving for it shows how much the problem amplifies it. Both become error
densities, whose fields at the requested points are compared with the scattered field there.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from distbie.boundary.elements import ABSORBER, FLUX, TRACE, Mesh, targets_on
from distbie.green.contours import gauss_legendre
from distbie.problem.scene import Scene
from distbie.solver.fields import Radiator, in_batches
from distbie.solver.system import Answer, System


@dataclass(frozen=True)
class Assessment:
    """Errors are relative to the scattered field, one per wave."""

    from_mesh: np.ndarray
    from_solving: np.ndarray
    shares: np.ndarray  # (elements,) what `from_mesh` would be if every element were as bad as this one
    error_density: np.ndarray  # (waves, unknowns)

    @property
    def error(self) -> np.ndarray:
        return self.from_mesh + self.from_solving


def assess(
    system: System,
    radiator: Radiator,
    answer: Answer,
    known: np.ndarray,
    wanted: tuple[np.ndarray, np.ndarray],
    report: Callable[..., None],
) -> Assessment:
    """Collective. `radiator` holds the system's elements and then those of the `known` densities.

    `wanted` is this rank's share of the requested points, and all the far-field directions.
    """
    mesh, scene, comm = system.mesh, radiator.scene, system.mesh.comm
    elements, order, waves = mesh.elements, mesh.order, len(answer.density)
    nodes = gauss_legendre(order)[0]
    s = np.array([nodes[order // 2], 0.3 * nodes[0] - 0.7, 0.3 * nodes[-1] + 0.7])  # interpolation is worst at the ends
    checks, probe = targets_on(elements, s), radiator.probe(wanted[0])
    potential = radiator.potential(np.concatenate([checks, probe.targets]))
    density = np.concatenate([answer.density, known], axis=1)
    at_checks, at_points = np.split(in_batches(potential, density), [len(checks)], axis=1)

    legendre = np.polynomial.legendre.legvander(nodes, order - 1)
    coefficients = answer.density.reshape(waves, len(elements), order) @ np.linalg.inv(legendre).T
    between = coefficients @ np.polynomial.legendre.legvander(s, order - 1).T
    incident = radiator.background.driving(checks, np.repeat(elements["obstacle"], len(s))).reshape(between.shape)
    defect = at_checks.reshape(between.shape) + incident + elements["own"][:, None] * between
    leftover = abs(defect[..., 0]) + abs(answer.remainder).reshape(coefficients.shape).max(axis=2, initial=0)
    tail = abs(coefficients[..., -2:]).sum(axis=2)
    decay = np.minimum(tail / np.maximum(abs(coefficients[..., -4:-2]).sum(axis=2), 1e-300), 1)
    tail[:, elements["role"] == FLUX] /= order  # a single layer smooths what it radiates
    tail[:, scene.boundary[elements["obstacle"]] == "soft"] = 0  # there the defect is the field's error itself
    missed = np.maximum(2.2 * abs(defect[..., 1:]).max(axis=2) - 4 * leftover, tail * decay - 2 * leftover).clip(0)
    missed[:, elements["role"] == ABSORBER] = 0

    remainder = answer.remainder.reshape(coefficients.shape)
    hidden = defect[..., :1] + remainder[..., order // 2, None]  # what the system's own product does not see
    amplified = system.solve_roughly(
        (remainder - hidden).reshape(waves, -1), max(10, answer.iterations.max() // 2), report
    )
    # An unresolved mode is seen only close by, but for a small part that acts like a constant.
    unresolved = (missed[..., None] * (legendre[:, -1] + 0.02)).reshape(waves, -1)
    errors = np.pad(np.concatenate([unresolved, amplified]), ((0, 0), (0, known.shape[1])))

    def largest(values: np.ndarray) -> np.ndarray:
        return comm.max(
            np.nan_to_num(abs(values)).reshape(len(values), values.size // len(values)).max(axis=1, initial=0)
        )

    on_boundary = np.maximum(
        largest(_scattered_on_boundary(scene, mesh, between, incident, radiator.background.transmitted)), 1e-300
    )
    from_mesh = largest(missed) / on_boundary
    from_solving = largest(leftover * (elements["role"] != ABSORBER)) / on_boundary
    error_at_points = probe.at_points(in_batches(potential, errors)[:, len(checks) :])
    scattered = radiator.fields(probe, at_points, with_total=False)[0]
    shown = ~on_soft_wall(scene, probe.points)
    comparisons = [(largest(scattered[:, shown]), largest(error_at_points[:, shown]))]
    if len(wanted[1]):
        far = radiator.scattered_far_field(density, wanted[1]), radiator.far_field(errors, wanted[1])
        comparisons.append((abs(far[0]).max(axis=1), abs(far[1]).max(axis=1)))
    # The sums themselves are good to a part of the field on the boundary, however little of it arrives.
    compact = min(1.0, (scene.largest_k * abs(scene.layout.high - scene.layout.low)).max() / 10)
    noise = (0.02 * radiator.accuracy + 1e-15) * compact * on_boundary
    for (scale, error), floor in zip(comparisons, (noise, 0)):
        scale = on_boundary if is_transparent(scene) else np.where(scale > 0, scale, np.inf)
        from_mesh = np.maximum(from_mesh, error[:waves] / scale)
        from_solving = np.maximum(from_solving, (2 * error[waves:] + floor) / scale)
    shares = (missed * (from_mesh / np.maximum(largest(missed), 1e-300))[:, None]).max(axis=0)
    return Assessment(from_mesh, from_solving, shares, errors[:waves] + 2 * errors[waves:])


def _scattered_on_boundary(
    scene: Scene, mesh: Mesh, density: np.ndarray, incident: np.ndarray, transmitted: np.ndarray
) -> np.ndarray:
    """From (waves, elements, points) values. Where nothing is scattered at all, the incident field sets the scale."""
    elements = mesh.elements
    is_field = (scene.boundary[elements["obstacle"]] != "soft") & (transmitted[:, None] | (not is_transparent(scene)))
    return (is_field[..., None] * density - incident)[:, elements["role"] == TRACE]


def on_soft_wall(scene: Scene, points: np.ndarray) -> np.ndarray:
    """There every field is zero, and sets no scale."""
    return np.isin(points.imag, scene.layers.faces[[0, -1]][np.array(scene.layers.wall_reflections) < 0])


def is_transparent(scene: Scene) -> bool:
    """Whether every obstacle is of the very material around it."""
    if not scene.penetrable.all():
        return False
    layers, margin = (
        scene.layers,
        np.array([2 * outline.sagitta + outline.rounding for outline in scene.layout.outlines]),
    )
    touched = (layers.faces[0::2] > (scene.layout.low.imag + margin)[:, None]) & (
        layers.faces[1::2] < (scene.layout.high.imag - margin)[:, None]
    )
    same = np.isclose(layers.k, scene.k[:, None], rtol=1e-14, atol=0) & np.isclose(
        layers.eta, scene.eta[:, None], rtol=1e-14, atol=0
    )
    return bool((same | ~touched).all())
