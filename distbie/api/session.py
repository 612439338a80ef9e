"""What every solve does first: threads, compiled kernels, the memory check and the warnings."""

import platform
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from distbie.excitations.excitations import Excitations
from distbie.families.solving import solve_frequency
from distbie.geometry.shapes import Circle, Polygon
from distbie.native.jit import cache_folder, processor_name
from distbie.observations.fields import Fields
from distbie.parallel.comm import Comm
from distbie.parallel.launcher import threads_were_chosen
from distbie.problem.case import Case
from distbie.problem.doubts import doubts_of_medium, doubts_of_obstacles
from distbie.problem.incident import PointSource
from distbie.problem.medium import Medium
from distbie.problem.requests import Places, Settings
from distbie.problem.scatterer import Scatterer
from distbie.solver import memory
from distbie.solver.context import Context
from distbie.solver.meshing import count_unknowns

_COARSE = 10  # constant elements per wavelength, the usual rule of thumb
_TRIAL_TOLERANCE, _TRIAL_ELEMENTS = 1e-3, 2000  # of the solves that compile the kernels, which need only be quick


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """The matrices here are small, and ranks already take the cores. An explicit choice is respected."""
    with _thread_pools().limit(limits=None if threads_were_chosen() else 1):
        yield


def _compiled_mark() -> Path:
    return cache_folder() / f"compiled-{platform.python_version()}-{processor_name()}"


def compile_kernels(comm: Comm, tell: Callable[[str], None]) -> None:
    """Those that most solves need; the others are compiled when they are first called. Collective.

    Nodes may differ in their processors, or have caches of their own. So on each that lacks them, one rank compiles.
    """
    mark = _compiled_mark()
    if not comm.any(is_missing := not mark.exists()):
        return
    if comm.rank == 0:
        tell("compiling the kernels; this happens once and takes under a minute")
    lacking = comm.allgather((platform.node(), mark) if is_missing else None)
    if is_missing and lacking.index((platform.node(), mark)) == comm.rank:
        for case in _trial_cases():
            solve_frequency(Context(Comm()), case, 0).observe(Fields.at(Places(np.array([1j, 5]), np.zeros(2))))
        with suppress(OSError):
            mark.touch()
    comm.idle_barrier()


def _trial_cases() -> list[Case]:
    """The first is summed directly, and the second has enough elements for all of the FMM."""
    medium = Medium([0.0], [3, 4 + 0.1j])
    circle = Scatterer(Circle((0, 0.1), 0.5))
    triangle = Scatterer(Polygon([(4, 0), (5, 0), (5, 1)]))
    source = PointSource((0, 0.2))
    return [
        Case(medium, [circle, triangle], source, solver=Settings(_TRIAL_TOLERANCE)),
        Case(medium, [triangle], source, solver=Settings(_TRIAL_TOLERANCE, "constant", _TRIAL_ELEMENTS)),
    ]


def require_room(comm: Comm, case: Case, keeps_solutions: bool = False, keeps_operators: bool = False) -> None:
    """Refuse, before anything is built, a case that cannot fit. Collective."""
    unknowns = memory.least_unknowns(case.scenes.highest, case.solver)
    needed = memory.case_bytes(case, unknowns, comm.size) + keeps_solutions * memory.solutions_bytes(case, unknowns)
    memory.require_memory(comm, case.solver, needed, unknowns)
    if gathered := memory.gathered_bytes(case):
        memory.require_room_on_one_rank(comm, gathered, "its points' values")
    if keeps_operators and len(case.frequencies) > 1:  # a single one is checked when its mesh is known
        unknowns = count_unknowns(case)
        memory.require_memory(comm, case.solver, memory.operators_bytes(case, unknowns), unknowns)


def cautions(case: Case) -> list[str]:
    """What is solvable, but may not be what was meant."""
    scene = case.scenes.highest
    found = list(filter(None, [scene.layout.overlay.mending(case.solver.tolerance * scene.detail.min(initial=np.inf))]))
    found += doubts_of_medium(case.medium, case.frequencies)
    found += doubts_of_obstacles(case.scatterers, case.medium, case.frequencies)
    hosts = Excitations(scene, case.waves).host
    for wave in np.flatnonzero(~scene.layout.is_fluid(hosts)):
        found.append(
            f"the point source of wave {wave + 1} lies inside scatterer[{hosts[wave] + 1}], "
            "so the total field outside is zero; that makes a test of accuracy, but no physical case"
        )
    if case.solver.scheme == "constant" and case.scatterers:
        if case.solver.tolerance_db:
            found.append('the constant scheme estimates no error, so it cannot hold tolerance_db; use scheme = "panel"')
        length = sum(outline.perimeter for outline in scene.layout.outlines) / case.solver.elements
        if (density := 2 * np.pi / (scene.largest_k.max() * length)) < _COARSE:
            found.append(
                f"the mesh is too coarse, at {density:.1f} elements per wavelength; "
                f'use at least {int(case.solver.elements * _COARSE / density) + 1} elements, or scheme = "panel"'
            )
    return found


def shortfall(cause: str, frequency: float | None) -> str:
    """What to say of a solution that missed its tolerance."""
    return f"not converged{f' at {frequency:g} Hz' if frequency else ''}: {cause}"


def at(frequency: float | None, message: str) -> str:
    return f"{frequency:g} Hz: {message}" if frequency else message


def say(message: str) -> None:
    print(f"distbie: {message}", file=sys.stderr, flush=True)
