import os

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

import subprocess
import sys

import pytest

from tests import helpers  # keeps the environment from before any test starts MPI


def pytest_sessionstart(session):
    """Compile once, before the workers and the ranks that tests launch all try to."""
    if not hasattr(session.config, "workerinput"):
        script = "import distbie as db; db.solve(db.Medium(k=1), [], db.PlaneWave(0))"
        subprocess.run([sys.executable, "-c", script], check=True, env=helpers.ENVIRONMENT)


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
