"""Which Krylov solver a run gets."""

import os

from distbie.errors import SetupError
from distbie.parallel.comm import Comm
from distbie.solver.krylov import petsc
from distbie.solver.krylov.many_ranks import shared_gmres
from distbie.solver.krylov.one_process import scipy_gmres
from distbie.solver.krylov.task import Krylov, Outcome, Task


def choose_krylov(comm: Comm, options: list[str] | None = None) -> Krylov:
    """For `comm` and its crews. Collective. `options` are PETSc's, and count only before its first use."""
    if os.environ.get("DISTBIE_KRYLOV", "").lower() == "scipy" and not options:
        return without_petsc
    if petsc.start(comm, options or []):
        return petsc.solve
    if options:
        raise SetupError(f"PETSc options need a complex petsc4py, which is missing; {petsc.GET_PETSC}")
    return without_petsc


def without_petsc(comm: Comm, task: Task) -> Outcome:
    return (scipy_gmres if comm.size == 1 else shared_gmres)(comm, task)
