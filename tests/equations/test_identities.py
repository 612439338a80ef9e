"""Identities that the fields must satisfy, and the quantities that people report."""

import numpy as np
import pytest
from scipy.special import hankel1

import distbie as db
from tests.helpers import ROOT, error, pairs, slow
from tests.twins import exact_circle, series

pytestmark = pytest.mark.filterwarnings("error::distbie.DistbieWarning", "ignore:the point source")
TOLERANCE = 1e-7
LAYERED = db.Medium(
    [0, -0.8], [4, 3, 2.5], [1, 0.6, 1.5]
)  # no layer is slower than both half-spaces, so nothing is guided
OBSTACLES = [
    db.Scatterer(db.Polygon([(-1.6, -0.3), (-0.9, -0.4), (-1.1, 0.4)]), "hard"),
    db.Scatterer(db.Circle((0.1, -0.7), 0.35), "penetrable", k=5.5, eta=0.3),
    db.Scatterer(db.Ellipse((1.2, 0.1), (0.4, 0.25), 20)),
]


def solve(*problem, **settings):
    return db.solve(*problem, tolerance=TOLERANCE, **settings)


def test_reciprocity_across_layers_and_into_a_penetrable_obstacle():
    points, eta = np.array([(0, 1.0), (2, -1.5), (0.15, -0.6)]), np.array([1, 1.5, 0.6])
    obstacles = [*OBSTACLES, db.Scatterer(db.Circle((2.4, 0), 0.3), "impedance", admittance=0.4 + 0.1j)]
    solution = solve(LAYERED, obstacles, [db.PointSource(p) for p in points])
    field = np.array([solution.scattered(points)[n] / eta[n] for n in range(3)])
    np.fill_diagonal(field, 0)
    assert error(field, field.T) < 2 * TOLERANCE


SURFACES = {"hard": {}, "impedance": {"admittance": 0.4 + 0.3j}, "penetrable": {"k": 5.5, "eta": 0.3}}


@pytest.mark.parametrize("boundary", SURFACES)
def test_a_source_on_a_circle_is_its_series_by_reciprocity(boundary):
    circle = exact_circle.Circle(3.0, 1.0, boundary, 0.4 + 0.3j if boundary == "impedance" else 0, 5.5, 0.3)
    source, points = np.exp(0.7j), np.array([-2 + 0.4j, 1.5j])
    obstacle = db.Scatterer(db.Circle((0, 0), 1), boundary, **SURFACES[boundary])
    found = solve(db.Medium(k=3), obstacle, db.PointSource(pairs(source)[0]), receivers=pairs(points))
    exact = np.array([circle.fields([source], [], source=point)[0][0] for point in points])
    assert error(found.scattered(pairs(points)), exact) < TOLERANCE


@slow
@pytest.mark.parametrize("boundary", SURFACES)
@pytest.mark.parametrize("place", [(0.1, 0.3), (0.5, 0.3), (0.5, 0.0)], ids=["edge", "corner", "crossing"])
def test_a_source_on_a_polygon_is_reciprocal(boundary, place):
    box = db.Scatterer(db.Polygon([(-0.5, -0.3), (0.5, -0.3), (0.5, 0.3), (-0.5, 0.3)]), boundary, **SURFACES[boundary])
    there, back = (
        db.solve(LAYERED, box, db.PointSource(source), tolerance=1e-5, receivers=[receiver]).scattered([receiver])
        for source, receiver in ((place, (-2, 1)), ((-2, 1), place))
    )
    assert error(there, back) < 2e-5


def test_fields_that_are_exactly_zero_converge():
    medium, pipe = db.Medium(k=2, floor={"y": 0, "boundary": "soft"}), db.Scatterer(db.Circle((0, 1), 0.5), "hard")
    for wave, point in ((db.PointSource((2, 0)), (1, 1)), (db.PointSource((2, 1)), (1, 0))):
        solution = solve(medium, pipe, wave, receivers=[point])
        assert solution.converged
        assert solution.scattered([point]) == solution.total([point]) == 0


def test_the_far_field_in_slightly_absorbing_water_is_the_limit_of_the_near_one():
    k, directions = 4 + 4e-4j, np.array([60.0, 120.0])
    solution = solve(db.Medium([0], [k, 3 + 0.03j], [1, 0.5]), OBSTACLES, db.PlaneWave(20))
    near, far = (
        solution.scattered(pairs(r * np.exp(1j * np.radians(directions)))) * np.sqrt(r) * np.exp(-1j * k * r)
        for r in (1000, 2000)
    )
    assert error(solution.far_field(directions), 2 * far - near) < 1e-4  # Richardson's step leaves 1/r²


