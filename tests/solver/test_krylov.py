"""The Krylov solvers, on small dense systems."""

import gc
import inspect
import weakref
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest

from distbie.errors import InputError
from distbie.parallel.comm import Comm
from distbie.solver.krylov.choice import choose_krylov
from distbie.solver.krylov.gmres import gmres
from distbie.solver.krylov.task import Task
from tests.helpers import error, needs_petsc


class Scaling:
    """Like a kernel that is being loaded, it leaves its callers' frames to the garbage collector."""

    def __call__(self, vectors):
        gc.collect()
        frame = inspect.currentframe()  # a cycle, since the frame holds this variable
        assert frame
        return vectors * np.arange(1, 4)


def test_a_solve_lets_go_of_its_operator_and_preconditioner():
    maps = [Scaling(), Scaling()]
    watched = list(map(weakref.ref, maps))
    task = Task(*maps, rhs=np.ones((1, 3), complex), tolerance=1e-10, max_iterations=10, monitor=lambda *_: None)
    assert np.allclose(choose_krylov(Comm())(Comm(), task).solution, 1 / np.arange(1, 4))
    del maps, task
    gc.collect()
    assert [reference() for reference in watched] == [None, None]


def dense_task(seed, monitor=lambda *_: None):
    """With its matrix. The preconditioner is far from the identity, so that one too many or too few shows."""
    rng = np.random.default_rng(seed)
    scales = 1 + 5 * rng.random(60)
    matrix = scales[:, None] * (np.eye(60) + 0.04 * rng.normal(size=(60, 60, 2)) @ [1, 1j])
    rhs = rng.normal(size=(2, 60)) + 0j
    return Task(lambda x: x @ matrix.T, lambda x: x / scales, rhs, 1e-11, 200, monitor), matrix


def true_residual(task, x):
    return np.linalg.norm(task.rhs - task.operator(x)) / np.linalg.norm(task.rhs)


@pytest.mark.parametrize("restart", [4, 500])
@pytest.mark.parametrize("seed", range(3))
def test_gmres_without_petsc_tells_its_true_residual(seed, restart):
    steps = []
    task, matrix = dense_task(seed, lambda _, said, current: steps.append((said, true_residual(task, current()))))
    outcome = gmres(Comm(), replace(task, restart=restart))
    assert error(outcome.solution, np.linalg.solve(matrix, task.rhs.T).T) < 1e-9
    assert len(steps) == outcome.iterations and not outcome.gave_up
    np.testing.assert_allclose(*np.transpose(steps), atol=1e-14)
    assert gmres(Comm(), replace(task, max_iterations=3)).gave_up


@contextmanager
def petsc_with(flags):
    krylov = choose_krylov(Comm())
    from petsc4py import PETSc

    PETSc.Options().insertString(flags)
    try:
        yield krylov
    finally:
        for name in flags.split()[::2]:
            PETSc.Options().delValue(name)


KINDS = ("gmres", "fgmres", "lgmres", "gcr", "bcgs", "bcgsl", "fbcgs", "fbcgsr", "pipebcgs", "tfqmr", "cgs")


@needs_petsc
@pytest.mark.parametrize("flags", [*(f"-ksp_type {kind}" for kind in KINDS), "-ksp_norm_type preconditioned"])
def test_petscs_solvers_end_right_and_offer_right_checkpoints(flags):
    offered = []
    task, matrix = dense_task(0, lambda _, said, current: offered.append(true_residual(task, current())))
    with petsc_with(flags) as krylov:
        assert error(krylov(Comm(), task).solution, np.linalg.solve(matrix, task.rhs.T).T) < 1e-8
    assert offered[-1] < 1e-6


@needs_petsc
@pytest.mark.parametrize(
    "flags",
    [
        "-pc_type jacobi",
        "-pc_type lu",
        "-ksp_type nonsense",
        "-ksp_type bicg",
        "-ksp_type lsqr",
        "-ksp_type pipecgrr",
        "-pc_type ksp",
        "-ksp_diagonal_scale 1",
        "-ksp_norm_type none",
        "-ksp_type bcgsl -ksp_pc_side right",
        "-ksp_type fgmres -ksp_norm_type preconditioned",
    ],
)
def test_petsc_options_that_cannot_work_are_refused(flags):
    with petsc_with(flags) as krylov, pytest.raises(InputError, match=r"^PETSc options: "):
        krylov(Comm(), dense_task(0)[0])


@pytest.mark.parametrize("failure", [MemoryError, KeyboardInterrupt, ZeroDivisionError])
def test_a_failure_in_a_product_is_not_blamed_on_the_options(failure):
    def operator(_):
        raise failure

    with pytest.raises(failure):
        choose_krylov(Comm())(Comm(), replace(dense_task(0)[0], operator=operator))
