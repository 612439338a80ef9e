"""The campaign's draws of bands, incoherent lines and pulses. Their truth is exact, from twins/broadband.py.

Each gives a `Draw`. Many circles ring, and many receivers lie in a shadow, in an echo, beside the circle or inside it.
"""

from typing import NamedTuple

import numpy as np

import distbie as db
from tests.helpers import pairs
from tests.twins import broadband as exact


class Draw(NamedTuple):
    label: str
    problem: dict  # for db.solve
    truth: np.ndarray  # the transmission and the insertion loss; or the scattered and the total field


def circle(rng, may_be_plane=True, least_loss=3e-5):
    """Its twin, its problem and some points. The least loss bounds a resonance's Q, at a million."""
    radius, boundary = (
        10 ** rng.uniform(-1, 0.5),
        rng.choice(["hard", "hard", "soft", "impedance", "penetrable", "penetrable"]),
    )
    twin, keys = exact.Circle(radius, boundary, on_floor=boundary != "penetrable" and rng.random() < 0.5), {}
    if boundary == "impedance":
        keys["admittance"] = twin.admittance = 10 ** rng.uniform(-2.5, -0.3) - 1j * rng.uniform(-0.5, 1.2)
    if boundary == "penetrable":
        speed, density = [(1100, 850), (340, 1.2), (2500, 2300), (rng.uniform(700, 1600), 1000)][rng.integers(4)]
        keys = {"speed": speed, "density": density, "attenuation": 10 ** rng.uniform(np.log10(least_loss), -0.5)}
        twin.inner, twin.eta = 1500 / speed * (1 + 1j * keys["attenuation"] * exact.NEPERS), 1000 / density

    def around(radii):
        return radius * radii * np.exp(1j * rng.uniform(0.02, 3.12, np.shape(radii)) * (1 if twin.on_floor else 2))

    twin.source, twin.angle = complex(around(np.array(10 ** rng.uniform(0.15, 1.2)))), rng.uniform(-80, 80)
    twin.source = None if may_be_plane and rng.random() < 0.3 else twin.source
    count = rng.integers(1, 4)
    spans = [1 + 10 ** rng.uniform(-2, -0.3, count), *10 ** rng.uniform(0.2, 1.5, (3, count))]
    spans += [rng.uniform(0.1, 0.98, count)] * (boundary == "penetrable")
    points = around(spans[rng.integers(len(spans))])
    if twin.source and not twin.on_floor and rng.random() < 0.3:
        points[0] = -twin.source / abs(twin.source) * abs(points[0]) * np.exp(0.2j)
    problem = {
        "medium": db.Medium(speed=1500, density=1000, floor=db.Wall(0, "hard") if twin.on_floor else None),
        "scatterers": db.Scatterer(db.Circle((0, 0), radius), boundary, **keys),
        "incident": db.PointSource(pairs(twin.source)[0]) if twin.source else db.PlaneWave(twin.angle),
        "receivers": pairs(points),
    }
    return twin, problem, points


def frequency_for(twin, phase):
    """At which the circle's radius is that phase, of the shortest wave."""
    return phase * 1500 / (2 * np.pi * twin.radius * max(abs(twin.inner), 1))


def bands_up_to(rng, frequency, most=5):
    """The table, and the edges by IEC 61260-1."""
    fraction = int(rng.choice([1, 3, 3, 3, 6, 12]))
    last = round(np.log10(frequency / 1000) / 0.3 * fraction - 0.5) + 0.5 * (fraction % 2 == 0)
    numbers = last + np.arange(1 - rng.integers(1, most + 1), 1)
    middles, edges = (1000 * 10 ** (0.3 * each / fraction) for each in (numbers, np.append(numbers, last + 1) - 0.5))
    return {"fraction": fraction, "first": middles[0], "last": middles[-1]}, edges


def decibels(rng):
    return {"tolerance_db": float(rng.choice([0.1, 0.1, 0.1, 0.5, 0.01]))}


def bands_of_a_circle(rng):
    twin, problem, points = circle(rng)
    bands, edges = bands_up_to(rng, frequency_for(twin, phase := 10 ** rng.uniform(-0.3, 1.45)))
    label = f"bands 1/{bands['fraction']}, {twin.boundary} ka={phase:.1f} r={abs(points).min() / twin.radius:.2f}"
    return Draw(label, problem | {"bands": bands} | decibels(rng), exact.band_losses(twin, edges, points))


def duct(rng, is_spatial, attenuation, ranges):
    depth = 10 ** rng.uniform(0.5, 2)
    twin = exact.Duct(depth, -depth * rng.uniform(0.05, 0.95), is_spatial, attenuation)
    count, walls = rng.integers(1, 4), {"ceiling": db.Wall(0, "soft"), "floor": db.Wall(-depth, "hard")}
    x = depth * ranges * (1 + rng.uniform(0, 1, count) / max(ranges, 1))
    points = np.c_[x, -depth * rng.uniform(0.02, 0.98, count), x * 0.02 * rng.random() * is_spatial]
    problem = {
        "medium": db.Medium(speed=1500, density=1000, attenuation=attenuation, **walls),
        "incident": db.PointSource((0, twin.source, 0)[: 2 + is_spatial]),
        "receivers": points[:, : 2 + is_spatial],
    }
    return twin, problem, points