@slow
@pytest.mark.parametrize("position", [(0.5, -1.4), (0.15, -0.6)])
def test_far_field_of_a_source_is_the_field_of_the_reversed_plane_wave(position):
    directions = np.array([20, 90, 135])
    pattern = solve(LAYERED, OBSTACLES, db.PointSource(position)).far_field(directions)
    field = solve(LAYERED, OBSTACLES, db.PlaneWave(directions - 90)).scattered([position])[:, 0]
    eta = 1.5 if position[1] < -0.8 else 0.6
    assert error(pattern, field * eta * np.exp(0.25j * np.pi) / np.sqrt(8 * np.pi * 4)) < 2 * TOLERANCE


def test_energy_balance():
    """The optical theorem: what is scattered is what the reflected and the transmitted wave lose."""
    angle, (top, bottom), (eta_top, eta_bottom) = np.radians(20), (4, 2.5), (1, 1.5)
    nodes, weights = np.polynomial.legendre.leggauss(60)
    critical = np.arccos(bottom / top)  # the pattern has square-root kinks there
    breaks = np.array([0, critical, np.pi - critical, np.pi, 2 * np.pi])
    half = np.diff(breaks)[:, None] / 2
    theta = (breaks[:-1, None] + half * (1 + np.sin(np.pi / 2 * nodes))).ravel()
    steps = (half * np.pi / 2 * np.cos(np.pi / 2 * nodes) * weights).ravel()
    solution = solve(LAYERED, OBSTACLES, db.PlaneWave(20))
    power = (
        np.where(theta < np.pi, eta_top * top, eta_bottom * bottom) * abs(solution.far_field(np.degrees(theta))) ** 2
    ) @ steps
    along, empty = top * np.sin(angle), solve(LAYERED, [], db.PlaneWave(20))
    up, down = top * np.cos(angle), np.sqrt(bottom**2 - along**2)
    reflected = (empty.total([0, 1])[0] - np.exp(-1j * up)) * np.exp(-1j * up)
    transmitted = empty.total([0, -2])[0] * np.exp(-2j * down)
    forward = solution.far_field(np.degrees([np.arctan2(up, along), np.arctan2(-down, along)]))
    lost = (
        np.sqrt(8 * np.pi)
        * np.exp(0.25j * np.pi)
        * forward
        * np.conj([reflected, transmitted])
        * np.sqrt([top, bottom])
        * [eta_top, eta_bottom]
    )
    assert power == pytest.approx(-lost.real.sum(), rel=3 * TOLERANCE)


@slow
@pytest.mark.parametrize(("wall", "sign"), [("hard", 1), ("soft", -1)])
@pytest.mark.parametrize("extras", [{}, {"boundary": "hard"}, {"boundary": "penetrable", "k": 5, "eta": 2}])
def test_an_obstacle_standing_on_a_wall_is_half_of_its_mirror_image(wall, sign, extras):
    half, points = [(0.6, 0), (0.3, 0.7), (-0.5, 0.5), (-0.4, 0)], [(2, 1), (-1, 0.2), (1, 0), (0.6, 0), (0.3, 0.7)]
    points += [(0, 0.3), (0.1, 0)] * ("k" in extras)
    walled = db.Medium([0.4], [3, 4], [1, 0.5], floor={"y": 0, "boundary": wall})
    found = solve(walled, db.Scatterer(db.Polygon(half), **extras), db.PointSource((-1, 1)))
    whole = db.Scatterer(db.Polygon([*half, (-0.5, -0.5), (0.3, -0.7)]), **extras)
    mirrored = solve(
        db.Medium([0.4, -0.4], [3, 4, 3], [1, 0.5, 1]), whole, [db.PointSource((-1, 1)), db.PointSource((-1, -1), sign)]
    )
    assert error(found.scattered(points), mirrored.scattered(points).sum(axis=0)) < 3 * TOLERANCE
    assert np.isnan(found.total([(0.1, -0.1), *[(0.1, 0)] * ("k" not in extras)])).all()


@pytest.mark.parametrize(("wall", "boundary"), [("hard", "hard"), ("hard", "soft"), ("soft", "soft"), ("soft", "hard")])
def test_a_circle_lying_on_a_wall(wall, boundary):
    medium, points = db.Medium(k=3, floor={"y": 0, "boundary": wall}), [(2, 1), (0, 1), (0.6, 0.05)]
    solution = db.solve(medium, db.Scatterer(db.Circle((0, 0.5), 0.5), boundary), db.PointSource((0.1, 0.6)))
    assert error(solution.scattered(points), -medium.green(points, [(0.1, 0.6)])[:, 0]) < 1e-6


def test_a_hard_circle_on_a_hard_floor_is_reciprocal_into_its_cusp():
    points = [(2, 1), (-0.3, 0.02)]
    problem = db.Medium(k=3, floor={"y": 0, "boundary": "hard"}), db.Scatterer(db.Circle((0, 0.5), 0.5), "hard")
    field = solve(*problem, [db.PointSource(p) for p in points]).scattered(points)
    assert abs(field[0, 1] - field[1, 0]) < 2 * TOLERANCE * abs(field).max()


