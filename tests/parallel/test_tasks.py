"""Frequencies and wavenumbers along z on subcommunicators of ranks."""

import heapq
import os
import signal
from pathlib import Path

import numpy as np
import pytest

import distbie as db
from distbie.parallel.tasks import Dealer, Need
from tests.cli.test_survival import stopped, without
from tests.helpers import CASES, EXAMPLE3, answer, datasets, distbie, error, needs_mpi, python, solved
from tests.twins import series

SWEEP = """frequency = {}
medium = {{ speed = [340.0], density = [1.2] }}
scatterer = [{{ shape = "circle", center = [0, 0], radius = 1, boundary = "hard" }}]
incident = [{{ type = "plane_wave", angle = 0 }}]
output = {{ receivers = [[2, 1], [0, -3]], far_field = [90] }}
"""


def sweep_of(frequencies):
    Path("sweep.toml").write_text(SWEEP.format(list(map(float, frequencies))))
    return "sweep.toml"


def exact(frequencies):
    return np.array([series.circle(2 * np.pi * f / 340, 1, 0, np.array([2 + 1j, -3j]), "hard")[0] for f in frequencies])


def played(needs, ranks):
    """Each task's ranks, and when all are done, if a task's time is its cost over its ranks."""
    dealer, free, sizes, now = Dealer(needs, ranks), [(0.0, ranks)], {}, 0.0
    while free:
        now, subcomm = heapq.heappop(free)
        dealt = dealer.deal(subcomm)
        assert not dealt or sum(dealt.values()) == subcomm
        for task, size in dealt.items():
            assert task not in sizes and size > 0
            sizes[task] = size
            heapq.heappush(free, (now + needs[task].cost / size, size))
    return sizes, now


@pytest.mark.parametrize("seed", range(40))
def test_every_task_is_dealt_once_and_the_run_takes_under_twice_the_ideal(seed):
    rng = np.random.default_rng(seed)
    ranks, costs = int(2 ** rng.uniform(1, 11)), 10 ** rng.uniform(0, 3 * rng.random(), int(2 ** rng.uniform(1, 9)))
    sizes, end = played({task: Need(cost) for task, cost in enumerate(costs)}, ranks)
    assert sorted(sizes) == list(range(len(costs)))
    assert end <= 2 * costs.sum() / ranks


def test_many_small_tasks_get_a_rank_each_and_a_large_one_gets_its_memory():
    sizes, _ = played({task: Need(1) for task in range(100)} | {100: Need(1, least=5)}, 8)
    assert sizes.pop(100) == 5
    assert set(sizes.values()) == {1}


@needs_mpi
def test_subcomms_nest_ask_for_more_ranks_and_share_their_errors():
    python("-m", "tests.on_ranks", "subcomms", ranks=5)


@needs_mpi
def test_a_sweep_on_subcomms_of_several_sizes_without_petsc():
    frequencies = [50, 12000, 60, 70]
    done = python(*without("petsc4py"), "solve", sweep_of(frequencies), ranks=3)
    assert "12000 Hz: setting up" in done.stderr and "on 2 ranks" in done.stderr and "on 1 rank" in done.stderr
    assert sorted(float(line.split()[0]) for line in done.stdout.splitlines()[:-1]) == sorted(frequencies)
    found = datasets("sweep.h5")
    assert error(found["receivers/scattered"][:, 0], exact(frequencies)) < 1e-6
    assert found["ranks"] == np.count_nonzero(found["profile/seconds/total"]) == 3
    assert error(db.load("sweep.h5").scattered([(2, 1), (0, -3)]), exact(frequencies)) < 1e-6
    assert sorted(os.listdir()) == ["sweep.h5", "sweep.toml"]


@needs_mpi
def test_one_solve_on_ranks_that_it_starts_itself_without_petsc():
    distbie("solve", EXAMPLE3, "-n", 2, DISTBIE_KRYLOV="scipy")
    found = datasets("example3.h5")
    assert found["ranks"] == 2
    assert error(found["receivers/scattered"][0, 0], answer("example3")["scattered"]) < 1e-6
    assert len(distbie("solve", "absent.toml", "-n", 2, status=2).stderr.splitlines()) == 1


@needs_mpi
def test_a_stopped_sweep_resumes_each_subcomms_solve_on_other_ranks():
    """SIGTERM goes to the command that started the ranks."""
    frequencies, folder = [2000, 2100, 2200, 50], Path("sweep.h5.checkpoint")
    arguments = sweep_of(frequencies), "--preconditioner", "none"
    states = folder / "state-2.h5", folder / "state-3.h5"
    stopped([*arguments, "-n", 2, "--checkpoint-every", 0], signal.SIGTERM, lambda: all(map(Path.exists, states)))
    assert not list(folder.glob("*.partial"))
    said = distbie("solve", arguments[0], "--resume", ranks=3).stderr
    assert "2100 Hz: resuming after" in said and "2200 Hz: resuming after" in said
    assert error(datasets("sweep.h5")["receivers/scattered"][:, 0], exact(frequencies)) < 1e-6
    assert not folder.exists()


@needs_mpi
def test_a_frequency_that_outgrows_its_subcomm_gets_more_ranks():
    """Corners take far more unknowns than the first forecast knows of."""
    square = 'shape = "polygon", vertices = [[-1, -1], [1, -1], [1, 1], [-1, 1]]'
    case = Path(sweep_of([50, 60]))
    case.write_text(case.read_text().replace('shape = "circle", center = [0, 0], radius = 1', square))
    alone = solved(case)
    needed = 15_600 * alone["solve/unknowns"].max()  # as forecast at this tolerance
    said = distbie("solve", case, ranks=2, DISTBIE_MEMORY_GB=str(1.5e-9 * needed)).stderr
    assert said.count("frequency 1 of 2") == 2 and "on 1 rank" not in said
    assert error(datasets("sweep.h5")["receivers/scattered"], alone["receivers/scattered"]) < 1e-7


@needs_mpi
def test_python_sweeps_and_sums_along_z_answer_alike_on_every_rank():
    python("-m", "tests.on_ranks", "python_sweeps", ranks=3)


@needs_mpi
def test_the_terms_of_a_sum_go_to_single_ranks():
    done = distbie("solve", CASES / "pipe_3d.toml", "--tolerance", 1e-4, ranks=2)
    assert "on 2 ranks" not in done.stderr
    found = datasets("pipe_3d.h5")
    assert (found["profile/elements"] > 0).all()
    assert error(found["receivers/scattered"][0, 0], answer("pipe_3d")["scattered"]) < 1e-4
