"""`solve`, `load`, and the solution that they return."""

import sys
import zlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from distbie.api import session
from distbie.api.later import Evaluated, Later, Query
from distbie.errors import InputError, warn, within
from distbie.inputs.casefile import merged_settings, settings_of
from distbie.parallel.launch import communicator
from distbie.problem import levels, values
from distbie.problem.case import Case
from distbie.problem.directions import check_directions
from distbie.problem.medium import Medium
from distbie.problem.requests import DEFAULT_PRECONDITIONER, Output, Places
from distbie.problem.spatial import NO_FAR_FIELD, NO_Z
from distbie.results import result_file
from distbie.results.files import require_writable
from distbie.results.stored import open_stored, stored_case
from distbie.solver.assessment import relative
from distbie.solver.krylov.choice import choose_krylov
from distbie.solver.schemes import solve_frequency
from distbie.solver.solved import Solved
from distbie.solver.watcher import Watcher


class Solution:
    """Every method is collective: all ranks pass the same arguments, and all get the whole answer.

    Results end in an axis for the points. An axis for the incident waves comes before it if there are several, and
    one for the frequencies before that if there are several.
    """

    def __init__(self, case: Case, solutions: Sequence[Solved], profile: Watcher) -> None:
        self.case, self._solutions, self._profile = case, solutions, profile
        self._comm, self._later = solutions[0].mesh.comm, Later(case, solutions)

    @property
    def converged(self) -> bool:
        return all(solved.converged for solved in self._solutions)

    @property
    def unknowns(self) -> Any:
        counts = np.array([solved.unknowns for solved in self._solutions])
        return counts if len(counts) > 1 else int(counts[0])

    @property
    def iterations(self) -> Any:
        return self._each(lambda f: self._solutions[f].iterations)

    @property
    def residual(self) -> Any:
        """The true relative residual of the discrete system."""
        return self._each(lambda f: self._solutions[f].residual)

    @property
    def error_estimate(self) -> Any:
        """Relative to the scattered field. NaN for the constant scheme."""
        return self._each(lambda f: self._solutions[f].error)

    @property
    def profile_error_estimate(self) -> Any:
        """What the steps that stand for a profile may change, relative to the total field. Zero without one."""
        nothing = np.zeros(len(self.case.waves))
        return self._each(lambda f: self._solutions[f].profile_error if self.case.medium.profile else nothing)

    def scattered(self, points: Any) -> np.ndarray:
        """At (R, 2) points, or (R, 3) for sources in space. NaN inside impenetrable obstacles and beyond walls."""
        return self._fields(points, lambda _, scattered, total: scattered, with_total=False)

    def total(self, points: Any) -> np.ndarray:
        """Background plus scattered. NaN at the wave's own source."""
        return self._fields(points, lambda _, scattered, total: total)

    def insertion_loss(self, points: Any) -> np.ndarray:
        """20 log₁₀ |background / total|, in dB."""
        return self._fields(points, lambda _, scattered, total: levels.insertion_loss(scattered, total))

    def transmission_loss(self, points: Any) -> np.ndarray:
        """20 log₁₀ |the source's free field at unit distance / total|, in dB. NaN for plane waves."""
        return self._fields(points, lambda solved, scattered, total: levels.transmission_loss(solved.scene, total))

    def far_field(self, directions: Any) -> np.ndarray:
        """The amplitude of exp(ikr)/√r, in directions in degrees counter-clockwise from +x."""
        return self._each(lambda f: self._far_field(f, directions))

    def target_strength(self, directions: Any) -> np.ndarray:
        """20 log₁₀ |far field / incident amplitude|, in dB re one unit of length. NaN for point sources."""
        return self._each(lambda f: levels.target_strength(self._solutions[f].scene, self._far_field(f, directions)))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the result file, with the fields that the case's output asks for."""
        require_writable(self._comm, Path(path))
        with session.one_thread():
            result_file.write_result(self._comm, Path(path), self.case, self._solutions, self._profile.profile())

    def _each(self, quantity: Callable[[int], np.ndarray]) -> Any:
        """`quantity` takes the number of a frequency."""
        with session.one_thread():
            array = np.array([quantity(f) for f in range(len(self._solutions))])
        return array.squeeze(tuple(axis for axis in (0, 1) if array.shape[axis] == 1))[()]

    def _far_field(self, f: int, directions: Any) -> np.ndarray:
        if self.case.is_spatial:
            raise InputError("far_field", NO_FAR_FIELD)
        angles, scene = np.array(values.several("output.far_field", directions, values.real)), self._solutions[f].scene
        check_directions(scene.layers, scene.layout, angles)

        def evaluate(solved: Solved) -> Evaluated:
            amplitude = solved.far_field(angles)
            checks, scale = (
                (solved.far_field_error, solved.far_field_profile_error),
                abs(amplitude).max(axis=1, initial=0),
            )
            return Evaluated(amplitude, *(relative(check(angles, amplitude), scale) for check in checks))

        return self._later.checked(f, evaluate, Query("in these directions", "far_field", angles))

    def _fields(self, given: Any, pick: Callable[..., np.ndarray], with_total: bool = True) -> np.ndarray:
        table = values.points("points", given, may_have_z=True)
        if table.shape[1] > 2 and not self.case.is_spatial:
            raise InputError("points", f"have a z, but {NO_Z}")
        places = Places.of(table)
        self.case.check_reach("points", places)
        if len(set(self._comm.allgather(zlib.crc32(table.tobytes())))) > 1:
            raise InputError("points", "differ between the ranks; pass the same points on all of them")

        def evaluate(solved: Solved) -> Evaluated:
            found = [solved.sample(places.only(part), with_total) for part in solved.parts(len(table))]
            if not found:
                return Evaluated(np.zeros((len(solved.density), 0), complex), *np.zeros((2, 1)))
            scale, error, loudest, of_steps = np.max([part.sizes for part in found], axis=0)
            shares = [self._comm.allgather(pick(solved, part.scattered, part.total)) for part in found]
            field = np.concatenate([share for part in shares for share in part], axis=1)
            return Evaluated(field, relative(error, scale), relative(of_steps, loudest))

        return self._each(lambda f: self._later.checked(f, evaluate, Query("at these points", "receivers", table)))


