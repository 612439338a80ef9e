"""What the frequencies of a sweep share, and how they are kept."""

import gc
import pickle
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import distbie as db
from distbie.api.run import solve_to_file
from distbie.errors import Stopped
from distbie.inputs.casefile import parse_case
from distbie.parallel.comm import Comm
from distbie.results.checkpoints import Checkpoints
from distbie.solver import memory
from distbie.solver.context import Context, Progress
from tests.helpers import datasets, distbie, error
from tests.twins import layered, series

MEDIA = {
    "two layers": {"interfaces": [0], "speed": [1500, 1700], "density": [1000, 1800], "attenuation": [0, 0.5]},
    "an inner layer": {"interfaces": [0, -0.3], "speed": [1500, 1450, 1700], "density": [1000, 1300, 1800]},
}


@pytest.mark.filterwarnings("ignore:the point source")
@pytest.mark.parametrize("name", MEDIA)
def test_every_frequency_silences_a_source_inside(name):
    """The first medium is the same in wavelengths at every frequency, so its tables are shared."""
    columns, frequencies, source = MEDIA[name], [300, 2000, 700], (0.1, 0.1)
    pipe, points = db.Scatterer(db.Circle((0, -0.1), 0.5)), [(1, 0.01), (-0.7, -0.2)]
    solution = db.solve(db.Medium(**columns), pipe, db.PointSource(source), frequency=frequencies)
    loss = 1 + 1j * np.array(columns.get("attenuation", 0)) / (40 * np.pi * np.log10(np.e))
    for frequency, field in zip(frequencies, solution.scattered(points), strict=True):
        k = 2 * np.pi * frequency / np.array(columns["speed"]) * loss
        twin = layered.Medium(columns["interfaces"], k, 1 / np.array(columns["density"]))
        assert error(field, -np.array([twin.green(point, source)[0] for point in points])) < 1e-6


def test_a_stop_keeps_the_quick_frequencies_that_waited_in_memory():
    case = parse_case("""frequency = [50.0, 60.0, 70.0, 80.0, 90.0]
        medium = { speed = [340.0], density = [1.2] }
        scatterer = [{ shape = "circle", center = [0, 0], radius = 1, boundary = "hard" }]
        incident = [{ type = "plane_wave", angle = 0 }]
        output = { receivers = [[2, 1]] }""")
    path, solved = Path("result.h5"), []

    def run(stop_after):
        checkpoints = Checkpoints(Comm(), path, case)
        display = Progress()
        display.report = lambda summary, _: solved.append(float(summary.split()[0]))
        return solve_to_file(
            Context(Comm(), progress=display), path, checkpoints, 600, lambda: len(solved) == stop_after
        )

    with pytest.raises(Stopped):
        run(stop_after=3)
    assert run(stop_after=None)
    assert solved == list(case.frequencies)
    exact = [series.circle(2 * np.pi * f / 340, 1, 0, np.array([2 + 1j]), "hard")[0][0] for f in solved]
    assert error(datasets(path)["receivers/scattered"][:, 0, 0], np.array(exact)) < 1e-6


def test_a_sweep_over_a_relief_is_split_merged_and_loaded():
    """The enclosure around the relief differs from one frequency to the next."""
    Path("bed.csv").write_text("range,depth\n20,20\n45,14\n70,23\n110,20\n")
    Path("sweep.toml").write_text("""frequency = { first = 30.0, last = 90.0, count = 3 }
        medium = { interfaces = [-20.0], speed = [1500.0, 1700.0], density = [1000.0, 1800.0] }
        relief = [{ interface = 1, file = "bed.csv" }]
        incident = [{ type = "point_source", position = [0, -8] }]
        solver = { tolerance = 1e-4 }""")
    for part in (1, 2):
        distbie("solve", "sweep.toml", "--part", f"{part}/2")
    distbie("merge", "sweep.part-1-of-2.h5", "sweep.part-2-of-2.h5", "-o", "all.h5")
    Path("bed.csv").unlink()
    merged, points = db.load("all.h5"), [(45, -16), (70, -21), (45, -24), (130, -5)]
    medium = merged.case.medium
    ridge, trough = (
        db.Scatterer(db.Polygon(vertices), "penetrable", speed=medium.speed[layer], density=medium.density[layer])
        for layer, vertices in (
            (1, [(20, -20), (45 + 25 * 2 / 3, -20), (45, -14)]),
            (0, [(45 + 25 * 2 / 3, -20), (70, -23), (110, -20)]),
        )
    )
    drawn = db.solve(medium, [ridge, trough], db.PointSource((0, -8)), frequency=[30, 60, 90], receivers=points)
    assert error(merged.scattered(points), drawn.scattered(points)) < 1e-4


