"""Near quadrature on panels whose nodes crowd toward a corner."""

import numpy as np
import pytest

import distbie as db
from distbie.green.points import targets_at
from distbie.operators.potential import Potential, kernel_for
from distbie.parallel.comm import Comm
from distbie.problem.case import Case
from distbie.problem.requests import Settings
from distbie.solver.meshing import first_mesh


@pytest.mark.parametrize("height", [0.0, 0.3, 0.8])
@pytest.mark.parametrize("distance", [0.4, 1e-1, 1e-2, 1e-4])
def test_a_uniform_double_layer_is_silent_outside(height, distance):
    """Gauss's law, as k tends to zero. The tolerance is loose, so the crowded panels are long and bent."""
    circle = db.Scatterer(db.Circle((0, height), 1), "hard")
    case = Case(db.Medium([0], [1e-6, 1e-6], [1, 1.3]), [circle], db.PlaneWave(0), solver=Settings(5e-4))
    scene = case.scenes.highest
    mesh = first_mesh(Comm(), scene, case.solver)
    assert mesh.elements["length"][mesh.elements["power"].max(axis=1) > 1].max() > 0.5
    points = 1j * height + (1 + distance) * np.exp(2j * np.pi * (np.arange(500) + 0.3) / 500)
    potential = Potential(kernel_for(scene, 1e-10), scene, mesh, targets_at(points, scene.layers.layer_of(points.imag)))
    assert abs(potential(np.ones((1, mesh.unknowns), complex))).max() < 1e-9