class _Aloud(Watcher):
    def tell(self, message: str) -> None:
        print(f"distbie: {message}", file=sys.stderr, flush=True)


def solve(
    medium: Any,
    scatterers: Any = None,
    incident: Any = None,
    *,
    relief: Any = None,
    frequency: Any = None,
    tolerance: float | None = None,
    scheme: str | None = None,
    elements: int | None = None,
    preconditioner: str | None = None,
    max_iterations: int | None = None,
    receivers: Any = None,
    grid: Any = None,
    far_field: Any = None,
    porous_model: str | None = None,
    profile_tolerance: float | None = None,
    comm: Any = None,
) -> Solution:
    """Solve for a medium, its scatterers and the incident waves, or for a whole case from `read_case`. Collective.

    The keywords are the case file's keys. The tolerance is enforced at `receivers`, `grid` and `far_field`, which
    `save` also stores; at points asked for later it is checked, with a warning if it is missed. `comm` is an mpi4py
    communicator, by default that of all ranks.
    """
    ranks = communicator(comm)
    parts = _given(scatterers=scatterers, incident=incident, relief=relief, frequency=frequency)
    solver = _given(
        tolerance=tolerance,
        scheme=scheme,
        elements=elements,
        preconditioner=preconditioner,
        max_iterations=max_iterations,
        profile_tolerance=profile_tolerance,
    )
    output = _given(receivers=receivers, grid=grid, far_field=far_field)
    case = ranks.together(lambda: _case_of(medium, porous_model, parts, solver, output), InputError)
    session.require_room(ranks, case)
    messages, watcher = session.cautions(case), Watcher()
    with session.one_thread():
        krylov = choose_krylov(ranks)
        session.compile_kernels(ranks, _Aloud() if ranks.rank == 0 else Watcher())
        solutions = [solve_frequency(ranks, case, f, krylov, watcher) for f in case.frequencies]
    messages += [session.shortfall(solved, f) for solved, f in zip(solutions, case.frequencies) if not solved.converged]
    for message in messages:
        warn(message)
    return Solution(case, solutions, watcher)


def _given(**keywords: Any) -> dict[str, Any]:
    return {key: value for key, value in keywords.items() if value is not None}


def _case_of(
    first: Any, porous_model: Any, parts: dict[str, Any], solver: dict[str, Any], output: dict[str, Any]
) -> Case:
    """From a medium, or from a whole case whose keys the others override."""
    whole = first if isinstance(first, Case) else None
    written = settings_of(whole.solver) if whole else {}
    if whole and whole.solver.preconditioner == DEFAULT_PRECONDITIONER[whole.solver.scheme]:
        del written["preconditioner"]  # another scheme takes its own
    settings = merged_settings(written, solver)
    with within("output"):
        wanted = replace(whole.output if whole else Output(), **output)
    if whole:
        return replace(whole, medium=whole.medium.with_model(porous_model), solver=settings, output=wanted, **parts)
    medium = first.with_model(porous_model) if isinstance(first, Medium) else first
    return Case(medium, solver=settings, output=wanted, **({"scatterers": (), "incident": ()} | parts))


def load(path: str | PathLike[str], comm: Any = None) -> Solution:
    """The solution in a result file, on any number of ranks. Collective."""
    ranks = communicator(comm)
    with open_stored(Path(path), comm=ranks) as file:
        case = stored_case(file)
        session.compile_kernels(ranks, _Aloud() if ranks.rank == 0 else Watcher())
        solutions = [result_file.read_solved(ranks, file, case, f) for f in range(len(case.frequencies))]
    solution = Solution(case, solutions, Watcher())
    if not solution.converged:
        cause = next(solved.shortfall for solved in solutions if not solved.converged)
        warn(f"{path} is marked as not converged{f': {cause}' if cause else ''}")
    return solution
