"""Many layers and long ranges: wavenumber integration and its short cuts, against twins and each other."""

import numpy as np
import pytest
from scipy.special import hankel1

import distbie as db
from distbie.green import checked, range_sums
from distbie.green.contours import USUAL
from distbie.green.costs import Way
from distbie.green.function import Green
from distbie.green.integration import Integration
from distbie.green.points import sources_at, targets_at
from distbie.native.blocks import BlockMatrix
from distbie.operators import portions, remote
from tests.helpers import error, pairs, python, slow
from tests.twins import layered, spatial

pytestmark = pytest.mark.filterwarnings("error::distbie.DistbieWarning")
SURFACE = db.Wall(0, "soft")


def integrated(medium, points, source, gaps_in_z=None):
    layers = medium.at(None)
    at, of = (targets_at(z, layers.layer_of(z.imag)) for z in (np.asarray(points, complex), np.array([source])))
    return Integration(layers, USUAL, 1e-12, at, of, gaps_in_z).fields()[0]


@pytest.mark.parametrize("seed", range(8))
def test_the_direct_route_is_the_slow_twin(seed):
    rng = np.random.default_rng(seed)
    count, lining = rng.integers(2, 7), {"boundary": "impedance", "admittance": 0.2 - 0.6j}
    keys = {
        "interfaces": sorted(rng.uniform(-3, 0, count - 1), reverse=True),
        "k": list(rng.uniform(1, 6, count) * (1 + 0.02j * rng.integers(0, 2, count))),
        "eta": list(10 ** rng.uniform(-1, 1, count)),
        "ceiling": [None, {"y": 1, "boundary": "soft"}][seed % 2],
        "floor": [None, {"y": -4, "boundary": "hard"}, {"y": -4, **lining}][seed % 3],
    }
    source = 1j * rng.uniform(-3.5, 0.5)
    points = np.r_[
        np.array([0, 1e-3, 1, -30]) + 1j * rng.uniform(-4, 1, 4), source + 1e-5, 2 + 1j * keys["interfaces"][0]
    ]
    exact = [layered.Medium(**keys).green(point, (0, source.imag))[0] for point in pairs(points)]
    assert error(integrated(db.Medium(**keys), points, source), np.array(exact)) < 1e-10


@pytest.mark.parametrize("is_spatial", [False, True])
@pytest.mark.parametrize("first", [0, -120, 300])
def test_an_even_grid_by_fourier_transforms_is_the_plain_sum(is_spatial, first, monkeypatch):
    medium = db.Medium([-5, -9], k=[3, 3.1, 2.6 + 0.01j], eta=[1, 1, 0.6], ceiling=SURFACE)
    points = (first + 1.5 * np.arange(400) - 1j * np.array([[1], [3.3], [7], [11]])).ravel()
    arguments, finished = (medium, points, -3j, np.zeros((1, len(points))) if is_spatial else None), []
    finish = range_sums.Folded.finish
    monkeypatch.setattr(range_sums.Folded, "finish", lambda self: finished.append(finish(self)))
    fast = integrated(*arguments)
    monkeypatch.setattr(range_sums, "_FEWEST_FOR_FOURIER", np.inf)
    assert error(fast, integrated(*arguments)) < 1e-10
    assert len(finished) == 1


def modes(k, depth, source, points, is_spatial):
    """Between a soft surface and a hard floor."""
    vertical = (np.arange(int(abs(k) * depth))[:, None] + 0.5) * np.pi / depth
    along, shapes = np.sqrt(k**2 - vertical**2 + 0j), np.sin(vertical * source) * np.sin(vertical * points[:, 1])
    spreading = hankel1(0, along * points[:, 0]) / 2 if is_spatial else np.exp(1j * along * points[:, 0]) / along
    return 1j / depth * (shapes * spreading).sum(axis=0)


@pytest.mark.parametrize("is_spatial", [False, True])
@pytest.mark.parametrize(("layers", "wavelengths"), [(2000, 300), pytest.param(3, 200_000, marks=slow)])
def test_the_limits_give_the_modes_of_a_duct(layers, wavelengths, is_spatial):
    interfaces, k = -10.1 * np.arange(1, layers) / layers, 2 * np.pi
    medium = db.Medium(interfaces, k=[k] * layers, ceiling=SURFACE, floor=db.Wall(-10.1, "hard"))
    points = np.c_[wavelengths * np.array([0.1, 0.6, 1]), [-1.3, -7, -10.1]]
    solution = db.solve(medium, [], db.PointSource((0, -4, 0)[: 2 + is_spatial]), receivers=points)
    assert error(solution.total(points), modes(k, 10.1, -4, points, is_spatial)) < 1e-6


