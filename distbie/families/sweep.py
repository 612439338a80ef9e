"""A case's frequencies, shared out among subcommunicators of ranks."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

import numpy as np

from distbie.api import session
from distbie.errors import AGREED
from distbie.parallel.comm import Comm
from distbie.parallel.tasks import Need, pooled, share_out
from distbie.problem.case import Case
from distbie.solver import memory
from distbie.solver.solved import Solved

T = TypeVar("T")
# Costs are counted in unknowns. They only rank the frequencies and size their subcommunicators, so a factor of two does no harm.
_PER_SOLVE, _PER_POINT, _PER_WAVELENGTH = 500, 0.05, 1


def share_frequencies(comm: Comm, case: Case, chosen: Sequence[int], work: Callable[[Comm, int], T]) -> dict[int, T]:
    """As `share_out`, for the frequencies with these numbers. Collective."""
    is_shared = comm.size > 1 and len(chosen) > 1
    return share_out(comm, _needs(comm, case, chosen) if is_shared else dict.fromkeys(chosen, Need(1)), work)


def _needs(comm: Comm, case: Case, chosen: Sequence[int]) -> dict[int, Need]:
    """Between the lowest frequency and the highest, the unknowns are taken to grow linearly."""
    frequencies, highest = np.array(case.frequencies), case.highest_scene
    ends = [memory.least_unknowns(scene, case.solver) for scene in (case.scene(min(case.frequencies)), highest)]
    unknowns = np.interp(frequencies, [frequencies.min(), frequencies.max()], ends)
    points = sum(count for count, _ in case.output.point_sets.values())
    costs = _PER_SOLVE + unknowns + _PER_POINT * points
    costs += _PER_WAVELENGTH * case.wavelengths() * frequencies / frequencies.max()
    least = memory.least_ranks(comm, session.forecast(case, highest, ends[1], 1) * costs / costs.max())
    return {f: Need(float(costs[f]), int(least[f])) for f in chosen}


def kept(solved: Solved, case: Case) -> Solved:
    """What is held for later queries. In a sweep that is without its tables, which are megabytes for any problem."""
    return solved if len(case.frequencies) == 1 else solved.bare()


def from_each(comm: Comm, solutions: Mapping[int, Solved], ask: Callable[[int, Solved], T]) -> dict[int, T]:
    """`solutions` are those that this rank has a part in. Each subcommunicator asks its own, and every rank gets all the answers.

    Collective. All subcommunicators go in the order of the frequencies, so two that share ranks cannot wait for each other.
    """
    answers: dict[int, T] = {}
    failures: dict[int, Exception] = {}
    is_alone = len(solutions) == 1
    for f, solved in sorted(solutions.items()):
        solved.mesh.comm.idle_barrier()  # its ranks come from other subcommunicators, which may need rank 0's service to get here
        try:
            answers[f] = ask(f, solved if is_alone else solved.bare())  # a copy, which takes its tables with it
        except AGREED as failure:
            failures[f] = failure
    comm.idle_barrier()
    led = [f for f, solved in solutions.items() if solved.mesh.comm.rank == 0]
    found = pooled(comm, {f: (comm.rank, solutions[f].mesh.comm is comm, failures.get(f)) for f in led})
    if errors := [error for *_, error in found.values() if error]:
        raise errors[0]
    return {
        f: answers[f] if is_everywhere else comm.broadcast(answers.get(f), leader)  # type: ignore[misc]
        for f, (leader, is_everywhere, _) in found.items()
    }
