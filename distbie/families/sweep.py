"""A case's frequencies. Their list is given, and their values are only stacked."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from distbie.parallel.comm import Comm
from distbie.parallel.tasks import Need, share_out
from distbie.problem.case import Case
from distbie.solver import memory
from distbie.solver.context import Context
from distbie.solver.job import Model
from distbie.solver.solved import Solved

T = TypeVar("T")
# Costs are counted in unknowns. They only rank the frequencies and share out the ranks, so they may be rough.
_PER_SOLVE, _PER_POINT, _PER_WAVELENGTH = 500, 0.05, 1
_MODELS_PER_OCTAVE = 6


def sweep(context: Context, case: Case, chosen: Iterable[int], solve: Callable[[int, Context], T]) -> dict[int, T]:
    """What `solve` gives for the frequencies with these numbers that this rank has a part in. Collective."""
    return share_out(context.comm, needs_of(context.comm, case, list(chosen)), partial(at_frequency, context, solve))


def at_frequency(context: Context, solve: Callable[[int, Context], T], subcomm: Comm, f: int) -> T:
    """The progress hears of its start and its end. Collective over `subcomm`."""
    own = replace(context.on(subcomm), f=f)
    own.led.begun(f, subcomm.size)
    found = solve(f, own)
    own.led.ended(f)
    return found


def solutions_of(
    context: Context, case: Case, chosen: Iterable[int], solve: Callable[[int, Context], Solved]
) -> dict[int, Solved]:
    """A sweep whose solutions are kept; several are kept bare."""
    is_alone = len(case.frequencies) == 1
    return sweep(context, case, chosen, lambda f, own: solve(f, own) if is_alone else solve(f, own).bare())


def model_in_sweep(case: Case, f: int) -> Model | None:
    """The middle one of the frequencies in the same narrow band, if it has others. Steps and enclosures are its own."""
    if not case.frequency or case.medium.profile or case.relief:
        return None
    bands = np.floor(_MODELS_PER_OCTAVE * np.log2(frequencies := np.array(case.frequencies)))
    alike = np.sort(frequencies[bands == bands[f]])
    return Model(middle := alike[len(alike) // 2], partial(case.scenes.at, middle)) if len(alike) > 1 else None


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
