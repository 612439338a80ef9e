"""The tolerance is a contract: stored answers, series, and random awkward cases."""

import numpy as np
import pytest
from scipy.special import jn_zeros, jnp_zeros

import distbie as db
from tests import draws
from tests.helpers import CASES, answer, error, pairs
from tests.twins import layered, series

pytestmark = [
    pytest.mark.filterwarnings("error::distbie.DistbieWarning"),
    pytest.mark.filterwarnings("ignore:the point source"),
]
NAMES = sorted(path.stem for path in CASES.glob("*.toml"))


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("tolerance", [1e-3, 1e-8])
def test_stored_answers(name, tolerance):
    case, exact = db.read_case(CASES / f"{name}.toml", tolerance=tolerance), answer(name)
    solution, allowed = db.solve(case), tolerance + 3 * exact["uncertainty"]
    assert solution.error_estimate <= tolerance
    if "far_field" in exact:
        assert error(solution.far_field(case.output.far_field), exact["far_field"]) < allowed
    else:
        scale = abs(exact["scattered"]).max()
        assert abs(solution.scattered(case.output.receivers) - exact["scattered"]).max() < allowed * scale
        assert abs(solution.total(case.output.receivers) - exact["total"]).max() < allowed * scale


def test_the_stored_answer_of_the_touching_circle_is_its_series():
    """Finite elements cannot mesh the cusp, and are off by 2e-4."""
    points = db.read_case(CASES / "proud.toml").output.receivers @ [1, 1j]
    exact = series.hard_circle_over_interface(layered.Medium([0], [6, "5.3+0.07j"], [1, 0.52]), 0.5, 0.5, 55, points)
    assert error(answer("proud")["scattered"], exact) < 1e-11


def circle_error(ka, tolerance, boundary, **extras):
    turn = np.exp(2j * np.pi * np.r_[np.arange(8) / 8, np.random.default_rng(7).random(8)])
    rings = [turn * radius for radius in (1, 1 + 1e-13, 1 + 1e-7, 1.01, 3, *([0.4, 1 - 1e-7] if "k" in extras else []))]
    solution = db.solve(
        db.Medium(k=ka), db.Scatterer(db.Circle((0, 0), 1), boundary, **extras), db.PlaneWave(20), tolerance=tolerance
    )
    twin = {"admittance": extras.get("admittance", 0), "inner_k": extras.get("k"), "inner_eta": extras.get("eta")}
    exact, far_field = series.circle(ka, 1, 20, np.concatenate(rings), boundary, **twin)
    directions = np.array([0, 77, 180, 290.0])
    return max(
        error(solution.scattered(pairs(np.concatenate(rings))), exact),
        error(solution.far_field(directions), far_field(directions)),
    )


@pytest.mark.parametrize("ka", [1e-4, 0.1, jn_zeros(0, 1)[0], jnp_zeros(2, 1)[0], jn_zeros(7, 3)[-1], 200])
def test_soft_circle(ka):
    assert circle_error(ka, 1e-10, "soft") < 1e-10


@pytest.mark.parametrize(
    "ka", [0.01, jn_zeros(0, 1)[0], jnp_zeros(1, 1)[0], jn_zeros(1, 2)[-1], jnp_zeros(4, 2)[-1], jn_zeros(30, 1)[0]]
)
@pytest.mark.parametrize("boundary", ["hard", "impedance", "penetrable", "resonant inside"])
def test_other_circles(ka, boundary):
    extras = {"impedance": {"admittance": 0.6 + 0.2j}, "penetrable": {"k": 1.4 * ka, "eta": 0.4}}.get(boundary, {})
    if boundary == "resonant inside":
        ka, boundary, extras = 0.8 * ka, "penetrable", {"k": ka, "eta": 2.0}
    assert circle_error(ka, 1e-9, boundary, **extras) < 1e-9


def test_gas_bubble_in_water():
    assert circle_error(0.0136, 1e-8, "penetrable", k=0.0136 * 4.4, eta=830.0) < 1e-8


@pytest.mark.parametrize("seed", [*range(10), 13, 21, 22, 28])
@pytest.mark.parametrize("check", [draws.silence_error, draws.reciprocity_error])
def test_random_awkward_cases(check, seed):
    tolerance = (1e-4, 1e-6, 1e-8)[seed // 10]
    assert check(seed, tolerance)[0] < tolerance


def test_the_estimate_covers_an_edge_on_a_thin_layer():
    found, solution = draws.silence_error(151, 1e-4)
    assert found < solution.error_estimate


@pytest.mark.parametrize("thickness", [1e-2, 1e-4, 1e-7])
@pytest.mark.parametrize("boundary", ["soft", "hard"])
def test_an_edge_on_a_thin_layer_sees_its_images(thickness, boundary):
    medium, block = db.Medium([0, -thickness], [3, 4, 2], [5, 1, 8]), db.Polygon([(-0.5, 0), (0.6, 0), (0.1, 0.6)])
    points = np.c_[np.linspace(-0.45, 0.55, 21), np.zeros(21)]
    solution = db.solve(medium, db.Scatterer(block, boundary), db.PointSource((0.1, 0.25)), tolerance=1e-7)
    assert error(solution.scattered(points), -medium.green(points, [(0.1, 0.25)])[:, 0]) < 1e-7


@pytest.mark.parametrize("name", ["example1", "example2"])
def test_iterations_grow_slowly_with_the_digits(name):
    loose, tight = (db.solve(db.read_case(CASES / f"{name}.toml", tolerance=t)).iterations for t in (1e-5, 1e-10))
    assert tight <= 2 * loose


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
