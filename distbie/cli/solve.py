"""distbie solve."""

import gc
import re
import sys
from argparse import Namespace
from dataclasses import replace
from typing import TYPE_CHECKING

from distbie.cli.arguments import solver_overrides
from distbie.cli.signals import Signals
from distbie.cli.spawn import spawn
from distbie.cli.status import DONE, NOT_CONVERGED
from distbie.errors import InputError

if TYPE_CHECKING:
    from distbie.problem.case import Case


def solve(options: Namespace) -> int:
    if options.ranks > 1:
        return spawn(options.ranks, sys.argv[1:])
    signals = Signals()

    gc.disable()  # the imports make half a million objects, none of them garbage
    from distbie.inputs.reading import read_case
    from distbie.parallel.launch import world

    comm = world()
    if comm.any(
        comm.broadcast(asked := (options.case, options.output, options.part, solver_overrides(options))) != asked
    ):
        problem = "the tasks were given different cases, results or flags, but together they make one solve"
        raise InputError("", f"{problem}; launch each on its own, or use a job array")
    case = comm.on_root(
        lambda: _part_of(read_case(options.case, **solver_overrides(options)), options.part), InputError
    )

    from distbie.cli.solving import solve_case  # only now, so that a mistake in the case is reported at once

    gc.freeze()
    gc.enable()
    return DONE if solve_case(comm, case, options, stop=signals.have_come) else NOT_CONVERGED


def _part_of(case: "Case", part: str | None) -> "Case":
    if part is None:
        return case
    if case.is_broadband and part != "1/1":
        raise InputError("--part", "the solver chooses this case's frequencies, so they have no parts; use more ranks")
    found, count = re.fullmatch(r"(\d{1,9})/(\d{1,9})", part), len(case.frequencies)
    if not found or not 1 <= int(found[1]) <= int(found[2]) <= count:
        raise InputError("--part", f"needs K/N with 1 ≤ K ≤ N ≤ {count}, the number of frequencies, not {part}")
    index, parts = map(int, found.groups())
    if parts == 1:
        return case
    return replace(case, frequency=case.frequencies[count * (index - 1) // parts : count * index // parts])