def test_a_fluid_circle_touching_two_interfaces_is_reciprocal_at_the_contacts():
    medium, circle = db.Medium([0, -1], [3, 5, 4], [1, 0.5, 2]), db.Circle((0, -0.5), 0.5)
    points, fluid = [(2, 1), (0, -1 - 1e-3)], db.Scatterer(circle, "penetrable", k=7, eta=3)
    solution = solve(medium, fluid, [db.PointSource(p) for p in points])
    field = solution.scattered(points)
    assert abs(field[0, 1] - field[1, 0] / 2) < 2 * TOLERANCE * abs(field).max()
    below, on, inside = solution.total([(0, -1 - 1e-9), (0, -1), (0, -1 + 1e-9)])[0]
    assert max(abs(below - on), abs(inside - on)) < 2 * TOLERANCE * abs(field).max()


def test_an_interface_between_equal_materials_changes_nothing():
    points = [(0, 1), (2, -1), (0.1, -0.7), (-0.5, 0)]
    plain, layered = (
        solve(m, OBSTACLES, db.PlaneWave(30)).scattered(points) for m in (db.Medium(k=3), db.Medium([0, -0.8], [3] * 3))
    )
    assert error(layered, plain) < 2 * TOLERANCE


def test_an_obstacle_of_the_surrounding_material_scatters_nothing():
    ghost = db.Scatterer(db.Polygon([(0, -0.7), (1, -0.6), (0.4, -0.1)]), "penetrable", k=3, eta=0.6)
    solution = solve(LAYERED, ghost, [db.PlaneWave(30), db.PointSource((0.5, -0.4))])
    assert abs(solution.scattered([(0, 1), (0.4, -0.5), (2, -2)])).max() < TOLERANCE


@slow
def test_air_over_water_is_reciprocal():
    medium = db.Medium([0], speed=[343, 1500], density=[1.2, 1000])
    buoy = [db.Scatterer(db.Circle((0, 0.2), 0.6), "hard"), db.Scatterer(db.Polygon([(1, 0), (2, 0), (1.5, -0.5)]))]
    points = [(-2, 1), (3, -2)]
    solution = solve(medium, buoy, [db.PointSource(p) for p in points], frequency=250)
    there, back = (solution.scattered([points[1 - n]])[n, 0] for n in range(2))
    assert there * 1.2 == pytest.approx(back * 1000, rel=3 * TOLERANCE)


def test_many_waves_and_frequencies_match_the_series():
    angles, frequencies, points = np.linspace(-80, 80, 40), [100, 300], np.array([2, 1.5j, -1 - 1j])
    solution = solve(
        db.Medium(speed=340, density=1.2),
        db.Scatterer(db.Circle((0, 0), 1), "hard"),
        db.PlaneWave(angles, 2j),
        frequency=frequencies,
    )
    twins = [[series.circle(2 * np.pi * f / 340, 1, angle, points, "hard") for angle in angles] for f in frequencies]
    assert (
        error(solution.scattered(pairs(points)), 2j * np.array([[field for field, _ in row] for row in twins]))
        < TOLERANCE
    )
    strength = 20 * np.log10(abs(np.array([[far(np.array([90.0])) for _, far in row] for row in twins])))
    assert abs(solution.target_strength([90]) - strength).max() < 1e-4


def test_losses_in_decibels():
    solution = solve(db.Medium(k=5), [], db.PointSource((0, 0), 3))
    assert solution.transmission_loss([(1, 0), (100, 0)]) == pytest.approx(
        [0, 20 * np.log10(abs(hankel1(0, 5) / hankel1(0, 500)))], abs=1e-9
    )
    shadow = solve(db.Medium(k=5), db.Scatterer(db.Circle((0, 0), 1)), db.PlaneWave(0)).insertion_loss([0, -2])
    assert shadow == pytest.approx(
        -20 * np.log10(abs(series.circle(5, 1, 0, np.array([-2j]))[0] + np.exp(10j))), abs=1e-4
    )


@pytest.mark.parametrize(
    ("name", "inside"), [("buried_pipe", (40.2, -21.4)), ("noise_barrier", (5, 1.3)), ("monostatic", (0.2, 0.1))]
)
def test_bundled_obstacles_hide_a_source_inside_them(name, inside):
    case = db.read_case(ROOT / "configs" / f"{name}.toml")
    points, frequency = [(inside[0] + 3, inside[1] + 1), (inside[0] - 5, inside[1] - 0.3)], case.frequencies[-1]
    solution = db.solve(case.medium, case.scatterers, db.PointSource(inside), frequency=frequency, receivers=points)
    assert error(solution.scattered(points), -case.medium.green(points, [inside], frequency)[:, 0]) < 1e-6


def test_bundled_inclusions_are_reciprocal():
    case, points = db.read_case(ROOT / "configs" / "inclusions.toml"), [(-3, 2), (2, -6)]
    field = db.solve(case, incident=[db.PointSource(p) for p in points], tolerance=1e-4, receivers=[]).scattered(points)
    assert abs(field[0, 1] - field[1, 0] / 0.5) < 3e-4 * abs(field).max()