def test_many_unlike_layers_are_the_slow_twin():
    rng = np.random.default_rng(0)
    keys = {
        "interfaces": -np.cumsum(rng.uniform(0.01, 0.1, 39)),
        "k": rng.uniform(2, 3, 40),
        "eta": rng.uniform(1, 2, 40),
    }
    targets, source = [(3, 0.4), (-2, -1), (1, -3)], (0, -1.5)
    exact = np.array([layered.Medium(**keys).green(target, source)[0] for target in targets])
    assert error(db.Medium(**keys).green(targets, [source])[:, 0], exact) < 1e-11


def test_remote_layers_and_portions_give_the_plain_field(monkeypatch):
    medium = db.Medium(-np.arange(1, 24), k=2 + 0.02 * np.arange(24), ceiling=SURFACE)
    problem = medium, db.Scatterer(db.Circle((10, -9), 0.7), "hard"), db.PointSource((0, -5.5))
    points = pairs((np.linspace(-20, 60, 30) - 1j * np.linspace(0.3, 26, 40)[:, None]).ravel())
    solution, fields, taken, call = db.solve(*problem, tolerance=1e-8), [], [], remote.Remote.__call__
    monkeypatch.setattr(remote.Remote, "__call__", lambda self, density: taken.append(1) or call(self, density))
    for is_remote, portion_bytes in ((False, 1e12), (False, 1), (True, 1e12)):
        monkeypatch.setattr(remote, "cheapest", lambda *_, way=Way.SPECTRUM if is_remote else Way.FMM: way)
        monkeypatch.setattr(portions, "_PORTION_BYTES", portion_bytes)
        fields.append(np.nan_to_num(solution.scattered(points)))
        assert bool(taken) == is_remote
    assert max(error(field, fields[0]) for field in fields[1:]) < 1e-8


def test_a_matrix_too_large_for_the_memory_is_refused_by_name(monkeypatch):
    script = """import resource, numpy as np, distbie as db
medium, points = db.Medium([0], k=[1, 2]), np.random.default_rng(0).random((30_000, 2))
resource.setrlimit(resource.RLIMIT_AS, (4_000_000_000,) * 2)
try:
    medium.green(points, points)
except db.InputError as error:
    print(error)"""
    assert "pass fewer at a time" in python("-c", script).stdout
    monkeypatch.setattr(checked, "_matrix", lambda *_: np.empty(2**60, bool))
    with pytest.raises(db.InputError, match="more memory"):
        db.Medium([0], k=[1, 2]).green([(0, 1)], [(1, 1)])


def test_absorption_is_in_decibels_per_kilometre():
    """Thorp's law, as Jensen, Kuperman, Porter and Schmidt give it, is 1.19 dB/km at 10 kHz."""
    for absorption, loss in ((2.5, 2.5), ("Thorp", 1.1898), ({"frequency": [5e3, 15e3], "value": [1, 3]}, 2)):
        medium = db.Medium(speed=1500, density=1000, absorption=[absorption])
        found = db.solve(medium, [], db.PointSource((0, 0, 0)), frequency=1e4).total([(1000, 0)])
        assert 20 * np.log10(abs(spatial.free(1, 0, [(1000, 0, 0)]) / found)) == pytest.approx(loss, abs=1e-4)


def test_a_block_looks_only_at_its_own_sources():
    """Looking at all of them for each block of a preconditioner takes a time that is quadratic in the mesh."""
    green = Green(db.Medium([0], k=[2, 3 + 0.1j], eta=[1, 1]).at(None), 1e-8)
    points = targets_at(np.array([1j, 1 + 1j, -1j]), np.array([0, 0, 1]))
    one = np.array([1])
    block = BlockMatrix(np.array([0]), one, np.array([1]), one)
    green.fill_whole(block, points, sources_at(points), reach=np.zeros(1))
    assert block.block(0)[0, 0] == pytest.approx(0.25j * hankel1(0, 2), rel=1e-12)
    assert len(green.free.within(np.zeros(0, int)).tables) == 1  # none for the lossy layer
