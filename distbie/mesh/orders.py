"""Densities on the same panels at two orders, and a preconditioner that is lifted from the lower to the higher."""

from functools import cache

import numpy as np
from numpy.polynomial.legendre import legvander

from distbie.green.contours import gauss_legendre
from distbie.mesh.elements import FLUX, Mesh
from distbie.solver.krylov.choice import Map


@cache
def legendre_modes(order: int) -> np.ndarray:
    """(modes, nodes) the Legendre polynomials at the Gauss nodes."""
    return legvander(gauss_legendre(order)[0], order - 1).T


@cache
def _to_modes(order: int) -> np.ndarray:
    """(nodes, modes) from values to Legendre coefficients."""
    return np.linalg.inv(legendre_modes(order))


def resampled(density: np.ndarray, order: int, new_order: int) -> np.ndarray:
    """(vectors, elements·order) to (vectors, elements·new_order). Modes that the new order cannot hold are dropped."""
    kept = min(order, new_order)
    matrix = _to_modes(order)[:, :kept] @ legendre_modes(new_order)[:kept]
    return (density.reshape(-1, order) @ matrix).reshape(len(density), density.shape[1] // order * new_order)


def high_modes(density: np.ndarray, order: int, lower_order: int) -> np.ndarray:
    """The part of (vectors, elements·order) that the lower order cannot hold."""
    return density - resampled(resampled(density, order, lower_order), lower_order, order)


class Lifted:
    """The lower order's preconditioner on the modes that it knows, and a local inverse on the rest.

    A high mode is felt only on its own panel, so there the operator is one number, or a 2 × 2 matrix where a panel has
    two densities. Those are measured with one product, which holds for every kind of boundary. Collective throughout.
    """

    def __init__(self, mesh: Mesh, operator: Map, lower_order: int, lower: Map) -> None:
        self._order, self._lower_order, self._lower = mesh.order, lower_order, lower
        self._partner = _partners(mesh.elements["tag"])
        own, mutual = _responses(mesh, operator, lower_order)
        paired = self._partner != np.arange(len(own))
        mutual, partners_own = mutual * paired, np.where(paired, own[self._partner], 1)
        determinant = own * partners_own - mutual * mutual[self._partner]
        self._from_own, self._from_partner = partners_own / determinant, -mutual / determinant

    def __call__(self, residual: np.ndarray) -> np.ndarray:
        """On (vectors, unknowns)."""
        low = resampled(residual, self._order, self._lower_order)
        high = residual - resampled(low, self._lower_order, self._order)
        high = high.reshape(len(residual), len(self._partner), self._order)
        local = high * self._from_own[:, None] + high[:, self._partner] * self._from_partner[:, None]
        return resampled(self._lower(low), self._lower_order, self._order) + local.reshape(residual.shape)


def _partners(tags: np.ndarray) -> np.ndarray:
    """For each element the other one on its curve, or itself."""
    order = np.argsort(tags, kind="stable")
    pairs = np.flatnonzero(np.diff(tags[order]) == 0)
    partner = np.arange(len(tags))
    partner[order[pairs]], partner[order[pairs + 1]] = order[pairs + 1], order[pairs]
    return partner


def _responses(mesh: Mesh, operator: Map, mode: int) -> tuple[np.ndarray, np.ndarray]:
    """(elements,) what a Legendre mode makes in an element's equation: as its own density, and as its partner's."""
    is_flux, rows = mesh.elements["role"] == FLUX, np.arange(len(mesh.elements))
    groups = np.array([~is_flux, is_flux] if mesh.comm.any(is_flux.any()) else [~is_flux])
    densities = (groups[..., None] * legendre_modes(mesh.order)[mode]).reshape(len(groups), mesh.unknowns)
    response = operator(densities + 0j).reshape(*groups.shape, mesh.order) @ _to_modes(mesh.order)[:, mode]
    return response[is_flux.astype(int), rows], response[~is_flux * (len(groups) - 1), rows]
