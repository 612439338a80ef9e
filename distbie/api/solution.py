"""`solve`, `load`, and the solution that they return."""

import sys
import zlib
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import replace
from functools import cache, partial
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from distbie import values
from distbie.api import session
from distbie.api.later import Evaluated, Later, Query
from distbie.errors import InputError, OutputError, warn, within
from distbie.families.decibels import Levels, levels_of
from distbie.families.sweep import from_each, kept, share_frequencies
from distbie.inputs.casefile import merged_settings, settings_of
from distbie.observations import levels
from distbie.parallel.comm import Comm
from distbie.parallel.launch import communicator
from distbie.parallel.service import open_service
from distbie.parallel.tasks import pooled
from distbie.problem.case import Case
from distbie.problem.directions import check_directions
from distbie.problem.medium import Medium
from distbie.problem.requests import DEFAULT_PRECONDITIONER, Output, Places
from distbie.problem.spatial import NO_FAR_FIELD, NO_Z
from distbie.results.archive import Archive
from distbie.results.files import claimed
from distbie.results.records import write_frequency
from distbie.results.result_file import read_solved
from distbie.results.stored import open_stored, stored_case
from distbie.results.timings import profile_of
from distbie.solver.assessment import relative
from distbie.solver.krylov.choice import choose_krylov
from distbie.solver.schemes import solve_frequency
from distbie.solver.solved import Solved
from distbie.solver.watcher import Watcher


class _Summary(NamedTuple):
    """What every rank knows of the solution at one frequency."""

    converged: bool
    shortfall: str
    remark: str
    unknowns: int
    iterations: np.ndarray
    residual: np.ndarray
    error: np.ndarray
    profile_error: np.ndarray

    @classmethod
    def of(cls, solved: Solved) -> "_Summary":
        return cls(*(getattr(solved, name) for name in cls._fields))


class Solution:
    """Every method is collective: all ranks pass the same arguments, and all get the whole answer.

    Results end in an axis for the points. An axis for the incident waves comes before it if there are several, and
    one for the frequencies before that if there are several.
    """

    def __init__(self, comm: Comm, case: Case, solutions: Mapping[int, Solved], profile: Watcher) -> None:
        """`solutions` are those that this rank has a part in, by the number of their frequency."""
        self._comm, self.case, self._solutions, self._profile = comm, case, solutions, profile
        self._later = Later(comm, case, solutions)
        led = {f: _Summary.of(solved) for f, solved in solutions.items() if solved.mesh.comm.rank == 0}
        self._summaries = list(pooled(comm, led).values())

    @property
    def converged(self) -> bool:
        return all(summary.converged for summary in self._summaries)

    @property
    def unknowns(self) -> Any:
        counts = np.array([summary.unknowns for summary in self._summaries])
        return counts if len(counts) > 1 else int(counts[0])

    @property
    def iterations(self) -> Any:
        return _stacked([summary.iterations for summary in self._summaries])

    @property
    def residual(self) -> Any:
        """The true relative residual of the discrete system."""
        return _stacked([summary.residual for summary in self._summaries])

    @property
    def error_estimate(self) -> Any:
        """Relative to the scattered field. NaN for the constant scheme."""
        return _stacked([summary.error for summary in self._summaries])

    @property
    def profile_error_estimate(self) -> Any:
        """What the steps that stand for a profile may change, relative to the total field. Zero without one."""
        nothing = np.zeros(len(self.case.waves))
        return _stacked([each.profile_error if self.case.medium.profile else nothing for each in self._summaries])

    def scattered(self, points: Any) -> np.ndarray:
        """At (R, 2) points, or (R, 3) for sources in space. NaN inside impenetrable obstacles and beyond walls."""
        return self._fields(points, lambda _, scattered, total: scattered, with_total=False)

    def total(self, points: Any) -> np.ndarray:
        """Background plus scattered. NaN at the wave's own source."""
        return self._fields(points, lambda _, scattered, total: total)

    def insertion_loss(self, points: Any) -> np.ndarray:
        """20 log₁₀ |background / total|, in dB."""
        return self._fields(points, lambda _, scattered, total: levels.insertion_loss(scattered, total), is_level=True)

    def transmission_loss(self, points: Any) -> np.ndarray:
        """20 log₁₀ |the source's free field at unit distance / total|, in dB. NaN for plane waves."""
        return self._fields(
            points, lambda solved, scattered, total: levels.transmission_loss(solved.scene, total), is_level=True
        )

    def far_field(self, directions: Any) -> np.ndarray:
        """The amplitude of exp(ikr)/√r, in directions in degrees counter-clockwise from +x."""
        return self._far_field(directions, lambda _, amplitude: amplitude)

    def target_strength(self, directions: Any) -> np.ndarray:
        """20 log₁₀ |far field / incident amplitude|, in dB re one unit of length. NaN for point sources."""
        return self._far_field(directions, lambda solved, amplitude: levels.target_strength(solved.scene, amplitude))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the result file, with the fields that the case's output asks for."""
        comm, clock, path = self._comm, Watcher(), Path(path)
        with (
            claimed(comm, path, self.case.inputs),
            session.one_thread(),
            closing(Archive(path, self.case, comm.size)) as archive,
        ):
            with open_service(comm, archive) as service:
                from_each(
                    comm, self._solutions, lambda f, solved: write_frequency(service, self.case, f, solved, clock)
                )
            clock.absorb(self._profile)
            comm.on_root(partial(archive.publish, profile_of(comm, clock)), OutputError)

    def _checked(self, query: Query) -> Any:
        with session.one_thread():
            return _stacked(self._later.checked(query))

    def _far_field(self, directions: Any, pick: Callable[[Solved, np.ndarray], np.ndarray]) -> np.ndarray:
        if self.case.is_spatial:
            raise InputError("far_field", NO_FAR_FIELD)
        angles = np.array(values.several("output.far_field", directions, values.real))

        def evaluate(solved: Solved) -> Evaluated:
            check_directions(solved.scene.layers, solved.scene.layout, angles)
            amplitude = solved.far_field(angles)
            checks, scale = (solved.far_field_error, solved.far_field_profile_error), abs(amplitude).max(1, initial=0)
            error, of_steps = (relative(check(angles, amplitude), scale) for check in checks)
            return Evaluated(pick(solved, amplitude), error, of_steps)

        return self._checked(Query("in these directions", "far_field", angles, evaluate))

    def _fields(
        self, given: Any, pick: Callable[..., np.ndarray], with_total: bool = True, is_level: bool = False
    ) -> np.ndarray:
        table = values.points("points", given, may_have_z=True)
        if table.shape[1] > 2 and not self.case.is_spatial:
            raise InputError("points", f"have a z, but {NO_Z}")
        places = Places.of(table)
        self.case.check_reach("points", places)
        if len(set(self._comm.allgather(zlib.crc32(table.tobytes())))) > 1:
            raise InputError("points", "differ between the ranks; pass the same points on all of them")

        def evaluate(solved: Solved) -> Evaluated:
            parts = list(solved.parts(len(table)))
            found = [solved.sample(places.only(part), with_total) for part in parts]
            if not found:
                return Evaluated(np.zeros((len(solved.density), 0), complex), *np.zeros((2, 1)))
            scale, error, loudest, of_steps = np.max([part.sizes for part in found], axis=0)
            shares = [solved.mesh.comm.allgather(pick(solved, part.scattered, part.total)) for part in found]
            field = np.concatenate([share for part in shares for share in part], axis=1)
            checked = Levels()
            for part, sampled in zip(parts, found) if is_level else ():
                checked = checked.joined(levels_of(solved, places.only(part), part.start, sampled, self.case.solver))
            return Evaluated(field, relative(error, scale), relative(of_steps, loudest), checked)

        return self._checked(Query("at these points", "receivers", table, evaluate, is_level))


