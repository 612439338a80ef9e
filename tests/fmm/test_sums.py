"""The FMM against direct sums."""

import numpy as np
import pytest

import distbie as db
from distbie.fmm.geometry import top_width
from distbie.fmm.kernel import Kernel
from distbie.fmm.plan import Plan
from distbie.fmm.top import level as top
from distbie.green.function import Green
from distbie.green.points import sources_at, targets_at
from distbie.parallel.comm import Comm
from distbie.problem.placing import placed
from tests.helpers import error, pairs, slow
from tests.on_ranks import count_pairs


def cloud(rng, count):
    """In the unit square: a curve, a filled patch, a line on an interface, and a cluster graded toward a point."""
    t = rng.uniform(0, 1, (5, count // 4))
    parts = (
        0.4 * np.exp(2j * np.pi * t[0]),
        t[1] - 0.5 + 0.2j * t[2],
        t[3] - 0.5,
        0.1 + 10 ** (-9 * t[4] - 1) * np.exp(99j * t[0]),
    )
    return pairs(np.concatenate(parts))


@pytest.mark.parametrize("size", [1e-6, 1e-2, 3, 60, 1000])
@pytest.mark.parametrize("dipoles", [False, True])
def test_tolerance_is_met(size, dipoles):
    rng = np.random.default_rng(3)
    medium = db.Medium([0, -0.1, -0.101], size * np.array([0.3, 1, 0.6 + 0.01j, 0.5]), [1, 2, 0.5, 3])
    points, strengths = cloud(rng, 2400), rng.normal(size=2400) + 1j * rng.normal(size=2400)
    directions = np.exp(2j * np.pi * rng.random(len(points)))
    layers, sample = (
        medium.at(None),
        slice(0, 1800 if dipoles else None, 45),
    )  # in the cluster, dipoles would dwarf the rest
    placed_points = placed("points", points, layers)
    sources = sources_at(placed_points, 0, 1, directions) if dipoles else sources_at(placed_points)
    exact = Green(layers, 1e-14).matrix(placed_points[sample].copy(), sources) @ strengths
    for tolerance in (1e-3, 1e-5, 1e-7, 1e-9, 1e-11)[:: 2 if size > 100 else 1]:
        fmm = db.LayeredFMM(medium, points, tolerance=tolerance, dipoles=pairs(directions) if dipoles else None)
        assert error(fmm(strengths)[sample], exact) < tolerance


@pytest.mark.parametrize("cells", [1, 0.5, 0.25])
@pytest.mark.parametrize("tolerance", [1e-4, 1e-7, 1e-10])
def test_a_layer_that_just_reaches_into_two_more_rows_of_cells(cells, tolerance):
    """Its boxes there are slivers, whose centres are only one width apart."""
    rng = np.random.default_rng(6)
    thickness = cells * top_width(db.Medium(k=7).at(None))
    medium = db.Medium([2e-6, -thickness - 2e-6], [6, 7, 5], [1, 2, 3])
    points = np.c_[rng.uniform(-2, 2, 3000), rng.choice([1e-6, -thickness - 1e-6], 3000)]
    strengths = rng.normal(size=3000)
    targets = np.r_[points + np.array([1e-3, 0]), [[80, 0]]]  # so wide a lattice has a line at y = 0
    found = db.LayeredFMM(medium, points, targets, tolerance=tolerance)(strengths)
    assert error(found[:300], medium.green(targets[:300], points) @ strengths) < tolerance


def test_separate_targets_and_several_vectors_under_walls():
    rng = np.random.default_rng(4)
    medium = db.Medium(
        [0], [9, 14], [1, 3], ceiling={"y": 0.5, "boundary": "soft"}, floor={"y": -0.5, "boundary": "hard"}
    )
    sources, targets = cloud(rng, 1200) * [30, 1], cloud(rng, 400) * [40, 1] + [0.01, 0]
    strengths = rng.normal(size=(5, len(sources)))
    found = db.LayeredFMM(medium, sources, targets, tolerance=1e-8)(strengths)
    assert error(found, strengths @ medium.green(targets, sources).T) < 1e-8


@slow
def test_boxes_a_thousand_wavelengths_apart():
    rng, medium = np.random.default_rng(5), db.Medium([0], [6, 4])
    sources = np.concatenate([cloud(rng, 1600) * [250, 3] + [x, 1] for x in (0, 900)])
    strengths = rng.normal(size=len(sources))
    targets = sources + np.array([0.01, 0.02])
    found = db.LayeredFMM(medium, sources, targets, tolerance=1e-6)(strengths)
    assert error(found[::160], medium.green(targets[::160], sources) @ strengths) < 1e-6


WIDE_MEDIA = {
    "guided modes": db.Medium([0, -1], [2, 7, 3], [1, 2, 1]),
    "lossy duct": db.Medium(
        [0], [7, 4 + 0.002j], ceiling={"y": 1, "boundary": "soft"}, floor={"y": -2, "boundary": "hard"}
    ),
    "slow and lossy below": db.Medium([0], [7, 0.02 + 0.02j], [1, 1e-3]),
    "free space": db.Medium(k=7),
}


@pytest.mark.parametrize("name", WIDE_MEDIA)
def test_a_wide_flat_domain_is_scanned_to_the_tolerance(name, monkeypatch):
    """One source per vector, so that errors over long distances are not hidden by near neighbours."""
    monkeypatch.setattr(top, "_SCRATCH_BYTES", 2**23)  # so that the vectors take turns
    rng, medium = np.random.default_rng(7), WIDE_MEDIA[name]
    sources, targets = rng.uniform([0, -2], [300, 1], (2, 600, 2))
    chosen = np.argsort(sources[:, 0])[[0, 1, 200, 400, -2, -1]]
    exact = medium.green(targets[::10], sources[chosen]).T
    for tolerance in (1e-4, 1e-10):
        fmm = db.LayeredFMM(medium, sources, targets, tolerance=tolerance)
        assert fmm._plan.top.scanned_levels > 0
        assert abs(fmm(np.eye(600)[chosen])[:, ::10] - exact).max() < 0.01 * tolerance  # G is about 0.01 far away


def test_dipoles_on_a_long_interface():
    """The only points of the lower layer lie on its face, where a dipole's spectrum has a branch point all the same."""
    medium, x = db.Medium([0], [0.42, 0.37 + 0.003j], [1, 0.67]), np.linspace(0, 4600, 4000)
    layers = medium.at(None)
    sources = sources_at(targets_at(x + 0j, np.ones(len(x), int)), 0, 1, 1j)
    targets = targets_at(x[50::400] + 0.3 + 20j, np.zeros(10, int))
    strengths = np.exp(0.37j * x)
    plan = Plan(Comm(), Kernel(Green(layers, 1e-9), 1e-9), targets, sources)
    assert error(plan(strengths[None])[0], Green(layers, 1e-13).matrix(targets, sources) @ strengths) < 1e-8


def test_each_pair_is_counted_once():
    count_pairs()


def test_work_grows_linearly():
    def operations(count):
        points = pairs(0.7 * np.exp(2j * np.pi * np.arange(count) / count))
        return sum(flops for flops, _ in db.LayeredFMM(db.Medium([0], [2, 5]), points)._plan.costs.values())

    assert operations(40_000) < 9 * operations(5_000)


def test_work_grows_little_faster_than_the_width():
    def operations(width):
        points = np.random.default_rng(8).uniform([0, -2], [width, 1], (10 * width, 2))
        return sum(flops for flops, _ in db.LayeredFMM(WIDE_MEDIA["guided modes"], points)._plan.costs.values())

    assert operations(1600) < 12 * operations(200)
