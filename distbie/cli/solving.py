"""The part of `distbie solve` that needs the solver, and so its slow imports."""

import os
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from distbie.api import session
from distbie.api.run import solve_to_file
from distbie.cli.progress import Progress
from distbie.errors import Abandoned, Stopped, within
from distbie.parallel.comm import Comm
from distbie.problem.case import Case
from distbie.results.checkpoints import Checkpoints
from distbie.results.files import claimed
from distbie.solver.context import Context
from distbie.solver.krylov.choice import choose_krylov
from distbie.solver.krylov.gmres import gmres


def solve_case(comm: Comm, case: Case, options: Namespace, stop: Callable[[], bool]) -> bool:
    """Returns whether it has converged. Collective."""
    part = f".part-{options.part.replace('/', '-of-')}" if options.part not in (None, "1/1") else ""
    path = options.output or Path(f"{options.case.stem}{part}.h5")
    progress = Progress(speaks=comm.rank == 0)
    with claimed(comm, path, case.inputs):
        with within(str(options.case), ": "):
            case.require_output()
            session.require_room(comm, case)
        checkpoints = Checkpoints(comm, path, case, options.resume)
        for line in checkpoints.case.readings:
            progress.say(line, sys.stdout)
        for caution in filter(None, [*session.cautions(checkpoints.case), checkpoints.caution]):
            progress.say(f"distbie: warning: {caution}", sys.stderr)
        krylov = choose_krylov(comm, options.petsc)
        session.compile_kernels(comm, progress.tell)
        library = "its own GMRES and no PETSc" if krylov is gmres else "PETSc"
        goal = f"{case.solver.decibels:g} dB" if case.bands or case.is_incoherent else f"{case.solver.tolerance:g}"
        progress.tell(f"solving {options.case.name} with {library}, to {goal}")
        if checkpoints.finished or checkpoints.under_way or checkpoints.samples:
            progress.tell(f"carrying on from {checkpoints.folder}")
        elif options.resume:
            progress.tell("there is no checkpoint, so starting from the beginning")
        with within(str(options.case), ": "), _marking_progress(comm, checkpoints):
            converged = solve_to_file(
                Context(comm, krylov, progress=progress), path, checkpoints, options.checkpoint_every, stop
            )
    progress.say(f"wrote {path}{'' if converged else ', marked as not converged'}", sys.stdout)
    return converged


@contextmanager
def _marking_progress(comm: Comm, checkpoints: Checkpoints) -> Iterator[None]:
    """For slurm/common.sh, which must not requeue for ever a job that stops where it began."""
    mark = os.environ.get("DISTBIE_PROGRESS_MARK") if comm.rank == 0 else None
    before = mark and checkpoints.progress()
    try:
        yield
    except (Stopped, Abandoned):
        if mark and checkpoints.progress() != before:
            with suppress(OSError):
                Path(mark).touch()
        raise
