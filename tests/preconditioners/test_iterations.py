"""How the count of iterations grows."""

import pytest

import distbie as db
from distbie.scaling.copies import side_by_side
from tests.helpers import CASES, EXAMPLE3, slow

pytestmark = pytest.mark.filterwarnings("error::distbie.DistbieWarning", "ignore:the point source")


@pytest.mark.parametrize("settings", [{"scheme": "constant", "elements": 12000}, {"tolerance": 1e-4}])
def test_four_times_the_obstacles_take_under_twice_the_iterations(settings):
    case = db.read_case(EXAMPLE3, **settings)
    one, four = db.solve(case), db.solve(side_by_side(case, 4))
    assert four.converged
    assert four.iterations < 2 * one.iterations


def test_a_sliver_takes_under_twice_the_iterations_of_a_fat_ellipse():
    medium = db.Medium([0, -1], [2, 3, 4], [1, 2, 3])
    fat, thin = (
        db.solve(
            medium, db.Scatterer(db.Ellipse((0, -0.5), (20, b))), db.PlaneWave(0), scheme="constant", elements=12000
        )
        for b in (0.3, 0.02)
    )
    assert thin.converged
    assert thin.iterations < 2 * fat.iterations


@slow
@pytest.mark.parametrize("name", ["example1", "example2"])
def test_ten_digits_take_at_most_ten_iterations(name):
    assert db.solve(db.read_case(CASES / f"{name}.toml", tolerance=1e-10)).iterations <= 10
