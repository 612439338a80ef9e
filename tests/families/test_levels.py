"""Bands and incoherent lines, against exact fields and identities."""

import numpy as np
import pytest

import distbie as db
from tests.helpers import pairs, slow
from tests.twins import broadband as exact
from tests.twins import gradients, spatial

pytestmark = pytest.mark.filterwarnings("error::distbie.DistbieWarning")
WATER, AIR = db.Medium(speed=1500, density=1000), {"speed": 343, "density": 1.2}
THIRDS, EDGES = {"first": 800, "last": 1250}, 1000 * 10 ** (np.arange(-1.5, 2) / 10)
GRASS = db.Wall(0, "impedance", flow_resistivity=2e5)
WALL = db.Scatterer(db.Polygon([(1, 0), (1.2, 0), (1.2, 1), (1, 1)]), "hard")


def losses(solution, points=None):
    return np.array([solution.transmission_loss(points), solution.insertion_loss(points)])


def beside(twin, points, **keys):
    """A circle in water."""
    material = keys.pop("material", {})
    circle = db.Scatterer(db.Circle((0, 0), twin.radius), twin.boundary, **material)
    return db.solve(WATER, circle, db.PointSource(pairs(twin.source)[0]), receivers=pairs(points), **keys)


def test_an_echo_s_fast_ripples_take_no_frequencies_of_their_own():
    """There are some twenty in each band."""
    twin, points = exact.Circle(0.3, "hard", source=-70 + 0j), np.array([-65 + 60j, -69 + 0j])
    solution = beside(twin, points, bands=THIRDS, tolerance_db=1e-3)
    assert abs(losses(solution) - exact.band_losses(twin, EDGES, points)).max() < 1e-3
    assert len(solution.unknowns) < 20


def test_a_resonance_far_narrower_than_the_band_counts_in_full():
    """A gallery wave with a Q of some 30,000 holds most of a band's energy, inside the rim."""
    twin = exact.Circle(1.9, "penetrable", source=2.3 + 0j, inner=1500 / 850 * (1 + 1e-3j * exact.NEPERS))
    points, edges = np.array([1.75j]), EDGES[1:3]
    material = {"speed": 850, "density": 1000, "attenuation": 1e-3}
    solution = beside(twin, points, bands={"first": 1000, "last": 1000}, material=material)
    truth = exact.band_losses(twin, edges, points)
    coarse = np.linspace(*edges, 12)
    assert (
        abs(
            exact.losses([(twin.energies(coarse, points) / abs(twin.unit(coarse))[:, None, None] ** 2).mean(0)]) - truth
        ).max()
        > 0.5
    )
    assert abs(losses(solution) - truth[:, 0]).max() < 0.1


def test_spectra_weightings_and_overall_levels():
    """The weightings are those of IEC 61672-1's table, which has one decimal."""
    problem, octaves = (
        {"medium": db.Medium(**AIR), "incident": db.PlaneWave(0, 3j), "receivers": [(0, 0)]},
        {"fraction": 1, "first": 31.5, "last": 8000},
    )
    tables = {"A": [-39.4, -26.2, -16.1, -8.6, -3.2, 0, 1.2, 1, -1.1], "C": [-3, -0.8, -0.2, 0, 0, 0, -0.2, -0.8, -3]}
    for weighting, table in tables.items():
        solution = db.solve(**problem, bands=octaves | {"weighting": weighting, "spectrum": 70 + np.arange(9)})
        assert solution.level()[:, 0] == pytest.approx(70 + np.arange(9) + table, abs=0.051)
        assert solution.overall_level() == pytest.approx(10 * np.log10((10 ** (solution.level() / 10)).sum()))
    assert solution.frequency == pytest.approx(1000 * 10 ** (0.3 * np.arange(-5, 4)))
    for keys in ({"first": 100, "last": 5000}, {"fraction": 1, "first": 125, "last": 4000}):
        traffic = db.solve(**problem, bands=keys | {"spectrum": "EN 1793-3"})
        assert traffic.overall_level() == pytest.approx(0, abs=0.4)  # the standard's spectrum is normalised


def test_air_absorbs_as_the_table_of_iso_9613_2_has_it():
    tables = {(10, 70): [0.1, 0.4, 1.0, 1.9, 3.7, 9.7, 32.8, 117], (15, 20): [0.3, 0.6, 1.2, 2.7, 8.2, 28.2, 88.8, 202]}
    for (temperature, humidity), table in tables.items():
        air = db.Medium(**AIR, absorption={"temperature": temperature, "humidity": humidity})
        solution = db.solve(air, [], db.PointSource((0, 0, 0)), frequency=1000 * 10 ** (0.3 * np.arange(-4, 4)))
        assert solution.transmission_loss([(101, 0)])[:, 0] - 20 * np.log10(101) == pytest.approx(
            np.array(table) / 10, abs=0.0051, rel=5e-3
        )


