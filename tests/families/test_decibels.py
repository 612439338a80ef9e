"""Levels meet tolerance_db in a shadow, whatever the tolerance is."""

import numpy as np
import pytest
from scipy.special import hankel1

import distbie as db
from tests.helpers import datasets, distbie, edited, needs_mpi, pairs
from tests.twins import exact_circle

pytestmark = pytest.mark.filterwarnings("error::distbie.DistbieWarning")
K, SOURCE = 60.0, 1.3j
POINTS = 1.1 * np.exp(1j * np.radians([60, 0, -20, -30]))  # further and further into the shadow
PROBLEM = db.Medium(k=K), db.Scatterer(db.Circle((0, 0), 1)), db.PointSource((0, 1.3))
CASE = f"""medium = {{ k = {K} }}
scatterer = [{{ shape = "circle", center = [0, 0], radius = 1 }}]
incident = [{{ type = "point_source", position = [0, 1.3] }}]
solver = {{ tolerance = 0.1 }}
output = {{ receivers = {pairs(POINTS).tolist()} }}"""


def exact_loss(points):
    background = 0.25j * hankel1(0, K * abs(points - SOURCE))
    scattered = exact_circle.Circle(K, 1.0, "soft").fields(points, [], source=SOURCE)[0]
    return -20 * np.log10(abs(1 + scattered / background))


@pytest.mark.parametrize("decibels", [None, 1e-4])
def test_receivers(decibels):
    solution = db.solve(*PROBLEM, tolerance=0.1, tolerance_db=decibels, receivers=pairs(POINTS))
    assert exact_loss(POINTS).max() > 60
    assert abs(solution.insertion_loss(pairs(POINTS)) - exact_loss(POINTS)).max() < (decibels or 0.1)


def test_levels_that_are_asked_for_later_are_warned_of():
    solution = db.solve(*PROBLEM, tolerance=0.1, tolerance_db=0.01, receivers=pairs(POINTS[:1]))
    with pytest.warns(db.DistbieWarning, match="level at point 4 may be off.*pass them to solve"):
        solution.insertion_loss(pairs(POINTS))


@pytest.mark.parametrize("ranks", [1, pytest.param(3, marks=needs_mpi)])
def test_a_null_is_named_and_the_run_converges(ranks):
    null = np.array([-1.02j])
    assert exact_loss(null) > 130
    case = edited(CASE, "]] }", "], [0, -1.02]] }")
    assert "at receiver 5 the total field" in distbie("solve", case, "--tolerance-db", 0.01, ranks=ranks).stdout
    assert abs(datasets("case.h5")["receivers/insertion_loss"][0, 0, :4] - exact_loss(POINTS)).max() < 0.01
