"""A preconditioner for the same panels at a higher order, from that of a lower one."""

import numpy as np

from distbie.mesh.elements import FLUX, MOTION, Mesh
from distbie.mesh.orders import legendre_modes, resampled, to_modes
from distbie.native.maps import Map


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
        mutual = mutual * paired
        partners_own = np.where(paired, own[self._partner], 1)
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
    is_flux = np.isin(mesh.elements["role"], (FLUX, MOTION))
    groups = np.array([~is_flux, is_flux] if mesh.comm.any(is_flux.any()) else [~is_flux])  # no two partners in one
    densities = (groups[..., None] * legendre_modes(mesh.order)[mode]).reshape(len(groups), mesh.unknowns)
    response = operator(densities + 0j).reshape(*groups.shape, mesh.order) @ to_modes(mesh.order)[:, mode]
    to_traces, to_fluxes = response[0], response[-1]
    return np.where(is_flux, to_fluxes, to_traces), np.where(is_flux, to_traces, to_fluxes)
