"""Profiles of the speed, against the depth equation and Airy's functions; and the tables that they come in."""

from pathlib import Path

import numpy as np
import pytest
from scipy.interpolate import CubicSpline, PchipInterpolator
from scipy.special import airy

import distbie as db
from distbie import limits
from tests.helpers import distbie, edited, error, needs_mpi, slow, solved
from tests.seas import INTERPOLATIONS, SURFACE
from tests.twins.sea import Sea

pytestmark = pytest.mark.filterwarnings("error::distbie.DistbieWarning")
ROWS = np.array([(0, 1530), (-15, 1526), (-35, 1490), (-60, 1484), (-100, 1492)], float)
POINTS = np.array([(300, -10), (600, -48), (900, -100)], float)
CURVES = INTERPOLATIONS | {
    "spline": lambda y, rows: CubicSpline(*rows[::-1].T)(y),
    "pchip": lambda y, rows: PchipInterpolator(*rows[::-1].T)(y),
}
CASE = """frequency = 60.0
[medium]
interfaces = [-100.0]
speed = [1500.0, 1700.0]
density = [1000.0, 1600.0]
ceiling = { y = 0.0, boundary = "soft" }
profile = [[0, 1530], [-15, 1526], [-35, 1490], [-60, 1484], [-100, 1492]]
[[incident]]
type = "point_source"
position = [0.0, -30.0]
[output]
receivers = [[300, -10], [600, -48], [900, -100]]
"""
PROFILE = "[[0, 1530], [-15, 1526], [-35, 1490], [-60, 1484], [-100, 1492]]"


def medium_of(profile=ROWS, **keys):
    return db.Medium([-100], speed=[1500, 1700], density=[1000, 1600], ceiling=SURFACE, profile=profile, **keys)


def exact(points=POINTS, is_spatial=False, interpolation="linear", rows=ROWS, source=-30.0):
    omega = 2 * np.pi * 60
    twin = Sea(lambda y: omega / CURVES[interpolation](y, rows), rows[:, 0], omega / 1700, 1000 / 1600)
    return twin.field(source, points, is_spatial, steps_per_radian=60)


@pytest.mark.parametrize(("interpolation", "is_spatial"), list(zip(CURVES, [False, True, True, False])))
def test_the_steps_meet_their_tolerance(interpolation, is_spatial):
    truth, source = exact(POINTS, is_spatial, interpolation), db.PointSource((0, -30, 0)[: 2 + is_spatial])
    for tolerance in (1e-2, 1e-5):
        medium = medium_of(interpolation=interpolation)
        solution = db.solve(medium, [], source, frequency=60, receivers=POINTS, profile_tolerance=tolerance)
        assert error(solution.total(POINTS), truth) < solution.profile_error_estimate <= tolerance


def test_two_rows_at_one_height_are_a_jump():
    rows = np.insert(ROWS, 3, (-35, 1450), axis=0)
    found = medium_of(rows[::-1]).green(POINTS, [(0, -30)], frequency=60, profile_tolerance=1e-4)
    assert error(found[:, 0], exact(rows=rows)) < 1e-4


def test_the_fmm_takes_a_profile():
    fmm = db.LayeredFMM(medium_of(), [(0, -30)], POINTS, frequency=60, profile_tolerance=1e-4)
    assert error(fmm(np.ones(1)), exact()) < 1e-4


def test_later_points_get_the_steps_that_they_need():
    solution = db.solve(
        medium_of(), [], db.PointSource((0, -30)), frequency=60, receivers=[(5, -31)], profile_tolerance=1e-4
    )
    far = np.array([(3000, -20), (4000, -70)])
    assert error(solution.total(far), exact(far)) < 1e-4


def test_a_plane_wave_turns_as_airy_s_functions_say():
    """Air over a hard floor, in which k² is linear in the height up to 20 m."""
    rows, frequency, points = [(20, 330), (0, 350)], 100, np.array([(0, 0), (3, 7), (-5, 19.0)])
    medium = db.Medium(speed=330, density=1.2, floor=db.Wall(0, "hard"), profile=rows, interpolation="n2_linear")
    found = db.solve(medium, [], db.PlaneWave(70), frequency=frequency, receivers=points, profile_tolerance=1e-6)

    top, bottom = 2 * np.pi * frequency / np.array([330, 350])
    along, down, rate = top * np.sin(np.radians(70)), top * np.cos(np.radians(70)), np.cbrt((top**2 - bottom**2) / 20)
    ai, ai_slope, bi, bi_slope = airy((along**2 - bottom**2) / rate**2 - rate * np.r_[points[:, 1], 20])
    u, slope = ai * bi_slope[0] - bi * ai_slope[0], -rate * (ai_slope * bi_slope[0] - bi_slope * ai_slope[0])
    amplitude = 2 * np.exp(-20j * down) / (u[-1] + 1j * slope[-1] / down)
    assert error(found.total(points), amplitude * u[:-1] * np.exp(1j * along * points[:, 0])) < 1e-6


