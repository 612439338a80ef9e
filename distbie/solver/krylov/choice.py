"""Which Krylov solver a run gets."""

import os

from distbie.errors import SetupError
from distbie.parallel.comm import Comm
from distbie.solver.krylov import petsc
from distbie.solver.krylov.gmres import gmres
from distbie.solver.krylov.task import Krylov


def choose_krylov(comm: Comm, options: list[str] | None = None) -> Krylov:
    """For `comm` and its subcommunicators. Collective. `options` are PETSc's, and count only before its first use."""
    if os.environ.get("DISTBIE_KRYLOV", "").lower() == "scipy" and not options:
        return gmres
    if petsc.start(comm, options or []):
        return petsc.solve
    if options:
        raise SetupError(f"PETSc options need a complex petsc4py, which is missing; {petsc.GET_PETSC}")
    return gmres
