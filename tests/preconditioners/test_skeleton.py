"""The skeletons are nearly the inverse of the operator."""

from dataclasses import replace

import numpy as np
import pytest

import distbie as db
from distbie.mesh.elements import centres
from distbie.operators.potential import Potential, kernel_for
from distbie.parallel.comm import Comm
from distbie.preconditioners.skeleton import inverse, tree
from distbie.problem.case import Case
from distbie.problem.requests import Settings
from distbie.solver.meshing import first_mesh
from tests.helpers import CASES, EXAMPLE3, answer, error, slow

pytestmark = pytest.mark.filterwarnings("error::distbie.DistbieWarning", "ignore:the point source")
MATERIALS = {"soft": {}, "hard": {}, "impedance": {"admittance": 0.5 + 0.2j}, "penetrable": {"k": 9, "eta": 0.4}}


@pytest.mark.parametrize("boundary", MATERIALS)
@pytest.mark.parametrize("medium", [db.Medium(k=7), db.Medium([0, -1], [6, 8 + 0.1j, 5], [1, 0.3, 2])])
def test_one_step_gains_a_digit_or_more(boundary, medium):
    shapes = db.Polygon([(-3, -1.4), (-0.5, -1), (-1, 0), (-0.4, 0.9)]), db.Circle((1, -0.3), 1), db.Circle((9, 1), 0.2)
    obstacles = [db.Scatterer(shape, boundary, **MATERIALS[boundary]) for shape in shapes]
    case = Case(medium, obstacles, db.PlaneWave(0), solver=Settings(1e-7))
    scene = case.scenes.highest
    mesh = first_mesh(Comm(), scene, case.solver)
    potential = Potential(kernel_for(scene, 1e-8), scene, mesh, mesh.nodes, mesh.partition)
    rhs = np.exp(1j * np.outer([3, 7], (mesh.nodes["anchor"] + mesh.nodes["offset"]).real))
    density = inverse.Skeletons(scene, mesh, len(rhs), potential, [])(rhs)
    residual = rhs - potential(density) - np.repeat(mesh.elements["own"], mesh.order) * density
    assert np.linalg.norm(residual) < 0.1 * np.linalg.norm(rhs)


@slow
@pytest.mark.parametrize("name", ["cavity", "rubble", "wedge", "wedge_relief", "rings", "survey", "spectrum"])
def test_hard_cases_are_right_within_ten_iterations(name):
    case, exact = db.read_case(CASES / "hard" / f"{name}.toml"), answer(f"hard/{name}")
    solution = db.solve(case)
    quantity, points = "scattered" if "scattered" in exact else "total", case.output.receivers
    first = getattr(solution, quantity)(points).reshape(-1, len(points))[0]
    assert error(first, exact[quantity]) < case.solver.tolerance + 3 * exact["uncertainty"]
    assert np.max(solution.iterations) <= 10


@slow
def test_slotted_rings_near_their_resonance_take_at_most_ten_iterations():
    case = db.read_case(CASES / "hard" / "facets.toml")
    solution = db.solve(replace(case, scatterers=case.scatterers[:20]))
    assert solution.converged
    assert solution.iterations <= 10


def test_leaves_stay_small_where_panels_are_graded_below_rounding():
    """Soft beside hard at a sharp corner, far from the origin: the centres of many panels are one double."""
    tip = db.Polygon(np.array([(0, 0), (1, 0.1), (1, -0.1)]) + 1e6)
    case = Case(db.Medium(k=3), db.Scatterer(tip, ["soft", "hard", "hard"]), db.PlaneWave(0), solver=Settings(1e-10))
    scene = case.scenes.highest
    mesh = first_mesh(Comm(), scene, case.solver)
    assert np.unique(centres(mesh.elements), return_counts=True)[1].max() * mesh.order > tree._LEAF_UNKNOWNS
    assert np.diff(tree.Tree(mesh, scene).leaves).max() * mesh.order <= tree._LEAF_UNKNOWNS


def test_siblings_that_are_too_large_to_couple_cost_only_iterations(monkeypatch):
    monkeypatch.setattr(inverse, "_LARGEST_GROUP", 40)
    monkeypatch.setattr(inverse, "_LARGEST_PER_ROOT", 0)
    case = db.read_case(EXAMPLE3)
    solution = db.solve(case)
    assert solution.iterations > 10
    assert error(solution.scattered(case.output.receivers), answer("example3")["scattered"]) < 1e-6


def test_the_constant_scheme_can_use_them():
    case = db.read_case(CASES / "example1.toml", scheme="constant", elements=1500, tolerance=1e-8)
    solution = db.solve(case, preconditioner="skeleton")
    assert solution.iterations <= 10
    assert error(solution.scattered(case.output.receivers), answer("example1-constant-1500")["scattered"]) < 1e-6


@pytest.mark.parametrize("preconditioner", ["overlap", "paper"])
def test_the_panel_scheme_can_use_overlapping_blocks(preconditioner):
    case = db.read_case(CASES / "mixed.toml", tolerance=1e-4, preconditioner=preconditioner)
    assert error(db.solve(case).scattered(case.output.receivers), answer("mixed")["scattered"]) < 1e-4