@slow
def test_a_small_body_in_a_profile_scatters_as_a_monopole():
    """It has the water's density, so to first order it adds (k₁² − k²)·u over its area."""
    centre, radius, medium = (150.0, -25.0), 0.2, medium_of()
    body = db.Scatterer(db.Circle(centre, radius), "penetrable", speed=1400, density=1000)
    found = db.solve(medium, body, db.PointSource((0, -30)), frequency=60, tolerance=1e-4, receivers=POINTS)
    strength = np.pi * radius**2 * (2 * np.pi * 60) ** 2 * (1400.0**-2 - 1508.0**-2)
    born = strength * exact(np.array([centre])) * exact(POINTS - [150, 0], source=-25.0)
    assert error(found.scattered(POINTS), born) < 2e-2


@slow
def test_a_long_plateau_in_a_profile_is_a_shallower_sea():
    """The bed is so lossy, and the plateau's ends so far, that they send nothing back."""
    keys = {"speed": [1500, 1501], "density": [1000, 1300], "attenuation": [3, 6], "ceiling": SURFACE}
    rows, points = [(0, 1560), (-20, 1440)], [(20, -5), (-30, -14)]
    plateau, source = db.Relief(1, [(-330, -20), (-300, -15), (300, -15), (330, -20)]), db.PointSource((0, -8))
    problem = {"frequency": 50, "receivers": points, "tolerance": 1e-4, "profile_tolerance": 1e-3}
    raised = db.solve(db.Medium([-20], profile=rows, **keys), [], source, relief=plateau, **problem)
    flat = db.solve(db.Medium([-15], profile=[(0, 1560), (-15, 1470)], **keys), [], source, **problem)
    assert error(raised.total(points), flat.total(points)) < 1e-3
    assert error(raised.total(points) - raised.scattered(points), flat.total(points)) > 0.05


def test_the_estimate_is_printed_stored_and_loaded():
    said = distbie("solve", edited(CASE, "", ""), "-o", "result.h5", "--profile-tolerance", 1e-3).stdout
    solution = db.load("result.h5")
    assert f"steps may be off by {solution.profile_error_estimate:.1e}" in said
    assert error(solution.total(POINTS), exact()) < solution.profile_error_estimate < 1e-3


def test_steps_that_cannot_be_halved_are_a_miss(monkeypatch):
    monkeypatch.setattr(limits, "LAYERS", 40)
    with pytest.warns(db.DistbieWarning, match="steps may be off.*ask for a profile_tolerance"):
        found = db.solve(db.read_case(edited(CASE, "", "")), profile_tolerance=1e-8)
    assert not found.converged


@needs_mpi
def test_ranks_agree_on_an_obstacle_and_a_grid_in_a_profile():
    obstacle = '[[scatterer]]\nshape = "circle"\ncenter = [100, -30]\nradius = 4\n'
    case = edited(CASE, "[output]", obstacle + "[output]\ngrid = { x = [0, 900, 91], y = [-110, 0, 23] }")
    one, many = (solved(case, "--tolerance", 1e-4, ranks=ranks) for ranks in (1, 3))
    for name in ("receivers/total", "grid/scattered", "grid/total", "solve/profile_error_estimate"):
        np.testing.assert_allclose(
            many[name], one[name], atol=1e-4 * np.nanmax(abs(one["receivers/total"])), rtol=1e-2 * ("solve" in name)
        )


TABLES = {
    "depths": "depth,speed\n0,1520\n50,1490\n",
    "heights": "y,c\n-50,1490\n0,1520\n",
    "no header": "0 1520\n50 1490\n",
    "negative, no header": "0\t1520\n-50\t1490\n",
    "z": "z,c\n0,1520\n50,1490\n",
    "a probe's": "# cast 7\nSound Velocity (m/s);Temp (C);Depth (m)\n1520,0;20,5;0,0\n1490,0;9,1;50,0\n",
    "kilometres": "Depth [km],Sound speed [km/s]\n0,1.52\n0.05,1.49\n",
    "feet": f"depth_ft,speed (ft/s)\n0,{1520 / 0.3048}\n{50 / 0.3048},{1490 / 0.3048}\n",
}


