"""Time series, against images and against plain sums over real frequencies."""

import warnings

import numpy as np
import pytest

import distbie as db
from distbie.native.fourier import from_times, to_times
from tests.helpers import error, slow
from tests.twins import broadband as exact
from tests.twins import gradients

pytestmark = pytest.mark.filterwarnings("error::distbie.DistbieWarning")
WATER = db.Medium(speed=1500, density=1000)
RICKER = {"type": "ricker", "peak": 300, "duration": 0.016, "rate": 2500}
SHAPE, SPECTRUM, HIGHEST = exact.ricker(300)


def test_fourier_sums():
    rng = np.random.default_rng(0)
    phases, amplitudes, samples = (
        rng.uniform(0, 20, 50) + 0.1j * rng.random(50),
        rng.normal(size=(50, 2)),
        rng.normal(size=37),
    )
    waves = np.exp(1j * np.outer(phases, np.arange(37)))
    assert error(to_times(amplitudes, phases, 37), (1 / waves).T @ amplitudes) < 1e-13
    assert error(from_times(samples, phases), waves @ samples) < 1e-13


@pytest.mark.parametrize("name", ["ricker", "chirp", "samples"])
def test_a_point_in_the_open_sends_its_signal(name):
    signal, shape = RICKER | {"start": 0.2, "rate": 4000}, SHAPE
    if name == "chirp":
        shape = exact.chirp(900, 200, 0.01, 0)[0]
        signal = {
            "type": "chirp",
            "first": 900,
            "last": 200,
            "length": 0.01,
            "start": 0.2,
            "duration": 0.016,
            "rate": 4000,
        }
    if name == "samples":
        keys = {"samples": SHAPE(np.arange(-8, 90) / 8000), "sample_rate": 8000, "first_time": -0.001}
        signal = {"type": "file", "start": 0.2, "duration": 0.016, "rate": 4000} | keys
    solution = db.solve(WATER, [], db.PointSource((0, 0, 0), 2), signal=signal, receivers=[(0, 180, 240)])
    assert error(solution.total()[0], 2 * shape(solution.time - 0.2) / (1200 * np.pi)) < 1e-6
    assert not solution.scattered().any()


def test_highest_cuts_a_recording_off():
    """One sample is then a sinc."""
    signal = {
        "type": "file",
        "samples": [1],
        "sample_rate": 1000,
        "highest": 200,
        "start": -0.02,
        "duration": 0.04,
        "rate": 500,
    }
    solution = db.solve(WATER, [], db.PlaneWave(0), signal=signal, receivers=[(0, 0)])
    assert error(solution.total()[0], 0.4 * np.sinc(400 * solution.time)) < 1e-6


def test_a_late_record_costs_no_more_than_an_early_one():
    """In a duct whose echoes never end."""
    twin, counts = exact.Duct(10, -3, is_spatial=True), []
    duct = db.Medium(speed=1500, density=1000, ceiling=db.Wall(0, "soft"), floor=db.Wall(-10, "hard"))
    for distance in (15, 1500):
        points, signal = np.array([(distance, -6, 0)]), RICKER | {"start": distance / 1500, "duration": 0.03}
        solution = db.solve(duct, [], db.PointSource((0, -3, 0)), signal=signal, receivers=points, tolerance=1e-4)
        assert error(solution.total(), twin.series(SHAPE, solution.time, points)) < 1e-4
        counts.append(len(solution.unknowns))
    assert counts[1] < 1.5 * counts[0]


def test_an_echo_after_the_record_does_not_wrap_into_it(capsys):
    wall = db.Scatterer(db.Circle((0, -30), 1), "hard")
    solution = db.solve(WATER, wall, db.PlaneWave(0), signal=RICKER, receivers=[(0, -1.5)], tolerance=1e-3)
    assert abs(solution.scattered()).max() < 1e-5 and "no scattered field arrives" in capsys.readouterr().err
    assert error(solution.total()[0], SHAPE(solution.time - 0.001)) < 1e-5


SAND = {"interfaces": [0], "speed": [1500, 1700], "density": [1000, 1800]}
PIPE = db.Scatterer(db.Circle((1, -0.5), 0.3), "hard")
LOSSY = {  # none of these losses is causal
    "a pipe in sand": (db.Medium(**SAND, attenuation=[0, 1]), [PIPE]),
    "a table": (db.Medium(**SAND, attenuation=[0, {"frequency": [0, 375, 2000], "value": [0, 2, 1]}]), []),
    "a springy floor": (
        db.Medium(speed=1500, density=1000, absorption=300, floor=db.Wall(-1, "impedance", 0.1 - 0.5j)),
        [],
    ),
    "grass": (
        db.Medium(
            speed=343,
            density=1.2,
            absorption={"temperature": 20, "humidity": 30},
            floor=db.Wall(0, "impedance", None, 3e4),
        ),
        [],
    ),
}


@slow
@pytest.mark.parametrize("name", LOSSY)
def test_complex_frequencies_give_what_real_ones_define(name):
    warnings.filterwarnings("ignore", ".*outside the range")  # of Miki's model, at the lowest frequencies
    problem, points = (*LOSSY[name], db.PointSource((0, 0.5))), [(2, 0.3)]
    solution = db.solve(*problem, signal=RICKER, receivers=points, tolerance=1e-3)
    edges = np.r_[0, 20, np.linspace(187.5, 1125, 6)]
    frequencies, weights = (
        (edges[:-1, None] + np.diff(edges)[:, None] * (exact.NODES + 1) / 2).ravel(),
        np.outer(np.diff(edges), exact.WEIGHTS).ravel(),
    )
    plain, waves = (
        db.solve(*problem, frequency=frequencies, tolerance=1e-5),
        np.exp(-2j * np.pi * np.outer(solution.time, frequencies)),
    )
    scattered, total = (
        ((waves * weights * SPECTRUM(frequencies)) @ field(points)).real.T for field in (plain.scattered, plain.total)
    )
    allowed = 1e-3 * (abs(scattered).max() or abs(total).max())
    assert abs(solution.scattered() - scattered).max() < allowed and abs(solution.total() - total).max() < allowed


def test_a_pulse_in_a_profile():
    rows, points = np.array([(0, 1500), (-8, 1560.0)]), np.array([(0, -2.0)])
    medium = db.Medium(speed=1500, density=1000, floor=db.Wall(-8, "hard"), profile=rows, interpolation="n2_linear")
    solution = db.solve(medium, [], db.PlaneWave(40), signal=RICKER, receivers=points, profile_tolerance=1e-4)

    def field(frequencies):
        return np.array([gradients.plane_wave(rows, f, 40, points, "hard") for f in frequencies])

    found = error(solution.total(), exact.time_series(field, SPECTRUM, HIGHEST, solution.time, 1e-7))
    assert found < solution.profile_error_estimate + 1e-6 and solution.profile_error_estimate <= 1e-4
