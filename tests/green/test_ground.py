"""The Green's function over impedance and porous ground, against a slow twin."""

import numpy as np
import pytest
from scipy.optimize import brentq

import distbie as db
from tests.helpers import error, pairs
from tests.twins import layered, materials

AIR = {"speed": [343.0], "density": [1.2]}


def assert_like_the_twin(medium, twin, width, height, frequency=None):
    """Some points lie on y = 0."""
    rng = np.random.default_rng(4)
    targets, sources = (pairs(width * rng.normal(size=2) + 1j * height * np.array([0, rng.random()])) for _ in range(2))
    exact = np.array([[twin.green(target, source, fine=2)[0] for source in sources] for target in targets])
    assert error(medium.green(targets, sources, frequency), exact) < 1e-10


@pytest.mark.parametrize("modulus", [1e-4, 1e-2, 0.7, 1, 6, 100])
@pytest.mark.parametrize("degrees", [-90, -80, -45, -8, 0, 45, 90])
def test_an_impedance_floor(modulus, degrees):
    admittance = modulus * (1j * degrees / 90 if abs(degrees) == 90 else np.exp(1j * np.radians(degrees)))
    keys = {"interfaces": [], "k": [2.0], "floor": {"y": 0, "boundary": "impedance", "admittance": admittance}}
    for width, height in ((1e-6, 1e-6), (0.01, 0.01), (1, 1), (30, 3)):
        assert_like_the_twin(db.Medium(**keys), layered.Medium(**keys), width, height)


@pytest.mark.parametrize("admittance", [0.3, 0.02 - 3j, 2j])
def test_layers_between_two_impedance_walls(admittance):
    ceiling = {"y": 3.5, "boundary": "impedance", "admittance": admittance}
    floor = {"y": -0.05, "boundary": "impedance", "admittance": -1.5j}
    keys = {"interfaces": [0], "k": [2, "3+0.3j"], "eta": [1, "0.4-0.05j"], "ceiling": ceiling, "floor": floor}
    for width in (1e-3, 1, 40):
        assert_like_the_twin(db.Medium(**keys), layered.Medium(**keys), width, min(width, 3))


GROUNDS = {
    "grass": {**AIR, "floor": {"y": 0, "boundary": "impedance", "flow_resistivity": 2e5}},
    "a lining": {**AIR, "floor": {"y": 0, "boundary": "impedance", "flow_resistivity": 1e4, "thickness": 0.1}},
    "deep soil": {"interfaces": [0], "speed": [343, 343], "density": [1.2, 1.2], "flow_resistivity": [0, 2e5]},
    "snow on soil": {
        "interfaces": [0, -0.1],
        "speed": [343] * 3,
        "density": [1.2] * 3,
        "flow_resistivity": [0, 1e4, 3e5],
        "floor": {"y": -0.3, "boundary": "hard"},
    },
    "a screen": {"interfaces": [0, -1e-3], "speed": [343] * 3, "density": [1.2] * 3, "flow_resistivity": [0, 1e6, 0]},
}


@pytest.mark.filterwarnings("ignore:.*(outside the range|a little energy)")
@pytest.mark.parametrize("name", GROUNDS)
@pytest.mark.parametrize("model", ["miki", "delany_bazley"])
@pytest.mark.parametrize("frequency", [50, 1000])
def test_porous_ground(name, model, frequency):
    twin = materials.medium_of({"medium": GROUNDS[name], "frequency": frequency, "porous_model": model})
    for width, height in ((1e-4, 1e-4), (0.3, 0.3), (10, 2)):
        assert_like_the_twin(db.Medium(**GROUNDS[name], porous_model=model), twin, width, height, frequency)


def test_hundreds_of_metres_over_grass_at_four_kilohertz():
    twin = materials.medium_of({"medium": GROUNDS["grass"], "frequency": 4000})
    receivers, source = [(500, 0), (300, 1.5), (-400, 10)], (0, 0.5)
    exact = np.array([twin.green(receiver, source)[0] for receiver in receivers])
    assert error(db.Medium(**GROUNDS["grass"]).green(receivers, [source], 4000)[:, 0], exact) < 1e-10


