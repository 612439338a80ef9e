"""Elastic obstacles, against their series and the identities of a lossless scatterer."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import jn_zeros

import distbie as db
from tests.compounds import box
from tests.helpers import CASES, answer, error, pairs, slow
from tests.twins.exact_cylinder import AIR, ALUMINIUM, OIL, PLASTIC, RUBBER, STEEL, WATER, Cylinder

pytestmark = pytest.mark.filterwarnings("error::distbie.DistbieWarning")
POINTS, DIRECTIONS = np.array([1, 1.001j, -1.5, 3 + 4j]), [0, 77, 200]
INSIDES = {
    "solid": {},
    "thick and empty": {"bore": 0.6},
    "thin and empty": {"bore": 0.99},
    "thin and filled": {"bore": 0.99, "filling": OIL},
}


def assert_like_its_series(cylinder, tolerance=1e-9, allowed=None):
    field, pattern = cylinder.fields(POINTS, DIRECTIONS, angle=30)
    solution = db.solve(**cylinder.problem(), incident=db.PlaneWave(30), tolerance=tolerance, receivers=pairs(POINTS))
    assert error(solution.scattered(pairs(POINTS)), field) < (allowed or tolerance)
    assert error(solution.far_field(DIRECTIONS), pattern) < (allowed or tolerance)
    assert solution.iterations <= 6


@pytest.mark.parametrize("inside", INSIDES)
@pytest.mark.parametrize("ka", [0.1, 1, pytest.param(6, marks=slow)])
def test_steel_cylinders(inside, ka):
    assert_like_its_series(Cylinder(ka, 1.0, solid=STEEL, around=WATER, **INSIDES[inside]))


@pytest.mark.parametrize("inside", [{}, {"bore": 0.99}, {"bore": 0.99, "filling": AIR}], ids=["solid", "empty", "air"])
def test_cylinders_far_smaller_than_a_wavelength(inside):
    assert_like_its_series(Cylinder(0.01, 1.0, solid=STEEL, around=WATER, **inside))


def test_a_small_thin_cylinder_that_nearly_floats():
    """It scatters 1e-4 of the wave. The estimate is then rounding, some ten times the error."""
    assert_like_its_series(Cylinder(0.01, 1.0, solid=STEEL, around=WATER, bore=0.99, filling=OIL), 1e-8, allowed=1e-9)


@slow
def test_a_cylinder_sixteen_wavelengths_across():
    assert_like_its_series(Cylinder(50, 1.0, solid=ALUMINIUM, around=WATER), 1e-7, allowed=1e-9)


@pytest.mark.parametrize(("solid", "around", "ka"), [(PLASTIC, WATER, 3), (RUBBER, WATER, 0.7), (STEEL, AIR, 2)])
def test_other_materials(solid, around, ka):
    assert_like_its_series(Cylinder(ka, 1.0, solid=solid, around=around, bore=0.7, filling=around))


@pytest.mark.parametrize(("bore", "order"), [(0, 2), (0, 4), (0.8, 3), (0.9, 5)])
def test_on_a_resonance(bore, order):
    cylinder = Cylinder(1.0, 1.0, solid=ALUMINIUM, around=WATER, bore=bore)
    cylinder.k = cylinder.resonance(order).real
    assert_like_its_series(cylinder, 1e-8, allowed=1e-9)


SHEAR, COMPRESSION = (ALUMINIUM[key] / WATER["speed"] for key in ("shear_speed", "speed"))
FALSE_RESONANCES = {
    "the fluid's identity, in the solid's place": (0, jn_zeros(1, 1)[0]),
    "a twist that no fluid feels": (0, jn_zeros(2, 1)[0] * SHEAR),
    "the solid's identity, twisting in its bore": (0.8, jn_zeros(1, 1)[0] * SHEAR / 0.8),
    "the solid's identity, breathing in its bore": (0.9, jn_zeros(1, 1)[0] * COMPRESSION / 0.9),
}


@slow
@pytest.mark.parametrize("name", FALSE_RESONANCES)
def test_where_an_equation_alone_would_resonate(name):
    bore, ka = FALSE_RESONANCES[name]
    assert_like_its_series(Cylinder(ka, 1.0, solid=ALUMINIUM, around=WATER, bore=bore), 1e-7)


def test_where_it_would_ring_in_a_vacuum():
    def pressure(ka):
        return float(Cylinder(ka, 1.0, solid=ALUMINIUM, around=WATER).condition(2)[1][2].real)

    assert_like_its_series(Cylinder(brentq(pressure, 4.5, 5.2, xtol=1e-15), 1.0, solid=ALUMINIUM, around=WATER))


LOSSLESS = {
    "angle": [
        db.Scatterer(db.Polygon([(0, 0), (1, 0), (1, 0.2), (0.2, 0.2), (0.2, 0.8), (0, 0.8)]), "elastic", **STEEL)
    ],
    "filled ellipse": [
        db.Scatterer(db.Ellipse((0, 0), (0.6, 0.3), 20), "elastic", **ALUMINIUM),
        db.Scatterer(db.Circle((0.1, 0), 0.2), "penetrable", **OIL),
    ],
    "box and star": [
        db.Scatterer(box(-1, -0.3, -0.2, 0.3), "elastic", **ALUMINIUM),
        db.Scatterer(box(-0.9, -0.2, -0.3, 0.2)),
        db.Scatterer(db.Star((0.4, 0), 0.4, 0.1, 3), "elastic", **STEEL),
    ],
}


@slow
@pytest.mark.parametrize("name", LOSSLESS)
def test_the_optical_theorem_and_reciprocity(name):
    k, directions = 2 * np.pi * 1200 / WATER["speed"], np.arange(0, 360, 5)
    solution = db.solve(
        db.Medium(**WATER), LOSSLESS[name], db.PlaneWave([20, 125]), frequency=1200, far_field=directions
    )
    first, second = pattern = solution.far_field(directions)
    forward = np.array([first[290 // 5], second[35 // 5]])
    extinction = -np.sqrt(8 * np.pi / k) * (np.exp(0.25j * np.pi) * forward).real
    assert error(2 * np.pi * (abs(pattern) ** 2).mean(axis=1), extinction) < 1e-6
    assert abs(first[215 // 5] - second[110 // 5]) < 1e-6 * abs(pattern).max()


def test_reciprocity_between_the_bed_the_filling_and_the_wall():
    case, points = db.read_case(CASES / "steel_pipe.toml"), [(0.9, -0.5), (0.1, 0.2), (0, 0.45)]
    solution = db.solve(case, incident=[db.PointSource(point) for point in points], frequency=1000, tolerance=1e-4)
    field = np.nan_to_num(solution.total(points)) * np.array([1900, 1000, 1000])[:, None]
    assert error(field, field.T) < 1e-4


def test_a_solid_and_its_vacuum_have_no_field_but_its_wet_boundary_has():
    solution = db.solve(**Cylinder(1, 1.0, solid=STEEL, around=WATER, bore=0.5).problem(), incident=db.PlaneWave(0))
    assert np.isnan(solution.total([(0, 0), (0.5, 0), (0.7, 0), (1, 0)])).tolist() == [True, True, True, False]


def test_an_edge_on_a_soft_wall_is_free_like_one_beside_a_vacuum():
    sea, block = db.Medium(**WATER, ceiling=db.Wall(0, "soft")), db.Scatterer(box(-1, -0.5, 1, 0), "elastic", **PLASTIC)
    points, keys = [(2, -0.4), (0, -1)], {"frequency": 300, "tolerance": 1e-4}
    found = db.solve(sea, block, db.PointSource((-2, -1)), **keys).total(points)
    halves = [db.Scatterer(box(-1, low, 1, high), "elastic", **PLASTIC) for low, high in ((-0.5, -2e-4), (2e-4, 0.5))]
    halves.append(db.Scatterer(box(-1, -2e-4, 1, 2e-4)))
    pair = db.solve(db.Medium(**WATER), halves, [db.PointSource((-2, y)) for y in (-1, 1)], **keys).total(points)
    assert error(found, pair[0] - pair[1]) < 2e-3


@pytest.mark.parametrize("preconditioner", ["overlap", "none"])
def test_other_preconditioners(preconditioner):
    cylinder = Cylinder(2, 1.0, solid=STEEL, around=WATER, bore=0.9)
    solution = db.solve(**cylinder.problem(), incident=db.PlaneWave(30), tolerance=1e-4, preconditioner=preconditioner)
    assert error(solution.scattered(pairs(POINTS)), cylinder.fields(POINTS, [], angle=30)[0]) < 1e-4


def test_a_stored_solid_evaluates_new_points():
    case = db.read_case(CASES / "billet.toml", tolerance=1e-4)
    db.solve(case, receivers=[(3, 3)]).save("billet.h5")
    assert error(db.load("billet.h5").scattered(case.output.receivers), answer("billet")["scattered"]) < 1e-4