def bands_in_a_duct(rng):
    """Each cut-off is a peak, which only the loss bounds."""
    twin, problem, points = duct(rng, rng.random() < 0.5, 10 ** rng.uniform(-3.5, -1), 10 ** rng.uniform(-0.3, 1.2))
    bands, edges = bands_up_to(rng, 1500 / twin.depth * (wavelengths := 10 ** rng.uniform(0, 0.9)), 3)
    if edges[0] < 0.3 * 1500 / twin.depth:  # below the first cut-off nothing arrives
        return bands_in_a_duct(rng)
    label = (
        f"bands in a duct of {wavelengths:.1f} wavelengths, {twin.attenuation:.0e} dB{', in space' * twin.is_spatial}"
    )
    return Draw(label, problem | {"bands": bands} | decibels(rng), exact.band_losses(twin, edges, points))


def line_beside_a_circle(rng):
    twin, problem, points = circle(rng, may_be_plane=False, least_loss=1e-2)
    frequency = frequency_for(twin, phase := 10 ** rng.uniform(-0.7, 1.2))
    problem |= {"incident": db.IncoherentLine(problem["incident"].position), "frequency": frequency}
    label = f"line, {twin.boundary} ka={phase:.1f} r={abs(points).min() / twin.radius:.2f}"
    return Draw(label, problem | decibels(rng), exact.losses([twin.of_a_line(frequency, points)]))


def line_in_a_band(rng):
    while (drawn := circle(rng, may_be_plane=False))[0].boundary not in ("hard", "soft"):
        pass
    twin, problem, points = drawn
    bands, edges = bands_up_to(rng, frequency_for(twin, phase := 10 ** rng.uniform(-0.7, 0.3)), 1)
    mean = exact.integral(lambda each: np.array([twin.of_a_line(f, points) for f in each]), edges, 1e-5) / np.ptp(edges)
    problem |= {"incident": db.IncoherentLine(problem["incident"].position), "bands": bands}
    return Draw(
        f"line in a band, {twin.boundary} ka={phase:.1f}", problem | {"tolerance_db": 0.1}, exact.losses([mean])
    )


def signal_around(rng, frequency, tolerance):
    """Its table, and its twin. A chirp's spectrum is followed until what is left is far below the tolerance."""
    if tolerance < 1e-3 or rng.random() < 0.6:
        return {"type": "ricker", "peak": frequency}, 3 / frequency, exact.ricker(frequency)
    first, last, length = *rng.permutation([0.6, 1.5]) * frequency, rng.uniform(4, 12) / frequency
    twin = exact.chirp(first, last, length, 1.5 * frequency + 1.5 / np.sqrt(tolerance) / length)
    return {"type": "chirp", "first": first, "last": last, "length": length}, length, twin


def record(start, duration, frequency):
    keys = {"start": start, "duration": duration, "rate": 6 * frequency}
    return keys, start + np.arange(round(duration * keys["rate"])) / keys["rate"]


def pulse_on_a_circle(rng):
    """The record holds the first echo, and may end long before the ringing does."""
    (twin, problem, points), tolerance = circle(rng, least_loss=1e-3), 10.0 ** -rng.integers(2, 7)
    frequency = frequency_for(twin, phase := 10 ** rng.uniform(-0.5, 0.7))
    signal, length, (_, spectrum, highest) = signal_around(rng, frequency, tolerance)
    first = (abs(twin.source or 0) + abs(points).min() - 2 * twin.radius) / 1500
    start = first * rng.choice([0, 1]) - twin.radius / 1500
    keys, times = record(start, first - start + length + rng.uniform(3, 10) * twin.radius / 1500, frequency)

    def fields(f):
        background, scattered = twin.fields(f, points)
        return np.hstack([scattered, background + scattered])

    truth = exact.time_series(fields, spectrum, highest, times, 1e-4 * tolerance).reshape(2, len(points), -1)
    label = f"{signal['type']}, {twin.boundary} ka={phase:.1f} r={abs(points).min() / twin.radius:.2f}"
    return Draw(label, problem | {"signal": signal | keys, "tolerance": tolerance}, truth)


def pulse_in_a_duct(rng):
    """Its echoes never end. The record may start late, and long after the first arrival."""
    (twin, problem, points), tolerance = (
        duct(rng, True, 0.0, ranges := 10 ** rng.uniform(0, 2.5)),
        10.0 ** -rng.integers(2, 7),
    )
    frequency = 1500 / twin.depth * 10 ** rng.uniform(-0.3, 0.4)
    signal, length, (shape, *_) = signal_around(rng, frequency, tolerance)
    crossing = twin.depth / 1500
    keys, times = record(
        points[:, 0].min() / 1500 + crossing * rng.choice([0, 0, 3]), length + crossing * rng.uniform(1, 4), frequency
    )
    total = twin.series(shape, times, points)
    label = f"{signal['type']} in a duct, {ranges:.0f} depths away"
    return Draw(label, problem | {"signal": signal | keys, "tolerance": tolerance}, np.array([0 * total, total]))


BANDS = [bands_of_a_circle] * 13 + [bands_in_a_duct] * 2 + [line_beside_a_circle] * 4 + [line_in_a_band]
PULSES = [pulse_on_a_circle] * 3 + [pulse_in_a_duct]
