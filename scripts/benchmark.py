"""Speed as ratios within one run, on one core. pyfmmlib and NGSolve are optional peers."""

import os

for _variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_variable] = "1"

import argparse
import json
import subprocess
import sys
import tempfile
import time
import tomllib
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from operator import itemgetter
from pathlib import Path

import h5py
import numpy as np
import scipy.linalg
from inclusions import inclusions

import distbie as db
from distbie.inputs.case_text import case_text
from distbie.inputs.casefile import parse_case
from distbie.operators.potential import kernel_for
from distbie.parallel.comm import Comm
from distbie.solver.krylov.one_process import scipy_gmres
from distbie.solver.meshing import first_accuracy, first_mesh
from distbie.solver.system import System
from distbie.solver.watcher import Watcher

ROOT = Path(__file__).parents[1]
sys.path.append(str(ROOT))  # for the twins in tests/
ENVIRONMENT = dict(os.environ)  # once MPI has started here, its own variables would confuse mpiexec
CASES = ROOT / "tests" / "cases"
FEM_ARGUMENTS = {
    "example2": (9, 1e-2, 20, 3),
    "example3": (7, 3e-3, 16, 2.2),
    "wide": (8, 1e-2, 20, 3),
    "crowd": (8, 3e-2, 20, 3),
}
FIRST_RELEASE = "59931ca"
SOLVE_EACH_LINE = """
import sys, distbie as db
for line in sys.stdin:
    case = db.read_case(line.strip())
    db.solve(case).scattered(case.output.receivers)
    print("solved", flush=True)
"""


def timed(action, repeats=1):
    """The least time of several, and the last result."""
    best = np.inf
    for _ in range(repeats):
        start = time.perf_counter()
        result = action()
        best = min(best, time.perf_counter() - start)
    return best, result


def in_turns(*actions):
    """As `timed`, for each action. They take turns, because other loads on the machine come and go."""
    rounds = [[timed(action) for action in actions] for _ in range(5)]
    return [min(runs, key=itemgetter(0)) for runs in zip(*rounds)]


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
                "product": file["profile/seconds/product"][()].max() / file["profile/products"][()],
                "solve": file["profile/seconds/total"][()].max(),
                "iterations": file["solve/iterations"][0, 0],
                "scattered": file["receivers/scattered"][0, 0],
                **{name: file["profile"][name][()] for name in ("peak_bytes", "sent_bytes", "work")},
            }


def operator(case):
    """The system without its preconditioner, and the time of one product."""
    scene, settings = case.highest_scene, replace(case.solver, preconditioner="none")
    mesh = first_mesh(Comm(), scene, settings)
    system = System(scene, mesh, kernel_for(scene, first_accuracy(settings)), settings, scipy_gmres, Watcher())
    density = np.random.default_rng(0).normal(size=(1, mesh.unknowns)) + 0j
    system.product(density)
    system.potential.plan.seconds.clear()
    return system, timed(lambda: [system.product(density) for _ in range(10)])[0] / 10


def product():
    """Example 3 at 192,000 elements: the stages of a product, and pyfmmlib."""
    square, long = np.ones((1200, 1200), complex), np.ones(2**26)
    print(f"GEMM {8 * 1200**3 / timed(lambda: scipy.linalg.blas.zgemm(1, square, square), 3)[0] / 1e9:.0f} Gflop/s")
    print(f"memory {long.nbytes / timed(lambda: long @ long, 3)[0] / 1e9:.0f} GB/s")
    system, _ = operator(constant(192_000))
    plan = system.potential.plan
    for stage, (flops, stored) in plan.costs.items():
        seconds = plan.seconds[stage] / 10
        rate = f"{stored / seconds / 1e9:.0f} GB/s" if stored else f"{flops / seconds / 1e9:.0f} Gflop/s"
        print(f"  {stage:24}{1e3 * seconds:6.1f} ms  {rate}")
    whole, run = whole_process(constant(192_000))
    print(f"product {1e3 * run['product']:.0f} ms, whole process {whole:.1f} s, {run['iterations']} iterations")
    print(f"peak memory {run['peak_bytes'][0] / 192e6:.1f} kB per element")
    if find_spec("pyfmmlib"):
        import pyfmmlib

        z = system.mesh.nodes["anchor"] + system.mesh.nodes["offset"]
        points, ones, target = np.stack([z.real, z.imag]), np.ones(len(z), complex), np.zeros((2, 1))
        outputs = [0, np.zeros(1, complex), 0, np.zeros((2, 1), complex), 0, np.zeros((3, 1), complex)]
        peer = timed(
            lambda: pyfmmlib.hfmm2dparttarg(2, 6, points, 1, ones, 0, ones, points, 1, 0, 0, 0, target, *outputs), 2
        )[0]
        print(f"pyfmmlib {peer:.2f} s: {peer / run['product']:.1f} products; the process is {whole / peer:.1f} calls")


