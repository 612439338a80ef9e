"""From a case to its result file, one frequency at a time, with checkpoints."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from time import monotonic
from typing import Any

from distbie.api import session
from distbie.errors import InputError, OutputError, Stopped
from distbie.parallel.comm import Comm
from distbie.problem.case import Case
from distbie.results.checkpoints import Checkpoints
from distbie.results.merge import merge_results
from distbie.results.result_file import write_result
from distbie.solver.krylov.task import Krylov
from distbie.solver.solved import Solved
from distbie.solver.watcher import State, Watcher


class _Checkpointing(Watcher):
    """Passes progress on to `display`, and saves the state when it is due or when any rank is asked to stop."""

    def __init__(
        self, comm: Comm, display: Watcher, save: Callable[[State], None], interval: float, stop: Callable[[], bool]
    ) -> None:
        super().__init__()
        self._comm, self._display, self._save, self._interval, self._stop = comm, display, save, interval, stop
        self._due = monotonic() + interval
        self._latest: Callable[[], State] | None = None

    def tell(self, message: str) -> None:
        self._display.tell(message)

    def iterating(self, iteration: int, residual: float) -> None:
        self._display.iterating(iteration, residual)

    def offer(self, state: Callable[[], State]) -> None:
        self._latest = state
        self.pause()

    def pause(self) -> None:
        stop, due = self._comm.max([int(self._stop()), int(monotonic() > self._due)])
        if (stop or due) and self._latest:
            self._save(self._latest())
            self._due = monotonic() + self._interval
            self.tell("checkpoint written")
        if stop:
            raise Stopped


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
    sweep = len(case.frequencies) > 1
    for f, frequency in enumerate(case.frequencies):
        if f in checkpoints.finished:
            continue
        if sweep:
            display.tell(f"frequency {f + 1} of {len(case.frequencies)}: {frequency:g} Hz")
        watcher = _Checkpointing(comm, display, partial(checkpoints.save, f), interval, stop)
        scene = case.scene(frequency)
        if f:
            watcher.pause()
        if resumed := checkpoints.load(f, scene.layers):
            display.tell(f"resuming after {resumed.iterations.max()} iterations")
        solved = session.solve_frequency(comm, case, scene, krylov, watcher, resumed)
        if sweep:
            checkpoints.prepare()
            write_result(checkpoints.part(f), replace(case, frequency=frequency), [solved], watcher)
            checkpoints.claim(checkpoints.part(f))
        else:
            write_result(path, case, [solved], watcher)
        report(solved, frequency)
    if sweep:
        parts = [checkpoints.part(f) for f in range(len(case.frequencies))]
        converged = comm.on_root(lambda: merge_results(parts, path), (InputError, OutputError))
    else:
        converged = solved.converged
    checkpoints.remove()
    return converged
