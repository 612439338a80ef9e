"""The campaign's draws with sources in space, and with profiles. Each gives a problem, or its truth too."""

import numpy as np

import distbie as db
from tests.twins import spatial
from tests.twins.sea import Sea

SURFACE = db.Wall(0, "soft")
INTERPOLATIONS = {
    "linear": lambda y, rows: np.interp(y, *rows[::-1].T),
    "n2_linear": lambda y, rows: np.interp(y, rows[::-1, 0], rows[::-1, 1] ** -2.0) ** -0.5,
}


def with_z(rng, points, spread):
    """In the source's plane, near it, or up to `spread` along z."""
    return np.c_[points, rng.choice([0, 0.1, 1]) * spread * rng.uniform(-1, 1, len(points))]


def circle_in_space(rng):
    """The problem, and a function that gives the scattered field at points."""
    radius, boundary = 10 ** rng.uniform(-1, 1), rng.choice(["soft", "hard", "impedance", "penetrable"])
    k = 10 ** rng.uniform(-1.5, 1) / radius * (1 + 1j * rng.choice([0, 0, 1e-2]))
    keys, own = {}, {}
    if boundary == "impedance":
        keys = own = {"admittance": 10 ** rng.uniform(-1.5, 0.3) * np.exp(1j * rng.uniform(-1.5, 1.5))}
    if boundary == "penetrable":
        keys = {"k": k * 2 ** rng.uniform(-1, 0.7), "eta": 10 ** rng.uniform(-1, 1)}
        own = {"inner_k": keys["k"], "inner_eta": keys["eta"]}
    source = radius * 10 ** rng.uniform(0.15, 1) * np.exp(7j * rng.random())
    source = np.array([source.real, source.imag, rng.choice([0, 5 * radius])])
    problem = {
        "medium": db.Medium(k=k),
        "scatterers": db.Scatterer(db.Circle((0, 0), radius), boundary, **keys),
        "incident": db.PointSource(source),
    }

    def points():
        z = radius * rng.choice([1, 1 + 1e-6, 1.2, 4, 20]) * np.exp(7j * rng.random(3))
        return with_z(rng, np.c_[z.real, z.imag], 30 * min(radius, 1 / abs(k))) + np.array([0, 0, source[2]])

    return problem, points, lambda at: spatial.beside_circle(k, radius, source, at, boundary, **own)


def sea(rng, depth=100.0):
    """The medium, a frequency, and its twin. The profile is smooth, ragged or has a jump."""
    y = -depth * np.r_[0, np.sort(rng.random(rng.integers(0, 7))), 1]
    if len(y) > 3 and rng.random() < 0.3:
        y[2] = y[1]
    rows = np.c_[y, 1500 + rng.choice([3, 30, 100]) * rng.uniform(-1, 1, len(y))]
    frequency, name = 10 ** rng.uniform(1.3, 2.4), rng.choice(list(INTERPOLATIONS))
    bed, density, loss = rng.uniform(1480, 1900), rng.uniform(1100, 2000), rng.choice([0, 0.5])
    keys = {"speed": [1500, bed], "density": [1000, density], "attenuation": [0, loss], "ceiling": SURFACE}
    omega = 2 * np.pi * frequency
    bed_k = omega / bed * (1 + 1j * loss / (40 * np.pi * np.log10(np.e)))
    twin = Sea(lambda at: omega / INTERPOLATIONS[name](at, rows), y, bed_k, 1000 / density)
    return db.Medium([-depth], profile=rows, interpolation=name, **keys), frequency, twin
