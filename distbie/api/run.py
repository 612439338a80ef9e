"""From a case to its result file, with checkpoints. Subcommunicators solve the frequencies, and hand each in when it is done."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from time import monotonic

import numpy as np

from distbie.api import session
from distbie.errors import AGREED, OutputError, Stopped
from distbie.families.sweep import share_frequencies
from distbie.parallel.comm import Comm
from distbie.parallel.service import Service, open_service
from distbie.results.archive import Archive
from distbie.results.checkpoint_store import CheckpointStore
from distbie.results.checkpoints import Checkpoints, Resumed
from distbie.results.records import write_frequency, write_plane, write_state
from distbie.results.timings import profile_of
from distbie.solver.krylov.task import Krylov
from distbie.solver.schemes import solve_frequency
from distbie.solver.solved import Solved
from distbie.solver.watcher import State, Watcher

_PASSED_ON_SECONDS = 3  # between the lines on iterations that another rank sends to rank 0


class Display:
    """What a run shows. Only rank 0's is used, and this one is silent."""

    def tell(self, message: str) -> None:
        """A stage begins or ends."""

    def iterating(self, message: str) -> None:
        """The Krylov solver has made a step."""

    def report(self, summary: str, shortfall: str) -> None:
        """A frequency is finished. The shortfall is blank if it has converged."""


class _Reporter(Watcher):
    """This rank's contact with rank 0: progress, and checkpoints when they are due or its subcommunicator is asked to stop."""

    def __init__(
        self, comm: Comm, screen: Service, archive: Service, interval: float, stop: Callable[[], bool]
    ) -> None:
        super().__init__()
        self._comm, self._screen, self._archive = comm, screen, archive
        self._interval, self._stop, self._due = interval, stop, monotonic() + interval
        self._passed_on = monotonic()
        self._save_latest: Callable[[], None] | None = None
        self.f, self.label = 0, ""  # the frequency under way, and what its messages begin with

    @contextmanager
    def among(self, subcomm: Comm) -> Iterator[None]:
        outer, self._comm = self._comm, subcomm
        try:
            yield
        finally:
            self._comm, self._save_latest = outer, None

    def show(self, method: str, *messages: str) -> None:
        if self._comm.rank == 0:
            self._screen.note(method, *messages)
            self._screen.post()

    def tell(self, message: str) -> None:
        self.show("tell", self.label + message)

    def iterating(self, iteration: int, residual: float) -> None:
        if self._screen.is_here or monotonic() - self._passed_on > _PASSED_ON_SECONDS:
            self._passed_on = monotonic()
            self.show("iterating", f"{self.label}iteration {iteration}: residual {residual:.1e}")

    def offer(self, state: Callable[[], State]) -> None:
        self._save_latest = lambda: write_state(self._archive, self.f, state())
        self.pause()

    def finished(self, solved: Solved, tolerance: float, seconds: float) -> None:
        write_plane(self._archive, self.f, solved, tolerance, seconds)
        self.rest()

    def rest(self) -> None:
        """A pause after something has been handed in."""
        self._save_latest = None
        self.pause()

    def pause(self) -> None:
        stop, due = self._comm.max([int(self._stop()), int(monotonic() > self._due)])
        if stop or due:
            if failure := self._comm.on_root(partial(self._archive.call, "store_waiting"), ()):
                raise failure
            if self._save_latest:
                self._save_latest()
                self.tell("checkpoint written")
            self._due = monotonic() + self._interval
        if stop:
            raise Stopped


def solve_to_file(
    comm: Comm,
    path: Path,
    checkpoints: Checkpoints,
    krylov: Krylov,
    display: Display,
    interval: float,
    stop: Callable[[], bool],
) -> bool:
    """Collective. Returns whether every frequency converged; raises Stopped once `stop` is true on any rank."""
    case, whole = checkpoints.case, Watcher()
    store = CheckpointStore(checkpoints)
    archive = Archive(path, case, comm.size, store, checkpoints.parts)  # only rank 0's is ever used

    def solve(subcomm: Comm, f: int) -> None:
        try:
            with reporter.among(subcomm):
                _solve(subcomm, checkpoints, f, krylov, reporter, to_archive)
        finally:
            whole.absorb(reporter)
            reporter.reset()

    with closing(archive):
        try:
            with open_service(comm, archive) as to_archive, open_service(comm, display) as to_screen:
                reporter = _Reporter(comm, to_screen, to_archive, interval, stop)
                left = sorted(set(range(len(case.frequencies))) - checkpoints.finished)
                share_frequencies(comm, case, left, solve)
        except AGREED:
            if failure := comm.on_root(archive.store_waiting, ()):
                raise failure from None
            raise
        profile = profile_of(comm, whole)
        converged = comm.on_root(partial(archive.publish, profile), OutputError)
    if comm.rank == 0:
        store.remove()
    return converged


def _solve(
    subcomm: Comm, checkpoints: Checkpoints, f: int, krylov: Krylov, reporter: _Reporter, archive: Service
) -> None:
    case, ledger = checkpoints.case, Resumed(checkpoints, f)
    frequency, count = case.frequencies[f], len(case.frequencies)
    reporter.f, reporter.label = f, f"{frequency:g} Hz: " if subcomm.size < subcomm.whole.size else ""
    if count > 1:
        reporter.show("tell", f"frequency {f + 1} of {count}: {frequency:g} Hz")
    if ledger.count:
        reporter.tell(f"resuming with {ledger.count} of its plane problems solved")
    solved = solve_frequency(subcomm, case, frequency, krylov, reporter, ledger)
    write_frequency(archive, case, f, solved, reporter)
    reporter.show(
        "report",
        _summary(solved, frequency),
        "" if solved.converged else session.shortfall(solved.shortfall, frequency),
    )
    if count > 1:
        reporter.rest()


def _summary(solved: Solved, frequency: float | None) -> str:
    effort = f"{solved.unknowns:,} unknowns, {solved.iterations.max()} iterations"
    estimate = f", estimated error {solved.error.max():.1e}" if solved.first else ""
    if not np.isnan(solved.level_error):
        estimate += f", {solved.level_error:.1e} dB in the levels"
    if solved.plane_problems:
        effort = f"{solved.plane_problems} plane problems with up to {effort}"
    if solved.coarser:
        steps = f"{solved.scene.layers.count:,} layers, whose steps may be off by {solved.profile_error.max():.1e}"
        estimate += f"; {steps}"
    summary = session.at(frequency, f"{effort}, residual {solved.residual.max():.1e}{estimate}")
    return f"{summary}\n{session.at(frequency, solved.remark)}" if solved.remark else summary
