"""From a case to its result file, with checkpoints. Each frequency is handed in to rank 0 when it is done."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from time import monotonic

import numpy as np

from distbie.api import session
from distbie.api.progress import watched
from distbie.errors import AGREED, Abandoned, OutputError, Stopped
from distbie.families.broadband import solve_broadband
from distbie.families.sampled.family import Sampled
from distbie.families.solving import solve_frequency
from distbie.families.steps import Stepped
from distbie.families.sweep import sweep
from distbie.parallel import patience
from distbie.parallel.comm import Comm
from distbie.parallel.service import Service, open_service
from distbie.problem.case import Case
from distbie.results.archive import Archive
from distbie.results.broadband_file import laid_out, write_broadband
from distbie.results.checkpoint_store import CheckpointStore
from distbie.results.checkpoints import Checkpoints, Resumed
from distbie.results.records import write_frequency, write_plane, write_sample, write_state
from distbie.results.timings import Profile, profile_of
from distbie.solver.context import Context, Progress, Saver, State
from distbie.solver.solved import Sample, Solved
from distbie.solver.timings import Timings

_WORTH_WAITING_FOR = 30  # seconds of iterations since the last checkpoint; a run that holds more is never abandoned


class _Checkpointing(Saver):
    """It hands this rank's part in to rank 0, when a checkpoint is due or its ranks are asked to stop."""

    def __init__(self, archive: Service, progress: Progress, interval: float, stop: Callable[[], bool]) -> None:
        self._archive, self._progress = archive, progress
        self._interval, self._stop, self._due = interval, stop, monotonic() + interval
        self._latest: Callable[[], State] | None = None
        self._unsaved_since = np.inf
        self._f = 0  # the frequency under way

    def begin(self, f: int) -> None:
        self._f = f

    def sampled(self, sample: Sample, tolerance: float, seconds: float) -> None:
        write_sample(self._archive, self._f, sample, tolerance, seconds)
        self.forget()
        self.pause(sample.comm)

    def offer(self, comm: Comm, state: Callable[[], State]) -> None:
        self._latest, self._unsaved_since = state, min(self._unsaved_since, monotonic())
        if monotonic() - self._unsaved_since > _WORTH_WAITING_FOR:
            patience.reasons.add("unsaved")
        self.pause(comm)

    def finished(self, solved: Solved, tolerance: float, seconds: float) -> None:
        write_plane(self._archive, self._f, solved, tolerance, seconds)
        self.forget()
        self.pause(solved.comm)

    def forget(self) -> None:
        """The last state, whose solve has ended."""
        self._latest = None
        self._is_saved()

    def _is_saved(self) -> None:
        self._unsaved_since = np.inf
        patience.reasons.discard("unsaved")

    def pause(self, comm: Comm) -> None:
        stop, due = comm.max([int(self._stop()), int(monotonic() > self._due)])
        if stop:
            patience.reasons.add("stopping")  # others may still be on their way
        if stop or due:
            with patience.unhurried("saving"):
                self._save(comm)
        if stop:
            raise Stopped

    def _save(self, comm: Comm) -> None:
        if failure := comm.on_root(partial(self._archive.call, "store_waiting"), ()):
            raise failure
        if self._latest:
            write_state(self._archive, self._f, self._latest())
            if comm.rank == 0:
                self._progress.tell("checkpoint written")
        self._is_saved()
        self._due = monotonic() + self._interval


