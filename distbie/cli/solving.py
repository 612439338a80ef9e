"""The part of `distbie solve` that needs the solver, and so its slow imports."""

import os
import sys
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path

from distbie.api import session
from distbie.api.run import solve_to_file
from distbie.cli.progress import Progress
from distbie.errors import InputError, within
from distbie.parallel.comm import Comm
from distbie.problem.case import Case
from distbie.results.checkpoints import Checkpoints
from distbie.results.files import require_writable
from distbie.solver.krylov.choice import choose_krylov
from distbie.solver.krylov.one_process import scipy_gmres
from distbie.solver.solved import Solved


def solve_case(comm: Comm, case: Case, options: Namespace, stop: Callable[[], bool]) -> bool:
    """Returns whether it has converged. Collective."""
    path = options.output or Path(options.case.with_suffix(".h5").name)
    progress = Progress(speaks=comm.rank == 0)
    _check_before_starting(comm, case, options.case, path)
    checkpoints = Checkpoints(comm, path, case, options.resume)
    for caution in session.cautions(case):
        progress.say(f"distbie: warning: {caution}", sys.stderr)
    krylov = choose_krylov(comm, options.petsc)
    session.compile_kernels(comm, progress)
    library = "SciPy" if krylov is scipy_gmres else "PETSc"
    progress.tell(f"solving {options.case.name} with {library}, to {case.solver.tolerance:g}")
    if options.resume and not checkpoints.finished and checkpoints.under_way is None:
        progress.tell("there is no checkpoint, so starting from the beginning")
    report = partial(_report, progress)
    with within(str(options.case), ": "):
        converged = solve_to_file(
            comm, case, path, krylov, progress, checkpoints, options.checkpoint_every, stop, report
        )
    progress.say(f"wrote {path}{'' if converged else ', marked as not converged'}", sys.stdout)
    return converged


def _check_before_starting(comm: Comm, case: Case, source: Path, result: Path) -> None:
    if comm.any(os.path.exists(result) and os.path.exists(source) and result.samefile(source)):
        raise InputError(str(result), "is the case file itself; give the result another name")
    require_writable(comm, result)
    with within(str(source), ": "):
        session.require_room(comm, case)


def _report(progress: Progress, solved: Solved, frequency: float | None) -> None:
    where = f"{frequency:g} Hz: " if frequency else ""
    effort = f"{solved.unknowns:,} unknowns, {solved.iterations.max()} iterations"
    estimate = f", estimated error {solved.error.max():.1e}" if solved.first else ""
    if terms := len(solved.plane_solutions):
        effort = f"{terms} plane problems with up to {effort}"
    if solved.coarser:
        estimate += (
            f"; {solved.scene.layers.count:,} layers, whose steps may be off by {solved.profile_error.max():.1e}"
        )
    progress.say(f"{where}{effort}, residual {solved.residual.max():.1e}{estimate}", sys.stdout)
    if not solved.converged:
        progress.say(f"distbie: {session.shortfall(solved, frequency)}", sys.stderr)
