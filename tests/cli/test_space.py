"""Point sources in three dimensions through the command line: files, checkpoints, ranks and refusals."""

import csv
import re
import signal
from pathlib import Path

import numpy as np
import pytest
import xarray

import distbie as db
from tests.cli.test_survival import STATE, stopped
from tests.helpers import CASES, answer, datasets, distbie, edited, error, needs_mpi, slow, solved
from tests.twins import spatial

SWEEP = """frequency = [40.0, 70.0]
medium = { speed = [340.0], density = [1.2] }
scatterer = [{ shape = "circle", center = [0, 0], radius = 1, boundary = "hard" }]
incident = [{ type = "point_source", position = [-3, 0, 0] }, { type = "point_source", position = [0, 4, 1] }]
[solver]
tolerance = 1e-4
[output]
receivers = [[2, 0, 0.5], [2, 1, -1]]
grid = { x = [1.5, 3, 4], y = [-1, 1, 3], z = 0.7 }
"""


def exact(points):
    """(frequencies, sources, points)."""
    return np.array(
        [
            [spatial.beside_circle(2 * np.pi * f / 340, 1, at, points, "hard") for at in ((-3, 0, 0), (0, 4, 1))]
            for f in (40, 70)
        ]
    )


@slow
def test_a_sweep_with_a_grid_is_stored_exported_and_loaded():
    found = solved(edited(SWEEP, "", ""))
    receivers, grid = found["receivers/points"], [(x, y, 0.7) for y in found["grid/y"] for x in found["grid/x"]]
    assert receivers.tolist() == [[2, 0, 0.5], [2, 1, -1]]
    assert error(found["receivers/scattered"], exact(receivers)) < 1e-4
    assert error(found["grid/scattered"].reshape(2, 2, -1), exact(grid)) < 1e-4
    with xarray.open_datatree("result.h5", engine="h5netcdf") as tree:
        loss = -20 * np.log10(4 * np.pi * abs(tree["grid/total"]))
        np.testing.assert_allclose(tree["grid/transmission_loss"], loss)

    distbie("export", "result.h5", "-o", "out.csv")
    rows = list(csv.DictReader(Path("out.csv").read_text().splitlines()))
    assert {float(row["z"]) for row in rows} == {0.5, -1, 0.7}

    db.load("result.h5").save("copy.h5")
    assert error(datasets("copy.h5")["grid/total"], found["grid/total"]) < 1e-5
    assert error(db.load("copy.h5").scattered([(2.5, 0.5)]), exact([(2.5, 0.5, 0)])) < 1e-4


@needs_mpi
@pytest.mark.parametrize(("number", "before", "after"), [(signal.SIGTERM, 1, 3), (signal.SIGUSR1, 2, 1)])
def test_a_stopped_sum_keeps_its_finished_terms(number, before, after):
    arguments = CASES / "pipe_3d.toml", "-o", "result.h5", "--tolerance", 1e-4

    def is_under_way():
        return len(list(STATE.parent.glob("planes-1-*.h5"))) > 3

    stopped([*arguments, "--checkpoint-every", 0], number, is_under_way, before)
    said = distbie("solve", *arguments, "--resume", ranks=after).stderr
    finished, solved = int(re.search(r"resuming with (\d+) of", said)[1]), set(re.findall(r"κ (\d+) of (\d+)", said))
    assert finished > 3 and finished + len(solved) <= int(min(solved)[1])  # so none was solved twice
    assert error(datasets("result.h5")["receivers/scattered"][0, 0], answer("pipe_3d")["scattered"]) < 1e-4


FIRST = 'type = "point_source", position = [-3, 0, 0]'
REFUSALS = {
    "line source": ("[-3, 0, 0]", "[-3, 0]", r"incident\[1\].position: is a line source.*cannot mix"),
    "plane wave": (FIRST, 'type = "plane_wave", angle = 0', r"incident\[1\].type: is a plane wave.*cannot mix"),
    "elastic": (
        '"hard"',
        '"elastic", speed = 5900, shear_speed = 3200, density = 7850',
        r"scatterer\[1\].boundary: an elastic obstacle.*three dimensions",
    ),
    "far field": ("[output]", "[output]\nfar_field = [0]", "output.far_field: .*three dimensions has no far field"),
    "constant": ("tolerance = 1e-4", 'scheme = "constant"\nelements = 100', "solver.scheme: .*three dimensions"),
    "receivers' z": ("[-3, 0, 0]|[0, 4, 1]", "[-3, 0]|[0, 4]", "output.receivers: have a z"),
    "grid's z": ("[-3, 0, 0]|[0, 4, 1]|receivers", "[-3, 0]|[0, 4]|# ", "output.grid.z: .*do not vary along z"),
    "four coordinates": ("[0, 4, 1]", "[0, 4, 1, 2]", r"incident\[2\].position: "),
    "too far along z": ("[2, 1, -1]", "[2, 1, 1e9]", "wavelengths.*limit"),
}


@pytest.mark.parametrize("name", REFUSALS)
def test_refusals(name):
    *change, message = REFUSALS[name]
    with pytest.raises(db.InputError, match=f"^case.toml: .*{message}"):
        db.read_case(edited(SWEEP, *change))


def test_later_questions_of_the_wrong_dimension_are_refused():
    with pytest.raises(db.InputError, match="has no far field"):
        db.solve(db.Medium(k=1), [], db.PointSource((0, 0, 0))).far_field([0])
    with pytest.raises(db.InputError, match="points: have a z"):
        db.solve(db.Medium(k=1), [], db.PointSource((0, 0))).total([(1, 1, 1)])
