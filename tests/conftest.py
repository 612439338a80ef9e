import os

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

import subprocess
import sys

import pytest

from tests import helpers  # keeps the environment from before any test starts MPI

SWEEP = """frequency = [100.0, 200.0]
medium = { speed = [340.0], density = [1.2] }
scatterer = [{ shape = "circle", center = [0, 0], radius = 1, boundary = "hard" }]
incident = [{ type = "plane_wave", angle = [0, 30, 60] }]
[output]
receivers = [[2, 0], [2, 1], [2, 2], [2, 3]]
grid = { x = [-3, 3, 13], y = [2, -2, 9] }
far_field = [90, 120, 150, 270, 0]
"""


def pytest_sessionstart(session):
    """Compile once, before the workers and the ranks that tests launch all try to."""
    if not hasattr(session.config, "workerinput"):
        script = "import distbie as db; db.solve(db.Medium(k=1), [], db.PlaneWave(0))"
        subprocess.run([sys.executable, "-c", script], check=True, env=helpers.ENVIRONMENT)


def pytest_itemcollected(item):
    """Whatever launches ranks is slow."""
    if helpers.needs_mpi.mark in item.iter_markers():
        item.add_marker(helpers.slow)


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def result(tmp_path_factory):
    """A file with every kind of output."""
    case = tmp_path_factory.mktemp("result") / f"{helpers.AWKWARD_NAME}.toml"
    case.write_text(SWEEP)
    helpers.distbie("solve", case, "-o", case.with_suffix(".h5"))
    return case.with_suffix(".h5")
