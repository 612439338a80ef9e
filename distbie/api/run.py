"""From a case to its result file, one frequency at a time, with checkpoints."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from time import monotonic
from typing import Any

from distbie.errors import Stopped
from distbie.parallel.comm import Comm
from distbie.problem.case import Case
from distbie.results.checkpoints import Checkpoints
from distbie.results.result_file import write_result
from distbie.solver.krylov.task import Krylov
from distbie.solver.ledger import Ledger
from distbie.solver.schemes import solve_frequency
from distbie.solver.solved import Solved
from distbie.solver.watcher import State, Watcher

# Storing a frequency and reading it back takes about a tenth of the first, so quicker ones wait in memory. Together
# they hold no more work than the second, which bounds both what a crash loses and how long a stop takes.
_WORTH_STORING_SECONDS, _MOST_WAITING_SECONDS = 1.0, 30.0


class _Checkpointing(Watcher):
    """Passes progress on to `display`, and saves what there is when it is due or when any rank is asked to stop."""

    def __init__(
        self, comm: Comm, display: Watcher, checkpoints: Checkpoints, interval: float, stop: Callable[[], bool]
    ) -> None:
        super().__init__()
        self._comm, self._display, self._checkpoints = comm, display, checkpoints
        self._interval, self._stop, self._due = interval, stop, monotonic() + interval
        self.frequency_index, self.ledger = 0, Ledger()
        self.waiting: dict[int, tuple[Solved, Watcher]] = {}  # finished frequencies that are not stored yet
        self._save_latest: Callable[[], None] | None = None

    def tell(self, message: str) -> None:
        self._display.tell(message)

    def iterating(self, iteration: int, residual: float) -> None:
        self._display.iterating(iteration, residual)

    def offer(self, state: Callable[[], State]) -> None:
        self._save_latest = partial(lambda f: self._checkpoints.save(f, state(), self.ledger), self.frequency_index)
        self.pause()

    def pause(self) -> None:
        stop, due = self._comm.max([int(self._stop()), int(monotonic() > self._due)])
        if (stop or due) and (self._save_latest or self.waiting):
            self._store_waiting()
            if self._save_latest:
                self._save_latest()
            self._due = monotonic() + self._interval
            self.tell("checkpoint written")
        if stop:
            raise Stopped

    def keep(self, solved: Solved) -> None:
        """The frequency of a sweep that has just been solved. The first is always stored, to find any fault early."""
        f, seconds = self.frequency_index, self._comm.max(sum(self.seconds.values()))
        if f == 0 or seconds > _WORTH_STORING_SECONDS:
            self._checkpoints.store(f, solved, self)
        else:
            self.waiting[f] = replace(solved, prepared=None), self.profile()
        self._save_latest = None
        if self._comm.max(sum(sum(own.seconds.values()) for _, own in self.waiting.values())) > _MOST_WAITING_SECONDS:
            self._store_waiting()

    def _store_waiting(self) -> None:
        with self.timing("fields"):
            for f in list(self.waiting):
                self._checkpoints.store(f, *self.waiting.pop(f))


def solve_to_file(
    comm: Comm,
    case: Case,
    path: Path,
    krylov: Krylov,
    display: Watcher,
    checkpoints: Checkpoints,
    interval: float,
    stop: Callable[[], bool],
    report: Callable[[Solved, Any], None],
) -> bool:
    """Collective. Returns whether every frequency converged; raises Stopped once `stop` is true on any rank."""
    watcher, count = _Checkpointing(comm, display, checkpoints, interval, stop), len(case.frequencies)
    if count == 1:
        solved = _solve(comm, case, krylov, watcher, checkpoints)
        write_result(comm, path, case, [solved], watcher)
        report(solved, case.frequencies[0])
        checkpoints.remove()
        return solved.converged

    whole = Watcher()
    for f in sorted(set(range(count)) - checkpoints.finished):
        display.tell(f"frequency {f + 1} of {count}: {case.frequencies[f]:g} Hz")
        watcher.frequency_index = f
        if f:
            watcher.pause()
        solved = _solve(comm, case, krylov, watcher, checkpoints)
        watcher.keep(solved)
        report(solved, case.frequencies[f])
        whole.absorb(watcher)
        watcher.reset()
    watcher.absorb(whole)
    with watcher.timing("fields"):
        solutions = [watcher.waiting[f][0] if f in watcher.waiting else checkpoints.read(f) for f in range(count)]
    converged = write_result(comm, path, case, solutions, watcher.profile())
    checkpoints.remove()
    return converged


def _solve(comm: Comm, case: Case, krylov: Krylov, watcher: _Checkpointing, checkpoints: Checkpoints) -> Solved:
    with watcher.timing("setup"):
        watcher.ledger = checkpoints.load(watcher.frequency_index)
    if finished := len(watcher.ledger.finished):
        watcher.tell(f"resuming with {finished} of its plane problems solved")
    frequency = case.frequencies[watcher.frequency_index]
    return solve_frequency(comm, case, frequency, krylov, watcher, watcher.ledger)
