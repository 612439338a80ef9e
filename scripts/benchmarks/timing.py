"""Running cases against the clock, in this process or as users do."""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from operator import itemgetter
from pathlib import Path

import h5py
import numpy as np

import distbie as db
from distbie.inputs.case_text import case_text
from distbie.operators.summation import Summation
from distbie.parallel.comm import Comm
from distbie.solver.accuracy import first_accuracy
from distbie.solver.context import Context
from distbie.solver.meshing import first_mesh
from distbie.solver.system import System

ROOT = Path(__file__).parents[2]
CASES = ROOT / "tests" / "cases"
ENVIRONMENT = dict(os.environ)  # once MPI has started here, its own variables would confuse mpiexec


def timed(action, repeats=1):
    """The least time of several, and the last result."""
    best = np.inf
    for _ in range(repeats):
        start = time.perf_counter()
        result = action()
        best = min(best, time.perf_counter() - start)
    return best, result


def in_turns(*actions, rounds=5):
    """As `timed`, for each action. They take turns, because other loads on the machine come and go."""
    turns = [[timed(action) for action in actions] for _ in range(rounds)]
    return [min(runs, key=itemgetter(0)) for runs in zip(*turns)]


def solved_field(case):
    solution = db.solve(case)
    return solution, solution.scattered(case.output.receivers)


def difference(field, exact):
    return abs(field - exact).max() / abs(exact).max()


def constant(elements):
    return db.read_case(CASES / "example3.toml", scheme="constant", elements=elements)


def whole_process(case, ranks=1):
    """Seconds for `distbie solve`, and numbers from its result."""
    launcher = [Path(sys.executable).with_name("mpiexec"), "-n", str(ranks)] if ranks > 1 else []
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "case.toml").write_text(case_text(case))
        command = [*launcher, sys.executable, "-m", "distbie", "solve", "case.toml"]
        seconds, _ = timed(
            lambda: subprocess.run(command, cwd=folder, env=ENVIRONMENT, check=True, capture_output=True)
        )
        with h5py.File(Path(folder, "case.h5")) as file:
            return seconds, {
                "product": file["profile/seconds/product"][()].max() / max(file["profile/products"][()], 1),
                "solve": file["profile/seconds/total"][()].max(),
                "iterations": file["solve/iterations"][0, 0],
                "unknowns": file["solve/unknowns"][0],
                "estimate": file["solve/error_estimate"][0, 0],
                **{
                    name: file["receivers"][name][0] for name in ("scattered", "total") if "receivers" in file
                },  # (waves, receivers)
                **{name: file["profile"][name][()] for name in ("peak_bytes", "sent_bytes", "work")},
            }


def operator(case):
    """The system without its preconditioner, and the time of one product."""
    scene, settings = case.scenes.highest, replace(case.solver, preconditioner="none")
    mesh = first_mesh(Comm(), scene, settings)
    system = System(Context(Comm()), settings, Summation(Comm(), scene, first_accuracy(settings)), mesh, 1)
    density = np.random.default_rng(0).normal(size=(1, mesh.unknowns)) + 0j
    system.product(density)
    system.potential.plan.seconds.clear()
    return system, timed(lambda: [system.product(density) for _ in range(10)])[0] / 10
