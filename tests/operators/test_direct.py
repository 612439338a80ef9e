"""The dense matrix and the FMM are two ways to one sum."""

import numpy as np
import pytest

import distbie as db
from distbie.green.points import targets_at
from distbie.operators.direct import DirectPotential, size_of
from distbie.operators.potential import Potential, kernel_for
from distbie.parallel.comm import Comm
from distbie.solver.meshing import first_mesh
from tests.helpers import CASES, error


@pytest.mark.parametrize("name", ["corners", "penetrable", "shallow_water"])
@pytest.mark.parametrize("on_boundary", [True, False])
def test_both_give_the_same_field(name, on_boundary):
    case = db.read_case(CASES / f"{name}.toml", tolerance=1e-3)
    scene = case.scenes.highest
    mesh, kernel = first_mesh(Comm(), scene, case.solver), kernel_for(scene, 1e-9)
    points = case.output.receivers @ [1, 1j] + 1e-3 * (1 - 0.3j)
    targets = mesh.nodes if on_boundary else targets_at(points, scene.layers.layer_of(points.imag))
    density = np.random.default_rng(0).normal(size=(2, mesh.unknowns)) + 0j
    direct = DirectPotential(kernel, scene, mesh, targets, size_of(kernel, mesh, targets))
    assert error(direct(density), Potential(kernel, scene, mesh, targets)(density)) < 1e-8
