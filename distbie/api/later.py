"""Fields that are asked for after the solve. Their error is checked, and mended where that can be done."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from distbie.api import session
from distbie.errors import warn
from distbie.problem import fineness, limits
from distbie.problem.case import Case
from distbie.problem.requests import Output
from distbie.solver.krylov.choice import choose_krylov
from distbie.solver.schemes import solve_frequency
from distbie.solver.solved import Solved
from distbie.solver.stepping import first_level
from distbie.solver.watcher import Watcher


class Query(NamedTuple):
    where: str  # for messages
    key: str  # of [output]
    entries: np.ndarray

    @property
    def output(self) -> Output:
        """Past the limit, an even sample must do."""
        if self.key == "receivers" and len(self.entries) > limits.RECEIVERS:
            return Output(self.entries[fineness.thinned(self.entries[:, :2] @ [1, 1j], limits.RECEIVERS)])
        return Output(**{self.key: self.entries})


class Evaluated(NamedTuple):
    values: np.ndarray
    error: np.ndarray  # (waves,) relative
    profile_error: np.ndarray


class Later:
    """Collective throughout."""

    def __init__(self, case: Case, solutions: Sequence[Solved]) -> None:
        self._case, self._solutions = case, solutions
        self._latest: dict[int, Solved] = {}  # by frequency, the solution that was made for the last query

    def checked(self, f: int, evaluate: Callable[[Solved], Evaluated], query: Query) -> np.ndarray:
        """A solution that has missed has warned already."""
        solved = self._solutions[f]
        if not (solved.converged and len(query.entries)):
            return evaluate(solved).values
        if solved.depends_on_points:
            return self._from_a_fitting_solution(f, evaluate, query)
        found = evaluate(solved)
        if not self._is_good(found) and not self._is_good(found := evaluate(solved.with_best_sums)):
            warn(
                f"{query.where} the estimated error is {found.error.max():.1e} of the field, above the tolerance; "
                f"pass them to solve() as {query.key}, and it refines for them or says why it cannot"
            )
        return found.values

    def _is_good(self, found: Evaluated) -> bool:
        settings = self._case.solver
        return bool(found.error.max() <= settings.tolerance and found.profile_error.max() <= settings.steps_tolerance)

    def _from_a_fitting_solution(self, f: int, evaluate: Callable[[Solved], Evaluated], query: Query) -> np.ndarray:
        """Steps, and the sum along z, suit the points that they were made for. Others may need a new solve."""
        case, own, output = self._case, self._solutions[f], query.output
        frequency, comm, fewest_cuts = case.frequencies[f], own.mesh.comm, 0
        if own.coarser:
            level = int(comm.max(first_level(case, frequency, own.scene, output)))
            fewest_cuts = len(case.medium.cuts(frequency, level))
        for solved in filter(None, (own, self._latest.get(f))):
            if len(solved.scene.cuts) >= fewest_cuts and self._is_good(found := evaluate(solved)):
                return found.values
        solved = self._latest[f] = solve_frequency(comm, case, frequency, choose_krylov(comm), Watcher(), output=output)
        if not solved.converged:
            warn(f"{query.where}, {session.shortfall(solved, frequency)}")
        return evaluate(solved).values
