"""Panels of awkward shapes follow their outlines, leave no gap, and each lie in one layer."""

import numpy as np
import pytest

import distbie as db
from distbie.green.contours import gauss_legendre
from distbie.mesh.elements import TRACE, trace
from distbie.parallel.comm import Comm
from distbie.problem.case import Case
from distbie.solver.meshing import first_mesh
from tests import draws


@pytest.mark.parametrize("kind", draws.KINDS, ids=lambda kind: kind.__name__)
def test_panels_close_up_on_the_outline(kind):
    rng = np.random.default_rng(1)
    shape = kind(rng)[0]
    case = Case(db.Medium([0, -0.3], [3, 5, 4]), db.Scatterer(shape, "hard"), db.PlaneWave(0))
    mesh, outline = first_mesh(Comm(), case.highest_scene, case.solver), shape.outline
    panels = mesh.elements[mesh.elements["role"] == TRACE]

    starts, ends = (set(zip(panels["end_anchor"][:, end], panels["end_offset"][:, end])) for end in (0, 1))
    assert starts == ends
    assert len(starts) == len(panels)

    nodes = panels["anchor"][:, None] + trace(panels, gauss_legendre(mesh.order)[0])[0]
    allowed = 1e-8 * outline.size + outline.rounding
    assert abs(outline.signed_distance(nodes.ravel(), allowed)).max() < allowed
    assert case.highest_scene.layers.clearance(panels["layer"][:, None], nodes.imag).min() > -allowed
