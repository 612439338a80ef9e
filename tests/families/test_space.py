"""Point sources in three dimensions, against images, series and identities."""

import numpy as np
import pytest

import distbie as db
from tests.helpers import error, slow
from tests.twins import spatial

pytestmark = pytest.mark.filterwarnings("error::distbie.DistbieWarning")
WAVELENGTH = np.pi
SOURCE = np.array([-2.2, 0.7, 0.4])
CIRCLES = {
    "soft": ({}, {}),
    "hard": ({}, {}),
    "impedance": ({"admittance": 0.3 - 0.4j}, {"admittance": 0.3 - 0.4j}),
    "penetrable": ({"k": 2.7, "eta": 0.6}, {"inner_k": 2.7, "inner_eta": 0.6}),
}
SHALLOW = db.Medium([-4], k=[1.5, 1.3 + 0.02j], eta=[1, 0.6], ceiling=db.Wall(0, "soft"))


def each_error(found, exact):
    return abs(found / exact - 1).max()


@pytest.mark.parametrize(("boundary", "sign"), [("soft", -1), ("hard", 1)])
@pytest.mark.parametrize("interfaces", [[], [1.1]], ids=["closed form", "integral"])
def test_a_wall_gives_the_image(boundary, sign, interfaces):
    """An interface between equal fluids changes only the route."""
    along = WAVELENGTH * np.array([0, 1e-6, 0.3, 7, -100])
    points = np.array([(x, y, SOURCE[2] + z) for x, y in ((-2.2, 0.7001), (-2.2, 3), (40, 0.2)) for z in along])
    medium = db.Medium(interfaces, k=[2] * (len(interfaces) + 1), floor=db.Wall(0, boundary))
    solution = db.solve(medium, [], db.PointSource(SOURCE), tolerance=1e-8, receivers=points)
    exact = spatial.free(2, SOURCE, points) + sign * spatial.free(2, SOURCE * [1, -1, 1], points)
    assert each_error(solution.total(points), exact) < 1e-8


def test_the_loss_in_free_space_is_spherical_spreading():
    solution = db.solve(db.Medium(k=2), [], db.PointSource((1, 2, 3), amplitude=5j))
    assert solution.transmission_loss([(1, 2, 4), (1, 8, 11), (101, 2, 3)]) == pytest.approx([0, 20, 40], abs=1e-12)
    assert np.isnan(solution.total([(1, 2, 3)]))


def beside_circle(boundary, points, tolerance):
    keys, own = CIRCLES[boundary]
    circle = db.Scatterer(db.Circle((0, 0), 1), boundary, **keys)
    solution = db.solve(db.Medium(k=2), circle, db.PointSource(SOURCE), tolerance=tolerance, receivers=points)
    assert solution.error_estimate <= tolerance
    return solution, lambda at: spatial.beside_circle(2, 1, SOURCE, at, boundary, **own)


@pytest.mark.parametrize("boundary", CIRCLES)
def test_a_circle_gives_its_series(boundary):
    points = np.array([(0, 1, 0.4), (1.01, 0, -0.5), (-2.2, 0.7, 1), (9, -5, 3)])
    solution, series = beside_circle(boundary, points, 1e-8)
    assert error(solution.scattered(points), series(points)) < min(1e-8, 3 * solution.error_estimate)
    assert error(solution.total(points), series(points) + spatial.free(2, SOURCE, points)) < 1e-8


@slow
def test_a_circle_gives_its_series_a_hundred_wavelengths_along_z():
    points = np.array([(1.5, 1, SOURCE[2] + WAVELENGTH * z) for z in (0, 3, -30, 100)])
    solution, series = beside_circle("hard", points, 1e-8)
    assert each_error(solution.scattered(points), series(points)) < 1e-8


def test_a_point_far_along_z_takes_few_more_terms_and_is_stored_with_them():
    points = np.array([(1.5, 1, 500 * WAVELENGTH), (9, -5, 100 * WAVELENGTH)])
    solution, series = beside_circle("hard", points, 1e-3)
    assert error(solution.scattered(points), series(points)) < 1e-3
    assert solution._solutions.own[0].plane_problems < 100
    solution.save("result.h5")
    assert error(db.load("result.h5").scattered(points), solution.scattered(points)) < 1e-9


