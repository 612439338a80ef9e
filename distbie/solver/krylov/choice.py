"""Which Krylov solver a run gets."""

import os

from distbie.errors import SetupError
from distbie.parallel.comm import Comm
from distbie.parallel.launch import GET_MPI
from distbie.solver.krylov import petsc
from distbie.solver.krylov.one_process import scipy_gmres
from distbie.solver.krylov.task import Krylov


def choose_krylov(comm: Comm, options: list[str] | None = None) -> Krylov:
    """Collective. `options` are PETSc's, and count only before its first use."""
    if comm.size == 1 and os.environ.get("DISTBIE_KRYLOV", "").lower() == "scipy" and not options:
        return scipy_gmres
    if petsc.start(comm, options or []):
        return petsc.solve
    if comm.size > 1 or options:
        raise SetupError(
            f"{'PETSc options' if options else 'several ranks'} need a complex petsc4py, which is missing; {GET_MPI}"
        )
    return scipy_gmres
