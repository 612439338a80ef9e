"""Seeded random cases of the kinds that people really draw, and two identities that any of them must satisfy.

`python -m tests.draws FIRST LAST [TOLERANCE]` runs a range of seeds and reports the worst error over the tolerance.
"""

import sys
import time
import warnings

import numpy as np
import shapely

import distbie as db
from tests.helpers import pairs


def blob(rng, centre, size, count):
    """A star-shaped ring of vertices around the centre."""
    angles = 2 * np.pi * (np.arange(count) + rng.uniform(0, 0.45, count)) / count
    return centre + size * rng.uniform(0.6, 1, count) * np.exp(1j * angles)


def vertex_on_interface(rng):
    z = blob(rng, 0.2j, 0.7, 5)
    z -= 1j * z[rng.integers(5)].imag
    z.imag[abs(z.imag) < 1e-14] = rng.choice([0, 1e-17, -2e-16, 1e-13, -1e-11])
    return [db.Polygon(pairs(z))]


def edge_along_interface(rng):
    side, lift = rng.choice([-1, 1]), rng.choice([0, 0, 1e-16, 1e-9])
    z = np.array([-0.5, 0.6, rng.uniform(0.2, 0.9) + 0.5j * side, rng.uniform(-0.8, -0.1) + 0.4j * side])
    return [db.Polygon(pairs(z + 1j * lift))]


def tangent(rng):
    a, b, side = *rng.uniform(0.2, 0.6, 2), rng.choice([-1, 1])
    return [db.Ellipse((0.1, side * b + rng.choice([0, 0, 1e-16, 1e-7])), (a, b))]


def shallow_crossing(rng):
    depth = 10 ** rng.uniform(-6, -2)
    wedge = db.Polygon([(-0.7, depth), (0.6, -depth), (0.1, 0.6)])
    return [wedge if rng.random() < 0.5 else db.Circle((0, 0.5 - depth), 0.5)]


def smooth(rng):
    star = db.Star((0, rng.uniform(-0.4, 0.4)), 0.6, rng.uniform(0, 0.2), rng.integers(2, 6), rng.uniform(0, 360))
    return [star if rng.random() < 0.6 else db.Curve(pairs(blob(rng, 0.1j, 0.7, 8)))]


def sharp(rng):
    width, turn = np.tan(np.radians(rng.uniform(2, 12))), np.exp(1j * rng.uniform(0, 7))
    spike = np.array([0.9, -0.5 + 1.4j * width, -0.5 - 1.4j * width])
    notch = np.array([0.6 + 0.4j, -0.6 + 0.4j, -0.6 - 0.4j, 0.6 - 0.4j, 0.6 - 0.6j * width, 0, 0.6 + 0.6j * width])
    return [db.Polygon(pairs((spike if rng.random() < 0.5 else notch) * turn))]


def close_pair(rng):
    y, gap = rng.uniform(-0.3, 0.3), 1e-3
    corner = db.Polygon([(gap, y), (0.8, y - 0.3), (0.7, y + 0.5)])
    block = db.Polygon([(gap, y - 0.3), (0.6, y - 0.3), (0.6, y + 0.4), (gap, y + 0.4)])
    return [db.Circle((-0.5, y), 0.5), (corner, block, db.Circle((0.4 + gap, y), 0.4))[rng.integers(3)]]


def giant_and_dwarf(rng):
    place = (0.6 + 10 ** rng.uniform(-3.5, -1), rng.choice([0, 2e-5, 0.1]))
    return [db.Circle((0, 0), 0.6), db.Ellipse(place, (6e-5, 4e-5), 30)][:: rng.choice([1, -1])]


def digitised(rng):
    t = np.linspace(0, 2 * np.pi, 2000, endpoint=False)
    z = (0.6 + 0.1 * np.cos(3 * t + rng.uniform(0, 6))) * np.exp(1j * t) + 0.1j
    return [db.Polygon(np.round(pairs(z), 6))]


def far_from_origin(rng):
    x = rng.choice([5e5, -4e6])
    return [db.Polygon(pairs(blob(rng, x + 0.1j, 0.6, 4))), db.Circle((x + 1.2, -0.2), 0.4)]


KINDS = [
    vertex_on_interface, edge_along_interface, tangent, shallow_crossing, smooth,
    sharp, close_pair, giant_and_dwarf, far_from_origin, digitised,
]  # fmt: skip


