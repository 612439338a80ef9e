"""Which body holds a point, against plain painting with Shapely's polygons."""

import numpy as np
import pytest
import shapely

import distbie as db
from distbie.geometry.overlay import INNER, OUTER
from distbie.problem.case import Case
from tests import compounds, draws
from tests.compounds import box


def painted(case, points):
    """The obstacle at each point, or else minus one less its layer; and whether it is clear of all outlines."""
    interfaces = np.array(case.medium.interfaces)
    found, lines = -1 - (points.imag[:, None] < interfaces).sum(axis=1), []
    for relief in case.relief:
        z, above = relief.traced(interfaces[relief.interface - 1]), relief.interface - 1
        y = np.interp(points.real, z.real, z.imag, np.nan, np.nan)
        found[(points.imag > interfaces[above]) & (points.imag < y)] = -2 - above
        found[(points.imag < interfaces[above]) & (points.imag > y)] = -1 - above
        lines.append(shapely.linestrings(z.real, z.imag))
    polygons = [each.shape.outline.polygon for each in case.scatterers]
    waiting = list(range(len(polygons)))
    while waiting:
        n = next(
            n
            for n in waiting
            if not any(
                polygons[m].buffer(1e-3).contains(polygons[n]) and polygons[m].area > polygons[n].area for m in waiting
            )
        )
        found[shapely.contains_xy(polygons[n], points.real, points.imag)] = n
        waiting.remove(n)
    lines = shapely.union_all([*lines, *(polygon.exterior for polygon in polygons)])
    return found, shapely.distance(lines, shapely.points(points.real, points.imag)) > 2e-3


def named(case, bodies, points):
    """Bodies in the terms of `painted`."""
    layout, found = case.layout, bodies.copy()
    found[bodies < 0] = -1 - case.scenes.highest.layers.layer_of(points.imag[bodies < 0])
    of_beds = bodies >= len(case.scatterers)
    found[of_beds] = -1 - layout.painter.layer[bodies[of_beds] - len(case.scatterers)]
    return found


def on_a_lattice(rng):
    """Fluids whose edges, corners and tangents coincide in every way that they can."""
    shapes = []
    for _ in range(rng.integers(2, 6)):
        (x, y), (width, height) = rng.integers(-3, 2, 2) / 4, rng.integers(1, 4, 2) / 4
        triangle = db.Polygon([(x, y), (x + width, y), (x, y + width)], [0, rng.choice([0, np.tan(np.pi / 8)]), 0])
        shapes.append([box(x, y, x + width, y + height), db.Circle((x, y), width), triangle][rng.integers(3)])
    shapes = [shape for n, shape in enumerate(shapes) if shape not in shapes[:n]]
    bed = db.Relief(1, np.c_[np.arange(-4, 5) / 4, np.r_[0, rng.integers(-2, 3, 7) / 4, 0]])
    return [compounds.fluid(rng, shape) for shape in shapes], [bed] * int(rng.integers(2))


def drawn(seed):
    rng = np.random.default_rng(seed)
    scatterers, relief = (on_a_lattice if seed % 2 else compounds.KINDS[seed // 2 % len(compounds.KINDS)])(rng)
    return rng, Case(draws.draw_medium(rng), scatterers, db.PointSource((0, 2)), relief=relief)


@pytest.mark.parametrize("seed", range(60))
def test_points_and_both_sides_of_every_stretch_are_in_the_painted_body(seed):
    rng, case = drawn(seed)
    points = rng.uniform(-1.5, 1.5, 2000) + 1j * rng.uniform(-1.5, 1.5, 2000)
    expected, is_clear = painted(case, points)
    assert (named(case, case.layout.locate(points).body, points) == expected)[is_clear].all()

    for n, outline in enumerate(case.layout.outlines):
        stretches = case.layout.overlay.of(n)
        lengths = np.diff(stretches["t"], append=stretches["t"][0] + outline.period)
        t = stretches["t"] + lengths * rng.uniform(0.1, 0.9, len(lengths))
        for side, way in ((OUTER, -1j), (INNER, 1j)):
            beside = outline.points(t) + 2e-6 * way * outline.tangent(t)
            assert (case.layout.locate(beside).body == stretches["sides"][:, side]).all()
