"""The part of `distbie solve` that needs the solver, and so its slow imports."""

import os
import sys
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

from distbie.api import session
from distbie.api.run import solve_to_file
from distbie.cli.progress import Progress
from distbie.errors import InputError, within
from distbie.parallel.comm import Comm
from distbie.problem.case import Case
from distbie.results.checkpoints import Checkpoints
from distbie.results.files import require_writable
from distbie.solver.krylov.choice import choose_krylov, without_petsc


def solve_case(comm: Comm, case: Case, options: Namespace, stop: Callable[[], bool]) -> bool:
    """Returns whether it has converged. Collective."""
    path = options.output or Path(options.case.with_suffix(".h5").name)
    progress = Progress(speaks=comm.rank == 0)
    _check_before_starting(comm, case, options.case, path)
    checkpoints = Checkpoints(comm, path, case, options.resume)
    for caution in session.cautions(case):
        progress.say(f"distbie: warning: {caution}", sys.stderr)
    krylov = choose_krylov(comm, options.petsc)
    session.compile_kernels(comm, progress.tell)
    library = "PETSc" if krylov is not without_petsc else "SciPy" if comm.size == 1 else "MPI and no PETSc"
    progress.tell(f"solving {options.case.name} with {library}, to {case.solver.tolerance:g}")
    if options.resume and not checkpoints.finished and not checkpoints.under_way:
        progress.tell("there is no checkpoint, so starting from the beginning")
    with within(str(options.case), ": "):
        converged = solve_to_file(comm, path, checkpoints, krylov, progress, options.checkpoint_every, stop)
    progress.say(f"wrote {path}{'' if converged else ', marked as not converged'}", sys.stdout)
    return converged


def _check_before_starting(comm: Comm, case: Case, source: Path, result: Path) -> None:
    if comm.any(os.path.exists(result) and os.path.exists(source) and result.samefile(source)):
        raise InputError(str(result), "is the case file itself; give the result another name")
    require_writable(comm, result)
    with within(str(source), ": "):
        session.require_room(comm, case)
