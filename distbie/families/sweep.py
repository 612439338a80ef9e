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
MODELS_PER_OCTAVE = 6


def sweep(context: Context, case: Case, chosen: Iterable[int], solve: Callable[[int, Context], T]) -> dict[int, T]:
    """What `solve` gives for the frequencies with these numbers that this rank has a part in. Collective."""
    chosen = list(chosen)
    needs = needs_at(context.comm, case, np.array([case.frequencies[f] for f in chosen]))
    return share_out(context.comm, dict(zip(chosen, needs)), partial(at_frequency, context, solve))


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
    bands = np.floor(MODELS_PER_OCTAVE * np.log2(frequencies := np.array(case.frequencies)))
    alike = np.sort(frequencies[bands == bands[f]])
    return Model(middle := alike[len(alike) // 2], partial(case.scenes.at, middle)) if len(alike) > 1 else None


def needs_at(comm: Comm, case: Case, frequencies: np.ndarray) -> list[Need]:
    """Between the case's lowest frequency and its highest, the unknowns are taken to grow linearly. Collective."""
    if comm.size == 1 or len(frequencies) < 2:
        return [Need(1)] * len(frequencies)
    lowest, highest = min(case.frequencies), max(case.frequencies)
    ends = [memory.least_unknowns(scene, case.solver) for scene in (case.scenes.at(lowest), case.scenes.highest)]
    points = sum(count for count, _ in case.output.point_sets.values())

    def cost(at: np.ndarray) -> np.ndarray:
        of_points = _PER_POINT * points + _PER_WAVELENGTH * case.wavelengths() * at / highest
        return _PER_SOLVE + np.interp(at, [lowest, highest], ends) + of_points

    costs = cost(frequencies)
    least = memory.least_ranks(comm, memory.case_bytes(case, ends[1], 1) * costs / cost(np.array(highest)))
    return [Need(float(own), int(ranks)) for own, ranks in zip(costs, least)]