def draw_medium(rng):
    interfaces = [0.0, *-np.cumsum([rng.choice([1e-4, 0.01, 0.3, 0.8]) for _ in range(rng.integers(3))])]
    count = len(interfaces) + 1
    k = rng.uniform(1, 7, count) * (1 + 1j * rng.choice([0, 0, 0.02], count))
    walls = {
        name: {"y": y, "boundary": rng.choice(["soft", "hard"])} for name, y in (("ceiling", 2.1), ("floor", -2.7))
    }
    return db.Medium(
        interfaces, k, 10 ** rng.uniform(-0.7, 0.7, count), **{n: w for n, w in walls.items() if rng.random() < 0.15}
    )


def draw_boundary(rng, shape, penetrable):
    boundary = rng.choice(["soft", "soft", "hard", "impedance", "penetrable"][: 4 + penetrable])
    extras = {
        "impedance": {"admittance": 0.5 + 0.3j},
        "penetrable": {"k": rng.uniform(1, 8), "eta": 10 ** rng.uniform(-1, 1)},
    }
    return db.Scatterer(shape, boundary, **extras.get(boundary, {}))


def draw(seed, penetrable):
    rng = np.random.default_rng(seed)
    shapes = KINDS[seed % len(KINDS)](rng)
    scatterers = [draw_boundary(rng, shape, penetrable or n > 0) for n, shape in enumerate(shapes)]
    around = shapes[0].outline.polyline.real.mean() + 2.0 * np.exp(2j * np.pi * (np.arange(6) + rng.random()) / 6)
    return rng, draw_medium(rng), scatterers, around


def silence_error(seed, tolerance):
    """A source inside an obstacle leaves no total field: far away, on an interface, by the boundary or on it."""
    rng, medium, scatterers, around = draw(seed, penetrable=False)
    outline = scatterers[0].shape.outline
    source = shapely.get_coordinates(shapely.maximum_inscribed_circle(outline.polygon))[0]
    t = np.r_[rng.uniform(0, outline.period, 12), outline.samples[:3]]
    on, velocity = outline.origin + outline.at(t), outline.at(t, 1)
    beside = on[:12] - 1j * velocity[:12] / abs(velocity[:12]) * outline.size * 10 ** rng.uniform(-9, -4, 12)
    points = pairs(np.r_[around, around.real.mean() + 2, on, beside])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the point source")
        solution = db.solve(medium, scatterers, db.PointSource(source), tolerance=tolerance, receivers=points)
    return abs(solution.total(points)).max() / abs(solution.scattered(points)).max(), solution


def reciprocity_error(seed, tolerance):
    """η(x)·u(x; y) is symmetric in the receiver x and the source y."""
    _, medium, scatterers, around = draw(seed, penetrable=True)
    points = pairs(around[::2])
    solution = db.solve(medium, scatterers, [db.PointSource(p) for p in points], tolerance=tolerance)
    eta = np.array(medium.eta)[np.searchsorted(-np.array(medium.interfaces), -points[:, 1])]
    field = solution.scattered(points) / eta[:, None]
    allowed = abs(field).max(axis=1)
    return (abs(field - field.T) / (allowed + allowed[:, None])).max(), solution


if __name__ == "__main__":
    worst = {silence_error: 0.0, reciprocity_error: 0.0}
    for seed in range(int(sys.argv[1]), int(sys.argv[2])):
        tolerance = float(sys.argv[3]) if len(sys.argv) > 3 else (1e-4, 1e-6, 1e-8)[seed // len(KINDS) % 3]
        for check in worst:
            start = time.perf_counter()
            error, solution = check(seed, tolerance)
            worst[check] = np.maximum(worst[check], error / tolerance)
            print(
                f"{seed:4} {KINDS[seed % len(KINDS)].__name__:21}{check.__name__:18}{tolerance:.0e} error {error:.1e} "
                f"estimate {np.max(solution.error_estimate):.1e} {solution.unknowns:6} "
                f"unknowns {np.max(solution.iterations):4} iterations "
                f"{time.perf_counter() - start:5.1f} s {'' if error <= tolerance and solution.converged else 'MISSED'}",
                flush=True,
            )
    print("worst error over tolerance:", {check.__name__: f"{ratio:.2g}" for check, ratio in worst.items()})
