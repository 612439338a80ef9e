"""Running the product as users do, and comparing with stored answers."""

import json
import os
import subprocess
import sys
import time
from importlib.util import find_spec
from pathlib import Path

import h5py
import numpy as np
import pytest

ROOT = Path(__file__).parents[1]
CASES = ROOT / "tests" / "cases"
BIN = Path(sys.executable).parent
STRICT = ",".join(f"error::{kind}Warning" for kind in ("Deprecation", "Future", "Runtime"))  # as in pyproject.toml
ENVIRONMENT = {**os.environ, "PYTHONPATH": str(ROOT), "PYTHONWARNINGS": STRICT}
ENVIRONMENT["OMPI_MCA_mpi_yield_when_idle"] = "1"  # a waiting rank leaves its core to the test that runs beside it
EXAMPLE3 = CASES / "example3.toml"
AWKWARD_NAME = "=1+$\\bad{$"  # a formula to a spreadsheet, and broken TeX to matplotlib

needs_mpi = pytest.mark.skipif(not (BIN / "mpiexec").exists(), reason="this environment has no MPI; see scripts/setup")
needs_petsc = pytest.mark.skipif(not find_spec("petsc4py"), reason="this environment has no PETSc; see scripts/setup")
slow = pytest.mark.slow


def launch(ranks):
    return [BIN / "mpiexec", "-n", ranks] if ranks > 1 else []


def run(*command, status=0, timeout=300, **variables):
    done = subprocess.run(
        list(map(str, command)),
        env=ENVIRONMENT | variables,
        capture_output=True,
        text=True,
        timeout=timeout,
        stdin=subprocess.DEVNULL,
    )
    assert done.returncode == status or (status is None and done.returncode), done.stdout + done.stderr
    return done


def distbie(*arguments, ranks=1, **options):
    return run(*launch(ranks), BIN / "distbie", *arguments, **options)


def python(*arguments, ranks=1, **options):
    return run(*launch(ranks), sys.executable, *arguments, **options)


def edited(text, old, new):
    """Writes case.toml, with each part of `old` between bars replaced by that of `new`."""
    for before, after in zip(old.split("|"), new.split("|"), strict=True):
        assert before in text
        text = text.replace(before, after)
    Path("case.toml").write_text(text)
    return "case.toml"


def datasets(path):
    """Every dataset by its path, and the root's attributes."""
    with h5py.File(path) as file:
        found = dict(file.attrs)
        file.visititems(lambda name, item: found.update({name: item[()]}) if isinstance(item, h5py.Dataset) else None)
    return found


def solved(case, *flags, ranks=1, name="result.h5"):
    distbie("solve", case, "-o", name, *flags, ranks=ranks)
    return datasets(name)


def answer(name):
    stored = json.loads((CASES / f"{name}.json").read_text())
    fields = {
        key: np.array(value) @ [1, 1j] for key, value in stored.items() if isinstance(value, list) and "/" not in key
    }
    return stored | fields


def error(found, exact):
    """NaN fails every comparison, so it cannot pass."""
    return abs(found - exact).max() / abs(exact).max()


def pairs(z):
    return np.c_[np.real(z), np.imag(z)]


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.05)
    return found