def test_bands_in_a_profile_and_on_a_grid():
    rows, grid = np.array([(0, 1500), (-20, 1540.0)]), {"x": [0, 1, 2], "y": [-3, -17, 3]}
    medium = db.Medium(speed=1500, density=1000, floor=db.Wall(-20, "hard"), profile=rows, interpolation="n2_linear")
    bands = {"first": 200, "last": 250, "spectrum": [3, 0]}
    solution = db.solve(medium, [], db.PlaneWave(50), bands=bands, grid=grid, profile_tolerance=1e-3)
    points, edges = np.c_[np.zeros(3), [-3, -10, -17]], 1000 * 10 ** (np.arange(-7.5, -5) / 10)

    def energies(frequencies):
        return abs(np.array([gradients.plane_wave(rows, f, 50, points, "hard") for f in frequencies])) ** 2

    means = np.array([exact.integral(energies, edges[n : n + 2]) / np.diff(edges)[n] for n in (0, 1)])
    solution.save("result.h5")
    overall = db.load("result.h5")._result.arrays["/grid/overall_level"][0]
    assert abs(overall - 10 * np.log10([10**0.3, 1] @ means)[:, None]).max() < 0.1
    assert abs(solution.transmission_loss(points) + 10 * np.log10(means)).max() < 0.1


@slow
def test_a_band_of_a_point_in_space():
    source, points = np.array([-2.2, 0.7, 0.4]), np.array([(2, 0.5, 1.0)])

    def energies(frequencies):
        k = 2 * np.pi * frequencies / 1500
        return (
            abs(
                4
                * np.pi
                * np.array(
                    [
                        spatial.beside_circle(each, 1, source, points, "soft") + spatial.free(each, source, points)
                        for each in k
                    ]
                )
            )
            ** 2
        )

    solution = db.solve(
        WATER,
        db.Scatterer(db.Circle((0, 0), 1)),
        db.PointSource(source),
        bands={"first": 1000, "last": 1000},
        receivers=points,
    )
    frequencies = EDGES[1:3].mean() + np.diff(EDGES[1:3]) / 2 * exact.NODES
    assert abs(solution.transmission_loss() + 10 * np.log10(exact.WEIGHTS @ energies(frequencies) / 2)) < 0.1


def test_points_without_a_level_are_marked_and_later_ones_solved_for(capsys):
    twin, later = exact.Circle(0.5, "soft", source=-2 + 0j), np.array([3 + 1j])
    solution = beside(twin, np.array([0, 0.5, -2, 1j]), bands=THIRDS)
    assert np.isnan(solution.level()[:, [0, 2]]).all() and (solution.level()[:, 1] == -np.inf).all()
    assert solution.converged and "at receiver 2 " in capsys.readouterr().err
    assert abs(losses(solution, pairs(later)) - exact.band_losses(twin, EDGES, later)).max() < 0.1
    assert np.array_equal(solution.level([(0, 1)]), solution.level()[:, 3:])


def test_a_line_in_the_open_is_its_closed_form():
    """∫dz/(d² + z²) is π/d. Close to the line, most of that lies beyond κ = k."""
    distances = np.array([1e-3, 0.3, 2000])
    solution = db.solve(
        db.Medium(k=2), [], db.IncoherentLine((0, 0)), receivers=pairs(np.r_[0, distances]), tolerance_db=0.01
    )
    assert solution.transmission_loss()[1:] == pytest.approx(-10 * np.log10(np.pi / distances), abs=0.01)
    assert np.isnan(solution.transmission_loss()[0])
    with pytest.raises(db.InputError, match="no phase"):
        solution.total([(1, 1)])


LINES = {  # with so much absorption, the row's far parts are silent
    "a wall on grass": ({"floor": GRASS}, [WALL]),
    "downwind": ({"floor": db.Wall(0, "hard"), "profile": [(0, 343), (5, 350)]}, []),
    "snow": ({"interfaces": [0], "flow_resistivity": [0, 1e4], "floor": db.Wall(-0.1, "hard")}, []),
}


@slow
@pytest.mark.parametrize("name", LINES)
def test_a_line_is_the_energy_of_its_points(name):
    (keys, obstacles), z = LINES[name], np.arange(0.25, 30, 0.5)
    count = 1 + len(keys.get("interfaces", []))
    medium = db.Medium(speed=[343] * count, density=[1.2] * count, absorption=[1e3] * count, **keys)
    row = db.solve(medium, obstacles, db.PointSource((0, 0.3, 0)), frequency=200, tolerance=1e-4)
    energy = (abs(4 * np.pi * row.total(np.c_[np.full((len(z), 2), (3, 0.6)), z])) ** 2).sum()
    line = db.solve(medium, obstacles, db.IncoherentLine((0, 0.3)), frequency=200, receivers=[(3, 0.6)])
    assert abs(line.transmission_loss() + 10 * np.log10(energy)) < 0.1
    line.save("result.h5")
    assert losses(db.load("result.h5")) == pytest.approx(losses(line), abs=1e-9)


def test_a_line_s_later_points_are_solved_for():
    twin, later = exact.Circle(0.5, "hard", source=-2 + 0j), np.array([3 + 1j])
    solution = db.solve(WATER, db.Scatterer(db.Circle((0, 0), 0.5), "hard"), db.IncoherentLine((-2, 0)), frequency=500)
    assert abs(losses(solution, pairs(later)) - exact.losses([twin.of_a_line(500, later)])[:, 0]).max() < 0.1


def test_a_wave_that_a_pipe_guides_without_loss_is_a_miss():
    """Along an endless line its energy has no end."""
    oil = db.Scatterer(db.Circle((0, 0), 0.5), "penetrable", speed=1000, density=900)
    with pytest.warns(db.DistbieWarning, match="not converged"):
        solution = db.solve(WATER, oil, db.IncoherentLine((-0.8, 0)), frequency=500, receivers=[(0.7, 0)])
    assert not solution.converged
