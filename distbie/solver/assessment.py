"""How wrong a panel solution may be.

A second, more accurate plan evaluates the equations between the nodes and at one node per element. The defect between
the nodes, and the densities' last Legendre coefficients, show what the mesh misses. The defect at the nodes is what
GMRES, the FMM and the quadrature left; solving for it shows how much the problem amplifies it. Both become error
densities, whose fields at the requested points are compared with the scattered field there.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander

from distbie.boundary.elements import ABSORBER, FLUX, TRACE, Mesh, targets_on
from distbie.green.contours import gauss_legendre
from distbie.parallel.comm import Comm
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
    mesh, scene, waves = system.mesh, radiator.scene, len(answer.density)
    checks, probe = targets_on(mesh.elements, _check_parameters(mesh.order)), radiator.probe(wanted[0])
    potential = radiator.potential(np.concatenate([checks, probe.targets]))
    density = np.concatenate([answer.density, known], axis=1)
    at_checks, at_points = np.split(in_batches(potential, density), [len(checks)], axis=1)
    local = _local_errors(radiator, mesh, answer, checks, at_checks)

    amplified = system.solve_roughly(local.residual, max(10, answer.iterations.max() // 2), report)
    # An unresolved mode is seen only close by, but for a small part that acts like a constant.
    last_mode = legvander(gauss_legendre(mesh.order)[0], mesh.order - 1)[:, -1]
    unresolved = (local.missed[..., None] * (last_mode + 0.02)).reshape(waves, -1)
    errors = np.pad(np.concatenate([unresolved, amplified]), ((0, 0), (0, known.shape[1])))

    on_boundary, most_missed = (_largest(mesh.comm, values).clip(1e-300) for values in (local.scattered, local.missed))
    from_mesh, from_solving = most_missed / on_boundary, _largest(mesh.comm, local.leftover) / on_boundary
    shown = ~on_soft_wall(scene, probe.points)
    scattered = radiator.fields(probe, at_points, with_total=False)[0][:, shown]
    error_at_points = probe.at_points(in_batches(potential, errors)[:, len(checks) :])[:, shown]
    # The sums themselves are good to a part of the field on the boundary, however little of it arrives.
    compact = min(1.0, (scene.largest_k * abs(scene.layout.high - scene.layout.low)).max() / 10)
    comparisons: list[tuple] = [
        (scattered, error_at_points, (0.02 * radiator.accuracy + 1e-15) * compact * on_boundary)
    ]
    if len(wanted[1]):
        comparisons.append((radiator.scattered_far_field(density, wanted[1]), radiator.far_field(errors, wanted[1]), 0))
    for field, error_field, noise in comparisons:
        scale, error = _largest(mesh.comm, field), _largest(mesh.comm, error_field)
        scale = on_boundary if is_transparent(scene) else np.where(scale > 0, scale, np.inf)
        from_mesh = np.maximum(from_mesh, error[:waves] / scale)
        from_solving = np.maximum(from_solving, (2 * error[waves:] + noise) / scale)
    shares = (local.missed * (from_mesh / most_missed)[:, None]).max(axis=0)
    return Assessment(from_mesh, from_solving, shares, errors[:waves] + 2 * errors[waves:])


def _check_parameters(order: int) -> np.ndarray:
    """One node, and a point near each end, where interpolation is worst."""
    nodes = gauss_legendre(order)[0]
    return np.array([nodes[order // 2], 0.3 * nodes[0] - 0.7, 0.3 * nodes[-1] + 0.7])


def _largest(comm: Comm, values: np.ndarray) -> np.ndarray:
    """Per wave, over all ranks. NaN marks points that have no field."""
    return comm.max(np.nan_to_num(abs(values)).max(axis=tuple(range(1, values.ndim)), initial=0))


@dataclass(frozen=True)
class _LocalErrors:
    missed: np.ndarray  # (waves, elements) what the polynomials cannot hold
    leftover: np.ndarray  # (waves, elements) what solving and summing left at the nodes
    residual: np.ndarray  # (waves, unknowns) the same with its signs
    scattered: np.ndarray  # (waves, ...) the field on the boundary, which sets the scale


def _local_errors(
    radiator: Radiator, mesh: Mesh, answer: Answer, checks: np.ndarray, potentials: np.ndarray
) -> _LocalErrors:
    scene, elements, order, s = radiator.scene, mesh.elements, mesh.order, _check_parameters(mesh.order)
    shape, soft = (len(answer.density), len(elements), order), scene.boundary[elements["obstacle"]] == "soft"
    coefficients = answer.density.reshape(shape) @ np.linalg.inv(legvander(gauss_legendre(order)[0], order - 1)).T
    density, remainder = coefficients @ legvander(s, order - 1).T, answer.remainder.reshape(shape)
    incident = radiator.background.driving(checks, np.repeat(elements["obstacle"], len(s))).reshape(density.shape)
    defect = potentials.reshape(density.shape) + incident + elements["own"][:, None] * density
    leftover = abs(defect[..., 0]) + abs(remainder).max(axis=2)
    hidden = defect[..., :1] + remainder[..., order // 2, None]  # what the system's own product does not see

    tail = abs(coefficients[..., -2:]).sum(axis=2)
    tail *= np.minimum(tail / np.maximum(abs(coefficients[..., -4:-2]).sum(axis=2), 1e-300), 1)  # the next two
    tail[:, elements["role"] == FLUX] /= order  # a single layer smooths what it radiates
    tail[:, soft] = 0  # there the defect is the field's error itself
    # At the very end of an element the defect is 2.2 times that at the check. Noise is no reason to refine.
    missed = np.maximum(2.2 * abs(defect[..., 1:]).max(axis=2) - 4 * leftover, tail - 2 * leftover).clip(0)
    real = elements["role"] != ABSORBER

    # Where nothing is scattered at all, the incident field sets the scale.
    is_field = ~soft & (radiator.background.transmitted[:, None] | (not is_transparent(scene)))
    scattered = (is_field[..., None] * density - incident)[:, elements["role"] == TRACE]
    return _LocalErrors(missed * real, leftover * real, (remainder - hidden).reshape(len(density), -1), scattered)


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
