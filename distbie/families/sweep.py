"""The family of a case's frequencies. Its rule is the case's own list, and its values are only stacked."""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from distbie.families.family import Member, solve_members
from distbie.parallel.comm import Comm
from distbie.parallel.tasks import Need
from distbie.problem.case import Case
from distbie.solver import memory
from distbie.solver.context import Context
from distbie.solver.job import Model
from distbie.solver.solved import Solved

# Costs are counted in unknowns. They only rank the frequencies and share out the ranks, so they may be rough.
_PER_SOLVE, _PER_POINT, _PER_WAVELENGTH = 500, 0.05, 1
_MODELS_PER_OCTAVE = 6


def sweep(
    context: Context, case: Case, chosen: Iterable[int], solve: Callable[[int, Context], Solved]
) -> dict[int, Solved]:
    """The frequencies with these numbers that this rank has a part in. Several are kept bare. Collective."""
    return solve_members(
        context,
        {
            f: Member(f, case.solver.tolerance, partial(_kept, case, partial(solve, f)), need)
            for f, need in needs_of(context.comm, case, list(chosen)).items()
        },
    )


def model_in_sweep(case: Case, f: int) -> Model | None:
    """The middle one of the frequencies in the same narrow band, if it has others. Steps and enclosures are its own."""
    if not case.frequency or case.medium.profile or case.relief:
        return None
    bands = np.floor(_MODELS_PER_OCTAVE * np.log2(frequencies := np.array(case.frequencies)))
    alike = np.sort(frequencies[bands == bands[f]])
    return Model(middle := alike[len(alike) // 2], partial(case.scenes.at, middle)) if len(alike) > 1 else None


def _kept(case: Case, solve: Callable[[Context], Solved], context: Context) -> Solved:
    return solve(context) if len(case.frequencies) == 1 else solve(context).bare()


def needs_of(comm: Comm, case: Case, chosen: list[int]) -> dict[int, Need]:
    """Between the lowest frequency and the highest, the unknowns are taken to grow linearly. Collective."""
    if comm.size == 1 or len(chosen) < 2:
        return dict.fromkeys(chosen, Need(1))
    frequencies, scenes = np.array(case.frequencies), (case.scenes.at(min(case.frequencies)), case.scenes.highest)
    ends = [memory.least_unknowns(scene, case.solver) for scene in scenes]
    unknowns = np.interp(frequencies, [frequencies.min(), frequencies.max()], ends)
    points = sum(count for count, _ in case.output.point_sets.values())
    costs = _PER_SOLVE + unknowns + _PER_POINT * points
    costs += _PER_WAVELENGTH * case.wavelengths() * frequencies / frequencies.max()
    least = memory.least_ranks(comm, memory.case_bytes(case, ends[1], 1) * costs / costs.max())
    return {f: Need(float(costs[f]), int(least[f])) for f in chosen}
