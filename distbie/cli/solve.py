"""distbie solve."""

import gc
import os
import re
import signal
import sys
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from distbie.cli.arguments import solver_overrides
from distbie.cli.main import DONE, NOT_CONVERGED
from distbie.errors import InputError

if TYPE_CHECKING:
    from distbie.problem.case import Case


def solve(options: Namespace) -> int:
    signals: list[int] = []
    for number in (signal.SIGTERM, signal.SIGUSR1):  # before the slow imports, which a signal would otherwise cut short
        signal.signal(number, lambda received, _: signals.append(received))

    gc.disable()  # the imports make half a million objects, none of them garbage
    from distbie.inputs.casefile import read_case, within
    from distbie.parallel.launch import world

    comm = world()
    case = comm.on_root(
        lambda: _part_of(read_case(options.case, **solver_overrides(options)), options.part), InputError
    )
    path = options.output or Path(options.case.with_suffix(".h5").name)

    from distbie.api import session
    from distbie.api.run import solve_to_file
    from distbie.cli.progress import Progress
    from distbie.results.checkpoints import Checkpoints
    from distbie.results.files import require_writable
    from distbie.solver.krylov.choice import choose_krylov, scipy_gmres

    gc.freeze()
    gc.enable()

    def say(message: str, stream: Any = sys.stdout) -> None:
        if comm.rank == 0:
            progress.clear()
            print(message, file=stream, flush=True)

    def report(solved: Any, frequency: float | None) -> None:
        estimate = f", estimated error {solved.error.max():.1e}" if case.solver.scheme == "panel" else ""
        where = f"{frequency:g} Hz: " if frequency else ""
        say(
            f"{where}{solved.unknowns:,} unknowns, {solved.iterations.max()} iterations, "
            f"residual {solved.residual.max():.1e}{estimate}"
        )
        if not solved.converged:
            say(f"distbie: {session.shortfall(solved, frequency)}", sys.stderr)

    progress = Progress(speaks=comm.rank == 0)
    if comm.any(os.path.exists(path) and os.path.exists(options.case) and path.samefile(options.case)):
        raise InputError(str(path), "is the case file itself; give the result another name")
    require_writable(comm, path)
    with within(str(options.case), ": "):
        session.require_room(comm, case)
    checkpoints = Checkpoints(comm, path, case, options.resume)
    for caution in session.cautions(case):
        say(f"distbie: warning: {caution}", sys.stderr)
    krylov = choose_krylov(comm, options.petsc)
    session.compile_kernels(comm, progress)
    progress.tell(
        f"solving {options.case.name} with {'SciPy' if krylov is scipy_gmres else 'PETSc'}, "
        f"to {case.solver.tolerance:g}"
    )
    if options.resume and not checkpoints.finished and checkpoints.under_way is None:
        progress.tell("there is no checkpoint, so starting from the beginning")
    with within(str(options.case), ": "):
        converged = solve_to_file(
            comm, case, path, krylov, progress, checkpoints, options.checkpoint_every, lambda: bool(signals), report
        )
    say(f"wrote {path}{'' if converged else ', marked as not converged'}")
    return DONE if converged else NOT_CONVERGED


def _part_of(case: "Case", part: str | None) -> "Case":
    if part is None:
        return case
    found, count = re.fullmatch(r"(\d{1,9})/(\d{1,9})", part), len(case.frequencies)
    if not found or not 1 <= int(found[1]) <= int(found[2]) <= count:
        raise InputError("--part", f"needs K/N with 1 ≤ K ≤ N ≤ {count}, the number of frequencies, not {part}")
    index, parts = map(int, found.groups())
    return (
        replace(case, frequency=case.frequencies[count * (index - 1) // parts : count * index // parts])
        if parts > 1
        else case
    )
