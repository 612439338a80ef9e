"""GMRES for a batch of right-hand sides: PETSc's wherever it is installed, else SciPy's on one process."""

import os
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from distbie.errors import SetupError
from distbie.parallel.comm import Comm
from distbie.parallel.launch import GET_MPI

RESTART = 500

Map = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Task:
    """operator(x) = rhs, for (vectors, unknowns) arrays. The batch is one long vector, so it shares every product."""

    operator: Map
    preconditioner: Map | None
    rhs: np.ndarray
    tolerance: float  # relative to the whole of rhs
    max_iterations: int
    # Gets the iteration, the relative residual, and a collective way to the current solution. It may raise.
    monitor: Callable[[int, float, Callable[[], np.ndarray]], None]
    options_prefix: str = ""


@dataclass(frozen=True)
class Outcome:
    solution: np.ndarray
    iterations: int
    gave_up: bool


Krylov = Callable[[Comm, Task], Outcome]


def choose_krylov(comm: Comm, options: list[str] | None = None) -> Krylov:
    """Collective. `options` are PETSc's, and count only before its first use."""
    from distbie.solver.krylov import petsc

    if comm.size == 1 and os.environ.get("DISTBIE_KRYLOV", "").lower() == "scipy" and not options:
        return scipy_gmres
    if petsc.start(comm, options or []):
        return petsc.solve
    if comm.size > 1 or options:
        raise SetupError(
            f"{'PETSc options' if options else 'several ranks'} need a complex petsc4py, which is missing; {GET_MPI}"
        )
    return scipy_gmres


def scipy_gmres(_: Comm, task: Task) -> Outcome:
    """SciPy shows no solution within a cycle, so the monitor sees that of the last restart."""
    from scipy.sparse.linalg import LinearOperator, gmres

    shape, size = task.rhs.shape, task.rhs.size
    precondition = task.preconditioner or (lambda x: x)
    operator = LinearOperator(
        (size, size), lambda x: task.operator(precondition(x.reshape(shape))).ravel(), dtype=complex
    )
    iterations, latest, failed = 0, np.zeros(size, complex), True

    def count(residual: float) -> None:
        nonlocal iterations
        iterations += 1
        task.monitor(iterations, residual, lambda: precondition(latest.reshape(shape)))

    while failed and iterations < task.max_iterations:
        before, restart = iterations, min(RESTART, task.max_iterations - iterations, max(2**28 // size, 30))
        latest, failed = gmres(
            operator,
            task.rhs.ravel(),
            latest,
            rtol=task.tolerance,
            restart=restart,
            maxiter=1,
            callback=count,
            callback_type="pr_norm",
        )
        failed = failed and iterations - before == restart  # an early end is for the caller's true residual to judge
    return Outcome(precondition(latest.reshape(shape)), iterations, bool(failed))
