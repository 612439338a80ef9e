"""The campaign's draws whose truth is exact: profiles, shallow trenches, and springy obstacles in space.

Each gives a `Draw`. Gradients are often weak and many wavelengths thick, where even steps are a Bragg grating.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import distbie as db
from tests.seas import INTERPOLATIONS, SURFACE
from tests.twins import gradients, spatial
from tests.twins.sea import Sea
from tests.twins.shallow import ShallowRelief

NEPERS = 1 / (40 * np.pi * np.log10(np.e))  # per radian, for one decibel per wavelength


class Draw(NamedTuple):
    label: str
    problem: dict  # for db.solve, with the tolerance that is judged as its last entry
    field: str  # the solution's method
    places: Callable  # it draws points or directions
    truth: Callable  # at those


def airy_wave(rng):
    """Nothing decays by more than a few lengths, so the Airy functions keep their digits."""
    frequency, below = 10 ** rng.uniform(1.7, 3.3), rng.choice(["hard", "soft", "open"])
    thickness = 1500 / frequency * 10 ** rng.uniform(0, 2)
    y = -thickness * np.r_[0, np.sort(rng.uniform(0.1, 0.9, rng.integers(3))), 1]
    rows = np.c_[y, 1500 * (1 + 10 ** rng.uniform(-2.7, -0.8) * rng.uniform(-1, 1, len(y)))]
    turning = np.degrees(np.arcsin(rows[0, 1] / rows[:, 1].max()))
    angle = rng.uniform(-1, 1) * min(turning + 40 * 1500 / frequency / thickness, 88)
    floor = None if below == "open" else db.Wall(y[-1], below)
    medium = db.Medium(speed=1500, density=1000, floor=floor, profile=rows, interpolation="n2_linear")
    problem = {"medium": medium, "incident": db.PlaneWave(angle), "frequency": frequency}
    return Draw(
        f"Airy, {thickness * frequency / 1500:.0f} wavelengths over a {below} floor at {angle:.0f}°",
        problem | {"profile_tolerance": 10.0 ** -rng.integers(1, 6)},
        "total",
        lambda: thickness * rng.uniform([-1, -0.99], [1, 0], (rng.integers(1, 5), 2)),
        lambda at: gradients.plane_wave(rows, frequency, angle, at, below),
    )


def duct_modes(rng):
    depth, floor, name = 10 ** rng.uniform(0, 3), rng.choice(["soft", "hard"]), rng.choice(list(INTERPOLATIONS))
    frequency, loss = 1500 / depth * 10 ** rng.uniform(0.2, 1.7), rng.choice([0, 1e-3, 0.03])
    rows = np.c_[[0, -depth], 1500 * (1 + 10 ** rng.uniform(-2.5, -1) * rng.uniform(-1, 1, 2))]
    walls, is_spatial = {"ceiling": SURFACE, "floor": db.Wall(-depth, floor)}, rng.random() < 0.4
    medium = db.Medium(speed=1500, density=1000, attenuation=loss, profile=rows, interpolation=name, **walls)
    source, reach = -depth * rng.uniform(0.03, 0.97), depth * 10 ** rng.uniform(0, 1.3)
    problem = {"medium": medium, "incident": db.PointSource((0, source, 0)[: 2 + is_spatial]), "frequency": frequency}

    def k(y):
        return 2 * np.pi * frequency / INTERPOLATIONS[name](y, rows) * (1 + 1j * loss * NEPERS)

    return Draw(
        f"modes, {depth * frequency / 1500:.0f} wavelengths over a {floor} floor{', in space' * is_spatial}",
        problem | {"profile_tolerance": 10.0 ** -rng.integers(1, 5)},
        "total",
        lambda: rng.uniform([reach / 2, -0.98 * depth], [reach, -0.02 * depth], (rng.integers(1, 5), 2)),
        lambda at: gradients.duct(k, depth, floor, source, at, is_spatial),
    )


def cast(rng):
    """It starts below the surface, and stops short of the bed or goes on into it."""
    y = -np.sort(rng.uniform(1, rng.choice([70, 160]), rng.integers(3, 7)))
    y[0] = max(y[0], -30)
    rows, frequency = np.c_[y, rng.uniform(1470, 1540, len(y))], 10 ** rng.uniform(1.3, 2.1)
    keys = {"speed": [1500, 1700], "density": [1000, 1800], "attenuation": [0, 0.5], "ceiling": SURFACE}
    omega, source = 2 * np.pi * frequency, -rng.uniform(2, 98)
    kinks, bed = np.r_[0, y[y > -100], -100], omega / 1700 * (1 + 0.5j * NEPERS)
    twin = Sea(lambda at: omega / INTERPOLATIONS["linear"](at, rows), kinks, bed, 1 / 1.8)
    problem = {"medium": db.Medium([-100], profile=rows, **keys), "incident": db.PointSource((0, source))}
    return Draw(
        f"a cast down to {-y[-1]:.0f} m of 100",
        problem | {"frequency": frequency, "profile_tolerance": 10.0 ** -rng.integers(1, 4)},
        "total",
        lambda: rng.uniform([300, -100], [900, -1], (3, 2)),
        lambda at: twin.field(source, at, False),
    )


def shallow_trench(rng):
    """So shallow that the second order is far below the tolerance. Some are ridges, or both."""
    k, eta = np.array([1, rng.uniform(0.6, 1.4) + rng.choice([0, 0.02j])]), np.array([1, 10 ** rng.uniform(-0.5, 0.2)])
    tolerance, angle = 10.0 ** -rng.integers(1, 4), rng.uniform(-75, 75)
    x = np.cumsum(rng.uniform(1, 6, rng.integers(3, 7))) - 8
    heights = rng.uniform(0.3, 1, len(x) - 2) * rng.choice([-1, 1 if rng.random() < 0.25 else -1], len(x) - 2)
    points = np.c_[x, np.r_[0, heights, 0] * tolerance * 10 ** rng.uniform(-3, -2)]
    twin, is_far = ShallowRelief(k, eta, points, angle), rng.random() < 0.5
    problem = {"medium": db.Medium([0], k, eta), "relief": db.Relief(1, points), "incident": db.PlaneWave(angle)}
    return Draw(
        f"a trench {-points[:, 1].min():.0e} deep{', far' * is_far}",
        problem | {"tolerance": tolerance},
        "far_field" if is_far else "scattered",
        lambda: rng.uniform(10, 170, 4) if is_far else rng.uniform([-20, 0.5], [20, 10], (4, 2)),
        twin.far_field if is_far else twin.scattered,
    )


def springy_pipe(rng):
    """The source and the points are close to it and far apart around it, so its surface wave carries most."""
    k, admittance = 10 ** rng.uniform(0.5, 1.3), 10 ** rng.uniform(-3, -1.5) - 1j * 10 ** rng.uniform(-0.1, 0.4)
    gap, spread = rng.uniform(0.5, 2) / (k * abs(admittance)), rng.uniform(1, 4)
    source = np.array([1 + gap, 0, 0])
    pipe = db.Scatterer(db.Circle((0, 0), 1), "impedance", admittance=admittance)

    def places():
        z = (1 + gap * rng.uniform(0.5, 1.5, 2)) * np.exp(1j * rng.uniform(2, 4.3, 2))
        return np.c_[z.real, z.imag, spread * rng.uniform(0.5, 1, 2)]

    problem = {"medium": db.Medium(k=k), "scatterers": pipe, "incident": db.PointSource(source)}
    return Draw(
        f"a springy pipe, ka={k:.1f} β={admittance:.2g}",
        problem | {"tolerance": 10.0 ** -rng.integers(2, 4)},
        "scattered",
        places,
        lambda at: spatial.beside_circle(k, 1, source, at, "impedance", admittance),
    )


def far_along_a_pipe(rng):
    """Up to 200 wavelengths along z. A slow fluid and a springy surface guide waves that may have no loss at all."""
    k, boundary = 10 ** rng.uniform(-0.7, 0.8), rng.choice(["soft", "hard", "impedance", "penetrable", "penetrable"])
    keys, own, count = {}, {}, rng.integers(1, 4)
    if boundary == "impedance":
        keys = own = {"admittance": rng.choice([0, 1e-3, 0.3]) + 1j * rng.uniform(-1, 0.3)}
    if boundary == "penetrable":
        keys = {"k": k * (1 + rng.choice([-0.3, 0.05, 0.8]) * rng.uniform(0.3, 1)), "eta": 10 ** rng.uniform(-1, 1)}
        own = {"inner_k": keys["k"], "inner_eta": keys["eta"]}
    source, spread = np.array([1 + 10 ** rng.uniform(-0.3, 1), 0, 0]), 10 ** rng.uniform(0.5, 2.3) * 2 * np.pi / k

    def places():
        z = (1 + 10 ** rng.uniform(-0.3, 1.3, count)) * np.exp(7j * rng.random(count))
        return np.c_[z.real, z.imag, spread * rng.uniform(0.5, 1, count)]

    pipe = db.Scatterer(db.Circle((0, 0), 1), boundary, **keys)
    problem = {"medium": db.Medium(k=k), "scatterers": pipe, "incident": db.PointSource(source)}
    return Draw(
        f"far along a {boundary} pipe, ka={k:.1f} z={spread:.0f}",
        problem | {"tolerance": 10.0 ** -rng.choice([2, 2, 3, 4, 6])},
        "scattered",
        places,
        lambda at: spatial.beside_circle(k, 1, source, at, boundary, **own),
    )


KINDS = [airy_wave] * 3 + [duct_modes] * 3 + [cast] + [shallow_trench] * 2 + [springy_pipe]
