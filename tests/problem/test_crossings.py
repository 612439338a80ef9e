"""Obstacles that cross many thin layers."""

import numpy as np
import pytest

import distbie as db
from distbie.problem.case import Case
from distbie.problem.crossings import tail_components
from tests.helpers import error, pairs
from tests.twins import series

POINTS = np.array([1.5 + 0.2j, -0.3 + 1.2j, 20 - 3j])
CIRCLE = db.Scatterer(db.Circle((0, 0), 1), "hard")


def sliced(count):
    return db.Medium(np.linspace(0.99, -0.99, count), k=[2] * (count + 1))


def test_the_tables_grow_only_with_their_number():
    scenes = [Case(sliced(count), CIRCLE, db.PlaneWave(30)).scenes.highest for count in (100, 400)]
    few, many = (tail_components(scene.operator_layers, scene.layout, 1e-4) for scene in scenes)
    assert many < 4.4 * few


def test_slices_of_one_fluid_leave_the_series():
    solution = db.solve(sliced(40), CIRCLE, db.PlaneWave(30), receivers=pairs(POINTS), tolerance=1e-7)
    assert error(solution.scattered(pairs(POINTS)), series.circle(2, 1, 30, POINTS, "hard")[0]) < 1e-7


def test_a_source_within_is_cancelled_outside():
    """By an obstacle whose slices all differ."""
    rng = np.random.default_rng(0)
    medium = db.Medium(np.linspace(0.99, -0.99, 40), k=rng.uniform(1.5, 3, 41), eta=rng.uniform(0.9, 1.1, 41))
    with pytest.warns(db.DistbieWarning, match="lies inside"):
        solution = db.solve(medium, CIRCLE, db.PointSource((0.1, 0.2)), receivers=pairs(POINTS), tolerance=1e-4)
    assert error(-solution.scattered(pairs(POINTS)), medium.green(pairs(POINTS), [(0.1, 0.2)])[:, 0]) < 1e-4
