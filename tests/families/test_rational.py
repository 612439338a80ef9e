"""Rational interpolation of a family's values, and the legs in κ that rest on it, against closed forms."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy.special import hankel1

from distbie.families import rational
from distbie.families.kappa.legs import Segment, Ways
from distbie.green.layers import vertical_wavenumbers
from tests.helpers import error

PLACES = np.sin(np.linspace(0, np.pi / 2, 21)) ** 2


def test_a_peak_between_the_places_is_found():
    pole, at = 0.4321 + 1e-4j, np.linspace(0, 1, 5001)

    def values(x):
        return np.c_[1e-3 / (x - pole) + np.exp(3j * x), 1e-3j / (x - pole) + x]

    weights = rational.fitted(PLACES, values(PLACES), noise=1e-14)
    assert error(rational.cardinals(PLACES, weights, at) @ values(PLACES), values(at)) < 1e-6
    assert abs(rational.poles(PLACES, weights) - pole).min() < 1e-9


def test_values_that_say_nothing_make_no_poles():
    weights = rational.fitted(PLACES, np.zeros((len(PLACES), 1)), noise=1e-9)
    assert abs(rational.cardinals(PLACES, weights, np.linspace(0, 1, 5001))).sum(axis=1).max() < 5


def spherical_wave(legs, across=6.0, z=4.0, k=2.0):
    """From the line sources that it is made of: its relative error, and the estimate of that."""
    found, estimate, ways = 0, 0, Ways(np.array([z]), np.array([across]), across, k, 1e-10)
    for leg in legs:
        values = 0.25j * hankel1(0, across * vertical_wavenumbers(np.array([k]), leg.nodes)[0])
        values = np.tile(values[:, None, None], (1, 2, 1))
        if not len(leg.weights):
            leg = leg.fitted(leg.unwound(values, ways.across).transpose(1, 0, 2), 1e-10)[0]
        part = leg.integral(values, ways)
        found, estimate = found + part.sums[0, 0], estimate + part.roughness[0]
    exact = np.exp(1j * k * np.hypot(across, z)) / (4 * np.pi * np.hypot(across, z))
    return abs(found / exact - 1), estimate / abs(exact)


CORNERS = np.r_[0, 2 - 0.1j, 6 - 0.1j]


@pytest.mark.parametrize(("halvings", "most"), [(0, 0.3), (1, 1e-2), (3, 1e-6)])
def test_segments_give_a_spherical_wave_and_bound_their_error(halvings, most):
    legs = [Segment.between(*side, branches=[2]) for side in pairwise(CORNERS)]
    for _ in range(halvings):
        legs = [part for leg in legs for part in leg.refined(np.arange(leg.gaps))]
    found, estimate = spherical_wave([replace(leg, k=2.0) for leg in legs])
    assert found < estimate < most


def test_a_fall_between_two_nodes_shows_in_the_estimate():
    """Both fits would take it for a spike of no width."""
    leg, ways = Segment.between(0j, 1 + 0j), Ways(np.zeros(1), np.zeros(1), 0.0, 1.0, 1e-10)
    values = np.tile(np.exp(-40 * np.sqrt(leg.nodes))[:, None, None], (1, 2, 1))
    found = leg.fitted(values.transpose(1, 0, 2), 1e-10)[0].integral(values, ways)
    assert abs(found.sums[0, 0] - 2 / 40**2 / np.pi) < found.roughness[0]


def test_the_polynomial_segments_of_older_results_give_it_too():
    corners = np.r_[0, 1 - 0.2j, 1.7 - 0.3j, 2.3 - 0.5j, 4 - 2.2j, 8 - 6.2j, 14 - 12.2j]
    found, estimate = spherical_wave([Segment.of_gauss_nodes(*side, 20) for side in pairwise(corners)])
    assert found < 1e-6 < estimate < 1e-3