def finite_elements():
    """The panel scheme at 1e-6, and NGSolve."""
    for name, arguments in FEM_ARGUMENTS.items():
        path = CASES / f"{name}.toml"
        exact = np.array(json.loads(path.with_suffix(".json").read_text())["scattered"]) @ [1, 1j]
        solvers = [lambda path=path: solved_field(db.read_case(path))]
        if find_spec("ngsolve"):
            import ngsolve

            from tests.twins import fem

            ngsolve.SetNumThreads(1)
            solvers.append(partial(fem.solve, tomllib.loads(path.read_text()), *arguments))
        (ours, (solution, field)), *peers = in_turns(*solvers)
        line = f"{name:9}{ours:6.2f} s, error {difference(field, exact):.0e}, {solution.iterations} iterations"
        for theirs, found in peers:
            line += f"; NGSolve {theirs:5.2f} s, error {difference(found[0], exact):.0e}; ratio {theirs / ours:.1f}"
        print(line, flush=True)


def released():
    """The four cases of `finite_elements`, here and in the first release. Needs the git history."""
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        archive = subprocess.run(["git", "archive", FIRST_RELEASE], cwd=ROOT, check=True, capture_output=True)
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        cache = {"NUMBA_CACHE_DIR": str(ROOT / "distbie" / "__pycache__")}  # so that each tree compiles only once
        options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "env": ENVIRONMENT | cache}
        servers = [
            stack.enter_context(subprocess.Popen([sys.executable, "-c", SOLVE_EACH_LINE], cwd=tree, **options))
            for tree in (folder, ROOT)
        ]

        def solve(server, path):
            print(path, file=server.stdin, flush=True)
            assert server.stdout.readline()

        for name in FEM_ARGUMENTS:
            (then, _), (now, _) = in_turns(*(partial(solve, server, CASES / f"{name}.toml") for server in servers))
            print(f"{name:9}{then:6.2f} s then, {now:5.2f} s now; ratio {now / then:.2f}", flush=True)


def angles():
    """64 plane waves on Example 3, and one."""
    case = db.read_case(CASES / "example3.toml")
    fan = replace(case, incident=db.PlaneWave(np.linspace(-80, 80, 64)))
    (one, _), (many, _) = in_turns(lambda: solved_field(case), lambda: solved_field(fan))
    print(f"one {one:.2f} s, 64 {many:.2f} s; ratio {many / one:.1f}")


def growth():
    """From 192,000 to 1,920,000 elements."""
    (_, small), (whole, large) = whole_process(constant(192_000)), whole_process(constant(1_920_000))
    print(f"solved in {whole:.0f} s, {large['iterations']} iterations, {large['peak_bytes'][0] / 1e9:.1f} GB")
    print(
        f"product {large['product'] / small['product']:.1f}-fold, "
        f"memory {large['peak_bytes'][0] / small['peak_bytes'][0]:.1f}-fold"
    )


def silence(case, position):
    """The error with a source inside an obstacle, where the total field is zero."""
    solution, field = solved_field(replace(case, incident=db.PointSource(position)))
    return abs(solution.total(case.output.receivers)).max() / abs(field).max()


def many_obstacles():
    """1,000 obstacles, and crowd's 100."""
    thousand = parse_case(inclusions(1000, seed=0))
    few, (small, _) = timed(lambda: solved_field(db.read_case(CASES / "crowd.toml")))
    many, (large, _) = timed(lambda: solved_field(thousand))
    print(f"100: {few:.1f} s, {small.iterations} iterations; 1,000: {many:.1f} s, {large.iterations} iterations")
    print(f"ratios {many / few:.1f} and {large.iterations / small.iterations:.1f}", flush=True)
    print(f"error with a source inside {silence(thousand, thousand.scatterers[0].shape.center):.0e}")


