"""The forecast, and the time left."""

import re
import sys

import numpy as np
import pytest

import distbie as db
from distbie.api import progress
from distbie.families.forecast import forecast
from distbie.solver.meshing import count_unknowns
from tests.helpers import CASES, slow

SWEEP = {
    "medium": db.Medium(speed=340, density=1.2),
    "scatterers": db.Scatterer(db.Circle((0, 0), 1), "hard"),
    "incident": db.PlaneWave(0),
    "frequency": [100, 200, 300, 400],
}


def test_every_stored_case_has_a_forecast():
    for path in sorted(CASES.glob("**/*.toml")):
        case = db.read_case(path)
        problems, seconds, _ = forecast(case, 1000 * bool(case.layout.outlines))
        assert len(seconds) == (1 if case.is_broadband else len(case.frequencies)) and (problems >= 1).all(), path
        assert ((seconds > 0) & (seconds < 1e4)).all(), path


@slow
@pytest.mark.parametrize("name", ["pipe_3d", "jobs/along_pipe", "jobs/drive_by"])
def test_the_count_of_plane_problems(name):
    case = db.read_case(CASES / f"{name}.toml")
    solved = db.solve(case)._solutions.own[0].plane_problems
    assert 0.5 < forecast(case, count_unknowns(case)).problems.sum() / solved < 2


def test_the_time_left_follows_the_pace_of_the_run():
    case, now = db.solve(**SWEEP).case, [0.0]
    seconds, left = (
        forecast(case, count_unknowns(case)).seconds,
        progress.TimeLeft(case, {0, 1, 2, 3}, 1, lambda: now[0]),
    )
    assert left.seconds() == pytest.approx(seconds.sum())
    left.begun(0, 1)
    now[0] += 50 * seconds[0]
    left.ended(0)
    assert left.seconds() == pytest.approx(50 * seconds[1:].sum())
    left.begun(1, 1)
    left.planned(1, 10)
    now[0] += 7
    left.solved(1, 7)
    assert left.seconds() == pytest.approx(63 + 50 * seconds[2:].sum())


@pytest.fixture
def at_once(monkeypatch):
    for name in ("_BAR_FROM", "_LINES_FROM"):
        monkeypatch.setattr(progress, name, 1e-3)


def test_a_log_gets_plain_lines(at_once, capsys):
    db.solve(**SWEEP)
    lines = capsys.readouterr().err.splitlines()
    assert lines and all(re.fullmatch(r"distbie: \d+% done; \d+ s so far, about \d+ s left", line) for line in lines)
    db.solve(**SWEEP, progress=False)
    assert not capsys.readouterr().err


@pytest.mark.parametrize("place", ["terminal", "notebook"])
def test_a_bar(at_once, capsys, monkeypatch, place):
    if place == "terminal":
        monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    else:
        monkeypatch.setitem(sys.modules, "ipykernel", np)
    db.solve(**SWEEP)
    shown = capsys.readouterr().err
    assert re.search(r"\r *\d+%\|.*\| \d+ s so far, about \d+ s left", shown) and "\n" not in shown


def test_a_kept_operator_and_later_points_show_it_too(at_once, capsys):
    prepared = db.prepare(SWEEP["medium"], SWEEP["scatterers"], frequency=[50, 60], tolerance=1e-2)
    assert "left" in capsys.readouterr().err
    solution = prepared.solve(db.PointSource((3, 0, 0)), receivers=[(0, 3, 0)])
    assert "left" in capsys.readouterr().err
    solution.total([(0, 3, 40)])
    assert "left" in capsys.readouterr().err


def test_a_short_solve_says_nothing(capsys):
    db.solve(**SWEEP | {"frequency": 100})
    assert not capsys.readouterr().err
