"""An operator that is kept gives what a fresh solve does, and is set up again only where it must be."""

import pickle

import numpy as np
import pytest

import distbie as db
from distbie.solver import memory
from distbie.solver.system import System
from tests.helpers import CASES, answer, error, pairs, slow
from tests.twins import series, spatial

AIR, CIRCLE = db.Medium(speed=340, density=1.2), db.Scatterer(db.Circle((0, 0), 1), "hard")
POINTS = np.array([2 + 1j, -3j, 1.5])


@pytest.fixture
def systems(monkeypatch):
    """It gains an entry for each one that is set up."""
    made, build = [], System.__init__
    monkeypatch.setattr(System, "__init__", lambda *given: made.append(None) or build(*given))
    return made


def test_later_waves_need_no_set_up(systems):
    prepared = db.prepare(AIR, CIRCLE, frequency=[200, 500], tolerance=1e-8)
    systems.clear()
    for angles in ([0, 50], [170, -20, 5]):
        solution = prepared.solve(db.PlaneWave(angles), receivers=pairs(POINTS))
        exact = [[series.circle(2 * np.pi * f / 340, 1, a, POINTS, "hard")[0] for a in angles] for f in (200, 500)]
        assert solution.converged and error(solution.scattered(pairs(POINTS)), np.array(exact)) < 1e-8
    assert not systems
    assert error(pickle.loads(pickle.dumps(solution)).scattered(pairs(POINTS)), np.array(exact)) < 1e-8


@pytest.mark.parametrize("gap", [1, 0.3, 1e-2, 1e-5, 0])
def test_a_source_that_needs_a_finer_mesh_gets_one(gap, systems):
    """By reciprocity its field is that of a distant source, read beside the obstacle."""
    near, far = (1 + gap) * np.exp(0.7j), -4 + 1j
    exact = db.solve(AIR, CIRCLE, db.PointSource(pairs(far)[0]), frequency=300, tolerance=1e-9).total(pairs(near))
    prepared = db.prepare(AIR, CIRCLE, frequency=300, tolerance=1e-7)
    for is_new in (True, False):
        systems.clear()
        solution = prepared.solve(db.PointSource(pairs(near)[0]), receivers=pairs(far))
        assert solution.converged and error(solution.total(pairs(far)), exact) < 2e-7
        assert gap == 0.3 or bool(systems) == (is_new and gap < 1)


@pytest.mark.parametrize(
    "name", ["mixed", "penetrable", "dunes", "grass", "steel_pipe", "clad", "hard/cavity", "traps/surface_wave"]
)
def test_stored_answers_after_another_source(name):
    case = db.read_case(CASES / f"{name}.toml", tolerance=1e-5)
    prepared, points = db.prepare(case), case.output.receivers
    prepared.solve(db.PointSource(points[0]))
    prepared.solve(case.incident, receivers=points).save("result.h5")
    quantity = "scattered" if "scattered" in answer(name) else "total"
    assert error(getattr(db.load("result.h5"), quantity)(points), answer(name)[quantity]) < 1e-5


def test_a_source_that_moves_a_reliefs_enclosure_is_stored_with_its_own():
    sea, ridge = db.Medium([0], [3, 4], [1, 2]), db.Relief(1, [(-2, 0), (0, 0.5), (2, 0)])
    prepared, points = db.prepare(sea, relief=ridge, tolerance=1e-5), [(3, 1), (0, -0.7), (0, -0.8), (0, -1.1)]
    source = db.PointSource((0.5, -0.75))  # on the first enclosure's edge
    prepared.solve(source).save("result.h5")
    assert error(db.load("result.h5").total(points), db.solve(sea, [], source, relief=ridge).total(points)) < 1e-5


@slow
def test_a_profiles_steps_are_kept_once_they_are_known(systems):
    rows = [(0, 1525), (-30, 1496), (-60, 1492)]
    sea = db.Medium([-60], speed=[1500, 1700], density=[1000, 1800], ceiling=db.Wall(0, "soft"), profile=rows)
    problem, points = (sea, db.Scatterer(db.Circle((60, -30), 4))), [(200, -30), (400, -50)]
    prepared = db.prepare(*problem, frequency=30, tolerance=1e-3)
    prepared.solve(db.PointSource((0, -40)), receivers=points)
    systems.clear()
    found = prepared.solve(source := db.PointSource((0, -38)), receivers=points).total(points)
    assert not systems
    assert error(found, db.solve(*problem, source, frequency=30, profile_tolerance=1e-3).total(points)) < 1e-2


def test_sources_in_space_the_constant_scheme_and_no_obstacle(systems):
    source, places = (-3, 0, 0), [(2, 0, 0.5), (0, 2, 0)]
    solution = db.prepare(AIR, CIRCLE, frequency=70, tolerance=1e-3).solve(db.PointSource(source), receivers=places)
    assert (
        error(solution.scattered(places), spatial.beside_circle(2 * np.pi * 70 / 340, 1, source, places, "hard")) < 1e-3
    )
    prepared = db.prepare(db.Medium(k=2), db.Scatterer(CIRCLE.shape), scheme="constant", elements=500)
    systems.clear()
    found = prepared.solve(db.PlaneWave(10)).scattered(pairs(POINTS))
    assert not systems and error(found, series.circle(2, 1, 10, POINTS)[0]) < 1e-2
    assert db.prepare(db.Medium(k=2)).solve(db.PlaneWave(0)).total([0, 1]) == pytest.approx(np.exp(-2j))


def test_mistakes_are_named_and_leave_it_usable(monkeypatch):
    prepared = db.prepare(db.Medium(k=2, floor=db.Wall(-2, "hard")), CIRCLE, max_iterations=50)
    for waves, output, message in (
        (None, {}, "^incident"),
        (db.PointSource((0, -3)), {}, "beyond a wall"),
        (db.PlaneWave(0), {"receivers": [(0, -3)]}, r"^output.receivers\[1\]"),
        (db.PlaneWave(0), {"grid": {"x": (0, 1, 2)}}, "^output.grid"),
    ):
        with pytest.raises(db.InputError, match=message):
            prepared.solve(waves, **output)
    assert prepared.solve(db.PlaneWave(0)).converged
    monkeypatch.setattr(memory, "bytes_per_rank", lambda _: 1e9)
    with pytest.raises(db.InputError, match="GB of memory"):
        db.prepare(AIR, CIRCLE, frequency=np.linspace(1000, 5000, 2000))