@pytest.mark.parametrize("profile", [None, [(30, 1510), (0, 1490)]])
def test_solutions_keep_no_tables_and_pickle_small(profile):
    medium = db.Medium(**MEDIA["two layers"], ceiling=db.Wall(30, "soft"), profile=profile)
    problem = medium, db.Scatterer(db.Circle((0, 1), 2), "hard"), db.PointSource((-20, 10))

    def held(count):
        """The tables that a sweep shares cancel from the difference."""
        tracemalloc.start()
        solution = db.solve(*problem, frequency=np.linspace(90, 100, count), tolerance=1e-3, receivers=[(10, 5)])
        solution.total([(3, 3)])
        gc.collect()
        size = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        return size

    single = db.solve(*problem, frequency=100, tolerance=1e-3)
    field, packed = single.total([(3, 3)]), pickle.dumps(single)
    assert len(packed) < 2e5 and error(pickle.loads(packed).total([(3, 3)]), field) < 1e-9
    held(8)  # fills the caches that have a limit
    assert held(8) - held(2) < 6 * 3e5


def test_a_sweep_that_could_not_be_kept_is_refused_at_once(monkeypatch):
    monkeypatch.setattr(memory, "bytes_per_rank", lambda _: 2e8)
    problem = db.Medium(speed=340, density=1.2), db.Scatterer(db.Circle((0, 0), 1)), db.PlaneWave(np.arange(80))
    with pytest.raises(db.InputError, match="memory"):
        db.solve(*problem, frequency=np.linspace(500, 1000, 5000))
    assert db.solve(*problem, frequency=[500, 1000]).converged


def test_a_cut_off_is_a_miss_of_its_own_frequency():
    Path("duct.toml").write_text("""frequency = [250.0, 340.0, 400.0]
        incident = [{ type = "point_source", position = [0, 0.1] }]
        output = { receivers = [[3, 0.2]], grid = { x = [1, 3, 5], y = [0, 0.5, 3] } }
        [medium]
        speed = 340.0
        density = 1.2
        floor = { y = 0, boundary = "hard" }
        ceiling = { y = 0.5, boundary = "hard" }""")
    assert "not converged at 340 Hz: the lossless duct" in distbie("solve", "duct.toml", status=3).stderr
    found, vertical = datasets("duct.h5"), 2 * np.pi * np.arange(20)
    along = np.sqrt((2 * np.pi * np.array([[250], [400]]) / 340) ** 2 - vertical**2 + 0j)
    modes = np.where(vertical, 2j, 1j) / along * np.exp(3j * along) * np.cos(0.1 * vertical) * np.cos(0.2 * vertical)
    assert found["solve/converged"].tolist() == [1, 0, 1] and np.isnan(found["receivers/total"][1]).all()
    assert error(found["receivers/total"][::2, 0, 0], modes.sum(axis=1)) < 1e-6
    distbie("plot", "duct.h5", "--frequency", 2)
    with pytest.warns(db.DistbieWarning, match="cut-off|estimated error"):
        assert np.isnan(db.load("duct.h5").total([(2, 0.3)])).ravel().tolist() == [False, True, False]
