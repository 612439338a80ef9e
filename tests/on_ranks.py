"""Programs that tests launch on several ranks: `mpiexec -n P python -m tests.on_ranks NAME ARGUMENTS`."""

import os
import resource
import sys
from types import SimpleNamespace

import numpy as np

import distbie as db
from distbie.fmm.kernel import Kernel, Waves
from distbie.fmm.plan import Plan
from distbie.green.function import Green
from distbie.green.pieces import FREE
from distbie.green.points import sources_at, targets_at
from distbie.operators.potential import kernel_for
from distbie.parallel.launch import status_bytes, world
from distbie.scaling.copies import side_by_side
from distbie.solver.krylov.one_process import scipy_gmres
from distbie.solver.meshing import first_mesh
from distbie.solver.system import System
from distbie.solver.watcher import Watcher

TAIL, HEAD = 2**8, 2**18


class Counting(Kernel):
    """1 for the free part, TAIL for each component's tail and HEAD for its head, at any distance."""

    def __init__(self, layers):
        super().__init__(Green(layers, 1e-3, [1.0]), 1e-3)
        self.range = np.inf

    def orders(self, widths, regions):
        return np.zeros(len(widths), np.int64)

    def scales(self, widths, regions):
        return np.ones(len(widths))

    def fill_near(self, matrix, pieces, targets, sources):
        for block, first, count, face, _ in pieces:
            matrix.block(block)[:, first : first + count] += 1 if face == FREE else TAIL

    def fill_multipole_map(self, matrix, *_):
        matrix.values[:] = 1

    fill_local_map = fill_multipole_map

    def fill_regular_generators(self, gaps, out):
        out[0] = 1

    fill_outgoing_generators = fill_regular_generators

    def tail_on_axis(self, width):
        return None

    def tail_on_rays(self, width, direction):
        return self.spectrum(*self.sweep_rule())

    def sweep_rule(self, *_):
        return np.zeros(1), np.array([TAIL])

    def head_rule(self, *sizes):
        rule = super().head_rule(*sizes)
        return rule._replace(nodes=0 * rule.nodes, weights=np.full(rule.nodes.shape, HEAD / rule.nodes.size))

    def waves(self, horizontal):
        return Waves(horizontal, horizontal, horizontal + 1)

    def sideways_waves(self, *_):
        return self.spectrum(np.zeros(1), np.ones(1)).waves

    def spectrum(self, nodes, weights):
        weights = np.pad(weights, (0, -len(weights) % 8))
        stack = SimpleNamespace(
            entries=lambda a, b: np.ones((len(a), len(weights)), complex),
            respond=lambda reaching, leaving: np.add(leaving, reaching.sum(axis=1, keepdims=True), out=leaving),
        )
        zeros = np.zeros((self.layers.count, len(weights)), complex)
        return SimpleNamespace(nodes=zeros[0], waves=Waves(zeros, zeros, zeros + weights), stack=stack)


def count_pairs():
    comm, rng, layers = world(), np.random.default_rng(6), db.Medium([0, -0.01, -1], [2, 9, 4, 3]).at(None)
    for count, width in ((5, 3), (4000, 3), (4000, 100)):  # the first leaves ranks empty; the last is swept
        z = np.r_[
            rng.normal(size=count) * width - 0.5j * rng.normal(size=count),
            10 ** rng.uniform(-12, 0, count) * np.exp(1j * rng.uniform(0, 7, count)),
        ]
        region = np.where(rng.random(len(z)) < 0.1, layers.count, layers.layer_of(z.imag))
        strengths, faces = rng.integers(1, 9, len(z)), np.array([1, 2, 2, 1, 0])[region]
        exact = np.bincount(region, strengths)[region] + (TAIL + HEAD) * faces * (faces @ strengths)
        sources, targets = comm.share(len(z)), slice(comm.rank, None, comm.size)
        plan = Plan(comm, Counting(layers), targets_at(z, region)[targets], sources_at(targets_at(z, region))[sources])
        assert (plan.top.swept_levels > 0) == (width > 3)
        assert (abs(plan(strengths[None, sources])[0] - exact[targets]) < 0.01).all()


def products(path, *cases):
    """One product and one preconditioner step of each system, on a vector that follows the global order."""
    comm, found = world(), []
    for case in (
        db.read_case(cases[0], scheme="constant", elements=6000),
        side_by_side(db.read_case(cases[0], scheme="constant", elements=8000), 3),  # the coarse level is in windows
        *(db.read_case(c, tolerance=1e-4) for c in cases[1:]),
    ):
        mesh = first_mesh(comm, case.highest_scene, case.solver)
        system = System(
            case.highest_scene, mesh, kernel_for(case.highest_scene, 1e-6), case.solver, scipy_gmres, Watcher()
        )
        x = np.cos(mesh.starts[comm.rank] * mesh.order + np.arange(mesh.unknowns))[None] + 0j
        found += [np.concatenate(comm.allgather(y[0])) for y in (system.product(x), system._precondition(x))]
    if comm.rank == 0:
        np.savez(path, *found)


def reload(result, path):
    field = db.load(result).total([(0.3, 1.3), (0.4, -0.3), (3, -2)])
    if world().rank == 0:
        np.save(path, field)


def halves():
    """Ranks 1 and 2 solve hundreds of times, each time on a new communicator, while rank 0 does nothing."""
    from mpi4py import MPI

    from tests.twins import series

    half, sizes = MPI.COMM_WORLD.Split(min(MPI.COMM_WORLD.rank, 1)), []
    for _ in range(200 if half.size > 1 else 0):
        comm = half.Dup()
        found = db.solve(
            db.Medium(k=2), db.Scatterer(db.Circle((0, 0), 1)), db.PlaneWave(0), tolerance=1e-3, comm=comm
        ).scattered([0, 2])
        assert abs(found - series.circle(2, 1, 0, np.array([2j]))[0]) < 1e-3
        comm.Free()
        sizes.append(status_bytes("VmRSS"))
    # A leak shows in every stretch of 45 solves; MPI's own pools grow in a single step.
    assert not sizes or np.median(np.diff(sizes[19::45])) < 5e5, sizes[19::45]


def failing(how, *arguments):
    """`distbie solve`, with rank 1 failing in its tenth product."""
    from distbie.cli.main import main

    product, calls = System.product, []

    def sabotaged(system, density):
        calls.append(None)
        if world().rank == 1 and len(calls) == 10:
            if how == "kill":
                os.kill(os.getpid(), 9)
            raise ZeroDivisionError("on one rank")
        return product(system, density)

    System.product, sys.argv[1:] = sabotaged, ["solve", *arguments]
    sys.exit(main())


def unable_to_write(*arguments):
    """`distbie solve`, where no rank but the first can put a byte into a file."""
    from distbie.cli.main import main

    if world().rank > 0:
        resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
    sys.argv[1:] = ["solve", *arguments]
    sys.exit(main())


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