def test_terms_leave_out_the_obstacles_that_they_do_not_reach():
    """Each circle is so far from the other that they scatter as if alone."""
    points = np.array([(1.5, 1, 0.4), (3001, 2, 0.4)])
    circles = [db.Scatterer(db.Circle((x, 0), 1), "hard") for x in (0, 3000)]
    solution = db.solve(db.Medium(k=2), circles, db.PointSource(SOURCE), tolerance=1e-3, receivers=points)
    unknowns = [term.unknowns for term in solution._solutions.own[0].terms.summaries]
    assert unknowns[0] >= 2 * min(unknowns[: len(unknowns) * 3 // 4])
    near = spatial.beside_circle(2, 1, SOURCE, points[:1], "hard")
    assert error(solution.scattered(points)[0], near[0]) < 1e-3
    swapped = db.solve(db.Medium(k=2), circles, db.PointSource(points[1]), tolerance=1e-3, receivers=[SOURCE])
    assert error(swapped.total([SOURCE])[0], solution.total(points)[1]) < 1e-3


def test_a_point_as_far_along_z_as_across():
    """On a ray at 45° the terms would still die, but their errors would grow."""
    points = [(2, 0, 0.4), (0, 1.5, 2.4)]
    solution, series = beside_circle("hard", points, 1e-5)
    assert error(solution.scattered(points), series(points)) < 1e-5
    assert solution._solutions.own[0].plane_problems < 60


@slow
def test_a_later_point_beyond_the_contour_s_reach_is_solved_for():
    solution, series = beside_circle("soft", [(2, 1)], 1e-4)
    for later in ([(3, -1, 0.5)], [(2, 1, 25)]):
        assert error(solution.scattered(later), series(later)) < 1e-4


def test_a_half_circle_on_a_wall_is_a_whole_one_with_two_sources():
    points, medium = np.array([(2, 0, 0), (0, 1.5, 2)]), db.Medium(k=2, floor=db.Wall(0, "hard"))
    found = db.solve(
        medium,
        db.Scatterer(db.Polygon([(-1, 0), (1, 0)], bulge=[0, 1]), "hard"),
        db.PointSource(SOURCE),
        receivers=points,
        tolerance=1e-4,
    )
    exact = sum(spatial.beside_circle(2, 1, SOURCE * [1, side, 1], points, "hard") for side in (1, -1))
    assert error(found.scattered(points), exact) < 1e-4


SWAPS = {  # with the second place, and η there
    "buried": ({"scatterers": db.Scatterer(db.Circle((0, -4), 0.8), "hard")}, (2, -5, 1.5), 0.6),
    "in a body": ({"scatterers": db.Scatterer(db.Circle((2, -2), 1), "penetrable", k=2, eta=3)}, (2.3, -2, 1), 1),
    "relief": ({"scatterers": [], "relief": db.Relief(1, [(-1, -4), (0, -3), (1.5, -4)])}, (3, -2, -1), 1),
}


@pytest.mark.parametrize("name", SWAPS)
@pytest.mark.filterwarnings("ignore:the point source")
def test_reciprocity(name):
    """A source injects the volume that its layer's η gives it, inside a body too."""
    (parts, second, eta), first = SWAPS[name], (-3, -1.5, 0)
    solution = db.solve(
        SHALLOW,
        incident=[db.PointSource(first), db.PointSource(second)],
        tolerance=1e-4,
        receivers=[first, second],
        **parts,
    )
    there, back = solution.total([first, second])[[0, 1], [1, 0]]
    assert abs(there * eta - back) < 1e-4 * abs(solution.scattered([second])[0])
    assert abs(solution.scattered([second])[0]) > 0.05 * abs(there)


@slow
def test_a_row_of_sources_along_z_is_a_line_source():
    """The loss makes the row's far parts silent, and the trapezoidal rule is exact to rounding."""
    medium, z = db.Medium([-1], k=[2 + 1j, 1.5 + 1.2j], eta=[1, 0.5]), np.arange(-40, 41) * 0.4
    square = db.Scatterer(db.Polygon([(0, -1.5), (1, -1.5), (1, -0.5), (0, -0.5)]), "hard")
    points = np.c_[np.full((len(z), 2), (2, -1.4)), z]
    row = db.solve(medium, square, db.PointSource((-1.5, 0, 0)), tolerance=1e-4, tolerance_db=100, receivers=points)
    line = db.solve(medium, square, db.PointSource((-1.5, 0)))
    for field in ("scattered", "total"):
        assert 0.4 * getattr(row, field)(points).sum() == pytest.approx(getattr(line, field)([(2, -1.4)])[0], rel=1e-3)
