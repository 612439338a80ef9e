"""The two densities of Green's identity, and the two equations that it gives.

In each region, the incident field plus Du − Sq/η over its boundary is the total field, and beyond that boundary it is
zero. That zero is the equation. Here u is the field, q = η ∂u/∂ν its flux, and ν points into the region.
"""

import numpy as np

from distbie.mesh.elements import FLUX, FROM_INSIDE, FROM_OUTSIDE, TRACE
from distbie.problem.overlay import INNER, OUTER
from distbie.problem.scene import NO_FLUID, Scene

_INTO = np.array([1, -1])  # an element's normal over ν, on its two sides


def traces(panels: np.ndarray) -> np.ndarray:
    """Elements for u. Each takes the equation of its outer side, if there is a fluid."""
    elements, is_wet = panels.copy(), panels["sides"] != NO_FLUID
    elements["role"], elements["dipole"] = TRACE, _INTO * is_wet
    return _with_equations(elements, np.where(is_wet[:, OUTER], OUTER, INNER))


def fluxes(scene: Scene, panels: np.ndarray) -> np.ndarray:
    """Elements for q. Each takes the equation of its inner side, if there is a fluid."""
    elements, is_wet = panels.copy(), panels["sides"] != NO_FLUID
    eta = scene.region_eta[panels["sides"]]
    # In this unit, both densities are of the size of the field that they make.
    unit = np.where(is_wet, eta, np.inf).min(axis=1) / panels["length"]
    elements["role"], elements["charge"] = FLUX, -_INTO * is_wet * unit[:, None] / eta
    return _with_equations(elements, np.where(is_wet[:, INNER], INNER, OUTER))


def _with_equations(elements: np.ndarray, side: np.ndarray) -> np.ndarray:
    elements["region"] = elements["sides"][np.arange(len(side)), side]
    elements["limit"] = np.where(side == OUTER, FROM_INSIDE, FROM_OUTSIDE)
    return elements
