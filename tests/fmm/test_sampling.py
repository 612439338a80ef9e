"""A strip's samples against its waves at every node."""

import numpy as np
import pytest

import distbie as db
from distbie.fmm.kernel import Waves
from distbie.fmm.top.gates import _follow
from distbie.fmm.top.probes import Probes
from distbie.fmm.top.sampling import Sampling
from distbie.green.layers import vertical_wavenumbers
from distbie.native.lanes import pack, unpack

WIDTH = 4.0


def crowded_waves(rng, k):
    """Just below the real axis, and graded toward both branch points. The last group has no weight."""
    gaps = np.geomspace(1e-5, 1, 96) * rng.uniform(0.5, 2)
    half = np.r_[k.real - gaps[::-1], k.real + gaps] - 1e-5j
    horizontal = np.r_[half, -half, np.zeros(8)][None]
    weights = (rng.uniform(0.5, 1, horizontal.shape) + 0j) * (horizontal != 0)
    return Waves(horizontal, vertical_wavenumbers(np.array([k]), horizontal), weights)


def waves_from(waves, x, height):
    return np.exp(1j * (waves.horizontal * x[:, None] + waves.vertical * height[:, None]))


def followed(links, given, nodes):
    out = np.zeros((len(given), 2 * nodes))
    _follow(links, np.zeros(len(given), np.int64), pack(given), out)
    return unpack(out)


@pytest.mark.parametrize("seed", range(12))
def test_any_point_of_a_strip_sends_and_receives_to_the_accuracy(seed):
    rng = np.random.default_rng(seed)
    k = rng.uniform(0.3, 8) * (1 + 0.01j * rng.integers(2))
    accuracy, reach = 10 ** rng.uniform(-13, -4), 10 ** rng.uniform(-2, 1)
    waves = crowded_waves(rng, k)
    sampling = Sampling(waves, Probes.up_to(np.array([reach]), WIDTH, accuracy, abs(k)), columns=16)
    nodes, samples = waves.weights.size, sampling.waves.weights.size
    assert samples < 0.6 * nodes

    places = rng.uniform(-WIDTH / 2, WIDTH / 2, 200), reach * rng.random(200) ** 3
    exact, few = waves_from(waves, *places), waves_from(sampling.waves, *places)
    sent = followed(sampling.links(outgoing=True), few * sampling.waves.weights, nodes)
    assert abs(sent - exact * waves.weights).max() < 2 * accuracy

    spectrum = waves.weights * np.exp(2j * np.pi * rng.random(nodes)) / nodes
    received = few @ followed(sampling.links(outgoing=False), spectrum, samples)[0]
    assert abs(received - exact @ spectrum[0]).max() < accuracy


def test_a_top_box_has_no_more_to_do_in_a_far_wider_domain():
    def operations_per_width(width):
        points = np.random.default_rng(8).uniform([0, -2], [width, 1], (20 * width, 2))
        return db.LayeredFMM(db.Medium([0, -1], [2, 7, 3], [1, 2, 1]), points)._plan.top.flops / width

    assert operations_per_width(3200) < 1.15 * operations_per_width(200)