@pytest.mark.parametrize("springiness", [0.5, 30])
def test_far_along_a_lossless_wall_only_its_surface_wave_is_left(springiness):
    """The residue of its pole. The rest falls like the distance to the power −3/2."""
    along, x = np.hypot(1, springiness), 3000 / np.hypot(1, springiness)
    found = db.Medium(k=1, floor=db.Wall(0, "impedance", -1j * springiness)).green([(x, 0)], [(0, 0)])
    assert error(found[0], np.array([1j * springiness / along * np.exp(1j * along * x)])) < 1e-4


@pytest.mark.parametrize("angle", [0, 50, -89])
def test_a_plane_wave_reflects_with_the_walls_coefficient(angle):
    admittance, z = 0.3 - 0.4j, np.array([0.3 + 0.5j, -2 + 3j])
    sine, cosine = np.sin(np.radians(angle)), np.cos(np.radians(angle))
    reflected = (cosine - admittance) / (cosine + admittance) * np.exp(2j * cosine * (z.imag - 1))
    exact = np.exp(2j * sine * z.real) * (np.exp(-2j * cosine * z.imag) + reflected)
    over = db.solve(db.Medium(k=2, floor=db.Wall(0.5, "impedance", admittance)), [], db.PlaneWave(angle))
    under = db.solve(db.Medium(k=2, ceiling=db.Wall(-0.5, "impedance", admittance)), [], db.PlaneWave(180 - angle))
    assert error(over.total(pairs(z)), exact) < 1e-13
    assert error(under.total(pairs(z.conj())), exact) < 1e-13


@pytest.mark.parametrize("name", GROUNDS)
def test_a_plane_wave_on_porous_ground(name):
    twin, points = materials.medium_of({"medium": GROUNDS[name], "frequency": 400}), [(0.3, 2), (-1, 0), (2, 0.1)]
    exact = np.array([[twin.plane_wave(angle, point) for point in points] for angle in (0, 80)])
    found = db.solve(db.Medium(**GROUNDS[name]), [], db.PlaneWave([0, 80]), frequency=400).total(points)
    assert error(found, exact) < 1e-12


def test_the_fmm_carries_a_slow_surface_wave():
    rng, medium = np.random.default_rng(5), db.Medium(k=3, floor=db.Wall(0, "impedance", 0.01 - 4j))
    points, strengths = np.c_[rng.uniform(0, 30, 2000), rng.random(2000) ** 4], rng.normal(size=2000)
    targets = np.c_[rng.uniform(0, 30, 40), np.arange(40) % 2 * rng.random(40)]
    exact = medium.green(targets, points) @ strengths
    for tolerance in (1e-4, 1e-9):
        assert error(db.LayeredFMM(medium, points, targets, tolerance=tolerance)(strengths), exact) < tolerance


def test_a_lossless_duct_with_a_reactive_wall_is_refused_at_its_cut_off():
    k = brentq(lambda k: np.tan(k) - 0.5, 3, 4)  # cos(k(1 − y)) fits both walls
    walls = {"ceiling": db.Wall(1, "hard"), "floor": db.Wall(0, "impedance", 0.5j)}
    with pytest.raises(db.InputError, match="cut-off"):
        db.Medium(k=k, **walls).green([(0, 0.5)], [(1, 0.2)])
    assert abs(db.Medium(k=k + 1e-6, **walls).green([(0, 0.5)], [(1, 0.2)])) > 30


@pytest.mark.filterwarnings("ignore:.*gives energy")
def test_a_guided_wave_that_grows_is_refused_where_that_matters():
    """A complex density with a real wavenumber makes the guiding layer give energy."""
    keys = {"interfaces": [0, -1], "k": [2, 4, 2], "eta": [1, "1-0.5j", 1]}
    assert_like_the_twin(db.Medium(**keys), layered.Medium(**keys), 0.1, 1)
    with pytest.raises(db.InputError, match=r"medium: it gives so much energy.*grows over a range of 200"):
        db.Medium(**keys).green([(200, -0.5)], [(0, -0.5)])
