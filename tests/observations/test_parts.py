"""Every kind of observation is taken a part at a time."""

import numpy as np

import distbie as db
from distbie.solver import solved
from tests.helpers import datasets, error, pairs
from tests.twins import series


def test_parts_are_joined_in_order(monkeypatch):
    monkeypatch.setattr(solved, "VALUES_AT_ONCE", 1)
    monkeypatch.setattr(solved, "_FEWEST_POINTS_AT_ONCE", 3)
    directions = np.arange(0.0, 360, 45)
    points = 2 * np.exp(1j * np.radians(directions))
    near, pattern = series.circle(2, 1, 20, points)
    far = pattern(directions)
    circle = db.Scatterer(db.Circle((0, 0), 1))
    solution = db.solve(db.Medium(k=2), circle, db.PlaneWave(20), receivers=pairs(points), far_field=directions)
    solution.save("result.h5")
    stored = datasets("result.h5")
    assert error(stored["receivers/scattered"][0, 0], near) < 1e-6
    assert error(stored["far_field/amplitude"][0, 0], far) < 1e-6
    assert error(solution.far_field(directions[::-1]), far[::-1]) < 1e-6
    assert solution.far_field([]).shape == solution.transmission_loss(np.zeros((0, 2))).shape == (0,)
