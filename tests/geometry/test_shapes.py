"""Outlines are the curves that users mean."""

import numpy as np
import pytest

import distbie as db
from tests.helpers import error, pairs

pytestmark = pytest.mark.filterwarnings("error::distbie.DistbieWarning", "ignore:the point source")


def test_the_inside_test_is_exact_for_curved_shapes():
    t = np.random.default_rng(8).uniform(0, 2 * np.pi, 200)
    rim = (0.7 + 0.2 * np.sin(5 * t)) * np.exp(1j * t)
    solution = db.solve(db.Medium(k=2), db.Scatterer(db.Star((0, 0), 0.7, 0.2, 5)), db.PlaneWave(0), tolerance=1e-4)
    assert np.isnan(solution.total(pairs(rim * (1 - 1e-11)))).all()
    assert abs(solution.total(pairs(np.r_[rim, rim * (1 + 1e-11)]))).max() < 1e-4


def test_a_curve_through_uneven_points_of_an_ellipse_is_that_ellipse():
    t = 2 * np.pi * (np.arange(150) + np.random.default_rng(9).uniform(0, 0.6, 150)) / 150
    shapes = db.Curve(np.c_[0.8 * np.cos(t), 0.1 + 0.5 * np.sin(t)]), db.Ellipse((0, 0.1), (0.8, 0.5))
    curve, ellipse = (
        db.solve(db.Medium([0], [3, 4]), db.Scatterer(s), db.PlaneWave(10)).scattered([(2, 1), (0, -1)]) for s in shapes
    )
    assert error(curve, ellipse) < 1e-6