@pytest.mark.parametrize("name", TABLES)
def test_tables_of_speeds(name):
    Path("cast.csv").write_text(TABLES[name])
    for medium in (medium_of("cast.csv"), db.read_case(edited(CASE, PROFILE, '"cast.csv"')).medium):
        np.testing.assert_allclose(medium.profile, [(0, 1520), (-50, 1490)], atol=1e-9)


MISTAKES = {
    "one row": ("[[0, 1500]]", "two or more rows"),
    "depths": ("[[0, 1500], [100, 1490]]", "all beyond a wall; y points up"),
    "out of order": ("[[0, 1500], [-50, 1490], [-20, 1495], [-90, 1480]]", r"profile\[3\]: .*in order"),
    "three at one height": ("[[0, 1500], [-5, 1], [-5, 2], [-5, 3]]", r"profile\[4\]: is the third row"),
    "no speed": ("[[0, 1500], [-5, 0]]", r"profile\[2\]: the speed must be positive"),
    "swing": ('[[0, 1500], [-1, 100], [-2, 1500], [-3, 100], [-99, 1500]]\ninterpolation = "spline"', "below zero"),
    "unknown interpolation": (PROFILE + '\ninterpolation = "splines"', "did you mean 'spline'"),
    "unknown absorption": (PROFILE + '\nabsorption = ["thorpe", 0]', 'dB/km, "thorp", or for air'),
    "unknown columns": ("temperature,salinity\n1,2\n3,4\n", "cast.csv: its columns .* are not known"),
    "three columns": ("0,12,1500\n50,9,1490\n", "cast.csv: has 3 columns"),
    "negative depths": ("depth,speed\n0,1500\n-50,1490\n", "cast.csv: its depths are negative"),
    "unknown unit": ("depth,speed (knots)\n0,2900\n50,2890\n", "cast.csv: the unit of the column"),
    "down and up": ("depth,speed\n0,1500\n50,1490\n20,1495\n", "cast.csv: row 3: .*keep only one way"),
}


@pytest.mark.parametrize("name", MISTAKES)
def test_mistakes(name):
    written, message = MISTAKES[name]
    Path("cast.csv").write_text(written)
    with pytest.raises(db.InputError, match=f"^case.toml: medium.*{message}"):
        db.read_case(edited(CASE, PROFILE, written if written.startswith("[") else '"cast.csv"'))


def test_a_doubtful_profile_is_flagged():
    with pytest.warns(db.DistbieWarning, match="unlike any layer's"):
        medium_of([(0, 4990), (-100, 4890)]).green([(1, -1)], [(0, -5)], frequency=10)


FILLINGS = {  # the layers' speeds, the rows, and the speeds at y = 5, −5, −15 and −25
    "its own layer, to both ends": ([340, 1500, 1600, 1700], [(-2, 1510), (-4, 1520)], [340, 1520, 1600, 1700]),
    "not the air or the bed": ([340, 1500, 1600, 1700], [(9, 1510), (-29, 1510)], [340, 1510, 1600, 1700]),
    "not the ice": ([3500, 1500, 1600, 1700], [(9, 1440), (-9, 1440)], [3500, 1440, 1600, 1700]),
    "on through two rows": (
        [340, 1500, 1600, 1700],
        [(0, 1510), (-10, 1510), (-10, 1580), (-12, 1590)],
        [340, 1510, 1590, 1700],
    ),
    "on through one speed": ([340, 1500, 1500, 1700], [(0, 1510), (-4, 1520)], [340, 1520, 1520, 1700]),
    "a sediment": ([340, 1500, 1600, 1700], [(-10, 1610), (-30, 1610)], [340, 1500, 1610, 1700]),
    "the air, up to any height": ([340, 1500, 1600, 1700], [(2, 345), (0, 335)], [345, 1500, 1600, 1700]),
}


@pytest.mark.parametrize("name", FILLINGS)
def test_a_profile_belongs_to_its_fluid(name):
    speeds, rows, expected = FILLINGS[name]
    layers = db.Medium([0, -10, -20], speed=speeds, density=[1000] * 4, profile=rows).at(100)
    assert 200 * np.pi / layers.k[layers.layer_of([5, -5, -15, -25])] == pytest.approx(expected)


def test_the_run_says_which_layers_it_fills():
    case = edited(CASE, "[0, 1530], ", "")
    line = "the profile fills layer 1, from y = 0 to -100; beyond its rows, from -15 to -100, their speeds hold\n"
    assert line in distbie("check", case).stdout and line in distbie("solve", case).stdout
