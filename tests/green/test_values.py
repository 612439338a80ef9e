"""The Green's function and the plane-wave background, against a slow twin."""

import warnings

import numpy as np
import pytest
from scipy.special import hankel1

import distbie as db
from distbie.green import contours
from distbie.green.function import Green
from distbie.green.points import sources_at, targets_at
from tests.helpers import error, pairs
from tests.twins import exact_circle, layered

MEDIA = {
    "six layers": {"interfaces": [0, -1, -2, -3, -4], "k": [2, 3, 6, 5, 8, 10], "eta": [1, 2, 3, 4, 5, 6]},
    "guided modes": {"interfaces": [0, -1], "k": [2, 10, 3], "eta": [1, 2, 1]},
    "thin and lossy": {"interfaces": [0, -1e-5, -1], "k": [2, 10, "3+1j", 4], "eta": [1, 5, 1, 2]},
    "air over water": {"interfaces": [0], "k": [8.7, 2], "eta": [830, 1]},
    "low frequency": {"interfaces": [0, -1], "k": [2e-6, 1e-6, 3e-6], "eta": [1, 2, 1]},
    "duct": {
        "interfaces": [0],
        "k": [3, 5],
        "ceiling": {"y": 1.5, "boundary": "soft"},
        "floor": {"y": -4, "boundary": "hard"},
    },
    "duct near cut-off": {
        "interfaces": [],
        "k": [np.pi / 5 * 1.02],
        "ceiling": {"y": 1, "boundary": "soft"},
        "floor": {"y": -4, "boundary": "soft"},
    },
    "free space": {"interfaces": [], "k": ["3+0.2j"]},
}


@pytest.mark.parametrize("name", MEDIA)
@pytest.mark.parametrize(("width", "height"), [(1, 1), (1e-7, 1e-7), (200, 1), (1, 0)])
def test_values(name, width, height):
    rng = np.random.default_rng(1)
    targets, sources = (pairs(width * rng.normal(size=3) + 1j * height * rng.uniform(-3, 1, 3)) for _ in range(2))
    twin = layered.Medium(**MEDIA[name])
    exact = np.array([[twin.green(target, source, fine=2)[0] for source in sources] for target in targets])
    assert abs(db.Medium(**MEDIA[name]).green(targets, sources) - exact).max() < 1e-11 * max(abs(exact).max(), 1e-2)


@pytest.mark.parametrize(("name", "gap"), [("guided modes", -100), ("duct near cut-off", 100)])
def test_a_matrix_between_points_that_lie_apart(name, gap):
    """Only one half of the contour then runs along the axis."""
    rng, twin, layers = np.random.default_rng(3), layered.Medium(**MEDIA[name]), db.Medium(**MEDIA[name]).at(None)
    x, y = (at + 5 * rng.normal(size=2) + 1j * rng.uniform(-3, 0.9, 2) for at in (gap, 0))
    exact = np.array([[twin.green((a.real, a.imag), (b.real, b.imag), fine=2)[0] for b in y] for a in x])
    targets, sources = (targets_at(z, layers.layer_of(z.imag)) for z in (x, y))
    for tolerance in (1e-3, 1e-9):
        assert abs(Green(layers, tolerance).matrix(targets, sources_at(sources)) - exact).max() < 0.1 * tolerance


@pytest.mark.parametrize("name", ["six layers", "thin and lossy", "duct"])
def test_dipoles_are_the_twins_gradient_by_reciprocity(name):
    rng, twin, layers = np.random.default_rng(2), layered.Medium(**MEDIA[name]), db.Medium(**MEDIA[name]).at(None)
    x, y = (rng.normal(size=4) + 1j * rng.uniform(-1.2, 0.4, 4) for _ in range(2))
    gradients = np.array([[twin.green((b.real, b.imag), (a.real, a.imag))[1:] for b in y] for a in x])
    exact = gradients @ [0.6, 0.8] * twin.eta[twin.layer(y.imag)] / twin.eta[twin.layer(x.imag), None]
    targets, sources = (targets_at(z, layers.layer_of(z.imag)) for z in (x, y))
    assert error(Green(layers, 1e-12).matrix(targets, sources_at(sources, 0, 1, 0.6 + 0.8j)), exact) < 1e-11


