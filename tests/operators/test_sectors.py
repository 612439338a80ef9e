"""A solid's identity factored by sectors, against LAPACK's solution of the same matrix."""

import numpy as np
import pytest

import distbie as db
from distbie.equations.elastic import outward_signs
from distbie.green.contours import USUAL
from distbie.green.elastic import elastic_tables
from distbie.mesh.elements import MOTION
from distbie.native.factors import Factors, SingularMatrix
from distbie.operators.sectors import Sectors
from distbie.operators.somigliana import somigliana
from distbie.parallel.comm import Comm
from distbie.problem.case import Case
from distbie.problem.requests import Settings
from distbie.solver.meshing import first_mesh
from tests.compounds import box
from tests.helpers import error
from tests.twins.exact_cylinder import STEEL, WATER

SOLIDS = {
    "one sector": ([db.Circle((0, 0), 0.1)], []),
    "star": ([db.Star((0, 0), 1, 0.2, 5)], []),
    "corners": ([box(-1, -0.3, 1, 0.3)], []),
    "pipe with absorbers": ([db.Circle((0, 0), 1), db.Circle((0, 0), 0.85)], [0.1, 0.3j]),
}


def identity_of(name):
    (outer, *holes), absorbers = SOLIDS[name]
    bodies = [db.Scatterer(outer, "elastic", **STEEL), *map(db.Scatterer, holes)]
    case = Case(db.Medium(**WATER), bodies, db.PlaneWave(0), frequency=3000, solver=Settings(1e-6))
    scene = case.highest_scene
    mesh = first_mesh(Comm(), scene, case.solver)
    motions = mesh.elements[mesh.elements["role"] == MOTION]
    body, outward = scene.solids_beside(motions)[0], outward_signs(scene, motions)
    tables, dampers = elastic_tables(scene.k[body], scene.compressional_k[body]), 1j * outward.repeat(mesh.order)
    return somigliana(tables, motions, outward, mesh.order, np.array(absorbers, complex), dampers, 1e-9, USUAL)


def loads_on(identity, vectors):
    noise = np.random.default_rng(0).normal(size=(vectors, identity.of_pressure.shape[1], 2)) @ [1, 1j]
    return noise @ identity.of_pressure.T


@pytest.mark.parametrize("name", SOLIDS)
@pytest.mark.parametrize("vectors", [1, 3, 9])
def test_a_solve_is_right_to_single_precision_at_any_scale(name, vectors):
    identity = identity_of(name)
    sides = loads_on(identity, vectors) * np.geomspace(1e-150, 1e150, vectors)[:, None]
    exact, sectors = np.linalg.solve(identity.of_motion, sides.T).T, Sectors(identity.panels, identity.of_motion)
    for first in (0, identity.first_felt):
        assert max(map(error, sectors.solve(sides, first), exact[:, first:])) < 1e-3


def test_refinement_makes_up_for_the_entries_that_were_dropped():
    """The gain of a refinement is only estimated, so a response asks for a hundredth of what the sums need."""
    identity = identity_of("pipe with absorbers")
    sides, matrix = loads_on(identity, 1), identity.of_motion
    factors = Factors(matrix, 1, 1e-12, 1e-3, lambda matrix: Sectors(identity.panels, matrix))
    assert factors.precision == np.complex64
    assert error(factors(sides), np.linalg.solve(matrix, sides.T).T) < 1e-10


@pytest.mark.parametrize("name", ["star", "pipe with absorbers"])
def test_what_the_sectors_leave_takes_under_a_third_of_the_work(name):
    identity = identity_of(name)
    assert len(Sectors(identity.panels, identity.of_motion)._left) ** 3 < len(identity.of_motion) ** 3 / 3


def test_a_matrix_in_which_every_mode_is_felt_is_solved_all_the_same():
    identity = identity_of("star")
    size = len(identity.of_motion)
    matrix = identity.of_motion + 1e-3 * np.random.default_rng(1).normal(size=(size, size)) / np.sqrt(size)
    sides = loads_on(identity, 2)
    assert error(Sectors(identity.panels, matrix).solve(sides, 0), np.linalg.solve(matrix, sides.T).T) < 1e-3


def test_a_singular_matrix_is_named():
    identity = identity_of("star")
    with pytest.raises(SingularMatrix):
        Factors(0 * identity.of_motion, 1, 1e-6, 1e-3, lambda matrix: Sectors(identity.panels, matrix))
