"""Waves of several kinds in one case."""

import numpy as np

import distbie as db
from tests.helpers import error


def test_each_wave_keeps_its_place_and_its_own_reference():
    """One source is in the open, and one in a body of fluid."""
    medium, points = db.Medium([0], [3, 4], [1, 2]), [(2, 1), (0, -2), (0.1, 0.9)]
    body = db.Scatterer(db.Circle((0, 1), 0.5), "penetrable", k=5)
    waves = [db.PointSource((-2, 1), 2j), db.PlaneWave(30), db.PointSource((0.1, 1.1)), db.PlaneWave(-10, 3)]
    together, alone = db.solve(medium, body, waves), [db.solve(medium, body, wave) for wave in waves]
    assert error(together.total(points), np.array([each.total(points) for each in alone])) < 1e-6
    for level, where in (("transmission_loss", points), ("target_strength", [40, 250])):
        found = getattr(together, level)(where)
        np.testing.assert_allclose(found, [getattr(each, level)(where) for each in alone], atol=1e-4)
        assert np.isnan(found[:, 0]).tolist() == [(n % 2 == 1) == (level == "transmission_loss") for n in range(4)]
