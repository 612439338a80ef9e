"""Obstacles that are sunk into a wall are what is left of them."""

import numpy as np
import pytest

import distbie as db
from tests.helpers import error

POINTS = [(2, 0.1), (-0.3, 1.4), (0.9, 0.7), (1.3, 0)]
RISE = 0.4  # of the circle's middle
CHORD = np.sqrt(1 - RISE**2)


@pytest.mark.parametrize("floor", [db.Wall(0, "hard"), db.Wall(0, "impedance", 0.3 - 0.2j)], ids=["hard", "lossy"])
@pytest.mark.parametrize("boundary", ["soft", "hard"])
@pytest.mark.parametrize("rise", [RISE, -RISE])
def test_a_sunk_circle_is_an_arc_on_the_wall(floor, boundary, rise):
    """At this k the cap's inside has resonances."""
    arc = db.Polygon([(-CHORD, 0), (CHORD, 0)], bulge=[0, (1 + rise) / CHORD])
    sunk, drawn = (
        db.solve(db.Medium(k=7, floor=floor), db.Scatterer(shape, boundary), db.PlaneWave(50), receivers=POINTS)
        for shape in (db.Circle((0, rise), 1), arc)
    )
    fields = np.nan_to_num([sunk.scattered(), drawn.scattered()])
    assert sunk.converged and error(*fields) < 2e-6


def test_a_post_through_a_ceiling_and_what_is_refused():
    medium, source = db.Medium(k=3, ceiling=db.Wall(2, "soft")), db.PointSource((-2, 0))
    sunk, drawn = (
        db.solve(medium, db.Scatterer(db.Polygon([(0, 1), (0.5, 1), (0.5, top), (0, top)]), "hard"), source)
        for top in (5, 2)
    )
    assert error(sunk.scattered(POINTS), drawn.scattered(POINTS)) < 2e-6
    with pytest.raises(db.InputError, match="wholly beyond the ceiling"):
        db.solve(medium, db.Scatterer(db.Circle((0, 4), 1)), source)
    with pytest.raises(db.InputError, match=r"reaches 0\.5 beyond"):
        db.solve(medium, db.Scatterer(db.Circle((0, 1.5), 1), "penetrable", k=2), source)