@pytest.mark.parametrize(("wall", "side"), [("floor", 1), ("ceiling", -1)])
@pytest.mark.parametrize("boundary", ["soft", "hard"])
def test_an_image_is_the_whole_reaction_of_one_wall(wall, side, boundary):
    """Also for dipoles, on the wall, at the source itself, and with some points inside a body."""
    rng, layers = np.random.default_rng(3), db.Medium(k="3+0.01j", **{wall: db.Wall(0.7, boundary)}).at(None)
    z = 20 * rng.normal(size=12) + 1j * (0.7 + side * np.r_[0, rng.uniform(0.1, 3, 11)])
    points = targets_at(z, np.arange(12) % 4 // 3, np.r_[0, 0.05 * np.exp(7j * rng.random(11))])
    sources, green = sources_at(points, 0.3j, 1, np.exp(7j * rng.random(12))), Green(layers, 1e-12, [5])
    assert error(green.uncorrected(points[1:], sources), green.matrix(points[1:], sources)) < 1e-11


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6, 1e-10])
def test_waves_that_travel_sideways_add_up_to_the_hankel_function(tolerance):
    rng = np.random.default_rng(10)
    for loss in np.repeat([0, 1e-3, 0.1, 0.8, 1.4], 10):
        k, gap = 10 ** rng.uniform(-3, 0) * np.exp(1j * loss), 10 ** rng.uniform(2, 3.5)
        width, height = gap * 10 ** rng.uniform(0.6, 1.8), gap / 3 * 10 ** rng.uniform(-1.5, 0)
        half, weights = contours.sideways(k, gap, width, height, tolerance)
        angles, x, y = np.r_[half, -half], np.geomspace(gap, width, 20)[:, None], np.linspace(-height, height, 7)
        waves = np.exp(1j * k * (x[..., None] * np.cos(angles) + y[:, None] * np.sin(angles)))
        exact = hankel1(0, k * np.hypot(x, y))
        assert abs(waves @ np.tile(weights, 2) / np.pi - exact).max() < tolerance * max(abs(exact).max(), 1e-3)


@pytest.mark.parametrize("phase", [0, 0.3])
def test_free_space_at_every_distance(phase):
    """To the rounding of kr. Weak scatterers and resonances amplify any more than that, unseen."""
    k, distances = np.exp(1j * phase), np.geomspace(1e-12, 300, 200)
    exact = np.array([complex(0.25j * exact_circle.outgoing(exact_circle.mp.mpc(k) * r, 1)[0]) for r in distances])
    found = db.Medium(k=k).green(pairs(distances), [(0, 0)])[:, 0]
    assert (abs(found / exact - 1) < 1e-15 * (2 + distances)).all()


@pytest.mark.parametrize("summed", [False, True])
def test_faint_values_are_right_or_warned_of(summed):
    """Two layers of one lossy fluid, so that G is a Hankel function but is found as an integral."""
    medium, source, warned = db.Medium([0], [5 + 0.1j] * 2), [(0, -0.5)], []
    for x in (10, 20, 50, 100, 150, 200, 300, 400, 2000):
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always", db.DistbieWarning)
            found = db.LayeredFMM(medium, source, [(x, 0.5)])([1]) if summed else medium.green([(x, 0.5)], source)
        assert said or error(found, 0.25j * hankel1(0, (5 + 0.1j) * np.hypot(x, 1))) < 1e-6
        warned.append(bool(said))
    assert warned[-1] and not any(warned[:2])


def test_coincident_points_give_nan():
    assert np.isnan(db.Medium([0], [1, 2]).green([[0, 1]], [[0, 1], [1, 1]])).tolist() == [[True, False]]


@pytest.mark.parametrize("name", ["six layers", "thin and lossy", "air over water", "free space"])
def test_plane_wave_background(name):
    points, angles = [(0.3, 2), (-1, 0), (2, -0.5), (0, -2.2), (4, -6)], [-70, 0, 35]
    exact = np.array([[layered.Medium(**MEDIA[name]).plane_wave(angle, point) for point in points] for angle in angles])
    solution = db.solve(db.Medium(**MEDIA[name]), [], db.PlaneWave(angles))
    assert error(solution.total(points), exact) < 1e-13
    assert not solution.scattered(points).any()


def test_plane_wave_at_a_layers_critical_angle_is_the_limit_of_its_neighbours():
    medium, points = {"interfaces": [0, -1], "k": [2, 1, 3]}, [(0, 1), (0.5, -0.5), (0, -2)]
    beside = [[layered.Medium(**medium).plane_wave(30 + step, point) for point in points] for step in (-1e-4, 1e-4)]
    assert error(db.solve(db.Medium(**medium), [], db.PlaneWave(30)).total(points), np.mean(beside, axis=0)) < 1e-9


def test_physical_units():
    k = 2 * np.pi * 200 / np.array([1500, 1650]) * (1 + 1j * np.array([0, 0.6]) / (40 * np.pi * np.log10(np.e)))
    physical = db.Medium([-20], speed=[1500, 1650], density=[1000, 1800], attenuation=[0, 0.6])
    exact = layered.Medium([-20], k, [1e-3, 1 / 1800]).green((9, -23), (0, -8))[0]
    assert error(physical.green([(9, -23)], [(0, -8)], frequency=200), np.array(exact)) < 1e-11