def width():
    """wide, and wide stretched to 1,000 wavelengths."""
    case, stretch = db.read_case(CASES / "wide.toml"), np.array([1000 * (2 * np.pi / 10) / 60, 1])
    stretched = replace(
        case,
        scatterers=[db.Scatterer(replace(s.shape, center=s.shape.center * stretch)) for s in case.scatterers],
        incident=db.PointSource(case.waves[0].position * stretch),
        output=replace(case.output, receivers=case.output.receivers * stretch),
    )
    (short, _), (long, (_, field)) = in_turns(lambda: solved_field(case), lambda: solved_field(stretched))
    finer = solved_field(replace(stretched, solver=replace(case.solver, tolerance=1e-9)))[1]
    print(f"{short:.2f} s and {long:.2f} s; ratio {long / short:.1f}; off by {difference(field, finer):.0e} from 1e-9")
    print(f"error with a source inside {silence(stretched, stretched.scatterers[0].shape.center):.0e}")


def layers():
    """Example 3's obstacles with 192,000 and 12,000 elements, in 3 layers and in 30."""
    for elements in (192_000, 12_000):
        times = []
        for count in (3, 30):
            medium = db.Medium(np.linspace(0, -4, count - 1), np.linspace(2, 10, count), np.linspace(1, 6, count))
            times.append(operator(replace(constant(elements), medium=medium))[1])
        print(f"{elements}: {1e3 * times[0]:.0f} ms and {1e3 * times[1]:.0f} ms; ratio {times[1] / times[0]:.1f}")


def ranks():
    """Example 3 at 192,000 elements on several ranks. Only as many as there are cores give a speed-up."""
    idle = whole_process(constant(100))[1]["peak_bytes"][0]
    # Other loads on the machine come and go, so the runs take turns. Two separate solves at once exchange nothing,
    # and show how well the machine itself runs on two cores.
    case, turns = constant(192_000), []
    with ThreadPoolExecutor(2) as pool:
        for _ in range(9):
            runs = (
                whole_process(case),
                whole_process(case, 2),
                max(pool.map(whole_process, [case] * 2), key=itemgetter(0)),
            )
            turns.append([[run["solve"] for _, run in runs], [whole for whole, _ in runs]])
    for name, times in zip(("solve", "with start-up"), np.swapaxes(turns, 0, 1)):
        for kind, (alone, shared, both) in (("least", times.min(axis=0)), ("median", np.median(times, axis=0))):
            print(
                f"{name}, {kind} of {len(times)}: {alone:.2f} s on 1 rank, {shared:.2f} s on 2; "
                f"efficiency {alone / shared / 2:.0%}; two separate solves {alone / both:.0%}"
            )
    one = runs[0][1]
    for count in (2, 8, 32):
        run = whole_process(case, count)[1]
        print(
            f"{count} ranks: {run['iterations']} "
            f"iterations against {one['iterations']}, "
            f"off by {difference(run['scattered'], one['scattered']):.0e}, "
            f"memory {(run['peak_bytes'].max() - idle) / (one['peak_bytes'][0] - idle):.2f} of one rank's, "
            f"sends {run['sent_bytes'].max() / (16 * 192_000):.3f} of a vector, "
            f"imbalance {run['work'].max() / run['work'].mean():.2f}",
            flush=True,
        )


if __name__ == "__main__":
    parts = {
        part.__name__: part
        for part in (product, finite_elements, released, angles, layers, width, many_obstacles, growth, ranks)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"default: all of {', '.join(parts)}")
    chosen = parser.parse_args().parts or list(parts)
    if unknown := set(chosen) - set(parts):
        parser.error(f"unknown part: {', '.join(unknown)}")
    warnings.filterwarnings("ignore", "the point source")
    solved_field(db.read_case(CASES / "mixed.toml", tolerance=1e-3))  # imports and compilation are not timed
    for name in chosen:
        print(f"\n{name}: {parts[name].__doc__}", flush=True)
        parts[name]()
