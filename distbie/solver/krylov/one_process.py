"""SciPy's GMRES, for where there is no PETSc."""

import numpy as np

from distbie.parallel.comm import Comm
from distbie.solver.krylov.task import Outcome, Task

_BASIS_ENTRIES = 2**28  # 4 GB; SciPy allocates the whole basis at once
_SHORTEST_RESTART = 30  # whatever that takes; with less, GMRES hardly converges


def scipy_gmres(_: Comm, task: Task) -> Outcome:
    """SciPy shows no solution within a cycle, so the monitor sees that of the last restart."""
    from scipy.sparse.linalg import LinearOperator, gmres

    shape, size = task.rhs.shape, task.rhs.size
    precondition = task.preconditioner or (lambda x: x)
    operator = LinearOperator(
        (size, size), lambda x: task.operator(precondition(x.reshape(shape))).ravel(), dtype=complex
    )
    longest = min(task.restart, max(_BASIS_ENTRIES // size, _SHORTEST_RESTART))
    latest = np.zeros(size, complex)
    iterations, unfinished = 0, True

    def count(residual: float) -> None:
        nonlocal iterations
        iterations += 1
        task.monitor(iterations, residual, lambda: precondition(latest.reshape(shape)))

    while unfinished and iterations < task.max_iterations:
        before = iterations
        restart = min(longest, task.max_iterations - iterations)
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
        # An early end is for the caller's true residual to judge.
        unfinished = bool(failed) and iterations - before == restart
    return Outcome(precondition(latest.reshape(shape)), iterations, gave_up=unfinished)