def solve_to_file(
    context: Context, path: Path, checkpoints: Checkpoints, interval: float, stop: Callable[[], bool]
) -> bool:
    """Collective. Returns whether every frequency converged; raises Stopped once `stop` is true on any rank."""
    comm, case, store = context.comm, checkpoints.case, CheckpointStore(checkpoints)
    archive = Archive(path, case, comm.size, store, checkpoints.parts)  # only rank 0's is ever used

    def solve(f: int, own: Context) -> None:
        label = f"{case.frequencies[f]:g} Hz: " if own.comm.size < comm.size else ""
        restart = Resumed(checkpoints, f, case.frequencies[f])
        own = replace(own, timing=Timings(), restart=restart, saver=saver, label=label)
        saver.begin(f)
        try:
            _solve(own, checkpoints, f, to_archive)
        finally:
            context.timing.absorb(own.timing)
            saver.forget()
        if len(case.frequencies) > 1:
            saver.pause(own.comm)

    def publish(profile: Profile) -> bool:
        if not case.is_broadband:
            return archive.publish(profile)
        if failure := archive.failure():
            raise failure
        write_broadband(path, case, laid_out(case, found), profile)
        context.progress.report(
            _of_broadband(case, found), found.shortfall and session.shortfall(found.shortfall, None)
        )
        return not found.shortfall

    left = {0} if case.is_broadband else set(range(len(case.frequencies))) - checkpoints.finished
    with closing(archive):
        try:
            with open_service(comm, archive) as to_archive, watched(context, case, left) as shown:
                saver = _Checkpointing(to_archive, shown.progress, interval, stop)
                if case.is_broadband:
                    found = solve_broadband(replace(shown, restart=Resumed(checkpoints, 0, None), saver=saver), case)
                else:
                    sweep(shown, case, sorted(left), solve)
        except AGREED:
            if failure := comm.on_root(archive.store_waiting, ()):
                raise failure from None
            raise
        except (Abandoned, KeyboardInterrupt):  # only rank 0 has any that wait
            with patience.unhurried("saving"):
                archive.store_waiting()
            raise
        patience.reasons.add("publishing")
        profile = profile_of(comm, context.timing)
        converged = comm.on_root(partial(publish, profile), OutputError)
    if comm.rank == 0:
        store.remove()
    return converged


def _solve(context: Context, checkpoints: Checkpoints, f: int, archive: Service) -> None:
    case = checkpoints.case
    frequency, count = case.frequencies[f], len(case.frequencies)
    if count > 1:
        replace(context, label="").tell(f"frequency {f + 1} of {count}: {frequency:g} Hz")
    if finished := {saved.name for saved in checkpoints.under_way.get(f, []) if saved.tolerance is not None}:
        context.tell(f"resuming with {len(finished)} of its plane problems solved")
    solved = solve_frequency(context, case, f)
    write_frequency(archive, context, case, f, solved)
    if context.comm.rank == 0:
        shortfall = "" if solved.summary.converged else session.shortfall(solved.summary.shortfall, frequency)
        context.progress.report(_report(solved, frequency), shortfall)


def _report(solved: Solved, frequency: float | None) -> str:
    summary = solved.summary
    effort = f"{summary.unknowns:,} unknowns, {summary.iterations.max()} iterations"
    estimate = f", estimated error {summary.error.max():.1e}" if solved.on_boundary.first else ""
    if not np.isnan(summary.level_error):
        estimate += f", {summary.level_error:.1e} dB in the levels"
    if count := solved.plane_problems or summary.terms:
        effort = f"{count} plane problems with up to {effort}"
    if isinstance(solved, Stepped):
        estimate += (
            f"; {solved.scene.layers.count:,} layers, whose steps may be off by {summary.profile_error.max():.1e}"
        )
    line = session.at(frequency, f"{effort}, residual {summary.residual.max():.1e}{estimate}")
    return f"{line}\n{session.at(frequency, summary.remark)}" if summary.remark else line


def _of_broadband(case: Case, found: Sampled) -> str:
    error = f"{found.error.max():.1e}{' dB in the levels' * bool(case.bands)}"
    unknowns = max(row.unknowns for row in found.summaries)
    size = f" with up to {unknowns:,} unknowns" * bool(unknowns)
    line = f"{len(found.nodes):,} frequencies{size}, estimated error {error}"
    line += f"; the steps may be off by {found.profile_error.max():.1e}" * bool(case.medium.profile)
    return f"{line}\n{found.remark}" if found.remark else line