def _stacked(by_frequency: list[np.ndarray]) -> Any:
    array = np.array(by_frequency)
    return array.squeeze(tuple(axis for axis in (0, 1) if array.shape[axis] == 1))[()]


def _say(message: str) -> None:
    print(f"distbie: {message}", file=sys.stderr, flush=True)


_say_once = cache(_say)  # a loop over solves would repeat it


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
    tolerance_db: float | None = None,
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
        tolerance_db=tolerance_db,
    )
    output = _given(receivers=receivers, grid=grid, far_field=far_field)
    case = ranks.together(lambda: _case_of(medium, porous_model, parts, solver, output), InputError)
    session.require_room(ranks, case, keeps_all=True)
    messages, watcher = session.cautions(case), Watcher()
    for line in case.readings * (ranks.rank == 0):
        _say_once(line)
    with session.one_thread():
        krylov = choose_krylov(ranks)
        session.compile_kernels(ranks, _say)
        solutions = share_frequencies(
            ranks,
            case,
            range(len(case.frequencies)),
            lambda subcomm, f: kept(solve_frequency(subcomm, case, case.frequencies[f], krylov, watcher), case),
        )
    solution = Solution(ranks, case, solutions, watcher)
    for each, frequency in zip(solution._summaries, case.frequencies):
        if each.remark and ranks.rank == 0:
            _say(session.at(frequency, each.remark))
    missed = [(each.shortfall, f) for each, f in zip(solution._summaries, case.frequencies) if not each.converged]
    for message in messages + [session.shortfall(*miss) for miss in missed]:
        warn(message)
    return solution


def _given(**keywords: Any) -> dict[str, Any]:
    return {key: value for key, value in keywords.items() if value is not None}


def _case_of(
    first: Any, porous_model: Any, parts: dict[str, Any], solver: dict[str, Any], output: dict[str, Any]
) -> Case:
    """From a medium, or from a whole case whose keys the others override."""
    whole = first if isinstance(first, Case) else None
    if whole and porous_model is None and not (parts or solver or output):
        return whole  # it has been checked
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
        session.compile_kernels(ranks, _say)
        everyone = range(len(case.frequencies))
        solutions = share_frequencies(ranks, case, everyone, lambda subcomm, f: read_solved(subcomm, file, case, f))
    solution = Solution(ranks, case, solutions, Watcher())
    if not solution.converged:
        cause = next(summary.shortfall for summary in solution._summaries if not summary.converged)
        warn(f"{path} is marked as not converged{f': {cause}' if cause else ''}")
    return solution
