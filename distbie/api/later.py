"""Fields that are asked for after the solve. Their error is checked, and mended where that can be done."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from distbie import limits
from distbie.api import session
from distbie.errors import warn
from distbie.families.decibels import Levels
from distbie.families.steps import first_level
from distbie.families.sweep import from_each, kept, share_frequencies
from distbie.parallel.comm import Comm
from distbie.problem import fineness
from distbie.problem.case import Case
from distbie.problem.requests import Output
from distbie.solver.krylov.choice import choose_krylov
from distbie.solver.schemes import solve_frequency
from distbie.solver.solved import Solved
from distbie.solver.watcher import Watcher


class Evaluated(NamedTuple):
    values: np.ndarray
    error: np.ndarray  # (waves,) relative
    profile_error: np.ndarray
    levels: Levels = Levels()  # if those are what is asked for


class Query(NamedTuple):
    where: str  # for messages
    key: str  # of [output]
    entries: np.ndarray
    evaluate: Callable[[Solved], Evaluated]  # collective over the solution's ranks
    is_of_levels: bool = False

    @property
    def output(self) -> Output:
        """Past the limit, an even sample must do."""
        if self.key == "receivers" and len(self.entries) > limits.RECEIVERS:
            return Output(self.entries[fineness.thinned(self.entries[:, :2] @ [1, 1j], limits.RECEIVERS)])
        return Output(**{self.key: self.entries})


class _Reply(NamedTuple):
    values: np.ndarray
    warning: str = ""

    @classmethod
    def of(cls, found: Evaluated) -> "_Reply":
        return cls(found.values, found.levels.remark("point"))


class Later:
    """Collective throughout. Solutions are by frequency, and are those that this rank has a part in."""

    def __init__(self, comm: Comm, case: Case, solutions: Mapping[int, Solved]) -> None:
        self._comm, self._case, self._solutions = comm, case, solutions
        self._latest: dict[int, Solved] = {}  # those that were made for an earlier query

    def checked(self, query: Query) -> list[np.ndarray]:
        """For each frequency. Steps, and the sum along z, suit the points that they were made for, so others may need
        a new solve."""
        replies = from_each(self._comm, self._solutions, lambda f, solved: self._from_own(f, solved, query))
        latest = {f: solved for f, solved in self._latest.items() if replies[f] is None}
        replies |= from_each(self._comm, latest, lambda f, solved: self._if_it_fits(f, solved, query))
        if unanswered := [f for f, reply in replies.items() if reply is None]:
            replies |= self._solved_anew(unanswered, query)
        answers = list(filter(None, replies.values()))
        for message in filter(None, (reply.warning for reply in answers)):
            warn(message)
        return [reply.values for reply in answers]

    def _from_own(self, f: int, solved: Solved, query: Query) -> _Reply | None:
        """A solution that has missed has warned already."""
        if not (solved.converged and len(query.entries)):
            return _Reply(query.evaluate(solved).values)
        if solved.depends_on_points:
            return self._if_it_fits(f, solved, query)
        if self._is_good(found := query.evaluate(solved)) or self._is_good(
            found := query.evaluate(solved.with_best_sums)
        ):
            return _Reply.of(found)
        problem = f"the estimated error is {found.error.max():.1e} of the field, above the tolerance"
        if found.levels.miss > 1:
            problem = f"the level at point {found.levels.worst + 1} may be off by more than tolerance_db"
        remedy = f"pass them to solve() as {query.key}, and it refines for them or says why it cannot"
        return _Reply(found.values, f"{query.where} {problem}; {remedy}")

    def _is_good(self, found: Evaluated) -> bool:
        settings = self._case.solver
        misses = found.error / settings.tolerance, found.profile_error / settings.steps_tolerance
        return bool(np.max(misses) <= 1 and found.levels.miss <= 1)

    def _if_it_fits(self, f: int, solved: Solved, query: Query) -> _Reply | None:
        case, frequency = self._case, self._case.frequencies[f]
        if solved.coarser:
            level = int(solved.mesh.comm.max(first_level(case, frequency, solved.scene, query.output)[0]))
            if len(solved.scene.cuts) < len(case.medium.cuts(frequency, level)):
                return None
        return _Reply.of(found) if self._is_good(found := query.evaluate(solved)) else None

    def _solved_anew(self, chosen: list[int], query: Query) -> dict[int, _Reply]:
        case, krylov, output = self._case, choose_krylov(self._comm), query.output

        def solve(subcomm: Comm, f: int) -> Solved:
            solved = solve_frequency(
                subcomm, case, case.frequencies[f], krylov, Watcher(), None, output, query.is_of_levels
            )
            return kept(solved, case)

        def reply(f: int, solved: Solved) -> _Reply:
            shortfall = f"{query.where}, {session.shortfall(solved.shortfall, case.frequencies[f])}"
            found = query.evaluate(solved)
            return _Reply.of(found) if solved.converged else _Reply(found.values, shortfall)

        fresh = share_frequencies(self._comm, case, chosen, solve)
        self._latest = {f: solved for f, solved in self._latest.items() if f not in chosen} | fresh
        return from_each(self._comm, fresh, reply)
