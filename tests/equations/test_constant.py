"""The paper's scheme."""

import numpy as np
import pytest

import distbie as db
from tests.compounds import box
from tests.helpers import CASES, EXAMPLE3, answer, error


def field(name, elements, **settings):
    case = db.read_case(CASES / f"{name}.toml", scheme="constant", elements=elements, **settings)
    solution = db.solve(case)
    assert solution.unknowns == elements
    assert solution.residual <= 1e-8
    return solution.scattered(case.output.receivers), solution.iterations


@pytest.mark.filterwarnings("ignore:the point source")
@pytest.mark.parametrize("elements", [1500, 12000])
def test_example1_is_the_papers_discrete_system(elements):
    assert error(field("example1", elements)[0], answer(f"example1-constant-{elements}")["scattered"]) < 1e-6


@pytest.mark.filterwarnings("ignore:the point source")
@pytest.mark.parametrize(("name", "papers"), [("example1", 60), ("example2", 59), ("example3", 71), ("wide", np.inf)])
def test_first_order_in_fewer_iterations_than_the_paper(name, papers):
    (coarse, _), (fine, iterations) = field(name, 6000), field(name, 12000)
    assert 1.8 < error(coarse, answer(name)["scattered"]) / error(fine, answer(name)["scattered"]) < 2.2
    assert iterations <= papers


def test_preconditioners_change_the_count_and_not_the_answer():
    fields, counts = zip(*(field("example2", 3000, preconditioner=name) for name in ("overlap", "paper", "none")))
    assert counts[0] < counts[1] < counts[2]
    assert max(error(other, fields[0]) for other in fields[1:]) < 1e-6


def test_an_edge_along_an_interface_converges_to_the_panel_answer():
    problem = db.Medium([0], [3, 5], [1, 0.5]), db.Scatterer(db.Polygon([(0, 0), (1, 0), (0.6, 0.7)])), db.PlaneWave(35)
    points = [(2, 1), (0.5, -0.4)]
    exact = db.solve(*problem).scattered(points)
    coarse, fine = (
        error(db.solve(*problem, scheme="constant", elements=n).scattered(points), exact) for n in (1000, 4000)
    )
    assert fine < coarse / 3 < 2e-3


def test_a_coarse_mesh_is_warned_of():
    with pytest.warns(db.DistbieWarning, match="too coarse"):
        db.solve(db.read_case(EXAMPLE3, scheme="constant", elements=150))


def test_a_slit_that_panels_would_mend_stays_open():
    """No sound passes between soft walls so close, so the two blocks scatter as one."""
    medium, wave = db.Medium(k=3), db.PlaneWave(20)
    halves, points = [db.Scatterer(box(0, 0, 1, 1)), db.Scatterer(box(1 + 2e-5, 0, 2, 1))], [(2.5, 0.3), (0, 2)]
    found = db.solve(medium, halves, wave, scheme="constant", elements=1600).scattered(points)
    assert error(found, db.solve(medium, db.Scatterer(box(0, 0, 2, 1)), wave).scattered(points)) < 5e-3
